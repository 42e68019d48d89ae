"""How fast batches reach the devices, with the step left out."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.harness import isolated
from benchmarks.networks import make_network
from jaxeeg.experiment.features.cache import FeatureStore
from jaxeeg.experiment.features.normalisation import Scaler
from jaxeeg.experiment.learners.base import Examples
from jaxeeg.training.batches import Batches
from jaxeeg.training.devices.sharding import DATA, all_devices, data_mesh, place, sharded

_BATCH_SIZE, _PER_EPOCH, _EPOCHS = 64, 2, 4


def input_path(tiny: bool) -> list[dict[str, Any]]:
    """Reads the feature cache, from the system's memory, normalises, and sends to the devices."""
    return [isolated(_row, name, tiny) for name in ("scalingnet", "resnet")]


def _row(name: str, tiny: bool) -> dict[str, Any]:
    shape, rows = make_network(name, tiny)[1], np.arange(_BATCH_SIZE * _PER_EPOCH)
    layout, n_steps = sharded(data_mesh(all_devices()), DATA), _PER_EPOCH * _EPOCHS
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "features.npy")
        np.save(path, np.random.default_rng(0).random((len(rows), *shape), np.float32))
        store, y = FeatureStore(path), np.zeros((len(rows), 1), np.float32)
        scaler = Scaler.fit([(store.read(rows[:2]), None)], pooled_axes=1)
        source = Examples(lambda which: scaler(store.read(which)), rows, y, rows, 0 * rows)
        start = time.perf_counter()
        for batch in Batches(source, _BATCH_SIZE, jax.device_count(), seed=0).read(0, n_steps):
            jax.block_until_ready(place(batch, layout))
        seconds = (time.perf_counter() - start) / n_steps
    return {
        "input path alone": f"batch of {_BATCH_SIZE} x {' x '.join(map(str, shape))}",
        "MB a batch": batch.x.nbytes / 1e6,
        "ms a batch": 1e3 * seconds,
        "GB/s": batch.x.nbytes / seconds / 1e9,
    }
