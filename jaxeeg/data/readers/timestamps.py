"""The sampling rate and the lost samples that timestamps and a sample counter show."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeeg.data.readers.contents import SFREQ_RANGE
from jaxeeg.errors import InputError

_UNIT_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_COMMON_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
_SPAN_ROWS = 2048
_STRETCH_ROWS = 512
# Bluetooth delivers samples in packets, so shorter pauses are normal.
_MIN_GAP_SECONDS = 0.04
_MAX_BURST_SECONDS = 0.9
_RATE_TOLERANCE = 0.02


class _Unusable(Exception):
    """The timestamps give no rate. The message completes "Its timestamps ..."."""


@dataclasses.dataclass(frozen=True)
class Counted:
    """What a sample counter shows.

    Attributes:
        lost: The samples lost before each row that follows a gap.
        cycle: The samples after which it starts again, and so cannot see; 1 if it never does.
    """

    lost: dict[int, int] = dataclasses.field(default_factory=dict)
    cycle: int = 1


@dataclasses.dataclass(frozen=True)
class Timing:
    """The rate in Hz, the samples lost before each row that follows a gap, and any doubts."""

    sfreq: float
    lost: dict[int, int]
    warnings: tuple[str, ...] = ()


def count_losses(counter: np.ndarray) -> Counted:
    """Reads a column that numbers samples or packets; one that does not shows nothing."""
    if len(counter) < 20 or not np.isfinite(counter).all() or (counter % 1).any():
        return Counted()
    rows = np.flatnonzero(np.diff(counter)) + 1
    values = counter[np.append(0, rows)].astype(np.int64)
    if values.max() <= 200 and values.min() == 0 and (values[values > 0] > 100).all():
        values = np.maximum(values - 100, 0)  # A Ganglion without accelerometer: 0, 101 to 200.
    steps = np.diff(values)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    if not (usual := sizes[counts > 0.3 * len(steps)]).size:
        return Counted()
    # A Daisy board counts in twos, and the samples of one packet may share a number.
    step, repeats = int(usual[0]), int(np.median(np.diff(rows, prepend=0)))
    low, high = int(values.min()), int(values.max())
    period = 0
    if high <= 255 and (steps < -2 * step).any():
        period = 256 if high >= 240 else high - low + step
    steps = np.where(steps < -2 * step, steps + period, steps)
    lost = (steps // step - 1) * repeats
    found = dict(zip(rows[lost > 0].tolist(), lost[lost > 0].tolist(), strict=True))
    return Counted(found, max(period // step * repeats, 1))


def place(
    source: object,
    stamps: np.ndarray,
    unit: str,
    counted: Counted,
    known: float | None,
    device_rates: Sequence[float] = (),
) -> Timing:
    """Finds the rate and the gaps.

    Args:
        source: Names the recording in messages.
        stamps: (rows,) timestamps; NaN where a row has none.
        unit: Their unit, or "date" for dates turned into seconds. When "", they are seconds,
            unless they count from 1970 in a smaller unit.
        counted: What a sample counter shows.
        known: The rate in Hz that a header or the user gives.
        device_rates: The rates in Hz that the device can have, if it is recognised.
    """
    try:
        rate, mean, exact, pauses = _measure(stamps, unit, counted, device_rates)
    except _Unusable as error:
        doubt = str(error)
    else:
        if unit == "date" and rate < SFREQ_RANGE[0]:
            raise InputError(
                f"{source} has {rate:g} rows a second, so it is a summary and not raw EEG. "
                "Record every sample (in Mind Monitor, set Recording Interval to Constant)."
            )
        sfreq = float(known or rate)
        if rate >= SFREQ_RANGE[0] and abs(rate / sfreq - 1) <= _RATE_TOLERANCE:
            note = (
                f"Its timestamps drift: on average they give {mean:.1f} Hz, and {sfreq:g} Hz is "
                "taken. If that is less, samples may be missing where no gap shows."
            )
            drifts = abs(mean / sfreq - 1) > _RATE_TOLERANCE
            return Timing(sfreq, _with_pauses(exact, pauses, sfreq), (note,) * drifts)
        doubt = f"give {rate:g} Hz" + " if they are seconds" * (not unit)
    if not known:
        raise InputError(
            f"{source} states no sampling rate, and its timestamps {doubt}. Give sfreq, in Hz."
        )
    gaps = "with the gaps that its counter shows" if counted.lost else "without gaps"
    note = f"Its timestamps {doubt}, so the rows are taken as {known:g} Hz {gaps}."
    return Timing(known, counted.lost, (note,))


def _measure(
    stamps: np.ndarray, unit: str, counted: Counted, device_rates: Sequence[float]
) -> tuple[float, float, Counted, dict[int, float]]:
    """Returns the rate, the mean rate, the losses known to the sample, and other pauses."""
    present = stamps[np.isfinite(stamps)]
    if len(present) < 2:
        raise _Unusable("are missing, too few or not in a known form")
    scale = _UNIT_SECONDS.get(unit, 1.0) if unit else epoch_scale(present[0]) or 1.0
    places = slots(len(stamps), counted.lost)
    seconds = _filled((stamps - present[0]) * scale, places)
    steps = np.diff(seconds)
    if (backwards := np.flatnonzero(steps <= -1.0)).size:
        raise _Unusable(f"run backwards at sample {backwards[0] + 2}")
    if not counted.lost and (skipped := _skipped_ticks(steps)):
        counted, places = Counted(skipped), slots(len(stamps), skipped)
    step, pauses = _pauses(seconds, places)
    rate = _best_rate(seconds, places, 1 / step, pauses)
    # A headset's timestamps come from the computer, and drift by several percent.
    local = 1 / (_steady_step(steps / np.diff(places)) or 1 / rate)
    near = [usual for usual in device_rates if abs(local / usual - 1) < 0.1]
    return min(near, key=lambda usual: abs(usual - local), default=rate), 1 / step, counted, pauses


def _steady_step(steps: np.ndarray) -> float:
    """Returns the seconds between samples if nearly all steps agree on them, and else 0."""
    if not _resolves(steps, 1 / 3):
        return 0.0
    close = np.abs(steps / np.median(steps) - 1) < 0.35
    return float(steps[close].mean()) if close.mean() > 0.85 else 0.0


def _with_pauses(counted: Counted, pauses: dict[int, float], sfreq: float) -> dict[int, int]:
    lost, cycle = dict(counted.lost), counted.cycle
    for row, seconds in pauses.items():
        cycles = seconds * sfreq / cycle
        whole = abs(cycles - round(cycles)) < 0.15  # then the counter is exact, the clock not
        lost[row] = lost.get(row, 0) + round((round(cycles) if whole else cycles) * cycle)
    return lost


def epoch_scale(stamp: float) -> float | None:
    """Returns the seconds in a unit that puts `stamp` between the years 2001 and 2096."""
    return next((scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 < stamp * scale < 4e9), None)


def slots(n_rows: int, lost: dict[int, int]) -> np.ndarray:
    """Returns the number of each row among all samples, the lost ones included."""
    steps = np.ones(n_rows, np.int64)
    steps[list(lost)] += np.array(list(lost.values()), np.int64)
    return np.cumsum(steps) - 1


def _filled(seconds: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Gives a row without a timestamp the time that follows from its neighbour's."""
    if (known := np.isfinite(seconds)).all():
        return seconds
    steps = np.diff(seconds[known]) / np.diff(places[known])
    expected = places * steps[steps <= np.quantile(steps, 0.99)].mean()
    return expected + pd.Series(np.where(known, seconds - expected, np.nan)).ffill().bfill().values


def _resolves(steps: np.ndarray, share: float) -> bool:
    """Whether the timestamps have the decimals to show this share of the usual step."""
    if not (step := float(np.median(steps))) > 0:
        return False
    ticks = steps[: 2**16] / 10 ** math.ceil(math.log10(step * share))
    return bool(np.mean(np.abs(ticks - np.rint(ticks)) > 0.01) > 0.1)


def _skipped_ticks(steps: np.ndarray) -> dict[int, int]:
    """Returns the losses under a clock without jitter, which shows even a single one."""
    if not _resolves(steps, 1 / 3):
        return {}
    step = np.quantile(steps, 0.25, method="lower")
    if steps.min() <= 0.6 * step or step <= 0:
        return {}
    ticks = steps / steps[steps < 1.5 * step].mean()
    rows = np.flatnonzero(ticks > 1.4)
    counts = ticks[rows]
    in_bursts = counts.sum() > 3 * len(steps) and np.median(steps[rows]) < _MAX_BURST_SECONDS
    if in_bursts or (np.abs(counts - np.rint(counts)) > 0.3).any():
        return {}
    return dict(zip((rows + 1).tolist(), (np.rint(counts).astype(int) - 1).tolist(), strict=True))


def _pauses(seconds: np.ndarray, places: np.ndarray) -> tuple[float, dict[int, float]]:
    """Returns the mean seconds between samples, and the delays that last."""
    steps, widths = np.diff(seconds), np.diff(places)
    threshold = max(_MIN_GAP_SECONDS, 3 * float(np.quantile(steps / widths, 0.99)))
    if steady := _steady_step(steps / widths):  # Then frequent pauses are losses, not packets.
        threshold = max(_MIN_GAP_SECONDS, 3 * steady)
    usual = np.abs(steps / widths) <= threshold
    step = float(steps[usual].sum() / max(widths[usual].sum(), 1))
    first, last = 0, len(steps)
    if (
        len(late := np.flatnonzero(~usual) + 1) > 3
        and np.median(steps[~usual]) < _MAX_BURST_SECONDS
    ):
        # A serial port can hand over half a second at once, all with nearly the same time.
        burst_step = float(np.median(np.diff(seconds[late]) / np.diff(places[late])))
        if step < 0.3 * burst_step:
            step, threshold = burst_step, 1.5 * float(np.median(steps[~usual]))
            first, last = late[0], late[-1]
    if not step > 1 / SFREQ_RANGE[1]:
        raise _Unusable("are too coarse, or do not advance")
    rows = (np.flatnonzero(steps > step * widths + threshold) + 1).tolist()
    # The length of a pause depends on the rate, and the rate on the pauses.
    for _ in range(3):
        delays = {row: _lasting_delay(seconds, places, row, step) for row in rows}
        pauses = {row: delay for row, delay in delays.items() if delay > threshold}
        paused = sum(delay for row, delay in pauses.items() if first < row <= last)
        step = float(seconds[last] - seconds[first] - paused) / int(places[last] - places[first])
        if not step > 1 / SFREQ_RANGE[1]:
            raise _Unusable("do not advance")
    return step, pauses


def _lasting_delay(seconds: np.ndarray, places: np.ndarray, row: int, step: float) -> float:
    """Returns how much later than before the samples arrive from `row` on.

    Samples that were only held up arrive in a burst, and the earliest of them is on time again.
    """
    reach = round(1 / step) + 1
    start = max(row - reach, 0)
    delay = seconds[start : row + _SPAN_ROWS] - step * places[start : row + _SPAN_ROWS]
    jump = delay[row - start] - delay[row - start - 1]
    after = delay[row - start :][: reach + max(round(jump / step), 0)]
    return float(min(jump, after.min() - delay[: row - start].min()))


def _best_rate(
    seconds: np.ndarray, places: np.ndarray, mean: float, pauses: dict[int, float]
) -> float:
    """Prefers a customary rate that most of the file keeps to the mean, which drift distorts."""
    steps = np.diff(seconds) / np.diff(places)
    step, rates = np.median(steps), []
    if _resolves(steps, 0.01) and np.mean(np.abs(steps - step) < 0.005 * step) > 0.6:
        rates.append(1 / step)
    firsts = np.arange(0, len(seconds) - _STRETCH_ROWS, _STRETCH_ROWS // 8)
    lasts, breaks = firsts + _STRETCH_ROWS, sorted(pauses)
    whole = np.searchsorted(breaks, firsts, "right") == np.searchsorted(breaks, lasts, "right")
    stretches = ((seconds[lasts] - seconds[firsts]) / (places[lasts] - places[firsts]))[whole]
    if stretches.size and (step := np.median(stretches)) > 0:
        rates += [1 / step] * bool(np.mean(np.abs(stretches - step) < 0.003 * step) > 0.5)
    # Device clocks are off by a few parts in a thousand, and timestamps jitter.
    for rate in (*rates, mean):
        nearest = min(_COMMON_RATES, key=lambda common: abs(rate / common - 1))
        if abs(rate / nearest - 1) < 0.005 and abs(nearest / mean - 1) < 0.1:
            return nearest
    return round(mean) if abs(round(mean) / mean - 1) < 5e-4 else round(mean, 3)
