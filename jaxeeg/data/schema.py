"""What one trial is, and what a data set says about its labels."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np


def _no_signal() -> np.ndarray:
    return np.zeros((0, 0), np.float32)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Trial:
    """One whole trial: the content of one record.

    Attributes:
        eeg: (channels, samples) float32 microvolts, the stimulus period only.
        baseline: (channels, samples) of rest before the stimulus; may have no samples.
        subject: Who was recorded.
        trial: Names the trial; unique within its subject, across visits too.
        stimulus: Names the video or task, alike for all subjects; "" when unknown.
        visit: The recording day, from 1.
        labels: Ratings on their original scale, and categories as text.
        eog: (EOG channels, samples) beside `eeg`, for regression; may be empty.
        baseline_eog: The same beside `baseline`.
        origin: The file that the signal came from, relative to the source; "" when none.
        onset: Seconds from the start of `origin` to the start of `eeg`.
        group: Trials of a subject that share a non-empty group were cut from one presentation
            and may overlap, so splits keep them on one side.
        bad_spans: The (start, stop) seconds of `eeg` that the file marks as bad. An empty one is
            a seam between samples that were not recorded one after the other.
        bad_baseline: Whether such a mark lies in `baseline`.
        bad_channels: The channels that the file marks as bad.
        source_sfreq: The rate in Hz at which it was stored, if it was resampled; else 0.
        device: What recorded it, as far as the file shows; "" when unknown.
    """

    eeg: np.ndarray
    baseline: np.ndarray = dataclasses.field(default_factory=_no_signal)
    subject: str
    trial: str
    stimulus: str = ""
    visit: int = 1
    labels: Mapping[str, float | str]
    eog: np.ndarray = dataclasses.field(default_factory=_no_signal)
    baseline_eog: np.ndarray = dataclasses.field(default_factory=_no_signal)
    origin: str = ""
    onset: float = 0.0
    group: str = ""
    bad_spans: tuple[tuple[float, float], ...] = ()
    bad_baseline: bool = False
    bad_channels: tuple[str, ...] = ()
    source_sfreq: float = 0.0
    device: str = ""


@dataclasses.dataclass(frozen=True)
class Label:
    """The kind of a label.

    Attributes:
        numeric: Whether values are numbers (float, NaN when missing) or categories (text, "").
        scale: The ends of the rating scale, such as (1, 9), when the data set defines them.
    """

    numeric: bool
    scale: tuple[float, float] | None = None
