"""Bicubic resizing as MATLAB's `imresize` does it, by matrix product."""

from __future__ import annotations

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg.signal._arrays import matmul

# A resizing matrix with more entries than this is cut into blocks along its diagonal.
LARGEST_DENSE = 2**15
# The cubic kernel reaches this many pixels to each side.
_REACH = 2


@dataclasses.dataclass(frozen=True)
class Resizer:
    """Resizes the last axis. Block b of the input adds `block @ weights[b]` to `pixels[b]`.

    Attributes:
        weights: (n_blocks, samples per block, pixels per block).
        pixels: Output indices, (n_blocks, pixels per block).
        n_out: Length of the output.
    """

    weights: np.ndarray
    pixels: np.ndarray
    n_out: int

    def __call__(self, x: jax.Array) -> jax.Array:
        n_blocks, block, _ = self.weights.shape
        if n_blocks == 1:
            return matmul(x, self.weights[0])
        *batch, n_in = x.shape
        padded = jnp.pad(x, [(0, 0)] * len(batch) + [(0, n_blocks * block - n_in)])
        # Blocks first and samples last, so that rearranging them copies whole runs.
        parts = matmul(padded.reshape(-1, n_blocks, block).swapaxes(0, 1), self.weights)
        parts = parts.swapaxes(0, 1).reshape(*batch, *self.pixels.shape)
        return jnp.zeros((*batch, self.n_out), x.dtype).at[..., self.pixels].add(parts)


def pixel_resizer(n_in: int, n_out: int) -> Resizer:
    """Returns `imresize` along one axis: Keys cubic, antialiased, with mirrored edges."""
    return sample_resizer((np.arange(n_in) + 0.5) / n_in, 1 / n_in, n_out)


def sample_resizer(positions: np.ndarray, spacing: float, n_out: int) -> Resizer:
    """Returns the same resizing for samples on any regular grid.

    Args:
        positions: Where the samples lie, the image's edges being 0 and 1. Each stands for the
            part of the image within half a spacing of it.
        spacing: Distance between samples.
        n_out: Number of pixels to produce.
    """
    n_in = len(positions)
    shares = np.minimum(positions + spacing / 2, 1) - np.maximum(positions - spacing / 2, 0)
    n_blocks = min(math.ceil(n_in * n_out / LARGEST_DENSE), n_in, n_out)
    block = math.ceil(n_in / n_blocks)
    padding = (0, -n_in % block)
    shares = np.pad(shares, padding).reshape(-1, block)
    # From here on, distances are in output pixels and pixel p is centred on p.
    places = np.pad(positions, padding, mode="edge").reshape(-1, block) * n_out - 0.5
    width = max(1.0, spacing * n_out)

    pixels = _reached_pixels(places, _REACH * width, n_out)
    weights = _mirrored_kernel(places, pixels, width, n_out) * shares[..., None]
    totals = np.bincount(pixels.ravel(), weights.sum(axis=1).ravel())
    return Resizer(weights / totals[pixels][:, None, :], pixels, n_out)


def resize_axis(x: jax.Array, n_out: int | None, axis: int) -> jax.Array:
    """Resizes one axis of `x` to `n_out`; None keeps it."""
    if n_out is None or n_out == x.shape[axis]:
        return x
    return pixel_resizer(x.shape[axis], n_out)(x.swapaxes(axis, -1)).swapaxes(axis, -1)


def _reached_pixels(places: np.ndarray, reach: float, n_out: int) -> np.ndarray:
    """Returns equally long runs of pixels, each holding all that one block of samples touches."""
    first = np.floor(places[:, 0] - reach).astype(int)
    count = min(n_out, math.ceil(np.max(places[:, -1] + reach - first)) + 1)
    return np.clip(first, 0, n_out - count)[:, None] + np.arange(count)


def _mirrored_kernel(
    places: np.ndarray, pixels: np.ndarray, width: float, n_out: int
) -> np.ndarray:
    """Sums the kernel over each sample and its mirror images beyond the edges."""
    weights = np.zeros((*places.shape, pixels.shape[1]))
    reach = _REACH * width
    # An image of one or two pixels is narrower than the kernel, which then sees it repeatedly.
    for shift in 2 * n_out * np.arange(-1, 3):
        for image in (shift + places, shift - 1 - places):
            block, sample = np.nonzero((image > -reach) & (image < n_out - 1 + reach))
            weights[block, sample] += _cubic((image[block, sample, None] - pixels[block]) / width)
    return weights


def _cubic(distance: np.ndarray) -> np.ndarray:
    """The kernel of Keys (1981) with a = -0.5."""
    d = np.minimum(np.abs(distance), _REACH)
    return np.where(d <= 1, (1.5 * d - 2.5) * d * d + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2)
