"""The loss that a training minimises: the usual one or a user's, with weights for classes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeeg.errors import InputError, blaming
from jaxeeg.parts.lookup import find_part
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.objective import Objective, cross_entropy, squared_error
from jaxeeg.training.options import TrainOptions


@dataclasses.dataclass(frozen=True)
class Loss:
    """Each example's loss, as the mean over targets, in NumPy or JAX.

    Attributes:
        objective: What the outputs mean.
        smoothing: `train.label_smoothing`.
        function: `train.loss`, or None for cross-entropy and squared error.
    """

    objective: Objective
    smoothing: float = 0.0
    function: Callable[[Any, Any], Any] | None = None

    @classmethod
    def of(cls, objective: Objective, options: TrainOptions) -> Loss:
        """Returns the loss that `options` describe."""
        function = find_part("train.loss", options.loss, {}) if options.loss else None
        return cls(objective, options.label_smoothing, function)

    def __call__(self, outputs: Any, y: Any, weights: Any = None) -> Any:
        """Maps (n, n_outputs) outputs, (n, n_targets) `y` and `weights` like `y` to (n,)."""
        self.objective.check_outputs(outputs)
        total: Any = 0.0
        for k, columns in enumerate(self.objective.slices):
            losses = self._of_target(
                outputs[:, columns], y[:, k : k + 1], self.objective.n_classes[k]
            )
            total = total + (losses if weights is None else losses * weights[:, k])
        return total / len(self.objective.n_classes)

    def of_batch(self, outputs: Any, batch: Batch) -> Any:
        """Returns the (rows,) losses of a training batch, which may have been mixed."""
        losses, mixed = self(outputs, batch.y, batch.weights), batch.mixed
        if mixed is None:
            return losses
        return mixed.share * losses + (1 - mixed.share) * self(outputs, mixed.y, mixed.weights)

    def _of_target(self, outputs: Any, truth: Any, n_classes: int) -> Any:
        if self.function is None:
            return self._usual(outputs, truth, n_classes)
        with blaming("train.loss", _CONTRACT):
            losses = self.function(outputs, self._indices(truth) if n_classes else truth)
        if (shape := tuple(np.shape(losses))) not in ((len(truth),), (len(truth), 1)):
            raise InputError(
                f"train.loss gives shape {shape} for {len(truth)} examples. {_CONTRACT}"
            )
        return losses.reshape(-1)

    def _usual(self, outputs: Any, truth: Any, n_classes: int) -> Any:
        return (
            cross_entropy(outputs, truth, self.smoothing)
            if n_classes
            else squared_error(outputs, truth)
        )

    def _indices(self, truth: Any) -> Any:
        return truth[:, 0].astype(np.int32)


_CONTRACT = (
    "It gets (n, classes) logits and (n,) class indices, or for regression (n, 1) outputs and "
    "(n, 1) values, and must return one loss an example."
)


@dataclasses.dataclass(frozen=True)
class ClassWeights:
    """For each target, the weight of each class; empty for a regression."""

    tables: tuple[np.ndarray, ...]

    @classmethod
    def fit(cls, setting: str, objective: Objective, y: np.ndarray) -> ClassWeights:
        """Returns the weights that `train.class_weights` gives the (n, n_targets) training `y`."""
        objective.check(y)
        if not any(objective.n_classes):
            raise InputError("train.class_weights is for classes, not regression. Leave it out.")
        tables = []
        for n_classes, truth in zip(objective.n_classes, y.T, strict=True):
            if not n_classes:
                tables.append(np.ones(0))
                continue
            counts = np.bincount(truth.astype(int), minlength=n_classes)
            table = (
                1 / np.maximum(counts, 1) if setting == "balanced" else _given(setting, n_classes)
            )
            tables.append(table * len(truth) / (table @ counts))
        return cls(tuple(tables))

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """Returns float32 weights in the shape of `y`."""
        columns = [
            table.take(truth.astype(int), mode="clip") if len(table) else np.ones(len(y))
            for table, truth in zip(self.tables, y.T, strict=True)
        ]
        return np.stack(columns, axis=1).astype(np.float32)


def _given(setting: str, n_classes: int) -> np.ndarray:
    try:
        table = np.array(
            setting.strip("()[] ").split(",") if isinstance(setting, str) else setting, float
        )
    except (ValueError, TypeError):
        table = np.zeros(0)
    if table.shape != (n_classes,) or not (np.isfinite(table) & (table > 0)).all():
        raise InputError(
            f"train.class_weights is {setting!r}. Give 'balanced', or a number above 0 for each "
            f"of the {n_classes} classes, as in 1,3."
        )
    return table
