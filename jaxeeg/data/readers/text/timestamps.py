"""The sampling rate and the lost samples that a column of timestamps shows."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeeg.data.readers.contents import SFREQ_RANGE
from jaxeeg.data.readers.text.spool import Spool

_UNIT_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_TIME_OF_DAY = re.compile(
    r"(?:^|[ T])(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)(?: ?[ap]m)?$", re.IGNORECASE
)
_HALF_DAY = 43_200.0
_COMMON_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
_BLOCK_ROWS = 2**16
_SPAN_ROWS = 2048
# Bluetooth delivers samples in packets, so shorter pauses are normal.
_MIN_GAP_SECONDS = 0.04


class UnusableTimestamps(Exception):
    """The timestamps give no rate. The message completes "Its timestamps ..."."""


@dataclasses.dataclass(frozen=True)
class Timing:
    """What timestamps show.

    Attributes:
        sfreq: The rate in Hz, rounded to a customary one when it is that close.
        pauses: The seconds lost before each row that follows a gap.
    """

    sfreq: float
    pauses: dict[int, float]


def clock_seconds(cells: Sequence[str], previous: float | None) -> np.ndarray:
    """Converts dates or times of day to seconds; `previous` is the result for the row before."""
    if re.match(r"\s*\d{4}-\d\d-\d\d", cells[0]):
        texts = [cell.strip().replace(",", ".") for cell in cells]
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds())
    # The order of day and month is ambiguous, so only the time of day counts. It may be on a
    # 12-hour clock, and pass noon or midnight.
    seconds = np.array([_seconds_of_day(cell) for cell in cells])
    start = seconds[0] if previous is None else previous
    return np.unwrap(np.append(start, seconds), period=_HALF_DAY)[1:]


def _seconds_of_day(cell: str) -> float:
    if not (time := _TIME_OF_DAY.search(cell.strip())):
        return np.nan
    return 3600 * int(time[1]) + 60 * int(time[2]) + float(time[3].replace(",", "."))


def analyse(stamps: Spool, unit: str) -> Timing:
    """Finds the rate and the gaps.

    Args:
        stamps: A timestamp for each sample.
        unit: Their unit; when "", seconds, unless they count from 1970 in a smaller unit.

    Raises:
        UnusableTimestamps: They are missing, stand still or run backwards.
    """
    n = len(stamps)
    first, last = stamps.read(0, 1)[0, 0], stamps.read(n - 1, n)[0, 0]
    scale = _UNIT_SECONDS.get(unit, 1.0) if unit else _epoch_scale(first)
    step, threshold = _typical_step(stamps, scale)
    rows = _late_rows(stamps, scale, step + threshold)
    # The length of a pause depends on the rate, and the rate on the pauses.
    for _ in range(3):
        delays = {row: _lasting_delay(stamps, row, step, scale) for row in rows}
        pauses = {row: delay for row, delay in delays.items() if delay > threshold}
        step = ((last - first) * scale - sum(pauses.values())) / (n - 1)
        if not step > 1 / SFREQ_RANGE[1]:
            raise UnusableTimestamps("do not advance")
    return Timing(_customary(1 / step), pauses)


def _late_rows(stamps: Spool, scale: float, seconds: float) -> list[int]:
    """Returns the rows that come more than `seconds` after the row before."""
    rows = []
    for start in range(0, len(stamps) - 1, _BLOCK_ROWS):
        steps = np.diff(stamps.read(start, start + _BLOCK_ROWS + 1)[:, 0]) * scale
        if (wrong := np.flatnonzero(~(np.isfinite(steps) & (steps > -1.0)))).size:
            sample = start + wrong[0] + 2
            raise UnusableTimestamps(f"are missing or run backwards at sample {sample}")
        rows += (start + 1 + np.flatnonzero(steps > seconds)).tolist()
    return rows


def _epoch_scale(stamp: float) -> float:
    """Returns the seconds in a unit that puts `stamp` between the years 2001 and 2096."""
    return next((scale for scale in (1e-3, 1e-6, 1e-9) if 1e9 < stamp * scale < 4e9), 1.0)


def _typical_step(stamps: Spool, scale: float) -> tuple[float, float]:
    """Returns the seconds between samples, and the delay above which a pause is no jitter."""
    starts = np.unique(np.linspace(0, max(len(stamps) - _SPAN_ROWS, 0), 64).astype(int))
    steps = np.concatenate([np.diff(stamps.read(i, i + _SPAN_ROWS)[:, 0]) for i in starts]) * scale
    if not steps.size or not np.isfinite(steps).all():
        raise UnusableTimestamps("are missing, too few or not in a known form")
    threshold = max(_MIN_GAP_SECONDS, 3 * float(np.quantile(steps, 0.99)))
    usual = steps[np.abs(steps) <= threshold]
    step = float(usual.mean()) if usual.size else 0.0
    if not step > 1 / SFREQ_RANGE[1]:
        raise UnusableTimestamps("are too coarse, or do not advance")
    return step, threshold


def _lasting_delay(stamps: Spool, row: int, step: float, scale: float) -> float:
    """Returns how much later than before the samples arrive from `row` on.

    Samples that were only held up arrive in a burst, and the earliest of them is on time again.
    """
    reach = round(1 / step) + 1
    start = max(row - reach, 0)
    seconds = stamps.read(start, row + _SPAN_ROWS)[:, 0] * scale
    delay = seconds - seconds[0] - step * np.arange(len(seconds))
    jump = delay[row - start] - delay[row - start - 1]
    after = delay[row - start :][: reach + max(round(jump / step), 0)]
    return float(min(jump, after.min() - delay[: row - start].min()))


def _customary(rate: float) -> float:
    # Device clocks are off by a few parts in a thousand, and timestamps jitter.
    nearest = min(_COMMON_RATES, key=lambda common: abs(rate / common - 1))
    if abs(rate / nearest - 1) < 0.005:
        return float(nearest)
    return float(round(rate) if abs(round(rate) / rate - 1) < 5e-4 else round(rate, 3))
