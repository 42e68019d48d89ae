"""Energy and entropy of db4 bands."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pywt

from benchmarks.devices import jax_call
from benchmarks.harness import OURS, Errors, Race, relative_error
from benchmarks.inputs import eeg
from jaxeeg.signal import dwt_features

_CHUNK = 64  # windows, which stay in the cache


def dwt_race(tiny: bool) -> Race:
    """One subject of DEAP in 1 s windows."""
    n_trials, (trial, _) = (1, eeg(4, 1024)) if tiny else (40, eeg(32, 7680))
    x = np.tile(trial.reshape(len(trial), -1, 128).swapaxes(0, 1), (n_trials, 1, 1))

    def threaded() -> np.ndarray:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            chunks = np.split(x, range(_CHUNK, len(x), _CHUNK))
            return np.concatenate(list(pool.map(_pywavelets, chunks)))

    def compare(ours: Any, theirs: Any) -> Errors:
        return {"any feature": (relative_error(ours, theirs, (0, 1)), 1e-4)}

    contenders = {
        OURS: lambda: jax_call(dwt_features, x),
        "PyWavelets, batched": lambda: lambda: _pywavelets(x),
        "PyWavelets, on all cores": lambda: threaded,
    }
    return Race("db4 features, {:,} x {} x {}".format(*x.shape), contenders, compare)


def _pywavelets(x: np.ndarray) -> np.ndarray:
    bands = []
    for detail in pywt.wavedec(x, "db4", level=4)[1:]:
        power = np.square(detail, out=detail)
        entropy = -np.vecdot(power, np.log(power + np.finfo(np.float32).tiny))
        bands.append(np.stack([power.sum(axis=-1), entropy], axis=-1))
    return np.stack(bands, axis=-1)
