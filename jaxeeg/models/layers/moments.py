"""The statistics of a batch, over the real examples of all devices."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxeeg.models.context import Context


class Moments(NamedTuple):
    """The mean and biased variance of each channel, and the number of values behind each."""

    mean: jax.Array
    var: jax.Array
    n_values: jax.Array


def clear_padding(x: jax.Array, context: Context) -> jax.Array:
    """Sets the examples that only pad the batch to zero, whatever they held."""
    if context.mask is None:
        return x
    return jnp.where(jnp.expand_dims(context.mask, range(1, x.ndim)), x, 0)


def centre(x: jax.Array, context: Context) -> tuple[jax.Array, Moments]:
    """Returns (batch, ..., channels) maps less the batch mean, and their moments."""
    count = count_examples(len(x), context) * math.prod(x.shape[1:-1])

    def average(values: jax.Array) -> jax.Array:
        return sum_examples(values.sum(range(1, x.ndim - 1)), context) / jnp.maximum(count, 1)

    mean = average(x)
    # Statistics of the real examples do not bound the others, which could overflow.
    centred = clear_padding(x - mean, context)
    return centred, Moments(mean, average(jnp.square(centred)), count)


def count_examples(n_rows: int, context: Context) -> jax.Array:
    """Returns the number of real examples as float32, when this device has `n_rows` rows."""
    count = jnp.float32(n_rows) if context.mask is None else context.mask.sum()
    return _across_devices(count.astype(jnp.float32), context)


def sum_examples(x: jax.Array, context: Context) -> jax.Array:
    """Sums (batch, ...) over the real examples."""
    return _across_devices(clear_padding(x, context).sum(0), context)


def filtered_moments(x: jax.Array, filters: jax.Array, context: Context) -> Moments:
    """Returns the moments of each filter's output over all channels, without computing it.

    A filter w has the mean w.m and the second moment w'Rw, where m and R are those of all patches
    of the input. They cost two filters' worth of multiplications, and nothing on the way back.

    Args:
        x: (batch, channels, samples) float32, already padded in time.
        filters: (filters, taps), each applied to every channel.
        context: Says which examples are real.
    """
    n_taps = filters.shape[1]
    n_patches = x.shape[2] - n_taps + 1
    n_rows = count_examples(len(x), context) * x.shape[1]
    count = n_rows * n_patches
    # Without the common offset, the variance is no small difference of large numbers.
    offset = lax.stop_gradient(sum_examples(x.mean(2).sum(1), context) / jnp.maximum(n_rows, 1))
    x = clear_padding(x - offset, context)
    running = jnp.cumulative_sum(x.sum((0, 1)), include_initial=True)
    sums = running[n_patches:] - running[:n_taps], _patch_products(x, n_taps)
    first, second = (_across_devices(total, context) / jnp.maximum(count, 1) for total in sums)

    mean = (filters * first[None]).sum(1)
    squares = jnp.einsum("fi,ij,fj->f", filters, second, filters, precision="highest")
    return Moments(mean + offset * filters.sum(1), jax.nn.relu(squares - mean**2), count)


def _patch_products(x: jax.Array, n_taps: int) -> jax.Array:
    """Returns the (n_taps, n_taps) sum of the outer products of all patches of (..., samples)."""
    n_patches = x.shape[-1] - n_taps + 1
    n_blocks = -(-n_patches // n_taps)

    def blocks(start: int, stop: int) -> jax.Array:
        part = x[..., start:stop]
        part = jnp.pad(part, ((0, 0), (0, 0), (0, n_blocks * n_taps - part.shape[-1])))
        return part.reshape(-1, n_taps)

    def gram(left: jax.Array, right: jax.Array) -> jax.Array:
        return jnp.einsum("ni,nj->ij", left, right, precision="highest")

    # The first row is an autocorrelation: the diagonal sums of the products of blocks.
    starts = blocks(0, n_patches)
    near = [gram(starts, blocks(shift, shift + n_blocks * n_taps)) for shift in (0, n_taps)]
    row, lag = np.indices((n_taps, n_taps))
    first_row = jnp.concatenate(near, 1)[row, row + lag].sum(0, keepdims=True)
    # Each step down a diagonal loses one product at the signal's start and gains one at its end.
    lost, gained = (
        part.reshape(math.prod(x.shape[:-1]), n_taps - 1)
        for part in (x[..., : n_taps - 1], x[..., n_patches:])
    )
    changes = jnp.pad(gram(gained, gained) - gram(lost, lost), ((0, 0), (0, n_taps)))
    by_lag = jnp.concatenate([first_row, changes[row[:-1], (row + lag)[:-1]]]).cumsum(0)
    return by_lag[np.minimum(row, lag), abs(row - lag)]


def _across_devices(total: jax.Array, context: Context) -> jax.Array:
    return total if context.axis_name is None else lax.psum(total, context.axis_name)
