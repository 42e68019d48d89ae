"""Time and memory at ten times the trials, and at ten times the signal length."""

from __future__ import annotations

import functools
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.harness import isolated, measure
from benchmarks.inputs import SFREQ
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.signal import scalogram

_SIZES = {"base": (1, 1), "10x trials": (10, 1), "10x length": (1, 10)}


def growth(tiny: bool) -> list[dict[str, Any]]:
    """Measures each size in a new process: memory over the first run, time over the second."""
    rows = []
    for work in (_experiment, _scalograms):
        points = [isolated(_twice, work, tiny, *factors) for factors in _SIZES.values()]
        _, base_seconds, base_bytes = points[0]
        rows += [
            {
                "work": title,
                "size": size,
                "seconds": seconds,
                "time, x base": seconds / base_seconds,
                "peak MB": peak / 1e6,
                "memory, x base": peak / max(base_bytes, 1),
            }
            for size, (title, seconds, peak) in zip(_SIZES, points, strict=True)
        ]
    return rows


def _twice(work: Callable[..., str], *arguments: Any) -> tuple[str, float, int]:
    title, _, memory = measure(work, *arguments)
    return title, measure(work, *arguments)[1], sum(memory.values())


def _experiment(tiny: bool, trials: int, length: int) -> str:
    """Generates and prepares the data, caches them, trains for an epoch, predicts and scores."""
    logging.getLogger("jaxeeg").setLevel(logging.ERROR)
    n_trials, seconds = 10 * trials, (0.5 if tiny else 6.0) * length
    data = {"n_subjects": 2 if tiny else 4, "n_trials": n_trials, "seconds": seconds}
    with tempfile.TemporaryDirectory() as folder:
        fields = {
            "data.name": "synthetic",
            "data.dir": folder,
            "data.options": data | ({"channels": ("F3", "F4")} if tiny else {}),
            "split.protocol": "holdout",
            "train.epochs": 1,
            "train.batch_size": 8,
        }
        run_experiment(load_config("scalingnet", fields), Path(folder) / "run")
    return f"whole ScalingNet run, {data['n_subjects'] * n_trials} trials of {seconds:g} s"


def _scalograms(tiny: bool, trials: int, length: int) -> str:
    n_chans, n_times, side = (2, 256, 16) if tiny else (32, 7680, 224)
    x = _noise((trials, n_chans, n_times * length))
    jax.block_until_ready(scalogram(x, SFREQ, (side, side)))
    return "scalogram, {} x {} x {:,}".format(*x.shape)


@functools.cache  # so that the timed run does not draw it again
def _noise(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, np.float32)
