"""One subject's statistics, gathered without labels, and their features in the light of those."""

from __future__ import annotations

import abc
import copy
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.experiment.features.adaptation import Adaptation
from jaxeeg.experiment.features.normalisation import Moments, Scaler
from jaxeeg.experiment.features.shipped.tangent import mean_covariance

if TYPE_CHECKING:
    from jaxeeg.experiment.learners.base import Problem

_MOST_COVARIANCES = 1024
_MOST_IN_BATCH_NORM = 64
# An average reference or a flat channel leaves a covariance singular.
_SHRINKAGE = 1e-3

Lengths = np.ndarray | None


class Adapter:
    """Adapts to one subject's visit. Features are (windows, ...), as the front end gives them.

    Attributes:
        n_windows: How many it has gathered.
    """

    def __init__(self, problem: Problem, *, whole: bool = False) -> None:
        """With `whole` it serves a training subject, who is read at once and needs no sample."""
        self._problem, self.n_windows = problem, 0
        self._running = Adaptation.of(problem.settings).reads == "running" and not whole
        self._method = _method(problem, running=self._running)
        wanted = problem.settings.adapt.batch_norm and problem.settings.adapt.reads != "nothing"
        self._sample = _Sample(_MOST_IN_BATCH_NORM) if wanted and not whole else None

    def gather(self, x: np.ndarray, lengths: Lengths = None) -> None:
        """Takes more of the subject's windows into the statistics."""
        if not len(x):
            return
        self.n_windows += len(x)
        self._method.add(x.reshape(-1, *self._problem.stored_shape[:-1], x.shape[-1]), lengths)
        if self._sample is not None:
            self._sample.add(zip(x, [None] * len(x) if lengths is None else lengths, strict=True))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Returns windows or examples as adapted by what was gathered so far."""
        return self._method(x).astype(np.float32, copy=False)

    def steps(
        self, x: np.ndarray, lengths: Lengths = None
    ) -> Iterator[tuple[np.ndarray, Lengths, Any]]:
        """Yields the next windows to be predicted in parts, which a running estimate takes in.

        Yields:
            Adapted features, their lengths, and for batch norms None or a pair of the same kind.
        """
        if not self._running:
            yield self(x), lengths, self._for_batch_norm()
            return
        adapted = []
        for k in range(len(x)):
            window, length = x[k : k + 1], None if lengths is None else lengths[k : k + 1]
            self.gather(window, length)
            if self._sample is None:
                adapted.append(self(window))
            else:
                yield self(window), length, self._for_batch_norm()
        if adapted:
            yield np.concatenate(adapted), lengths, None

    def _for_batch_norm(self) -> tuple[np.ndarray, Lengths] | None:
        if self._sample is None:
            return None
        windows, lengths = zip(*self._sample.items, strict=True)
        return self(np.stack(windows)), None if lengths[0] is None else np.array(lengths)


class _Method(Protocol):
    def add(self, x: np.ndarray, lengths: Lengths) -> None: ...

    def __call__(self, x: np.ndarray) -> np.ndarray: ...


def method_name(problem: Problem) -> str:
    """Returns what is done to the features of a problem that is no blend."""
    front_end, name = problem.front_end, problem.settings.adapt.method
    if problem.settings.adapt.reads == "nothing":
        name = "normalise"  # as `features.normalise` asks
    allowed = ["align", "recentre"] if front_end.gives_covariances else ["centre", "normalise"]
    allowed += ["align"] * front_end.keeps_samples
    if name not in ("auto", "none", *allowed):
        raise InputError(
            f"{front_end.name} features cannot be adapted by {name}. Set features.normalise=train "
            f"and adapt.reads, with adapt.method one of: auto, {', '.join(allowed)}."
        )
    return allowed[-1] if name == "auto" else name


def _method(problem: Problem, *, running: bool) -> _Method:
    if problem.members:
        return _Members(problem, running)
    name, front_end = method_name(problem), problem.front_end
    if name in ("centre", "normalise"):
        return _Standardise(front_end.pooled_axes, scales=name == "normalise")
    if name == "align":
        return _Align(of_signals=front_end.keeps_samples)
    if name == "recentre":
        return _Follow() if running else _Recentre()
    return _Nothing()


class _Nothing:
    def add(self, x: np.ndarray, lengths: Lengths) -> None:
        pass

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return x


class _Standardise:
    def __init__(self, pooled_axes: int, *, scales: bool) -> None:
        self._moments, self._scales = Moments(pooled_axes), scales

    def add(self, x: np.ndarray, lengths: Lengths) -> None:
        self._moments.add(x, lengths)
        self.__dict__.pop("_scaler", None)

    @functools.cached_property
    def _scaler(self) -> Scaler:
        return self._moments.scaler()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._scaler(x) if self._scales else x - self._scaler.mean


class _Whiten(abc.ABC):
    """Maps the subject's `_mean` covariance to the identity."""

    _of_signals = False

    @abc.abstractmethod
    def _mean(self) -> np.ndarray: ...

    def _changed(self) -> None:
        self.__dict__.pop("_whitening", None)

    @functools.cached_property
    def _whitening(self) -> np.ndarray:
        return _power(self._mean(), -0.5)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (
            self._whitening.astype(np.float32) @ x
            if self._of_signals
            else self._whitening @ x @ self._whitening
        )


class _Align(_Whiten):
    """Euclidean alignment (He and Wu, 2020)."""

    def __init__(self, *, of_signals: bool) -> None:
        self._of_signals, self._total, self._count = of_signals, np.zeros(()), 0

    def add(self, x: np.ndarray, lengths: Lengths) -> None:
        if self._of_signals:
            signals = (
                list(x) if lengths is None else [s[:, :n] for s, n in zip(x, lengths, strict=True)]
            )
            x = np.stack([np.atleast_2d(np.cov(signal, bias=True)) for signal in signals])
        self._total, self._count = self._total + x.sum(0, np.float64), self._count + len(x)
        self._changed()

    def _mean(self) -> np.ndarray:
        mean = self._total / self._count
        if not self._of_signals:
            return mean
        return mean + (_SHRINKAGE * np.trace(mean) / len(mean) or 1) * np.eye(len(mean))


class _Recentre(_Whiten):
    """Riemannian recentring (Zanini et al., 2018)."""

    def __init__(self) -> None:
        self._sample = _Sample(_MOST_COVARIANCES)

    def add(self, x: np.ndarray, lengths: Lengths) -> None:
        self._sample.add(x)
        self._changed()

    def _mean(self) -> np.ndarray:
        return mean_covariance(np.stack(self._sample.items))


class _Follow(_Whiten):
    """Recentring on a mean that moves 1/n of the way to the nth covariance, along the geodesic."""

    def __init__(self) -> None:
        self._current, self._count = np.zeros(0), 0

    def add(self, x: np.ndarray, lengths: Lengths) -> None:
        for covariance in x.astype(np.float64):
            self._count += 1
            if self._count > 1:
                root = _power(self._current, 0.5)
                covariance = root @ _power(self(covariance), 1 / self._count) @ root
            self._current = covariance
            self._changed()

    def _mean(self) -> np.ndarray:
        return self._current


class _Members:
    """Each member of a blend, on its own columns."""

    def __init__(self, problem: Problem, running: bool) -> None:
        members = zip(problem.members.values(), problem.member_slices, strict=True)
        self._members = [
            (_method(m, running=running), columns, m.stored_shape) for m, columns in members
        ]

    def add(self, x: np.ndarray, lengths: Lengths) -> None:
        for method, columns, shape in self._members:
            method.add(x[:, columns].reshape(-1, *shape), None)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        parts = (
            method(x[:, columns].reshape(-1, *shape)) for method, columns, shape in self._members
        )
        return np.hstack([part.reshape(len(x), -1) for part in parts])


class _Sample:
    """Up to `most` evenly spaced items of all that were added, so that memory stays flat."""

    def __init__(self, most: int) -> None:
        self.items: list[Any] = []
        self._most, self._seen, self._stride = most, 0, 1

    def add(self, items: Any) -> None:
        for item in items:
            if self._seen % self._stride == 0:
                self.items.append(copy.deepcopy(item))  # A view would keep its whole batch.
            if len(self.items) > self._most:
                self.items, self._stride = self.items[::2], 2 * self._stride
            self._seen += 1


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices.astype(np.float64))
    values = np.maximum(values, 1e-12 * values[..., -1:])
    return (vectors * values[..., None, :] ** exponent) @ vectors.swapaxes(-1, -2)
