"""Convolution and max pooling, rewritten into the forms that XLA runs quickly on a CPU.

XLA's CPU convolution is quick only going forward, with many output channels. So narrow layers,
and strides on the way back, are folded into channels, the input gradient is another forward
convolution, and the kernel gradient is a matrix product. No layer here slices or loops over the
batch axis, which may be sharded. Maps are (batch, height, width, channels).
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxeeg.models.layers import winograd

Pair = tuple[int, int]
Padding = tuple[Pair, Pair]

# Below these sizes a rewrite would cost more time to compile than it saves.
MIN_MULTIPLICATIONS = 2**24
MIN_POOLED_VALUES = 2**18
# A layer with at most NARROW output channels computes FOLD neighbouring columns at once.
NARROW, FOLD = 16, 4
WINOGRAD_CHANNELS, WINOGRAD_SIDE = 48, 7
# The kernel gradient reads about this many values for each product, so that they stay in cache.
BLOCK_VALUES = 2**20
# XLA copies a concatenation of this many channels in runs, and a narrower one value by value.
UNFUSED_CHANNELS = 128
# The fewest samples, over all of its signals, in one part of a batch.
PART_SAMPLES = 4096


def count_parts(n_signals: int, n_times: int) -> int:
    """Returns into how many equal parts to cut a batch of signals for its gradient.

    A part's maps stay in cache between the forward and the backward pass, and those of a whole
    batch would be fresh memory in every step.
    """
    most = min(n_signals, max(n_signals * n_times // PART_SAMPLES, 1))
    return next(count for count in range(most, 0, -1) if n_signals % count == 0)


def plain_convolve(x: jax.Array, kernel: jax.Array, stride: int, padding: Padding) -> jax.Array:
    """XLA's own convolution: what accelerators run, and what the rewrites must equal."""
    return lax.conv_general_dilated(
        x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
    )


def convolve(x: jax.Array, kernel: jax.Array, stride: int, padding: Padding) -> jax.Array:
    """Equals `plain_convolve`, for padding smaller than the kernel."""
    if kernel.shape[:2] == (1, 1):
        return lax.slice(x, (0,) * 4, x.shape, (1, stride, stride, 1)) @ kernel[0, 0]
    if _suits_winograd(x, kernel, stride):
        return _folded(x, kernel, stride, padding, winograd.convolve)
    # Under shard_map, a custom gradient must vary over devices just as its argument does.
    if varying := tuple(_varying(x) - _varying(kernel)):
        kernel = lax.pcast(kernel, varying, to="varying")
    return (_folded if stride == 1 else _strided)(x, kernel, stride, padding)


def _suits_winograd(x: jax.Array, kernel: jax.Array, stride: int) -> bool:
    """It needs float32, and enough channels and positions to outweigh its transforms."""
    height, width, n_in, n_out = kernel.shape
    is_wide = min(n_in * stride**2, n_out) >= WINOGRAD_CHANNELS
    is_wide &= min(x.shape[1:3]) // stride >= WINOGRAD_SIDE
    return (
        x.dtype == jnp.float32
        and height == width
        and -(-height // stride) in winograd.SIZES
        and is_wide
    )


# Going forward, XLA's own strided convolution beats the folded one; its gradients do not.
_strided = jax.custom_vjp(plain_convolve, nondiff_argnums=(2, 3))


def _strided_forward(
    x: jax.Array, kernel: jax.Array, stride: int, padding: Padding
) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    return plain_convolve(x, kernel, stride, padding), (x, kernel)


def _strided_backward(
    stride: int, padding: Padding, saved: tuple[jax.Array, jax.Array], dy: jax.Array
) -> tuple[jax.Array, jax.Array]:
    return jax.vjp(lambda x, kernel: _folded(x, kernel, stride, padding), *saved)[1](dy)


_strided.defvjp(_strided_forward, _strided_backward)


def _folded(
    x: jax.Array,
    kernel: jax.Array,
    stride: int,
    padding: Padding,
    at_unit_stride: Callable[[jax.Array, jax.Array, Padding], jax.Array] | None = None,
) -> jax.Array:
    """Convolves at stride 1, with strides and the columns of narrow layers moved into channels."""
    n_out = kernel.shape[3]
    height, width = (
        (x.shape[1 + axis] + sum(padding[axis]) - kernel.shape[axis]) // stride + 1
        for axis in (0, 1)
    )
    rows, columns = padding
    fold = FOLD if n_out <= NARROW and kernel.shape[1] > 1 else 1
    if stride * fold > 1:
        x, kernel = _fold(x, kernel, 1, stride, fold, columns[0], width)
        columns = (0, 0)
    if stride > 1:
        x, kernel = _fold(x, kernel, 0, stride, 1, rows[0], height)
        rows = (0, 0)
    y = (at_unit_stride or _unit_stride)(x, kernel, (rows, columns))
    return y.reshape(len(y), height, -1, n_out)[:, :, :width]


def _varying(x: jax.Array) -> frozenset[str]:
    return jax.typeof(x).manual_axis_type.varying


def _fold(
    x: jax.Array, kernel: jax.Array, axis: int, stride: int, fold: int, before: int, n_results: int
) -> tuple[jax.Array, jax.Array]:
    """Moves runs of `stride * fold` positions along one axis (0 or 1) into the channels.

    The maps and kernel that come back need no stride or padding along that axis. Their output
    channels hold `fold` neighbouring results; `fold` = 1 is space-to-depth.
    """
    run, kernel = stride * fold, fold_kernel(kernel, axis, stride, fold)
    length = run * (-(-n_results // fold) + kernel.shape[axis] - 1)
    return _to_channels(x, axis + 1, run, before, length, 3), kernel


def fold_kernel(kernel: jax.Array, axis: int, stride: int, fold: int) -> jax.Array:
    """Returns the kernel of `_fold`."""
    run = stride * fold
    length = run * -(-(kernel.shape[axis] + stride * (fold - 1)) // run)
    return jnp.concatenate(
        [_to_channels(kernel, axis, run, stride * i, length, 2) for i in range(fold)], 3
    )


def _to_channels(
    values: jax.Array, at: int, run: int, low: int, total: int, chans: int
) -> jax.Array:
    values = _pad(values, 0, {at: (low, total - low - values.shape[at])})
    values = values.reshape(*values.shape[:at], -1, run, *values.shape[at + 1 :])
    values = jnp.moveaxis(values, at + 1, chans)
    return values.reshape(*values.shape[:chans], -1, *values.shape[chans + 2 :])


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _unit_stride(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    return plain_convolve(x, kernel, 1, padding)


def _unit_stride_forward(
    x: jax.Array, kernel: jax.Array, padding: Padding
) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    return plain_convolve(x, kernel, 1, padding), (x, kernel)


def _unit_stride_backward(
    padding: Padding, saved: tuple[jax.Array, jax.Array], dy: jax.Array
) -> tuple[jax.Array, jax.Array]:
    x, kernel = saved
    rows, columns = (
        (size - 1 - low, size - 1 - high)
        for size, (low, high) in zip(kernel.shape, padding, strict=False)
    )
    dx = plain_convolve(dy, kernel[::-1, ::-1].swapaxes(2, 3), 1, (rows, columns))
    return dx, _kernel_gradient(_pad(x, 0, {2: padding[1]}), _pad(dy, 0, {1: rows}), kernel.shape)


_unit_stride.defvjp(_unit_stride_forward, _unit_stride_backward)


def _kernel_gradient(x: jax.Array, dy: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Returns the gradient of a kernel of `shape`, a block of columns at a time.

    Shifting `x` by each kernel column and `dy` by each kernel row gives all taps in one product,
    from rows + columns copies of the maps where a patch matrix takes rows * columns.

    Args:
        x: The input, padded in width.
        dy: The output's gradient, padded in height as for the input gradient.
        shape: The kernel's (rows, columns, in, out).
    """
    n_rows, n_columns, n_in, n_out = shape
    batch, height, width = *x.shape[:2], x.shape[2] - n_columns + 1
    n_spare = max(UNFUSED_CHANNELS - n_rows * n_out, 0)
    sides = (n_rows * n_out + n_spare, n_columns * n_in)
    # Each block is added to the total, so a block smaller than the total would be wasteful.
    n_values = max(BLOCK_VALUES, 4 * sides[0] * sides[1])
    n_blocks = -(-width // max(n_values // (batch * height * sum(sides)), 1))
    n = -(-width // n_blocks)

    def add_block(index: int | jax.Array, total: jax.Array) -> jax.Array:
        # The last block reaches back into the one before, whose columns must not count twice.
        start = jnp.minimum(index * n, width - n)
        is_new = (start + jnp.arange(n) >= index * n)[None, None, :, None]
        inputs = lax.dynamic_slice_in_dim(x, start, n + n_columns - 1, 2)
        outputs = jnp.where(is_new, lax.dynamic_slice_in_dim(dy, start, n, 2), 0)
        shifted = [outputs[:, i : i + height] for i in reversed(range(n_rows))]
        left = jnp.concatenate(
            [*shifted, jnp.zeros_like(outputs, shape=(batch, height, n, n_spare))], 3
        )
        right = jnp.concatenate([inputs[:, :, j : j + n] for j in range(n_columns)], 3)
        return total + jnp.einsum("bhwo,bhwi->oi", left, right, preferred_element_type=total.dtype)

    total = lax.fori_loop(0, n_blocks, add_block, jnp.zeros_like(x, jnp.float32, shape=sides))
    total = total[: n_rows * n_out]
    return total.reshape(n_rows, n_out, n_columns, n_in).transpose(0, 2, 3, 1).astype(x.dtype)


def plain_max_pool(x: jax.Array, size: int, stride: int, padding: int) -> jax.Array:
    """XLA's own max pool, whose gradient is a select-and-scatter."""
    pad = ((0, 0), (padding, padding), (padding, padding), (0, 0))
    return lax.reduce_window(x, -np.inf, lax.max, (1, size, size, 1), (1, stride, stride, 1), pad)


def max_pool(x: jax.Array, size: int, stride: int, padding: int) -> jax.Array:
    """Equals `plain_max_pool`, for a stride no larger than the window."""
    # Rounding up to whole strides lets the gradient be put together by reshaping.
    n_shifts = -(-size // stride)
    counts = [(length + 2 * padding - size) // stride + 1 for length in x.shape[1:3]]
    pads = {
        axis: (padding, stride * (count + n_shifts - 1) - padding - x.shape[axis])
        for axis, count in enumerate(counts, start=1)
    }
    return _window_max(_pad(x, -np.inf, pads), size, stride)


def _windows(x: jax.Array, size: int, stride: int) -> list[jax.Array]:
    """Returns the value at each place of a window, row by row, for all windows."""
    height, width = (length + 1 - stride * -(-size // stride) for length in x.shape[1:3])
    return [
        lax.slice(
            x, (0, i, j, 0), (len(x), i + height, j + width, x.shape[3]), (1, stride, stride, 1)
        )
        for i, j in itertools.product(range(size), repeat=2)
    ]


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _window_max(x: jax.Array, size: int, stride: int) -> jax.Array:
    return functools.reduce(jnp.maximum, _windows(x, size, stride))


def _window_max_forward(x: jax.Array, size: int, stride: int) -> tuple[jax.Array, jax.Array]:
    windows = _windows(x, size, stride)
    y = functools.reduce(jnp.maximum, windows)
    winner = jnp.zeros_like(y, jnp.int8)
    for place in reversed(range(len(windows))):  # The first of equal values wins, as in PyTorch.
        winner = jnp.where(windows[place] == y, place, winner)
    return y, winner


def _window_max_backward(
    size: int, stride: int, winner: jax.Array, dy: jax.Array
) -> tuple[jax.Array]:
    last = (size - 1) // stride

    def phase(a: int, b: int) -> jax.Array:
        """The gradient at rows `a::stride` and columns `b::stride`."""
        parts = []
        for i, j in itertools.product(range(a, size, stride), range(b, size, stride)):
            pads = {1: (i // stride, last - i // stride), 2: (j // stride, last - j // stride)}
            parts.append(_pad(jnp.where(winner == i * size + j, dy, 0), 0, pads))
        return functools.reduce(jnp.add, parts)

    phases = range(stride)
    dx = jnp.stack([jnp.concatenate([phase(a, b) for b in phases], 3) for a in phases], 2)
    return (dx.reshape(len(dx), dx.shape[1] * stride, -1, dy.shape[3]),)


_window_max.defvjp(_window_max_forward, _window_max_backward)


def _pad(x: jax.Array, value: float, widths: dict[int, Pair]) -> jax.Array:
    """Pads the given axes before and after; a negative width cuts."""
    config = [(*widths.get(axis, (0, 0)), 0) for axis in range(x.ndim)]
    return lax.pad(x, jnp.asarray(value, x.dtype), config)
