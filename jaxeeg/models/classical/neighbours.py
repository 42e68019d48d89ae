"""Nearest neighbours by Manhattan distance, searched on the device."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.models.classical.estimator import Estimator, checked_targets, finite_rows
from jaxeeg.models.classical.kernels import on_all_cores, padded_length
from jaxeeg.models.classical.rows import Rows, spans

# A tile of points stays in the cache while all queries of a block pass over it.
_TILE_POINTS, _BLOCK_QUERIES, _UNROLLED = 256, 64, 16
_SPARE = 4  # candidates beyond k, among which float64 decides


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Knn(Estimator):
    """The k nearest neighbours by Manhattan distance. Scores are their shares of the vote.

    Attributes:
        points: (n, n_features) training examples.
        values: (n, n_outputs) their targets, classes one-hot.
        neighbours: k.
    """

    points: np.ndarray
    values: np.ndarray
    neighbours: int

    @classmethod
    def fit(cls, x: Rows, y: np.ndarray, *, n_classes: int, neighbours: int = 1) -> Knn:
        """Keeps the examples."""
        y = checked_targets(x, y, n_classes)
        if not 1 <= neighbours <= len(y):
            raise InputError(
                f"neighbours cannot be {neighbours}. Give 1 to {len(y)}, the number of examples."
            )
        return cls(
            n_features=int(x.shape[1]),
            n_classes=int(n_classes),
            points=finite_rows(x),
            values=np.eye(n_classes)[y] if n_classes else y[:, None],
            neighbours=int(neighbours),
        )

    def nearest(self, x: Rows) -> np.ndarray:
        """Maps (n, n_features) to the (n, neighbours) indices of the nearest points."""
        queries, tiles = finite_rows(x), self._tiles
        count = min(self.neighbours + _SPARE, len(self.points))
        found = np.empty((len(queries), self.neighbours), int)

        def search(span: slice) -> None:
            own = queries[span]
            block = _grouped(own, min(padded_length(len(own)), _BLOCK_QUERIES))[0]
            near = np.asarray(_candidates(block, tiles, len(self.points), count))[: len(own)]
            exact = np.abs(self.points[near] - own[:, None].astype(float)).sum(axis=-1)
            order = np.lexsort((near, exact))[:, : self.neighbours]
            found[span] = np.take_along_axis(near, order, axis=1)

        on_all_cores(search, [(span,) for span in spans(0, len(queries), _BLOCK_QUERIES)])
        return found

    def _outputs(self, x: Rows) -> np.ndarray:
        return self.values[self.nearest(x)].mean(axis=1)

    @functools.cached_property
    def _tiles(self) -> jax.Array:
        return jax.device_put(_grouped(self.points, _TILE_POINTS))


def _grouped(x: np.ndarray, size: int) -> np.ndarray:
    """Pads (n, features) with zeros, to (groups of points, groups of features, features, size)."""
    x = np.pad(x, ((0, -len(x) % size), (0, -x.shape[1] % _UNROLLED)))
    return np.ascontiguousarray(
        x.reshape(len(x) // size, size, -1, _UNROLLED).transpose(0, 2, 3, 1)
    )


@functools.partial(jax.jit, static_argnames="count")
def _candidates(block: jax.Array, tiles: jax.Array, n_points: int, count: int) -> jax.Array:
    def add(total: jax.Array, pair: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        # Written out, the sum is one vectorised loop; as a reduction, XLA would not make it one.
        return total + sum(jnp.abs(a[:, None] - b[None]) for a, b in zip(*pair, strict=True)), None

    def to_tile(tile: jax.Array) -> jax.Array:
        return jax.lax.scan(add, jnp.zeros((block.shape[-1], _TILE_POINTS)), (block, tile))[0]

    distances = jax.lax.collapse(jax.lax.map(to_tile, tiles).swapaxes(0, 1), 1)
    is_real = jnp.arange(distances.shape[1])[None] < n_points
    return jax.lax.top_k(jnp.where(is_real, -distances, -jnp.inf), count)[1]
