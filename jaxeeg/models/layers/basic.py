"""The layers that the networks share. Maps are channels last; parameters are float32.

A layer computes in the type of its input, so a network sets its precision by one cast.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax

from jaxeeg.errors import InputError
from jaxeeg.models.context import Context
from jaxeeg.models.layers.cpu import Padding, Pair
from jaxeeg.models.layers.initializers import constant, normal
from jaxeeg.models.layers.ops import convolve

MOMENTUM = 0.1  # The weight of the newest batch in the running statistics, as in PyTorch.


class Conv(nnx.Module):
    """A 2-D convolution, with a (height, width, in, out) kernel.

    Args:
        n_in: Input channels.
        n_out: Output channels.
        size: Height and width of the kernel.
        stride: The step along both axes.
        padding: Zeros on every side. By default, as many as keep the size at stride 1, the odd
            one going after. Unlike XLA's "SAME", this depends on neither stride nor input size.
        bias: Whether to add a bias.
        std: Standard deviation of the initial kernel; by default He's, for ReLU.
        rngs: Source of the initial kernel.
    """

    def __init__(
        self,
        n_in: int,
        n_out: int,
        size: int | Pair,
        *,
        stride: int = 1,
        padding: int | None = None,
        bias: bool = True,
        std: float | None = None,
        rngs: nnx.Rngs,
    ) -> None:
        height, width = (size, size) if isinstance(size, int) else size
        std = std or math.sqrt(2 / (height * width * n_in))
        self.kernel = nnx.Param(normal((height, width, n_in, n_out), std, rngs))
        self.bias = nnx.Param(constant((n_out,), 0)) if bias else None
        self.stride = stride
        self.padding: Padding = (
            (((height - 1) // 2, height // 2), ((width - 1) // 2, width // 2))
            if padding is None
            else ((padding, padding), (padding, padding))
        )

    def __call__(self, x: jax.Array) -> jax.Array:
        y = convolve(x, self.kernel[...].astype(x.dtype), self.stride, self.padding)
        return y if self.bias is None else y + self.bias[...].astype(x.dtype)


class Linear(nnx.Module):
    """An affine map of the last axis. The initial (in, out) kernel has variance `gain` / in."""

    def __init__(self, n_in: int, n_out: int, *, gain: float = 1 / 3, rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(normal((n_in, n_out), math.sqrt(gain / n_in), rngs))
        self.bias = nnx.Param(constant((n_out,), 0))

    def __call__(self, x: jax.Array) -> jax.Array:
        return x @ self.kernel[...].astype(x.dtype) + self.bias[...].astype(x.dtype)


class BatchNorm(nnx.Module):
    """PyTorch's batch norm, over the real examples of all devices, computed in float32.

    A batch that is nothing but padding leaves the running statistics as they were.
    """

    def __init__(self, n_chans: int, *, eps: float = 1e-5) -> None:
        self.weight = nnx.Param(constant((n_chans,), 1))
        self.bias = nnx.Param(constant((n_chans,), 0))
        self.running_mean = nnx.BatchStat(constant((n_chans,), 0))
        self.running_var = nnx.BatchStat(constant((n_chans,), 1))
        self.eps = eps

    def __call__(self, x: jax.Array, context: Context) -> jax.Array:
        if context.train:
            centred, var = self._centre_and_track(x.astype(jnp.float32), context)
        else:
            centred, var = x - self.running_mean[...], self.running_var[...]
        scale = self.weight[...] * lax.rsqrt(var + self.eps)
        return (centred * scale + self.bias[...]).astype(x.dtype)

    def _centre_and_track(self, x: jax.Array, context: Context) -> tuple[jax.Array, jax.Array]:
        """Returns `x` less the batch mean, and the batch variance; updates the running ones."""
        n_examples = jnp.float32(len(x)) if context.mask is None else context.mask.sum()
        count = _across_devices(n_examples.astype(jnp.float32), context) * math.prod(x.shape[1:3])

        def average(values: jax.Array) -> jax.Array:
            total = clear_padding(values.sum((1, 2)), context).sum(0)
            return _across_devices(total, context) / jnp.maximum(count, 1)

        mean = average(x)
        # Statistics of the real examples do not bound the others, which could overflow.
        centred = clear_padding(x - mean, context)
        var = average(jnp.square(centred))

        step = jnp.where(count > 0, MOMENTUM, 0)
        unbiased = var * count / jnp.maximum(count - 1, 1)
        self.running_mean[...] += step * (lax.stop_gradient(mean) - self.running_mean[...])
        self.running_var[...] += step * (lax.stop_gradient(unbiased) - self.running_var[...])
        return centred, var


def _across_devices(total: jax.Array, context: Context) -> jax.Array:
    return total if context.axis_name is None else lax.psum(total, context.axis_name)


def clear_padding(x: jax.Array, context: Context) -> jax.Array:
    """Sets the examples that only pad the batch to zero, whatever they held."""
    if context.mask is None:
        return x
    return jnp.where(jnp.expand_dims(context.mask, range(1, x.ndim)), x, 0)


def dropout(x: jax.Array, rate: float, context: Context, *, site: int = 0) -> jax.Array:
    """Drops values while training. `site` tells apart the places where one network does so."""
    if not context.train or rate == 0:
        return x
    if context.keys is None:
        raise InputError(
            "Training with dropout needs one random key for each example: "
            "pass Context(train=True, keys=jax.random.split(key, batch_size))."
        )

    def keep(key: jax.Array) -> jax.Array:
        return jax.random.bernoulli(jax.random.fold_in(key, site), 1 - rate, x.shape[1:])

    return jnp.where(jax.vmap(keep)(context.keys), x / (1 - rate), 0)


def flatten(x: jax.Array) -> jax.Array:
    """Turns maps into vectors in PyTorch's order, channel by channel."""
    return x.transpose(0, 3, 1, 2).reshape(len(x), -1)
