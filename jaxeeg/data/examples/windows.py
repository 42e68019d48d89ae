"""Where the windows of a data set lie. No signal is read here."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg.errors import InputError


@dataclasses.dataclass(frozen=True)
class WindowSettings:
    """The `window` section of a config. Lengths are in seconds.

    Attributes:
        seconds: The length of a window; 0 makes each whole trial one window.
        hop: From the start of one window to the next; 0 means no overlap.
        trial_seconds: Cut each recording into consecutive trials of this length; 0 does not.
        baseline_seconds: Take this much from the start of each trial as its baseline, in place
            of the recorded one.
        keep_bad: Keep the windows that are marked as bad, flat or beyond a volt, and use the
            channels that are marked as bad.
        reject_microvolts: Leave out a window in which a channel spans more than this, peak to
            peak, after preprocessing; 0 does not.
    """

    seconds: float = 0.0
    hop: float = 0.0
    trial_seconds: float = 0.0
    baseline_seconds: float = 0.0
    keep_bad: bool = False
    reject_microvolts: float = 0.0

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value < 0:
                raise InputError(f"window.{name} is {value:g}; it must be 0 or more.")


def to_samples(seconds: float, sfreq: float) -> int:
    """Rounds a length to samples at `sfreq` Hz; a positive length keeps at least one."""
    return max(round(seconds * sfreq), int(seconds > 0))


def window_starts(n_times: int, length: int, hop: int = 0) -> np.ndarray:
    """Returns the first sample of each whole window of `length` in `n_times` samples."""
    return np.arange(0, n_times - length + 1, hop or length)


def locate_windows(
    records: pd.DataFrame, n_times: np.ndarray, sfreq: float, settings: WindowSettings
) -> pd.DataFrame:
    """Lists the windows of every record, in the records' order.

    Args:
        records: A row for each record, with `subject`, `trial`, `stimulus`, `visit` and `group`.
        n_times: (records,) samples of each record.
        sfreq: The rate of those samples, in Hz.
        settings: How to cut.

    Returns:
        A row for each window: those five columns; `record`, its row in `records`; `trial_index`,
        which counts trials over all subjects; `window`, which counts within the trial; and, in
        samples from the start of the record, `trial_start`, `start` and `stop`.
    """
    trials = list(_trials(records, n_times, to_samples(settings.trial_seconds, sfreq)))
    skip = to_samples(settings.baseline_seconds, sfreq)
    hop = to_samples(settings.hop, sfreq)
    rows = []
    for index, (trial, available) in enumerate(trials):
        length = to_samples(settings.seconds, sfreq) or max(available - skip, 1)
        starts = trial["trial_start"] + skip + window_starts(available - skip, length, hop)
        rows += [
            {**trial, "trial_index": index, "window": k, "start": start, "stop": start + length}
            for k, start in enumerate(starts)
        ]
    if not rows:
        raise InputError(
            f"No window fits: the longest recording lasts {max(n_times) / sfreq:g} s. Lower "
            "window.seconds, window.trial_seconds or window.baseline_seconds."
        )
    return pd.DataFrame(rows)


def _trials(
    records: pd.DataFrame, n_times: np.ndarray, length: int
) -> Iterator[tuple[dict[str, Any], int]]:
    """Yields the columns and the number of samples of each trial."""
    columns = records[["subject", "trial", "stimulus", "visit", "group"]].to_dict("records")
    for record, (row, available) in enumerate(zip(columns, n_times, strict=True)):
        if not length:
            yield {**row, "record": record, "trial_start": 0}, int(available)
            continue
        for part, start in enumerate(window_starts(available, length), start=1):
            name = f"{row['trial']}/{part}"
            yield {**row, "trial": name, "record": record, "trial_start": start}, length


def baseline_windows(baseline: np.ndarray, length: int) -> np.ndarray:
    """Cuts a (channels, samples) baseline into (windows, channels, length), from its end.

    A baseline shorter than a window is mirrored up to that length, so that features which grow
    with the length, such as energy, stay comparable.
    """
    missing = max(length - baseline.shape[-1], 0)
    baseline = np.pad(baseline, ((0, 0), (missing, 0)), mode="symmetric")
    count = baseline.shape[-1] // length
    return baseline[:, -count * length :].reshape(len(baseline), count, length).swapaxes(0, 1)
