"""The layers that the networks share. Maps are channels last; parameters are float32.

A layer computes in the type of its input, so a network sets its precision by one cast.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import lax

from jaxeeg.errors import InputError
from jaxeeg.models.context import Context
from jaxeeg.models.layers.cpu import Padding, Pair
from jaxeeg.models.layers.initializers import constant, normal
from jaxeeg.models.layers.moments import Moments, centre
from jaxeeg.models.layers.moments import clear_padding as clear_padding
from jaxeeg.models.layers.ops import convolve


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

    Args:
        n_chans: The size of the last axis.
        eps: Added to the variance.
        momentum: The weight of the newest batch in the running statistics, as in PyTorch.
    """

    def __init__(self, n_chans: int, *, eps: float = 1e-5, momentum: float = 0.1) -> None:
        self.weight = nnx.Param(constant((n_chans,), 1))
        self.bias = nnx.Param(constant((n_chans,), 0))
        self.running_mean = nnx.BatchStat(constant((n_chans,), 0))
        self.running_var = nnx.BatchStat(constant((n_chans,), 1))
        self.eps, self.momentum = eps, momentum

    def __call__(self, x: jax.Array, context: Context) -> jax.Array:
        if context.train:
            centred, moments = centre(x.astype(jnp.float32), context)
            self._track(moments)
            var = moments.var
        else:
            centred, var = x - self.running_mean[...], self.running_var[...]
        scale = self.weight[...] * lax.rsqrt(var + self.eps)
        return (centred * scale + self.bias[...]).astype(x.dtype)

    def affine(self, moments: Moments | None) -> tuple[jax.Array, jax.Array]:
        """Returns the (n_chans,) scale and shift that this layer applies, for the next to absorb.

        Args:
            moments: Those of a training batch, which the running statistics take in; or None, to
                use the running statistics.
        """
        if moments is None:
            mean, var = self.running_mean[...], self.running_var[...]
        else:
            self._track(moments)
            mean, var, _ = moments
        scale = self.weight[...] * lax.rsqrt(var + self.eps)
        return scale, self.bias[...] - mean * scale

    def _track(self, moments: Moments) -> None:
        mean, var, count = lax.stop_gradient(moments)
        step = jnp.where(count > 0, self.momentum, 0)
        unbiased = var * count / jnp.maximum(count - 1, 1)
        self.running_mean[...] += step * (mean - self.running_mean[...])
        self.running_var[...] += step * (unbiased - self.running_var[...])


class LayerNorm(nnx.Module):
    """PyTorch's layer norm over the last axis, computed in float32."""

    def __init__(self, width: int) -> None:
        self.weight = nnx.Param(constant((width,), 1))
        self.bias = nnx.Param(constant((width,), 0))

    def __call__(self, x: jax.Array) -> jax.Array:
        centred = x - x.mean(-1, jnp.float32, keepdims=True)
        scaled = centred * lax.rsqrt(jnp.square(centred).mean(-1, keepdims=True) + 1e-5)
        return (scaled * self.weight[...] + self.bias[...]).astype(x.dtype)


def dropout(x: jax.Array, rate: float, context: Context, *, site: int = 0) -> jax.Array:
    """Drops values while training. `site` tells apart the places where one network does so."""
    if not context.train or rate == 0:
        return x

    def keep(key: jax.Array) -> jax.Array:
        return jax.random.bernoulli(jax.random.fold_in(key, site), 1 - rate, x.shape[1:])

    return jnp.where(jax.vmap(keep)(_keys(context)), x / (1 - rate), 0)


def hashed_dropout(x: jax.Array, rate: float, context: Context, *, site: int = 0) -> jax.Array:
    """As `dropout`, with other masks: a hash of each example's key and each value's position.

    The hash is a few integer operations that fuse with their neighbours, where JAX's generator
    takes twenty rounds, and on a CPU a pass over memory for every four of them.
    """
    if not context.train or rate == 0:
        return x
    words = jax.random.key_data(_keys(context))
    salt = _mix(words[:, -1:] + np.uint32(site))
    position = lax.broadcasted_iota(jnp.uint32, (1, math.prod(x.shape[1:])), 1)
    bits = _mix(_mix(position + words[:, :1]) ^ salt).reshape(x.shape)
    return jnp.where(bits >= np.uint32(rate * 2**32), x / (1 - rate), 0)


def _mix(bits: jax.Array) -> jax.Array:
    """MurmurHash3's finaliser: flipping one of the 32 bits flips about half of the result's."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def _keys(context: Context) -> jax.Array:
    if context.keys is None:
        raise InputError(
            "Training with dropout needs one random key for each example: "
            "pass Context(train=True, keys=jax.random.split(key, batch_size))."
        )
    return context.keys


def flatten(x: jax.Array) -> jax.Array:
    """Turns maps into vectors in PyTorch's order, channel by channel."""
    return jnp.moveaxis(x, -1, 1).reshape(len(x), -1)
