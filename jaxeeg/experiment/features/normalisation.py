"""Z-scoring of features, by statistics that are gathered a batch at a time."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TypeVar

import jax
import numpy as np

_Array = TypeVar("_Array", np.ndarray, jax.Array)

# Relative to the mean: a spread this small is rounding, as on a flat channel.
_FLAT = 1e-6


@dataclasses.dataclass(frozen=True)
class Scaler:
    """A mean and a standard deviation that broadcast against one example."""

    mean: np.ndarray
    sd: np.ndarray

    def __call__(self, x: _Array) -> _Array:
        """Returns the z-scores of (examples, ...)."""
        scaled = x - self.mean
        scaled /= self.sd
        return scaled

    @classmethod
    def identity(cls) -> Scaler:
        """Returns the scaler that changes nothing."""
        return cls(np.zeros(1, np.float32), np.ones(1, np.float32))

    @classmethod
    def fit(
        cls, batches: Iterable[tuple[np.ndarray, np.ndarray | None]], pooled_axes: int = 0
    ) -> Scaler:
        """Gathers the statistics of some examples.

        Args:
            batches: Pairs of (examples, ...) features and, when the last axis is padded with
                zeros, (examples,) valid lengths.
            pooled_axes: How many trailing axes share their statistics.
        """
        moments = Moments(pooled_axes)
        for x, lengths in batches:
            moments.add(x, lengths)
        return moments.scaler()


class Moments:
    """The sums that a `Scaler` is made of. The arguments are those of `Scaler.fit`."""

    def __init__(self, pooled_axes: int) -> None:
        self._pooled_axes, self._count = pooled_axes, 0
        self._total, self._squares = np.zeros(()), np.zeros(())

    def add(self, x: np.ndarray, lengths: np.ndarray | None) -> None:
        """Takes in (examples, ...)."""
        axes = (0, *range(x.ndim - self._pooled_axes, x.ndim))
        self._count += np.prod(np.take(x.shape, axes)) if lengths is None else lengths.sum()
        self._total = self._total + x.sum(axes, np.float64, keepdims=True)
        self._squares = self._squares + np.square(x, dtype=np.float64).sum(axes, keepdims=True)

    def scaler(self) -> Scaler:
        """Returns the scaler of all that was taken in."""
        mean = self._total[0] / self._count
        sd = np.sqrt(np.maximum(self._squares[0] / self._count - mean**2, 0))
        sd = np.where(sd > _FLAT * np.abs(mean), sd, 1)
        return Scaler(np.asarray(mean, np.float32), np.asarray(sd, np.float32))


def standardise_examples(x: _Array, lengths: np.ndarray | None = None) -> _Array:
    """Z-scores each of (examples, ...) over all of its own values, padding in time aside."""
    axes = tuple(range(1, x.ndim))
    valid = True if lengths is None else np.arange(x.shape[-1]) < lengths[:, None, None]
    sd = x.std(axes, keepdims=True, where=valid)
    return (x - x.mean(axes, keepdims=True, where=valid)) / (sd + (sd == 0))
