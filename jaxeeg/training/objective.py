"""What a network's outputs mean, and how wrong they are."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, TypeVar

import jax
import numpy as np

from jaxeeg.errors import InputError

Array = TypeVar("Array", np.ndarray, jax.Array)


@dataclasses.dataclass(frozen=True)
class Objective:
    """The targets that a network predicts, with their outputs side by side.

    Attributes:
        n_classes: One entry a target. 0 is regression: one output, squared error. Any other
            number is that many logits under softmax cross-entropy.
    """

    n_classes: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_classes", tuple(int(count) for count in self.n_classes))
        if not self.n_classes or any(count < 0 or count == 1 for count in self.n_classes):
            raise InputError(
                f"n_classes is {self.n_classes}. Give one entry a target: 0 for regression, "
                "or its number of classes, which must be 2 or more."
            )

    @property
    def n_outputs(self) -> int:
        """The width of the network's last layer."""
        return self.slices[-1].stop

    @property
    def slices(self) -> tuple[slice, ...]:
        """For each target, its columns among the outputs."""
        edges = itertools.accumulate((count or 1 for count in self.n_classes), initial=0)
        return tuple(slice(start, stop) for start, stop in itertools.pairwise(edges))

    @property
    def higher_is_better(self) -> bool:
        """Whether `score` rises as predictions improve."""
        return any(self.n_classes)

    def losses(self, outputs: Array, y: Array) -> Array:
        """Returns each example's loss (n,), as the mean over targets, in NumPy or JAX.

        Args:
            outputs: (n, n_outputs) from the network.
            y: (n, n_targets) class indices or values.
        """
        self.check_outputs(outputs)
        total: Any = 0.0
        for target, (count, columns) in enumerate(zip(self.n_classes, self.slices, strict=True)):
            loss = cross_entropy if count else squared_error
            total = total + loss(outputs[:, columns], y[:, target : target + 1])
        return total / len(self.n_classes)

    def score(self, outputs: np.ndarray, y: np.ndarray) -> float:
        """Returns the mean balanced accuracy over targets, or for regression their joint RMSE.

        With targets of both kinds it is the first less the second.
        """
        accuracies, errors = [], []
        for count, columns, truth in zip(self.n_classes, self.slices, y.T, strict=True):
            if count:
                right = outputs[:, columns].argmax(axis=1) == truth
                accuracies.append(np.mean([right[truth == c].mean() for c in np.unique(truth)]))
            else:
                errors.append(squared_error(outputs[:, columns], truth[:, None]))
        rmse = float(np.sqrt(np.mean(errors))) if errors else 0.0
        return float(np.mean(accuracies)) - rmse if accuracies else rmse

    def check_outputs(self, outputs: Any) -> None:
        """Raises `InputError` unless `outputs` is one array of shape (n, n_outputs)."""
        shape = tuple(getattr(outputs, "shape", ()))
        if shape[1:] != (self.n_outputs,):
            found = f"outputs of shape {shape}" if shape else f"a {type(outputs).__name__}"
            raise InputError(
                f"The network gives {found}, but the targets need {self.n_outputs} for each "
                f"example. Build it with n_outputs={self.n_outputs}."
            )

    def check(self, y: np.ndarray) -> None:
        """Raises `InputError` unless `y` (n, n_targets) holds valid class indices."""
        if y.shape[1:] != (len(self.n_classes),):
            raise InputError(f"y has shape {y.shape}, but must be (n, {len(self.n_classes)}).")
        for target, (count, truth) in enumerate(zip(self.n_classes, y.T, strict=True)):
            if count and (wrong := set(truth.tolist()).difference(range(count))):
                raise InputError(
                    f"Column {target} of y holds {wrong.pop():g}. "
                    f"Number its {count} classes from 0 to {count - 1}."
                )


# What an engine is given when it is only to predict, which involves no objective.
PREDICTING = Objective((0,))


def squared_error(output: Any, truth: Any) -> Any:
    """Maps (n, 1) outputs and (n, 1) values to (n,), in NumPy or JAX."""
    return (output - truth)[:, 0] ** 2


def cross_entropy(logits: Any, truth: Any, smoothing: float = 0.0) -> Any:
    """Maps (n, classes) logits and (n, 1) class indices to (n,), in NumPy or JAX."""
    xp = logits.__array_namespace__()
    shifted = logits - logits.max(axis=1, keepdims=True)
    is_true = xp.arange(logits.shape[1], dtype=truth.dtype)[None] == truth
    expected = xp.where(is_true, shifted, 0).sum(axis=1)
    if smoothing:
        expected = (1 - smoothing) * expected + smoothing * shifted.mean(axis=1)
    return xp.log(xp.exp(shifted).sum(axis=1)) - expected
