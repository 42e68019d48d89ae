"""Dates and times of day in text, as seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

_TIME_OF_DAY = re.compile(
    r"(?:^|[ T])(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)(?: ?[ap]m)?$", re.IGNORECASE
)
_HALF_DAY = 43_200.0


def clock_seconds(cells: Sequence[str], previous: float | None) -> np.ndarray:
    """Converts cells to seconds, NaN for what is no time; `previous` is the last result before."""
    if re.match(r"\s*\d{4}-\d\d-\d\d", next(filter(str.strip, cells), "")):
        texts = [cell.strip().replace(",", ".") for cell in cells]
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds())
    # The order of day and month is ambiguous, so only the time of day counts. It may be on a
    # 12-hour clock, and pass noon or midnight.
    seconds = np.array([_seconds_of_day(cell) for cell in cells])
    if (known := np.isfinite(seconds)).any():
        start = seconds[known][0] if previous is None else previous
        seconds[known] = np.unwrap(np.append(start, seconds[known]), period=_HALF_DAY)[1:]
    return seconds


def _seconds_of_day(cell: str) -> float:
    if not (time := _TIME_OF_DAY.search(cell.strip())):
        return np.nan
    return 3600 * int(time[1]) + 60 * int(time[2]) + float(time[3].replace(",", "."))
