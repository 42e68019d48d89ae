"""The signals and features that the benchmarks work on."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from scipy import signal

from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.signal import dwt_features

SFREQ = 128.0
_WINDOWS_A_TRIAL = 60


def eeg(n_chans: int, n_times: int) -> tuple[np.ndarray, str]:
    """Returns (n_chans, n_times) microvolts at `SFREQ`, and "real" or "generated".

    They come from the resting recordings in $JAXEEG_TEST_DATA/eegmat, if there are enough.
    """
    folder = os.environ.get("JAXEEG_TEST_DATA")
    rows: list[np.ndarray] = []
    for path in sorted(Path(folder, "eegmat").glob("Subject*_1.edf")) if folder else []:
        recording = open_recording(path)
        x = signal.resample_poly(recording.read(), int(SFREQ), int(recording.sfreq), axis=1)
        if x.shape[1] >= n_times:
            rows.extend(x[:, :n_times])
        if len(rows) >= n_chans:
            return np.array(rows[:n_chans], np.float32), "real"
    white = np.random.default_rng(0).normal(size=(n_chans, n_times))
    return (5 * signal.lfilter([1], [1, -0.9], white)).astype(np.float32), "generated"


def eegmat_examples(tiny: bool) -> tuple[np.ndarray, np.ndarray, str]:
    """Returns standardised db4 features of half-overlapping 1 s windows, classes and origin."""
    paths = sorted(Path(os.environ.get("JAXEEG_TEST_DATA", ""), "eegmat").glob("Subject*.edf"))
    if tiny or not paths:
        return *svm_examples(360 if tiny else 8568), "generated"
    parts = []
    for recording in map(open_recording, paths):
        x = signal.resample_poly(recording.read(), int(SFREQ), int(recording.sfreq), axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(x[:, :7680], 128, 1)[:, ::64]
        parts.append(np.reshape(dwt_features(windows.swapaxes(0, 1)), (windows.shape[1], -1)))
    y = np.repeat([int(path.stem[-1]) - 1 for path in paths], [len(part) for part in parts])
    order = np.random.default_rng(0).permutation(len(y))
    x = np.concatenate(parts)[order]
    return (x - x.mean(axis=0)) / x.std(axis=0), y[order], "real"


def svm_examples(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns (n, 256) standardised db4 features of generated 1 s windows, and two classes.

    Each trial has a random label and slightly different gains. The classes overlap so much that
    most windows become support vectors, as they do on real EEG.
    """
    rng, trials = np.random.default_rng(0), []
    for _ in range(n_trials := -(-n // _WINDOWS_A_TRIAL)):
        windows = rng.standard_normal((_WINDOWS_A_TRIAL, 32, 128), np.float32)
        gains = rng.lognormal(np.log(10), 0.03, (32, 1)).astype(np.float32)
        trials.append(np.reshape(dwt_features(windows * gains), (_WINDOWS_A_TRIAL, -1)))
    order = rng.permutation(n)
    x, y = np.concatenate(trials)[order], rng.permutation(n_trials)[order // _WINDOWS_A_TRIAL] % 2
    return (x - x.mean(axis=0)) / x.std(axis=0), y
