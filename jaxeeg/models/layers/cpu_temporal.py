"""Convolutions in time, rewritten for a CPU as a few large matrix products.

As in `cpu.py`, nothing slices or loops over the batch axis, and it leads any axes that it is
merged with, so it may be sharded. XLA transposes plain matrices in a product without copying them.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name

# Writing a value to memory and reading it back takes about as long as this many multiplications.
MEMORY_COST = 32


def plain_correlate(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """XLA's own convolution of (batch, samples, in) with (taps, in, out), without padding."""
    return lax.conv_general_dilated(
        x, kernel, (1,), "VALID", dimension_numbers=("NWC", "WIO", "NWC")
    )


def correlate(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Equals `plain_correlate`, by overlap-save with the Fourier transforms as matrix products.

    Channels are mixed once for each frequency of a block, not once for each tap and sample.
    """
    n_taps, n_in, n_out = kernel.shape
    n_results = x.shape[1] - n_taps + 1

    def cost(size: int) -> int:
        step = size - n_taps + 1
        work = (size + MEMORY_COST) * n_in + n_in * n_out + (step + MEMORY_COST) * n_out
        return -(-n_results // step) * size * work

    size = min(range(n_taps + n_taps % 2, 8 * n_taps, 2), key=cost)
    of_signal, of_kernel, inverse = _transforms(size, n_taps)
    step = size - n_taps + 1
    frames = _frames(x.astype(jnp.float32), size, step, -(-n_results // step))
    spectra = (of_signal @ frames.reshape(size, -1)).reshape(len(of_signal), -1, n_in)
    gains = (of_kernel @ kernel.astype(jnp.float32).reshape(n_taps, -1)).reshape(-1, n_in, n_out)
    y = (inverse @ (spectra @ gains).reshape(len(gains), -1)).reshape(step, len(x), -1, n_out)
    return jnp.moveaxis(y, 0, 2).reshape(len(x), -1, n_out)[:, :n_results].astype(x.dtype)


@functools.cache
def _transforms(size: int, n_taps: int) -> tuple[np.ndarray, ...]:
    """Returns real A, B and C for which C((Ax) * (Bw)) correlates an even block x with w.

    A frequency takes three rows, as in Gauss's complex product; the two real ones take one.
    """
    angles = 2 * np.pi / size * np.outer(range(size // 2 + 1), range(size))
    cos, sin = np.cos(angles), np.sin(angles)
    weights = np.r_[1, np.full(size // 2 - 1, 2), 1][:, None] / size
    of_signal = np.r_[cos - sin, cos[1:-1], sin[1:-1]]
    of_kernel = np.r_[cos, (cos - sin)[1:-1], (cos + sin)[1:-1]][:, :n_taps]
    inverse = np.r_[weights * (cos - sin), (weights * sin)[1:-1], (weights * cos)[1:-1]]
    matrices = of_signal, of_kernel, inverse[:, : size - n_taps + 1].T
    return tuple(matrix.astype(np.float32) for matrix in matrices)


def _frames(x: jax.Array, size: int, step: int, count: int) -> jax.Array:
    """Cuts (batch, samples, ...) into (size, batch, count, ...), with zeros past the end."""
    n_spanned = -(-size // step)
    length = (count + n_spanned - 1) * step
    x = x[:, :length]
    x = jnp.pad(x, [(0, 0), (0, length - x.shape[1])] + [(0, 0)] * (x.ndim - 2))
    phases = jnp.moveaxis(x.reshape(len(x), -1, step, *x.shape[2:]), 2, 0)
    shifted = [phases[: size - i * step, :, i : i + count] for i in range(n_spanned)]
    return jnp.concatenate(shifted)


def toeplitz(filters: jax.Array, count: int) -> jax.Array:
    """Returns (filters, count, count + taps - 1), whose row i holds a filter moved right by i."""
    width = count + filters.shape[1] - 1
    # Rows that are one too long fall behind by one place each when they are laid end to end.
    rows = jnp.tile(jnp.pad(filters, ((0, 0), (0, count))), (1, count))
    return rows[:, : count * width].reshape(-1, count, width)


def plain_rectified_bank(
    x: jax.Array, filters: jax.Array, bias: jax.Array, slope: float, pool: int
) -> jax.Array:
    """Filters each channel, applies a leaky ReLU of `slope`, and averages runs of `pool` samples.

    Args:
        x: (channels, batch, samples).
        filters: (filters, taps), the same for every channel.
        bias: (filters,).
        slope: The gain of negative values.
        pool: At most 8.

    Returns:
        (channels, filters, batch, runs).
    """
    maps = lax.conv_general_dilated(
        x[:, None],
        filters[:, None, None],
        (1, 1),
        "VALID",
        dimension_numbers=("HCNW", "OIHW", "HCNW"),
    )
    maps = maps[..., : maps.shape[3] // pool * pool] + bias[None, :, None, None]
    maps = jnp.where(maps > 0, maps, slope * maps)
    return maps.reshape(*maps.shape[:3], -1, pool).mean(4)


def rectified_bank(
    x: jax.Array, filters: jax.Array, bias: jax.Array, slope: float, pool: int
) -> jax.Array:
    """Equals `plain_rectified_bank`, a channel at a time, so the unpooled maps stay in cache.

    All that the backward pass needs of them is their signs, which take one byte a run.
    """
    n_filters, n_taps = filters.shape
    n_runs, size = (x.shape[2] - n_taps + 1) // pool, pool + n_taps - 1
    biases = jnp.broadcast_to(bias[None, :, None], (pool, n_filters, 1))
    weights = jnp.concatenate([toeplitz(filters, pool).swapaxes(0, 1), biases], 2)
    matrix = weights.astype(jnp.float32).reshape(-1, size + 1)
    places = np.arange(pool, dtype=np.uint8)[:, None, None]

    def one_channel(signal: jax.Array) -> jax.Array:
        frames = _frames(signal, size, pool, n_runs).reshape(size, -1)
        frames = jnp.concatenate([frames, jnp.ones_like(frames[:1])])
        maps = (matrix @ frames).reshape(pool, n_filters, -1)
        bits = [(phase > 0).astype(jnp.uint8) << i for i, phase in enumerate(jnp.unstack(maps))]
        signs = checkpoint_name(functools.reduce(jnp.bitwise_or, bits), "signs")
        is_positive = ((signs[None] >> places) & 1).astype(jnp.float32)
        gains = slope / pool + (1 - slope) / pool * is_positive
        return functools.reduce(jnp.add, jnp.unstack(maps * gains))

    policy = jax.checkpoint_policies.save_only_these_names("signs")
    forgetful = jax.checkpoint(one_channel, policy=policy, prevent_cse=False)
    pooled = lax.map(forgetful, x.astype(jnp.float32))
    return pooled.reshape(len(x), n_filters, -1, n_runs).astype(x.dtype)
