"""Recognising a stretch of signal after it was cut, rescaled, rounded or saved in another format.

The rhythm of a signal's peaks survives all of these, and a change of reference too. Runs of peaks
are hashed to find likely copies at once among many trials, and `same_signal` then makes sure.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

_SMOOTHING_SECONDS = 0.012  # passes about 8 to 30 Hz, which filters and mains hum leave alone
_PEAK_SECONDS = 0.05
_PEAKS_A_RUN = 11
_FEWEST_PEAKS = 3
_COMPARED_HZ = (4.0, 40.0)
_COMPARED_SECONDS = 8.0
_FEWEST_BINS = 12
_AGREEMENT = 0.8


def landmarks(
    eeg: np.ndarray, sfreq: float, ch_names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns hashes of the runs of peaks in a (channels, samples) signal, and their samples.

    Both are (n,) integers, about ten a second. A hash that repeats says nothing and is left out.
    """
    eeg = eeg - eeg.mean(axis=1, keepdims=True, dtype=float)
    weights = np.array([zlib.crc32(name.encode()) for name in ch_names]) / 2**32
    trace = weights @ _referenced(eeg)
    trace = ndimage.gaussian_filter1d(trace, max(_SMOOTHING_SECONDS * sfreq, 1), order=2)
    highest = ndimage.maximum_filter1d(trace, 2 * max(round(_PEAK_SECONDS * sfreq), 1) + 1)
    peaks = 1 + np.flatnonzero((trace == highest)[1:] & (np.diff(trace) > 0))
    if len(peaks) < _FEWEST_PEAKS:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    steps = (2 * np.diff(peaks) + (np.diff(trace[peaks]) > 0)).astype(np.uint64)
    runs = sliding_window_view(steps, min(len(peaks), _PEAKS_A_RUN) - 1)
    # Weights keep these hashes, so the formula is part of their format.
    mixers = np.uint64(0x9E3779B97F4A7C15) ** np.arange(1, runs.shape[1] + 1, dtype=np.uint64)
    hashes = ((runs @ mixers) >> np.uint64(20)).astype(np.int64)
    hashes, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    return hashes[counts == 1], peaks[first[counts == 1]]


def same_signal(a: np.ndarray, at_a: int, b: np.ndarray, at_b: int, sfreq: float) -> bool:
    """Returns whether two (channels, samples) signals are one, around a sample of each.

    Their phases must agree at nearly every frequency. A correlation would not do, because shared
    mains hum alone can bring it close to 1.
    """
    reach = round(_COMPARED_SECONDS * sfreq / 2)
    before, after = min(at_a, at_b, reach), min(a.shape[1] - at_a, b.shape[1] - at_b, reach)
    freqs = np.fft.rfftfreq(before + after, 1 / sfreq)
    band = (_COMPARED_HZ[0] <= freqs) & (freqs <= _COMPARED_HZ[1])
    spectra = []
    for eeg, at in ((a, at_a), (b, at_b)):
        part = eeg[:, at - before : at + after].astype(float)
        part = _referenced(part - part.mean(axis=1, keepdims=True))
        spectra.append(np.fft.rfft(part * np.hanning(before + after))[:, band])
    cross = (spectra[0] * spectra[1].conj()).ravel()
    cross = cross[cross != 0]
    return len(cross) >= _FEWEST_BINS and bool(np.mean(cross.real / np.abs(cross)) > _AGREEMENT)


def flat_stretches(eeg: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns the (n, 2) start and stop samples of each quarter second or more of padding."""
    still = np.r_[False, ~np.diff(eeg).any(axis=0), False]
    spans = np.flatnonzero(np.diff(still)).reshape(-1, 2) + np.array([0, 1])
    return spans[spans[:, 1] - spans[:, 0] >= max(sfreq / 4, 3)]


def _referenced(eeg: np.ndarray) -> np.ndarray:
    """Takes away the channels' average, unless that leaves nothing."""
    rest = eeg - eeg.mean(axis=0)
    return rest if np.abs(rest).max() > 1e-6 * np.abs(eeg).max() else eeg
