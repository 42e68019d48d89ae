"""One model's way through its epochs: its place, its history, its best weights, its files."""

from __future__ import annotations

import collections
import dataclasses
import logging
import math
import numbers
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, SupportsFloat

import numpy as np

from jaxeeg._files import digest, plain
from jaxeeg.buckets.mirror import local_path, shown
from jaxeeg.errors import InputError
from jaxeeg.parts.fingerprints import fingerprint
from jaxeeg.parts.references import Reference
from jaxeeg.training.batches import Batches, all_targets
from jaxeeg.training.checkpoints import Checkpoint, JobCheckpoints
from jaxeeg.training.engines.interface import Arrays, Engine, Source
from jaxeeg.training.engines.resident import STRETCH_STEPS, Stretch
from jaxeeg.training.interrupts import Watch
from jaxeeg.training.monitoring.callbacks import Event, report
from jaxeeg.training.monitoring.logs import MetricsLog
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import FREE_TO_CHANGE, TrainOptions
from jaxeeg.training.prediction import check_devices, outputs_and_targets
from jaxeeg.training.recipe.losses import ClassWeights, Loss

# Losses are read this many steps late: the devices never wait for the host, and the host
# never runs so far ahead that an interrupt has to wait for a queue of steps.
_STEPS_IN_FLIGHT = 2
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class FitResult:
    """What happened in training.

    Attributes:
        history: For each epoch: `epoch` (from 1), `step`, `train_loss`, `validation_loss` and
            `validation_score` (None without validation examples), `learning_rate`,
            `step_seconds` (mean), `input_wait_seconds` (total) and `time` (Unix).
        best_epoch: The `epoch` whose weights the model now holds.
    """

    history: list[dict[str, Any]]
    best_epoch: int


@dataclasses.dataclass
class _Tally:
    """Sums over the steps of the current epoch."""

    loss: float = 0.0
    seconds: float = 0.0
    input_wait_seconds: float = 0.0


class Fold:
    """Everything about training one model except calling its step. It resumes when created."""

    def __init__(
        self,
        engine: Engine,
        train: Source,
        validation: Source | None,
        objective: Objective,
        options: TrainOptions,
        directory: Path,
        seed: int,
    ) -> None:
        if not len(train):
            raise InputError("There are no training examples. Add data or hold less of it out.")
        check_devices(engine)
        self.engine, self.objective, self.directory = engine, objective, local_path(directory)
        self._options = options
        self._validation = validation if validation is not None and len(validation) else None
        # An engine of another framework has the loss in its own terms.
        self._losses = getattr(engine, "losses", None) or Loss.of(objective, options)
        self._weigh = None
        if options.class_weights:
            y = all_targets(train, options.batch_size)
            self._weigh = ClassWeights.fit(options.class_weights, objective, y)
        self.batches = Batches(
            train, options.batch_size, engine.n_devices * options.accumulate, seed, self._weigh
        )
        self.n_steps = options.epochs * self.batches.per_epoch
        self.step = 0
        self._history: list[dict[str, Any]] = []
        self._tally = _Tally()
        self._best: Arrays = {}
        self._pending: collections.deque[tuple[int, SupportsFloat]] = collections.deque()
        self._recipe = self._describe(int(seed))
        self.checkpoints = JobCheckpoints(self.directory, options.keep_checkpoints)
        if checkpoint := self.checkpoints.load_newest():
            self._restore(checkpoint)
        self._saved_at = (self.step, len(self._history))
        self._log = MetricsLog(self.directory, self._history)

    @property
    def finished(self) -> bool:
        """Whether the last epoch has been validated, and the model holds its final weights."""
        done, patience = len(self._history), self._options.patience
        return done == self._options.epochs or (
            0 < patience < done and done - self._best_epoch() >= patience
        )

    @property
    def epoch_trained(self) -> bool:
        """Whether the epoch's steps are all made, so that `end_epoch` is due."""
        return self.step == (len(self._history) + 1) * self.batches.per_epoch

    @property
    def steps_to_validation(self) -> int:
        """How many steps this epoch has left."""
        return self.batches.per_epoch - self.step % self.batches.per_epoch

    @property
    def learning_rate(self) -> float:
        """The learning rate of the next step."""
        return self._options.learning_rate_at(self.step, self.n_steps)

    @property
    def result(self) -> FitResult:
        """The history so far, and its best epoch."""
        return FitResult(self._history, self._best_epoch())

    def stretch(self) -> Stretch:
        """Returns the rows and rates of the next steps. Those past the end repeat the last."""
        steps = np.minimum(self.step + np.arange(STRETCH_STEPS), self.n_steps - 1).tolist()
        rows, index = map(np.stack, zip(*map(self.batches.rows, steps), strict=True))
        rates = [self._options.learning_rate_at(step, self.n_steps) for step in steps]
        return Stretch(rows, index, np.array(rates, np.float32), np.array(steps, np.int32))

    def record_steps(self, losses: Sequence[SupportsFloat], input_wait_seconds: float) -> None:
        """Counts steps that have been started."""
        self._pending.extend(enumerate(losses, self.step))
        self._tally.input_wait_seconds += input_wait_seconds
        self.step += len(losses)
        self.read_losses(0 if self.epoch_trained else _STEPS_IN_FLIGHT)

    def record_time(self, seconds: float) -> None:
        """Adds to the time that this epoch's steps have taken."""
        self._tally.seconds += seconds

    def read_losses(self, leave: int = 0) -> None:
        """Waits for all steps but the last `leave`, and stops at a loss that is not finite."""
        while len(self._pending) > leave:
            step, loss = self._pending.popleft()
            if not math.isfinite(value := float(loss)):
                self._diverged(f"The training loss is {value} at step {step + 1}")
            self._tally.loss += value * self.batches.size(step)
            rate = self._options.learning_rate_at(step, self.n_steps)
            self._report("step", step + 1, {"loss": value, "learning_rate": rate})

    def end_epoch(self, watch: Watch) -> None:
        """Validates, logs and keeps the weights if they are the best; after the last, finishes."""
        loss = score = None
        if self._validation is not None:
            batch_size = self._options.batch_size // self._options.accumulate
            outputs, y = outputs_and_targets(
                self.engine, self._validation, self.objective, batch_size, watch
            )
            with np.errstate(invalid="ignore"):
                loss = float(self._losses(outputs, y, self._weigh and self._weigh(y)).mean())
                score = self.objective.score(outputs, y)
            if not math.isfinite(loss):
                self._diverged(f"The validation loss is {loss}")
        record = self._record(loss, score)
        self._history.append(record)
        self._tally = _Tally()
        if self._selects and self._best_epoch() == record["epoch"]:
            self._best = self.engine.weights()
        self._log.append(record)
        self._report("epoch", self.step, {k: v for k, v in record.items() if v is not None})
        if self.finished:
            self._finish()

    def save(self) -> None:
        """Starts to write a checkpoint, unless nothing has happened since the last."""
        self.read_losses()
        position = (self.step, len(self._history))
        if position == self._saved_at:
            return
        arrays = {"best": self._best} if self._best else {}
        if not self.finished:
            arrays |= {"weights": self.engine.weights(), "optimizer": self.engine.optimizer_state()}
        notes = {
            "recipe": self._recipe,
            "step": self.step,
            "history": list(self._history),
            "tally": dataclasses.asdict(self._tally),
        }
        self.checkpoints.save(Checkpoint({k: v for k, v in arrays.items() if v}, notes))
        self._saved_at = position

    def _report(self, kind: str, step: int, metrics: dict[str, float]) -> None:
        epoch = (step - 1) // self.batches.per_epoch + 1
        report(Event(kind, shown(self.directory), step, epoch, metrics))

    @property
    def _selects(self) -> bool:
        return self._validation is not None and self._options.select != "last"

    def _best_epoch(self) -> int:
        if not self._selects:
            return len(self._history)
        sign = -1 if self.objective.higher_is_better else 1
        weight = sign if self._options.select == "score" else 0
        best = min(
            self._history,
            key=lambda row: (weight * row["validation_score"], row["validation_loss"]),
        )
        return int(best["epoch"])

    def _record(self, loss: float | None, score: float | None) -> dict[str, Any]:
        return {
            "epoch": len(self._history) + 1,
            "step": self.step,
            "train_loss": self._tally.loss / self.batches.n_examples,
            "validation_loss": loss,
            "validation_score": score,
            "learning_rate": self._options.learning_rate_at(self.step - 1, self.n_steps),
            "step_seconds": self._tally.seconds / self.batches.per_epoch,
            "input_wait_seconds": self._tally.input_wait_seconds,
            "time": time.time(),
        }

    def _finish(self) -> None:
        self._best = self._best or self.engine.weights()
        if not all(np.isfinite(array).all() for array in self._best.values()):
            self._diverged("The trained weights are not finite")
        self.engine.load_weights(self._best)
        self.save()
        self.checkpoints.wait()

    def _describe(self, seed: int) -> dict[str, Any]:
        """Returns what a checkpoint must agree on to belong to this training."""
        shapes = {name: array.shape for name, array in self.engine.weights().items()}
        return _settings(self._options) | {
            "seed": seed,
            "n_classes": list(self.objective.n_classes),
            "training examples": self.batches.n_examples,
            "validation examples": 0 if self._validation is None else len(self._validation),
            "network": digest(shapes),
        }

    def _restore(self, checkpoint: Checkpoint) -> None:
        notes, arrays = checkpoint.notes, checkpoint.arrays
        before = _settings(TrainOptions()) | notes["recipe"]
        changes = [
            f"{name} was {before[name]}, now {value}"
            for name, value in self._recipe.items()
            if before.get(name, value) != value
        ]
        if changes:
            raise InputError(
                f"The checkpoints in {self.directory} belong to another training: "
                f"{'; '.join(changes)}. Undo the change or use a new directory."
            )
        self.step, self._history = notes["step"], notes["history"]
        self._tally, self._best = _Tally(**notes["tally"]), arrays.get("best", {})
        if self.finished:
            self.engine.load_weights(self._best)
            return
        self.engine.load_weights(arrays["weights"])
        optimizer = arrays.get("optimizer", {})
        if checkpoint.version == 1 and hasattr(self.engine, "upgrade_optimizer_state"):
            optimizer = self.engine.upgrade_optimizer_state(optimizer, self.step)
        self.engine.load_optimizer_state(optimizer)
        _log.info("Resuming %s at step %d of %d", self.directory, self.step, self.n_steps)

    def _diverged(self, what: str) -> NoReturn:
        epoch = min(len(self._history) + 1, self._options.epochs)
        raise InputError(
            f"{what} (epoch {epoch}, {self.directory}). Look for NaN or huge values in the "
            f"inputs and targets, or lower train.learning_rate ({self._options.learning_rate:g})."
        )


def _settings(options: TrainOptions) -> dict[str, Any]:
    """Returns the options that decide the result, as JSON; code and objects by their content."""

    def spell(value: Any) -> Any:
        if isinstance(value, Reference):
            return f"{value.name} ({value.digest})"
        if isinstance(value, list | tuple):
            return [spell(item) for item in value]
        if isinstance(value, Mapping):
            return {name: spell(item) for name, item in value.items()}
        return plain(value) if isinstance(value, str | numbers.Real) else fingerprint(value)

    return spell({k: v for k, v in vars(options).items() if k not in FREE_TO_CHANGE})
