"""The training loop, for one model or for several at once."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, SupportsFloat

from flax import nnx

from jaxeeg._progress import progress
from jaxeeg.errors import InputError
from jaxeeg.training.engines.interface import Batch, Engine, EngineFactory, Source
from jaxeeg.training.engines.jax_engine import JaxEngine
from jaxeeg.training.engines.stacking import Stack
from jaxeeg.training.fold import FitResult, Fold
from jaxeeg.training.interrupts import Interrupted, Watch
from jaxeeg.training.monitoring.profiling import Profiler
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions


def fit(
    model: Any,
    train: Source,
    validation: Source | None,
    objective: Objective,
    options: TrainOptions,
    *,
    directory: Path,
    seed: int,
    description: str = "",
    engine: EngineFactory | None = None,
) -> FitResult:
    """Trains a network on every device, and leaves the best epoch's weights in it.

    A call that finds checkpoints carries on from them, and ends as an unbroken one would.

    Args:
        model: The network, with its initial weights.
        train: The examples to learn from.
        validation: The examples that choose the epoch, or None to keep the last.
        objective: What the network's outputs mean.
        options: The optimiser's and the loop's settings.
        directory: Receives `checkpoints/`, `metrics.jsonl` and TensorBoard events.
        seed: Fixes the order of examples and the dropout.
        description: Names the progress bar.
        engine: What computes the steps, if `model` is not a Flax network.

    Raises:
        Interrupted: After SIGTERM or Ctrl-C, once a checkpoint is saved.
        InputError: If the loss is not finite, `directory` cannot be written to, or its
            checkpoints were made with other settings.
    """
    computer: Engine = (engine or JaxEngine)(model, objective, options, seed=seed)
    fold = Fold(computer, train, validation, objective, options, directory, seed)
    _Loop([fold], _Alone(computer), options).run(description)
    return fold.result


def fit_together(
    models: Sequence[nnx.Module],
    trains: Sequence[Source],
    validations: Sequence[Source | None],
    objective: Objective,
    options: TrainOptions,
    *,
    directories: Sequence[Path],
    seeds: Sequence[int],
    description: str = "",
) -> list[FitResult]:
    """Trains several folds or seeds of one network in one compiled program, across devices.

    Each sequence has an entry a model, with the meaning it has in `fit`. The results are those
    of `fit` up to rounding, and either function resumes the other's checkpoints. The sources may
    differ in length, but not in the shape of an example.
    """
    if len({len(part) for part in (models, trains, validations, directories, seeds)}) != 1:
        raise InputError("Give each model one training source, validation, directory and seed.")
    if len({Path(directory).resolve() for directory in directories}) != len(models):
        raise InputError("Models trained together need a directory each.")
    if not models:
        return []
    engines = [
        JaxEngine(model, objective, options, seed=seed)
        for model, seed in zip(models, seeds, strict=True)
    ]
    folds = [
        Fold(engine, train, validation, objective, options, directory, seed)
        for engine, train, validation, directory, seed in zip(
            engines, trains, validations, directories, seeds, strict=True
        )
    ]
    stepper = Stack(engines) if len(engines) > 1 else _Alone(engines[0])
    _Loop(folds, stepper, options).run(description)
    return [fold.result for fold in folds]


class _Alone:
    """One engine behind the interface of a `Stack`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def train_steps(
        self, batches: Sequence[Batch], rates: Sequence[float], steps: Sequence[int]
    ) -> list[SupportsFloat]:
        return [self._engine.train_step(batches[0], rates[0], steps[0])]

    def hand_back(self, slot: int) -> None:
        """Does nothing: the engine has had its state all along."""


class _Loop:
    """Steps folds side by side until each has finished."""

    def __init__(self, folds: list[Fold], stepper: Stack | _Alone, options: TrainOptions) -> None:
        self._folds, self._stepper, self._options = folds, stepper, options
        self._watch = Watch(options.checkpoint_seconds)

    def run(self, description: str) -> None:
        with self._watch.holding_signals():
            try:
                self._train(description or "Training")
            except Interrupted:
                self._save()
                raise

    def _train(self, description: str) -> None:
        folds = self._folds
        total = max(fold.n_steps for fold in folds)
        left = max(fold.n_steps - fold.step for fold in folds)
        profiler = Profiler(folds[0].directory, left, self._options.profile)
        with contextlib.ExitStack() as stack:
            stack.callback(profiler.close)
            advance = stack.enter_context(progress(description, total, total - left))
            readers: list[Iterator[Batch]] = [
                stack.enter_context(contextlib.closing(fold.batches.read(fold.step, fold.n_steps)))
                for fold in folds
            ]
            self._end_epochs()
            while self._unfinished():
                profiler.before_step()
                self._step(readers)
                advance(1)
                self._end_epochs()
                self._watch.poll()
                if self._watch.checkpoint_due:
                    self._save()

    def _unfinished(self) -> dict[int, Fold]:
        return {slot: fold for slot, fold in enumerate(self._folds) if not fold.finished}

    def _step(self, readers: list[Iterator[Batch]]) -> None:
        active = self._unfinished()
        start = time.perf_counter()
        batches = {slot: next(readers[slot]) for slot in active}
        waited = time.perf_counter() - start
        for slot, fold in active.items():
            fold.objective.check(batches[slot].y)
        # A finished fold keeps its slot, so the program stays the same. Its result is ignored.
        filler = next(iter(batches.values()))
        losses = self._stepper.train_steps(
            [batches.get(slot, filler) for slot in range(len(self._folds))],
            [fold.learning_rate for fold in self._folds],
            [fold.step for fold in self._folds],
        )
        for slot, fold in active.items():
            fold.record_step(losses[slot], waited)
        seconds = time.perf_counter() - start
        for fold in active.values():
            fold.record_time(seconds)

    def _end_epochs(self) -> None:
        for slot, fold in enumerate(self._folds):
            if fold.epoch_trained:
                self._stepper.hand_back(slot)
                fold.end_epoch(self._watch)

    def _save(self) -> None:
        for slot, fold in self._unfinished().items():
            self._stepper.hand_back(slot)
            fold.save()
        self._watch.saved()
