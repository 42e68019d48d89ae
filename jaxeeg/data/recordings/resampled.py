"""A stretch of a recording at the rate of its data set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxeeg.data.preprocessing import filters
from jaxeeg.data.recordings.recording import Recording


def read_at_rate(
    recording: Recording, span: tuple[int, int], ch_names: Sequence[str], sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the named EEG channels and the EOG of samples `span`, at `sfreq` Hz."""
    up, down = filters.resampling_ratio(recording.sfreq, sfreq)
    n_eeg, n_eog = len(recording.ch_names), len(recording.eog_names)
    rows = [*map(recording.ch_names.index, ch_names), *range(n_eeg, n_eeg + n_eog)]
    signal = recording.read_with_eog(*span)[rows]
    length = round(signal.shape[1] * up / down)
    if signal.size:
        signal = filters.resample(signal, up, down)[:, :length]
    return signal[: len(ch_names)], signal[len(ch_names) :]
