"""Squared distances and Gaussian kernels, computed on the device in blocks.

Distances depend on neither C, gamma nor the labels, so one `Distances` serves a whole search.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import lazy_loader
import numpy as np

from jaxeeg._progress import progress
from jaxeeg.errors import InputError
from jaxeeg.models.classical.rows import MEMORY_BYTES, Rows, Subset, empty_matrix, read_rows, spans

joblib = lazy_loader.load("joblib")

# Kernel values below exp(-60) become zero. They cannot change a sum, and their products are
# denormal numbers, which slow a CPU down many times.
_LAST_EXPONENT = 60.0
_ROUNDING = 1e-6  # of |a|² + |b|² - 2ab in float32, relative to its terms
_BLOCK_ROWS = 1024
_CENTRE_ROWS = 4096
_BLOCK_VALUES = 1 << 26
_PANEL_VALUES = 1 << 28  # what stays on the device while other blocks pass by
_CACHE_VALUES = 1 << 18
_MOST_THREADS = 8
_WIDE = 2048  # features, from which reading a distance from disk beats computing it again


class _Block(NamedTuple):
    points: jax.Array | np.ndarray  # (padded rows, features)
    norms: jax.Array | np.ndarray  # (padded rows,), squared


def padded_length(n: int) -> int:
    """Rounds `n` up to one of a few lengths, so that few shapes are ever compiled."""
    return 4 ** math.ceil(math.log2(n) / 2) if n <= 256 else -(-n // 256) * 256


def _origin(x: Rows) -> np.ndarray:
    """Returns a point amid `x`. Measuring from it keeps an offset from eating the precision."""
    n = x.shape[0]
    sample = x[np.linspace(0, n - 1, min(n, 64)).astype(int)]
    return sample.mean(axis=0, dtype=np.float32) if n else np.zeros(x.shape[1], np.float32)


def _blocks(
    x: Rows, origin: np.ndarray, part: slice, most: int = _BLOCK_ROWS
) -> Iterator[tuple[slice, _Block]]:
    size = min(most, 2 ** int(math.log2(max(1, _BLOCK_VALUES // x.shape[1]))))
    for span in spans(part.start, part.stop, size):
        n = span.stop - span.start
        points = np.zeros((min(size, padded_length(n)), x.shape[1]), np.float32)
        np.subtract(read_rows(x, span), origin, out=points[:n])
        norms = np.vecdot(points, points)
        if not np.isfinite(norms).all():
            raise InputError(
                "The features hold NaN, infinite or huge values, which an SVM cannot use. "
                "Check the signals for gaps and flat channels."
            )
        block = _Block(points, norms)
        # For a single live window, a transfer of its own would cost more than the arithmetic.
        yield span, jax.device_put(block) if n > 1 else block


def _panels(x: Rows) -> Iterator[slice]:
    return spans(0, x.shape[0], 2 ** int(math.log2(max(1, _PANEL_VALUES // x.shape[1]))))


@jax.jit
def _block_distances(a: _Block, b: _Block) -> jax.Array:
    products = jnp.einsum("af,bf->ab", a.points, b.points, precision="highest")
    norms = a.norms[:, None] + b.norms[None, :]
    distances = norms - 2 * products
    return jnp.where(distances > _ROUNDING * norms, distances, 0)


@jax.jit
def _block_kernel(a: _Block, b: _Block, gamma: float) -> jax.Array:
    exponent = gamma * _block_distances(a, b)
    return jnp.where(exponent < _LAST_EXPONENT, jnp.exp(-exponent), 0)


@jax.jit
def _block_rbf_sum(x: _Block, centres: _Block, weights: jax.Array, gamma: float) -> jax.Array:
    return jnp.matmul(_block_kernel(x, centres, gamma), weights, precision="highest")


def on_all_cores(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    """Makes the calls from several threads, which NumPy and JAX let run side by side."""
    if len(calls) == 1:
        function(*calls[0])
        return
    with ThreadPoolExecutor(min(joblib.cpu_count(), _MOST_THREADS)) as pool:
        list(pool.map(lambda arguments: function(*arguments), calls))


def squared_distances(x: Rows, *, scratch: Path | None = None) -> np.ndarray:
    """Returns the (n, n) float32 squared Euclidean distances between the rows of `x`.

    Args:
        x: (n, features). At most a gigabyte or so of it is held at a time.
        scratch: The folder for a result too large for memory; by default the system's.
    """
    out = _symmetric(x, _block_distances, scratch)
    np.fill_diagonal(out, 0)
    return out


def _symmetric(
    x: Rows, of_blocks: Callable[[_Block, _Block], jax.Array], scratch: Path | None
) -> np.ndarray:
    n, origin = x.shape[0], _origin(x)
    out = empty_matrix((n, n), scratch)

    def fill(rows: slice, a: _Block, columns: slice, b: _Block) -> None:
        block = np.asarray(of_blocks(a, b))
        block = block[: rows.stop - rows.start, : columns.stop - columns.start]
        out[rows, columns] = block
        for part in spans(0, len(block), 64):  # a strip at a time, to transpose within the cache
            out[columns, rows][:, part] = block[part].T

    with progress("Distances", n * n) as advance:
        for panel in _panels(x):
            held = list(_blocks(x, origin, panel))
            pairs = itertools.combinations_with_replacement(held, 2)
            on_all_cores(fill, [(*a, *b) for a, b in pairs])
            for second in _blocks(x, origin, slice(panel.stop, n)):
                on_all_cores(fill, [(*first, *second) for first in held])
            advance((n - panel.start) ** 2 - (n - panel.stop) ** 2)
    return out


class RbfSum:
    """The function x -> sum over i of weights[i] exp(-gamma |x - centres[i]|²).

    Centres stay on the device between calls if they fit.

    Args:
        centres: (m, features).
        weights: (m, n_sums).
        gamma: The kernel's inverse squared width.
    """

    def __init__(self, centres: Rows, weights: np.ndarray, gamma: float) -> None:
        self._centres, self._weights, self._gamma = centres, weights, float(gamma)
        self._origin = _origin(centres)
        self._held = list(self._terms()) if math.prod(centres.shape) <= _PANEL_VALUES else None

    def __call__(self, x: Rows) -> np.ndarray:
        """Maps (n, features) to (n, n_sums) float64."""
        out = np.zeros((x.shape[0], self._weights.shape[1]))
        for panel in _panels(x):
            blocks = list(_blocks(x, self._origin, panel))
            for centres, weights in self._terms() if self._held is None else self._held:
                for span, block in blocks:
                    sums = np.asarray(_block_rbf_sum(block, centres, weights, self._gamma))
                    out[span] += sums[: span.stop - span.start]
        return out

    def _terms(self) -> Iterator[tuple[_Block, jax.Array]]:
        everything = slice(0, self._centres.shape[0])
        for span, block in _blocks(self._centres, self._origin, everything, _CENTRE_ROWS):
            weights = np.zeros((len(block.norms), self._weights.shape[1]), np.float32)
            weights[: span.stop - span.start] = self._weights[span]
            yield block, jax.device_put(weights)


class Distances(Protocol):
    """The squared distances between the rows of one matrix. `rows` and `columns` are indices."""

    def kernel(self, rows: np.ndarray, gamma: float) -> np.ndarray:
        """Returns the square float32 Gaussian kernel matrix of `rows`."""

    def rbf_sum(
        self, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, gamma: float
    ) -> np.ndarray:
        """Returns kernel[rows, columns] @ weights without building that matrix."""

    def saturation(self) -> float:
        """Returns a gamma from which the kernel no longer changes, or infinity if unknown."""


class StoredDistances:
    """Distances computed once and kept, in memory or on disk."""

    def __init__(self, x: Rows, *, scratch: Path | None = None) -> None:
        self._matrix = squared_distances(x, scratch=scratch)
        self._saturation: float | None = None

    def kernel(self, rows: np.ndarray, gamma: float) -> np.ndarray:
        out: np.ndarray = np.empty((len(rows), len(rows)), np.float32)

        def fill(part: slice) -> None:
            for span, block in self._kernel_rows(rows[part], rows, gamma):
                out[part][span] = block

        on_all_cores(fill, [(part,) for part in spans(0, len(rows), _BLOCK_ROWS // 2)])
        return out

    def rbf_sum(
        self, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, gamma: float
    ) -> np.ndarray:
        out = np.empty((len(rows), weights.shape[1]))
        for span, block in self._kernel_rows(rows, columns, gamma):
            out[span] = block @ weights
        return out

    def saturation(self) -> float:
        if self._saturation is None:
            # Floats that are not negative sort as their bits do, and minus one wraps zero round.
            bits, n = self._matrix.view(np.uint32), len(self._matrix)
            least = min((bits[span] - 1).min() for span in spans(0, n, 1 + _CACHE_VALUES // n))
            nearest = float((np.array([least]) + 1).view(np.float32)[0])
            self._saturation = 1.01 * _LAST_EXPONENT / nearest if nearest else math.inf
        return self._saturation

    def _kernel_rows(
        self, rows: np.ndarray, columns: np.ndarray, gamma: float
    ) -> Iterator[tuple[slice, np.ndarray]]:
        leading = np.array_equal(columns, np.arange(len(columns)))  # a slice is much cheaper
        matrix = np.asarray(self._matrix)[:, : len(columns) if leading else None]
        for span in spans(0, len(rows), 1 + _CACHE_VALUES // len(self._matrix)):
            block = matrix[rows[span]] if leading else matrix[rows[span]].take(columns, axis=1)
            block *= -gamma
            kept = block > -_LAST_EXPONENT
            np.exp(np.maximum(block, -_LAST_EXPONENT, out=block), out=block)
            block *= kept
            yield span, block


class ComputedDistances:
    """Distances computed anew by matrix products whenever needed, so memory grows linearly."""

    def __init__(self, x: Rows) -> None:
        self._x = x

    def kernel(self, rows: np.ndarray, gamma: float) -> np.ndarray:
        of_blocks = functools.partial(_block_kernel, gamma=float(gamma))
        out = _symmetric(Subset(self._x, rows), of_blocks, None)
        np.fill_diagonal(out, 1)
        return out

    def rbf_sum(
        self, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, gamma: float
    ) -> np.ndarray:
        return RbfSum(Subset(self._x, columns), weights, gamma)(Subset(self._x, rows))

    def saturation(self) -> float:
        return math.inf


def pairwise(x: Rows, *, scratch: Path | None = None, reused: bool = True) -> Distances:
    """Returns the distances between the rows of `x`: stored if dear, or `reused` and small."""
    if (reused and 4 * x.shape[0] ** 2 <= MEMORY_BYTES) or x.shape[1] >= _WIDE:
        return StoredDistances(x, scratch=scratch)
    return ComputedDistances(x)
