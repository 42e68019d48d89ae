"""Convolution in tiles of 4 x 4 results, by Winograd's algorithm (Lavin and Gray, CVPR 2016).

A 3 x 3 kernel then takes a quarter of the multiplications. The rest is sums and matrix
products, which need no gradient of their own. The relative error is below 1e-5 in float32.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

TILE = 4
SIZES = (3, 4)
_POINTS = (0, 1, -1, 2, -2, 0.5)  # and infinity
# From this many transformed values on, images are taken one at a time, to stay in the cache.
LARGE_IMAGE = 2**18


def convolve(x: jax.Array, kernel: jax.Array, padding: tuple[tuple[int, int], ...]) -> jax.Array:
    """Equals the plain convolution at stride 1, for a square kernel of one of `SIZES`."""
    size, overlap = len(kernel), len(kernel) - 1
    from_tiles, of_kernel, to_tiles = _transforms(size)
    shape = [x.shape[1 + axis] + sum(padding[axis]) - overlap for axis in (0, 1)]
    rows, columns = (-(-length // TILE) for length in shape)
    pads = [
        (low, TILE * (count + 1) - low - length, 0)
        for (low, _), count, length in zip(padding, (rows, columns), x.shape[1:3], strict=True)
    ]
    x = lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), *pads, (0, 0, 0)])
    weights = jnp.tensordot(
        np.kron(of_kernel, of_kernel), lax.collapse(kernel.swapaxes(0, 1), 0, 2), 1
    )

    def of_part(x: jax.Array) -> jax.Array:
        x = x.reshape(len(x), rows + 1, TILE, columns + 1, TILE, -1)
        # Without the barrier, XLA would compute the rows again for every column.
        spectra = _along(lax.optimization_barrier(_along(x, 1, to_tiles)), 3, to_tiles)
        y = jnp.einsum("pbhwi,pio->pbhwo", lax.collapse(spectra, 0, 2), weights)
        y = jnp.tensordot(np.kron(from_tiles, from_tiles), y, 1).reshape(TILE, TILE, *y.shape[1:])
        return y.transpose(2, 3, 1, 4, 0, 5).reshape(len(x), TILE * rows, TILE * columns, -1)

    # With several devices the batch may be sharded, and a loop over it would gather it.
    if len(weights) * rows * columns * x.shape[3] < LARGE_IMAGE or jax.device_count() > 1:
        return of_part(x)[:, : shape[0], : shape[1]]
    return lax.map(jax.checkpoint(of_part), x[:, None])[:, 0, : shape[0], : shape[1]]


def _along(x: jax.Array, axis: int, matrix: np.ndarray) -> jax.Array:
    """Transforms overlapping tiles, where `axis` counts tiles and the next their places.

    The result has the points first, and then one tile less.
    """
    places = [
        lax.index_in_dim(
            lax.slice_in_dim(x, i // TILE, x.shape[axis] - 1 + i // TILE, 1, axis),
            i % TILE,
            axis + 1,
            False,
        )
        for i in range(len(matrix))
    ]
    terms = (
        [float(c) * v for c, v in zip(row, places, strict=True) if abs(c) > 1e-6] for row in matrix
    )
    return jnp.stack([functools.reduce(jnp.add, row) for row in terms])


@functools.cache
def _transforms(size: int) -> tuple[np.ndarray, ...]:
    """Returns the matrices for the results, the kernel and the input, along one axis."""
    n_points = TILE + size - 1

    def powers(count: int) -> np.ndarray:
        finite = np.vander(_POINTS[: n_points - 1], count, increasing=True)
        return np.vstack([finite, np.eye(count)[-1]])

    matrices = powers(TILE).T, powers(size), np.linalg.inv(powers(n_points)).T
    return tuple(matrix.astype(np.float32) for matrix in matrices)
