"""The scaling layer of ScalingNet (Hu et al., Neurocomputing 463, 2021)."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxeeg.errors import InputError
from jaxeeg.signal._arrays import whole_number

# Output samples per row of the block-Toeplitz product. Each costs BLOCK + K - 1 multiplications.
BLOCK = 32


def scaling_levels(kernel_length: int) -> int:
    """Returns how many kernels the layer derives from one of odd length, itself included."""
    length = whole_number("The kernel length", kernel_length)
    if length % 2 == 0:
        raise InputError(
            f"The kernel length must be odd, so that it has a centre. Use {length - 1} or "
            f"{length + 1} instead of {length}."
        )
    return 1 if length == 1 else 1 + scaling_levels(length // 2 | 1)


@jax.jit
def scaling_kernels(weight: ArrayLike) -> jax.Array:
    """Shrinks each kernel again and again by averaging pairs of taps, down to one tap.

    A kernel whose half would have an even length first gets a zero at each end, so 33 taps
    become 17, 9, 5, 3 and 1.

    Args:
        weight: One base kernel for each channel, (C, K) with K odd.

    Returns:
        The kernels of all levels, (C, L, K), centred and padded with zeros.
    """
    kernel = jnp.asarray(weight)
    if kernel.ndim != 2:
        raise InputError(f"weight must be (channels, kernel length), not {kernel.shape}.")
    length = kernel.shape[1]
    levels = [kernel]
    for _ in range(scaling_levels(length) - 1):
        if kernel.shape[1] // 2 % 2 == 0:
            kernel = jnp.pad(kernel, ((0, 0), (1, 1)))
        kernel = (kernel[:, :-1:2] + kernel[:, 1::2]) / 2
        margin = (length - kernel.shape[1]) // 2
        levels.append(jnp.pad(kernel, ((0, 0), (margin, margin))))
    return jnp.stack(levels, axis=1)


@jax.jit
def scaling_layer(x: ArrayLike, weight: ArrayLike, bias: ArrayLike) -> jax.Array:
    """Turns each channel into a learned, spectrogram-like map.

    Level l of channel c is `relu(bias[c, l] + correlate(x[c], scaling_kernels(weight)[c, l]))`,
    with zeros beyond the ends of the signal.

    Args:
        x: Signals, (..., C, T).
        weight: One base kernel for each channel, (C, K) with K odd.
        bias: (C, L), where L is `scaling_levels(K)`.

    Returns:
        Maps, (..., C, L, T), in the common type of the arguments (which may be bfloat16).
    """
    x, bias, kernels = jnp.asarray(x), jnp.asarray(bias), scaling_kernels(weight)
    n_chans, n_levels, length = kernels.shape
    if x.ndim < 2 or x.shape[-2] != n_chans:
        raise InputError(
            f"weight has {n_chans} kernels, so x must be (..., {n_chans}, samples), not {x.shape}."
        )
    if bias.shape != (n_chans, n_levels):
        raise InputError(
            f"A kernel of length {length} has {n_levels} levels, so bias must be "
            f"{(n_chans, n_levels)}, not {bias.shape}."
        )
    dtype = jnp.result_type(x, kernels, bias, float)
    maps = correlate_channels(x.astype(dtype), kernels.astype(dtype))
    return jax.nn.relu(maps + jnp.broadcast_to(bias.astype(dtype)[..., None], maps.shape))


def correlate_channels(x: jax.Array, kernels: jax.Array) -> jax.Array:
    """Cross-correlates (..., C, T) with centred kernels (C, L, K), giving (..., C, L, T).

    This is a grouped convolution, written as a matrix product because that is faster, above all
    in the backward pass and inside a loop.
    """
    frames = _frames(x, kernels.shape[-1])
    blocks = jnp.einsum("...cnw,clbw->...clnb", frames, _toeplitz(kernels), precision="highest")
    return jax.lax.collapse(blocks, blocks.ndim - 2)[..., : x.shape[-1]]


def _frames(x: jax.Array, length: int) -> jax.Array:
    """Cuts out what each block of output depends on: (..., n_blocks, BLOCK + length - 1)."""
    n_times, width = x.shape[-1], BLOCK + length - 1
    n_blocks, n_spanned = -(-n_times // BLOCK), -(-width // BLOCK)
    n_padded = n_blocks + n_spanned - 1
    margins = (length // 2, n_padded * BLOCK - n_times - length // 2)
    blocks = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [margins]).reshape(*x.shape[:-1], n_padded, BLOCK)
    shifted = [blocks[..., i : i + n_blocks, :] for i in range(n_spanned)]
    return jnp.concatenate(shifted, axis=-1)[..., :width]


def _toeplitz(kernels: jax.Array) -> jax.Array:
    """Returns (C, L, BLOCK, BLOCK + K - 1), whose row b holds the kernel shifted right by b."""
    length = kernels.shape[-1]
    taps = jnp.arange(BLOCK + length - 1)[None] - jnp.arange(BLOCK)[:, None]
    # As a product with ones and zeros, its gradient is a product too, and no slow reduction.
    places = jax.nn.one_hot(taps, length, dtype=kernels.dtype, axis=0)
    return jnp.tensordot(kernels, places, 1, precision="highest")
