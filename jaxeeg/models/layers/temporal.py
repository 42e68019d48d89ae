"""The layers of the networks for raw EEG. Maps are (batch, samples, channels)."""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax

from jaxeeg.models.layers import cpu_temporal
from jaxeeg.models.layers.initializers import constant, uniform

BLOCK = 32  # Results in each row of `filter_each`'s product.


class Filters(nnx.Module):
    """The parameters of a convolution that a network applies in its own way.

    Args:
        shape: Of the weight, as PyTorch keeps it: (out, in, ...).
        bias: Whether there is a bias.
        glorot: Start from Glorot's uniform weights and a zero bias, not from PyTorch's default.
        rngs: Source of the initial values.
    """

    def __init__(
        self, *shape: int, bias: bool = True, glorot: bool = False, rngs: nnx.Rngs
    ) -> None:
        fan_in, fan_out = (count * math.prod(shape[2:]) for count in (shape[1], shape[0]))
        bound = math.sqrt(6 / (fan_in + fan_out) if glorot else 1 / fan_in)
        self.weight = nnx.Param(uniform(shape, -bound, bound, rngs))
        start = constant(shape[:1], 0) if glorot else uniform(shape[:1], -bound, bound, rngs)
        self.bias = nnx.Param(start) if bias else None

    @property
    def matrix(self) -> jax.Array:
        """The weight as (out, everything else)."""
        return self.weight[...].reshape(self.weight.shape[0], -1)

    @property
    def offsets(self) -> jax.Array:
        """The (out,) bias, or zeros."""
        return jnp.zeros(self.weight.shape[0]) if self.bias is None else self.bias[...]

    def __call__(self, x: jax.Array) -> jax.Array:
        """Applies each filter once, to the last axis, which holds all that it spans."""
        y = x @ self.matrix.T.astype(x.dtype)
        return y if self.bias is None else y + self.bias[...].astype(x.dtype)


@jax.jit
def correlate(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Cross-correlates maps with a (taps, in, out) kernel, without padding."""
    return lax.platform_dependent(
        x, kernel.astype(x.dtype), cpu=cpu_temporal.correlate, default=cpu_temporal.plain_correlate
    )


def filter_each(x: jax.Array, filters: jax.Array, margins: tuple[int, int]) -> jax.Array:
    """A depthwise convolution, as one block-Toeplitz product for each map.

    Args:
        x: (maps, batch, samples).
        filters: (maps, taps).
        margins: The zeros before and after each signal.

    Returns:
        (batch, samples, maps).
    """
    n_results = x.shape[2] + sum(margins) - filters.shape[1] + 1
    matrices = cpu_temporal.toeplitz(filters.astype(x.dtype), BLOCK)
    count, n_spanned = -(-n_results // BLOCK), -(-matrices.shape[2] // BLOCK)
    after = (count + n_spanned - 1) * BLOCK - x.shape[2] - margins[0]
    blocks = jnp.pad(x, ((0, 0), (0, 0), (margins[0], after))).reshape(*x.shape[:2], -1, BLOCK)
    frames = jnp.concatenate([blocks[:, :, i : i + count] for i in range(n_spanned)], 3)
    frames = frames[..., : matrices.shape[2]].reshape(len(x), -1, matrices.shape[2])
    y = (frames @ matrices.swapaxes(1, 2)).reshape(*x.shape[:2], -1)
    return jnp.moveaxis(y[:, :, :n_results], 0, 2)


def filter_time_and_space(x: jax.Array, temporal: Filters, spatial: Filters) -> jax.Array:
    """Filters every channel in time, then mixes all those maps, as one convolution.

    Both steps are linear, so the (filters, channels, samples) maps between them need not exist.

    Args:
        x: (batch, channels, samples).
        temporal: Filters of one channel.
        spatial: Weights of each temporal filter and channel, in that order.
    """
    mixing = spatial.matrix.reshape(-1, len(temporal.matrix), x.shape[1])
    kernel = jnp.einsum("fk,ofc->kco", temporal.matrix, mixing, precision="highest")
    bias = (mixing.sum(2) * temporal.offsets[None]).sum(1) + spatial.offsets
    return correlate(x.swapaxes(1, 2), kernel) + bias.astype(x.dtype)


@functools.partial(jax.jit, static_argnames=("slope", "pool"))
def rectified_bank(
    x: jax.Array, filters: jax.Array, bias: jax.Array, slope: float, pool: int
) -> jax.Array:
    """Filters, rectifies and pools each channel: see `cpu_temporal.plain_rectified_bank`."""
    return lax.platform_dependent(
        x,
        filters.astype(x.dtype),
        bias.astype(x.dtype),
        cpu=functools.partial(cpu_temporal.rectified_bank, slope=slope, pool=pool),
        default=functools.partial(cpu_temporal.plain_rectified_bank, slope=slope, pool=pool),
    )


def n_pooled(length: int, size: int, stride: int | None = None) -> int:
    """Returns how many runs of `size` fit in `length` samples; below 1 if none does."""
    return (length - size) // (stride or size) + 1


def runs(x: jax.Array, size: int) -> jax.Array:
    """Cuts maps into (batch, runs, size, channels), leaving out the remainder."""
    return x[:, : x.shape[1] // size * size].reshape(len(x), -1, size, x.shape[2])


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def max_pool(x: jax.Array, size: int) -> jax.Array:
    """Takes the largest of each run of `size` samples; of equal ones the first, as PyTorch does."""
    return functools.reduce(jnp.maximum, jnp.unstack(runs(x, size), axis=2))


@max_pool.defjvp
def _max_pool_jvp(
    size: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # The gradient of `max` looks for values equal to the result. It finds none, and gives NaN,
    # when XLA computes them again in another fusion that rounds differently.
    best, *others = jnp.unstack(runs(primals[0], size), axis=2)
    winner = jnp.zeros_like(best, jnp.int32)
    for place, values in enumerate(others, start=1):
        best, winner = jnp.maximum(best, values), jnp.where(values <= best, winner, place)
    won = winner[:, :, None] == jnp.arange(size).reshape(1, 1, -1, 1)
    return best, jnp.where(won, runs(tangents[0], size), 0).sum(2)


def mean_pool(x: jax.Array, size: int, stride: int) -> jax.Array:
    """Averages runs of `size` samples that start `stride` apart, from the sums of each stride."""
    count = n_pooled(x.shape[1], size, stride)
    n_whole, rest = divmod(size, stride)
    strides = runs(jnp.pad(x, ((0, 0), (0, -x.shape[1] % stride if rest else 0), (0, 0))), stride)
    sums = strides.sum(2, jnp.float32)
    parts = [sums[:, i : i + count] for i in range(n_whole)]
    if rest:
        parts.append(strides[:, n_whole : n_whole + count, :rest].sum(2, jnp.float32))
    return (functools.reduce(jnp.add, parts) / size).astype(x.dtype)
