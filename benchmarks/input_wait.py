"""How long training waits for batches that are read from the feature cache and normalised."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import isolated
from benchmarks.networks import make_network
from jaxeeg.experiment.features.cache import FeatureStore
from jaxeeg.experiment.features.normalisation import Scaler
from jaxeeg.experiment.learners.base import Examples
from jaxeeg.training import Objective, TrainOptions, fit

_BATCH_SIZE, _STEPS = 8, 8
_GOAL = 0.1


def input_wait(tiny: bool) -> list[dict[str, Any]]:
    """Reports the second epoch of `fit`, since the first one compiles."""
    return isolated(_rows, tiny)


def _rows(tiny: bool) -> list[dict[str, Any]]:
    rows = []
    for name in ("scalingnet", "resnet"):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_row(name, tiny, Path(folder)))
    return rows


def _row(name: str, tiny: bool, folder: Path) -> dict[str, Any]:
    network, shape, title = make_network(name, tiny)
    rows, path = np.arange(_BATCH_SIZE * _STEPS), folder / "features.npy"
    np.save(path, np.random.default_rng(0).standard_normal((len(rows), *shape), np.float32))
    store = FeatureStore(path)
    scaler = Scaler.fit([(store.read(rows[:_BATCH_SIZE]), None)], pooled_axes=1)
    y = (rows[:, None] % 2).astype(np.float32)
    train = Examples(lambda which: scaler(store.read(which)), rows, y, rows, channels=0 * rows)
    options = TrainOptions(epochs=2, batch_size=_BATCH_SIZE)
    result = fit(network, train, None, Objective((2,)), options, directory=folder / "run", seed=0)
    step, wait = (result.history[-1][key] for key in ("step_seconds", "input_wait_seconds"))
    return {
        "work": f"{title}, batch of {_BATCH_SIZE}",
        "step ms": 1e3 * step,
        "wait ms": 1e3 * wait / _STEPS,
        "wait, % of step": 100 * wait / _STEPS / step,
        "goal, %": 100 * _GOAL,
    }
