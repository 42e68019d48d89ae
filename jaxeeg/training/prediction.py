"""A network's outputs for every example of a source."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxeeg._progress import progress
from jaxeeg.errors import InputError
from jaxeeg.training.batches import Batches
from jaxeeg.training.devices.job import gather
from jaxeeg.training.engines.interface import Batch, Engine, EngineFactory, Source
from jaxeeg.training.engines.jax_engine import Forward
from jaxeeg.training.interrupts import Watch
from jaxeeg.training.objective import PREDICTING, Objective
from jaxeeg.training.options import TrainOptions


def predict(
    model: Any, source: Source, batch_size: int, *, engine: EngineFactory | None = None
) -> np.ndarray:
    """Runs a network in inference mode on every example once, over all devices.

    Args:
        model: The network.
        source: The examples. They need no "y".
        batch_size: Examples in a batch, over all devices. The results do not depend on it.
        engine: As for `fit`.

    Returns:
        (n, n_outputs) float32 in the source's order, the same on every process.
    """
    options = TrainOptions(batch_size=batch_size)
    if not len(source):
        raise InputError("There are no examples to predict.")
    predictor = Forward.of(model) if engine is None else engine(model, PREDICTING, options, seed=0)
    parts = []
    with progress("Predicting", len(source)) as advance:
        for _, outputs in _outputs(predictor, source, batch_size):
            parts.append(outputs)
            advance(len(outputs))
    return np.concatenate(parts)


def outputs_and_targets(
    engine: Engine, source: Source, objective: Objective, batch_size: int, watch: Watch
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the float64 outputs for `source` in inference mode, and its `y`, on every process."""
    y = np.zeros((len(source), len(objective.n_classes)), np.float32)
    parts = []
    for batch, outputs in _outputs(engine, source, batch_size):
        objective.check(batch.y)
        y[batch.index[batch.mask]] = batch.y[batch.mask]
        parts.append(outputs)
        watch.poll()
    # Each process has filled in its own rows.
    return np.concatenate(parts).astype(np.float64), gather(y).sum(axis=0)


def check_devices(engine: Engine | Forward) -> None:
    """Refuses an engine that cannot share a batch between the processes of this job."""
    if engine.n_devices % jax.process_count():
        raise InputError(
            f"{type(engine).__name__} uses {engine.n_devices} device(s), which "
            f"{jax.process_count()} processes cannot share equally. Run it in one process."
        )


def _outputs(
    predictor: Engine | Forward, source: Source, batch_size: int
) -> Iterator[tuple[Batch, np.ndarray]]:
    """Yields each batch with the outputs of its real examples, while the next is computed."""
    check_devices(predictor)
    batches = Batches(source, batch_size, predictor.n_devices, seed=None)
    with contextlib.closing(batches.read(0, batches.per_epoch)) as reader:
        started = ((batch, predictor.predict(batch)) for batch in reader)
        batch, outputs = next(started)
        for step in range(batches.per_epoch):
            following = next(started, (batch, outputs))
            yield batch, np.asarray(outputs, np.float32)[: batches.size(step)]
            batch, outputs = following
