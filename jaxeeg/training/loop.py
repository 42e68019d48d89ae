"""The training loop, for one model or for several at once."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

import jax
from flax import nnx

from jaxeeg._progress import progress
from jaxeeg.errors import InputError, Interrupted
from jaxeeg.training.devices.job import decided
from jaxeeg.training.devices.precision import multiplying
from jaxeeg.training.engines.interface import Engine, EngineFactory, Front, Source
from jaxeeg.training.engines.jax_engine import JaxEngine
from jaxeeg.training.engines.resident import STRETCH_STEPS
from jaxeeg.training.engines.stacking import Alone, Stack
from jaxeeg.training.feeding import (
    FEEDINGS,
    Stepped,
    Stepper,
    choose_feeding,
    from_devices,
    from_host,
)
from jaxeeg.training.fold import FitResult, Fold
from jaxeeg.training.interrupts import Watch
from jaxeeg.training.monitoring.profiling import Profiler
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions

_log = logging.getLogger(__name__)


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
        directory: A folder or URL for `checkpoints/`, `metrics.jsonl` and TensorBoard events.
        seed: Fixes the order of examples and the dropout.
        description: Names the progress bar.
        engine: What computes the steps, if `model` is not a Flax network.

    Raises:
        Interrupted: After SIGTERM or Ctrl-C, once a checkpoint is saved.
        InputError: If the loss is not finite, `directory` cannot be written to, or its
            checkpoints were made with other settings.

    Examples:
        >>> import numpy as np
        >>> from flax import nnx
        >>> class Signs(list):
        ...     def read(self, indices):
        ...         x = np.float32(self)[indices, None]
        ...         return {"x": x, "y": np.float32(x > 0)}
        >>> net, options = nnx.Linear(1, 2, rngs=nnx.Rngs(0)), TrainOptions(learning_rate=0.5)
        >>> _ = fit(net, Signs([-1, 1]), None, Objective((2,)), options, directory="fold", seed=0)
        >>> net(np.float32([[-3], [3]])).argmax(1).tolist()
        [0, 1]
    """
    computer: Engine = (engine or JaxEngine)(model, objective, options, seed=seed, **_front(train))
    fold = Fold(computer, train, validation, objective, options, directory, seed)
    _Loop([fold], Alone(computer), options).run(description)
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
        JaxEngine(model, objective, options, seed=seed, **_front(train))
        for model, train, seed in zip(models, trains, seeds, strict=True)
    ]
    folds = [
        Fold(engine, train, validation, objective, options, directory, seed)
        for engine, train, validation, directory, seed in zip(
            engines, trains, validations, directories, seeds, strict=True
        )
    ]
    stepper = Stack(engines) if len(engines) > 1 else Alone(engines[0])
    _Loop(folds, stepper, options).run(description)
    return [fold.result for fold in folds]


def _front(source: Source) -> dict[str, Any]:
    """Returns the engine's argument for a source that leaves its front end to the step."""
    return {"front": front} if isinstance(front := getattr(source, "front", None), Front) else {}


class _Loop:
    """Steps folds side by side until each has finished."""

    def __init__(self, folds: list[Fold], stepper: Stepper, options: TrainOptions) -> None:
        self._folds, self._stepper, self._options = folds, stepper, options
        self._watch = Watch(options.checkpoint_seconds)

    def run(self, description: str) -> None:
        with self._watch.holding_signals(), multiplying(self._options.precision):
            try:
                self._train(description or "Training")
            except Interrupted:
                self._save()
                for fold in self._folds:
                    fold.checkpoints.wait()
                raise
            finally:
                for fold in self._folds:  # The caller is about to give up its claim on the folder.
                    fold.checkpoints.settle()

    def _train(self, description: str) -> None:
        folds = self._folds
        total = max(fold.n_steps for fold in folds)
        left = max(fold.n_steps - fold.step for fold in folds)
        profiler = Profiler(folds[0].directory, left, self._options.profile)
        with contextlib.ExitStack() as stack:
            stack.callback(profiler.close)
            advance = stack.enter_context(progress(description, total, total - left))
            calls = stack.enter_context(contextlib.closing(self._calls(description)))
            self._end_epochs()
            while active := self._unfinished():
                profiler.before_step()
                start = time.perf_counter()
                stepped = next(calls)
                for slot, fold in active.items():
                    fold.record_steps(stepped.losses[slot], stepped.waited)
                for fold in active.values():
                    fold.record_time(time.perf_counter() - start)
                advance(len(stepped.losses[0]))
                self._end_epochs()
                self._watch.poll()
                if self._watch.checkpoint_due:
                    self._save()

    def _calls(self, description: str) -> Generator[Stepped, None, None]:
        folds, options, device = self._folds, self._options, jax.local_devices()[0]
        n_bytes = None
        if device.platform != "cpu" and all(fold.batches.is_fixed for fold in folds):
            a_device = len(folds) // math.gcd(len(folds), jax.local_device_count())
            n_bytes = a_device * max(fold.batches.table_bytes for fold in folds)
        can_stage = isinstance(folds[0].engine, JaxEngine)
        feeding = decided(lambda: choose_feeding(options, device, n_bytes, can_stage=can_stage))
        if device.platform != "cpu" or feeding != "host":
            _log.info("%s: %s (train.data=%s)", description, FEEDINGS[feeding], feeding)
        if feeding == "device":
            one_by_one = options.profile or not options.checkpoint_seconds
            yield from from_devices(folds, self._stepper, 1 if one_by_one else STRETCH_STEPS)
        else:
            yield from from_host(folds, self._stepper, ahead=feeding == "prefetch")

    def _unfinished(self) -> dict[int, Fold]:
        return {slot: fold for slot, fold in enumerate(self._folds) if not fold.finished}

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
