"""The convolution and pooling that every network uses. Maps are (batch, height, width, chans)."""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxeeg.models.layers import cpu
from jaxeeg.models.layers.cpu import Padding


@functools.partial(jax.jit, static_argnames=("stride", "padding"))
def convolve(x: jax.Array, kernel: jax.Array, stride: int, padding: Padding) -> jax.Array:
    """Cross-correlates maps with a (height, width, in, out) kernel, after padding with zeros."""
    plain = functools.partial(cpu.plain_convolve, stride=stride, padding=padding)
    if math.prod(x.shape[:3]) * kernel.size // stride**2 < cpu.MIN_MULTIPLICATIONS:
        return plain(x, kernel)
    rewritten = functools.partial(cpu.convolve, stride=stride, padding=padding)
    return lax.platform_dependent(x, kernel, cpu=rewritten, default=plain)


@functools.partial(jax.jit, static_argnames=("size", "stride", "padding"))
def max_pool(x: jax.Array, size: int, stride: int, padding: int = 0) -> jax.Array:
    """Takes the largest value of each square window."""
    plain = functools.partial(cpu.plain_max_pool, size=size, stride=stride, padding=padding)
    if x.size < cpu.MIN_POOLED_VALUES:
        return plain(x)
    rewritten = functools.partial(cpu.max_pool, size=size, stride=stride, padding=padding)
    return lax.platform_dependent(x, cpu=rewritten, default=plain)


def smooth(x: jax.Array) -> jax.Array:
    """Averages each 3x3 neighbourhood, counting zeros beyond the edge."""
    return lax.reduce_window(x, 0.0, lax.add, (1, 3, 3, 1), (1, 1, 1, 1), "SAME") / 9


def average_pool(x: jax.Array, size: int) -> jax.Array:
    """Averages maps of any size to `size` x `size`, as PyTorch's adaptive pooling does."""
    if size == 1:
        return x.mean((1, 2), jnp.float32, keepdims=True)
    if x.shape[1:3] == (size, size):
        return x
    rows, columns = (_bins(length, size).astype(x.dtype) for length in x.shape[1:3])
    return jnp.einsum("bhwc,ih,jw->bijc", x, rows, columns, precision=lax.Precision.HIGHEST)


def _bins(length: int, size: int) -> np.ndarray:
    """Returns the (size, length) matrix that averages over bins; neighbouring bins may overlap."""
    index, position = np.arange(size)[:, None], np.arange(length)
    inside = (position >= index * length // size) & (position * size < (index + 1) * length)
    return inside / inside.sum(1, keepdims=True)
