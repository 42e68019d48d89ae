"""Pictures of the continuous wavelet transform, sized for a network."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxeeg.errors import InputError, check_choice
from jaxeeg.signal._arrays import as_signal, map_signals, whole_number
from jaxeeg.signal.continuous import ExactInverse
from jaxeeg.signal.decimation import CoarseInverse, Group, plan_groups
from jaxeeg.signal.filter_bank import MIN_TIMES, CwtOptions, FilterBank, make_filter_bank
from jaxeeg.signal.resize import resize_axis

Size = tuple[int | None, int | None]

# The magnitude at which the logarithm levels off, so that a flat channel stays finite.
LOG_FLOOR = 1e-6


def _power(coefs: jax.Array) -> jax.Array:
    return coefs.real**2 + coefs.imag**2


def _magnitude(coefs: jax.Array) -> jax.Array:
    power = _power(coefs)
    # The root has no finite slope at zero, so zero is kept away from it.
    return jnp.where(power == 0, 0, jnp.sqrt(jnp.where(power == 0, 1, power)))


def _log_magnitude(coefs: jax.Array) -> jax.Array:
    return jnp.log(_power(coefs) + LOG_FLOOR**2) / 2


_SCALES = {"magnitude": _magnitude, "power": _power, "log": _log_magnitude}


def scalogram(
    x: ArrayLike,
    sfreq: float,
    size: Sequence[int | None] | None = (224, 224),
    *,
    scale: str = "magnitude",
    exact: bool = False,
    **options: Unpack[CwtOptions],
) -> jax.Array:
    """Computes `abs(cwt(x))`, its square or its logarithm, resized as MATLAB's `imresize` does.

    Args:
        x: Real signals, (..., n_times).
        sfreq: Sampling rate in Hz.
        size: (height, width). None, for either or both, keeps the transform's own size.
        scale: "magnitude", "power" or "log" (natural, of the magnitude). Applied before resizing.
        exact: Compute every sample of every row. By default a row is computed only as densely
            as the picture needs, which on EEG stays within 0.5% of this (2% for any one row).
            The "log" scale is always exact.
        **options: Those of `cwt`.

    Returns:
        Pictures (..., height, width), with the highest frequency in row 0.

    Examples:
        >>> import numpy as np
        >>> eeg = np.random.default_rng(0).normal(size=(4, 512))  # 4 channels, 4 s
        >>> scalogram(eeg, sfreq=128.0, size=(32, 64)).shape
        (4, 32, 64)
    """
    check_choice("scale", scale, _SCALES)
    signal = as_signal(x, min_times=MIN_TIMES)
    bank = make_filter_bank(signal.shape[-1], sfreq, **options)
    # The logarithm has a spike wherever a row nears zero, which fewer samples would misjudge.
    return _scalogram(signal, bank, _check_size(size), scale, bool(exact) or scale == "log")


def scalogram_rgb(
    x: ArrayLike,
    sfreq: float,
    size: Sequence[int | None] | None = (224, 224),
    **options: Unpack[CwtOptions],
) -> jax.Array:
    """Colours `abs(cwt(x))` as MathWorks' examples do for networks trained on photographs.

    Each picture is stretched to 0..255, rounded, looked up in `jet(128)` and then resized. As in
    MATLAB, the upper half of the range saturates to dark red. The rounding makes the gradient zero.

    Args:
        x: Real signals, (..., n_times).
        sfreq: Sampling rate in Hz.
        size: (height, width). None, for either or both, keeps the transform's own size.
        **options: Those of `cwt`.

    Returns:
        Pictures (..., 3, height, width) in [0, 1], with the highest frequency in row 0.
    """
    signal = as_signal(x, min_times=MIN_TIMES)
    bank = make_filter_bank(signal.shape[-1], sfreq, **options)
    return _scalogram_rgb(signal, bank, _check_size(size))


def _check_size(size: Sequence[int | None] | None) -> Size:
    if size is None:
        return None, None
    if np.shape(np.array(size, dtype=object)) != (2,):
        raise InputError(f"size must be (height, width), such as (224, 224), not {size!r}.")
    height, width = (None if n is None else whole_number("Each side of size", n) for n in size)
    return height, width


@functools.partial(jax.jit, static_argnames=("bank", "size", "scale", "exact"))
def _scalogram(x: jax.Array, bank: FilterBank, size: Size, scale: str, exact: bool) -> jax.Array:
    height, width = size[0], size[1] or bank.n_times
    groups = [Group(bank)] if exact else plan_groups(bank, width)
    stages = [_stages(group, width, x.dtype) for group in groups]

    def draw(signals: jax.Array) -> jax.Array:
        spectrum = bank.spectrum(signals)
        strips = [resize(_SCALES[scale](inverse(spectrum))) for inverse, resize in stages]
        return resize_axis(jnp.concatenate(strips, axis=-2), height, axis=-2)

    floats = sum(inverse.floats for inverse, _ in stages)
    # Long signals have large filters and resizing weights, which a step reads once.
    return map_signals(draw, x, floats_per_signal=floats, least=1 if exact else 4)


def _stages(
    group: Group, width: int, dtype: np.dtype
) -> tuple[ExactInverse | CoarseInverse, Callable[[jax.Array], jax.Array]]:
    """Returns how to get a group's coefficients, and how to resize their rows to `width`."""
    if group.length is None:
        return ExactInverse(group.bank, dtype), functools.partial(resize_axis, n_out=width, axis=-1)
    inverse = CoarseInverse(group.bank, group.first_bin, group.length, width, dtype)
    return inverse, inverse.resize


@functools.partial(jax.jit, static_argnames=("bank", "size"))
def _scalogram_rgb(x: jax.Array, bank: FilterBank, size: Size) -> jax.Array:
    inverse = ExactInverse(bank, x.dtype)

    def draw(signals: jax.Array) -> jax.Array:
        colours = _jet(_magnitude(inverse(bank.spectrum(signals))))
        return resize_axis(resize_axis(colours, size[1], axis=-1), size[0], axis=-2).clip(0, 1)

    return map_signals(draw, x, floats_per_signal=2 * inverse.floats)


def _jet(pictures: jax.Array) -> jax.Array:
    """Maps (n, height, width) to colours (n, 3, height, width), each picture by its own range."""
    pictures = pictures - pictures.min(axis=(1, 2), keepdims=True)
    top = pictures.max(axis=(1, 2), keepdims=True)
    entry = jnp.minimum(jnp.round(pictures * (255 / jnp.where(top == 0, 1, top))), 127) + 1
    brightest = jnp.array([96, 64, 32], pictures.dtype).reshape(1, 3, 1, 1)
    return jnp.clip(1.5 - jnp.abs(entry[:, None] - brightest) / 32, 0, 1)
