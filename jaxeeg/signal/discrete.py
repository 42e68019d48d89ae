"""The discrete wavelet transform, and the energy and entropy of its bands."""

from __future__ import annotations

import functools
import math
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pywt
from jax.typing import ArrayLike

from jaxeeg.errors import InputError, check_choice, did_you_mean
from jaxeeg.signal._arrays import (
    SHORT_WINDOW,
    as_signal,
    map_signals,
    matmul,
    positive_number,
    whole_number,
)

# PyWavelets' ways to extend a signal, as arguments to `pad`. `_extend` completes the last three.
_PADDING: dict[str, dict[str, str]] = {
    "symmetric": {"mode": "symmetric"},
    "reflect": {"mode": "reflect"},
    "antireflect": {"mode": "reflect", "reflect_type": "odd"},
    "zero": {"mode": "constant"},
    "constant": {"mode": "edge"},
    "periodic": {"mode": "wrap"},
    "periodization": {"mode": "wrap"},
    "antisymmetric": {"mode": "symmetric"},
    "smooth": {"mode": "edge"},
}

# The rhythm in the octave that starts at 2 ** key Hz.
_RHYTHMS = {1: "delta", 2: "theta", 3: "alpha", 4: "beta", 5: "gamma", 6: "high_gamma"}


def wavedec(x: ArrayLike, wavelet: str, level: int, mode: str = "symmetric") -> list[jax.Array]:
    """Computes the multilevel discrete wavelet transform, equal to `pywt.wavedec`.

    Args:
        x: Real signals, (..., n_times).
        wavelet: The name of any discrete wavelet of PyWavelets, such as "db4".
        level: Number of halvings.
        mode: How the signal continues beyond its ends: any of PyWavelets' modes.

    Returns:
        The approximation, then the details from the lowest band to the highest, each (..., n).
    """
    check_choice("mode", mode, _PADDING)
    return _wavedec(as_signal(x), _check_wavelet(wavelet), whole_number("level", level, 0), mode)


def dwt_features(x: ArrayLike, wavelet: str = "db4", level: int = 4) -> jax.Array:
    """Computes the energy `sum(d**2)` and entropy `-sum(d**2 * log(d**2))` of each detail band.

    Args:
        x: Real signals, (..., n_times).
        wavelet: The name of any discrete wavelet of PyWavelets.
        level: Number of bands; `dwt_bands` names them.

    Returns:
        (..., 2, level): energy, then entropy, from the lowest band to the highest.

    Examples:
        >>> import numpy as np
        >>> wave = 3 * np.sin(2 * np.pi * 10 * np.arange(512) / 128)  # 10 Hz, for 4 s
        >>> energy, entropy = dwt_features(wave)
        >>> list(dwt_bands(128.0, 4))[int(energy.argmax())]
        'alpha'
    """
    return _dwt_features(as_signal(x), _check_wavelet(wavelet), whole_number("level", level))


def dwt_bands(sfreq: float, level: int) -> dict[str, tuple[float, float]]:
    """Returns the nominal (low, high) edges in Hz of each detail band, from low to high.

    A band is named after the rhythm whose octave is nearest (theta 4-8 Hz, alpha 8-16 Hz and so
    on), or after its edges when there is none.
    """
    sfreq = positive_number("sfreq", sfreq)
    bands = {}
    for depth in range(whole_number("level", level), 0, -1):
        high = sfreq / 2**depth
        name = _RHYTHMS.get(round(math.log2(high / 2)), f"{high / 2:g}-{high:g} Hz")
        bands[name] = (high / 2, high)
    return bands


def entropy_terms(power: jax.Array) -> jax.Array:
    """Returns `-power * log(power)`, which is zero, with a finite slope, where `power` is."""
    return -power * jnp.log(jnp.where(power > 0, power, 1))


def _check_wavelet(name: str) -> str:
    known = pywt.wavelist(kind="discrete")
    if name not in known:
        raise InputError(
            f"{name!r} is not a discrete wavelet.{did_you_mean(str(name), known)} "
            "pywt.wavelist(kind='discrete') lists them."
        )
    return name


@functools.partial(jax.jit, static_argnames=("wavelet", "level", "mode"))
def _wavedec(x: jax.Array, wavelet: str, level: int, mode: str) -> list[jax.Array]:
    if x.shape[-1] > SHORT_WINDOW:
        return _cascade(x, wavelet, level, mode, jnp)
    return [matmul(x, matrix) for matrix in _cascade(np.eye(x.shape[-1]), wavelet, level, mode, np)]


@functools.partial(jax.jit, static_argnames=("wavelet", "level"))
def _dwt_features(x: jax.Array, wavelet: str, level: int) -> jax.Array:
    n_times = x.shape[-1]

    def describe(signals: jax.Array) -> jax.Array:
        if n_times > SHORT_WINDOW:
            bands = _cascade(signals, wavelet, level, "symmetric", jnp)[1:]
            details = jnp.concatenate(bands, axis=-1).T
        else:
            bands = _cascade(np.eye(n_times), wavelet, level, "symmetric", np)[1:]
            matrix = jnp.asarray(np.concatenate(bands, axis=-1).T, x.dtype)
            details = matmul(matrix, signals.T)  # With signals last, every loop is long and even.
        # One product sums all the bands, where a reduction for each would be short and ragged.
        members = jnp.asarray(
            np.repeat(np.eye(level), [band.shape[-1] for band in bands], 1), x.dtype
        )
        power = details**2
        sums = jnp.stack([matmul(members, terms) for terms in (power, entropy_terms(power))])
        return jax.lax.optimization_barrier(sums).transpose(2, 0, 1)  # or XLA turns the products

    return map_signals(describe, x, floats_per_signal=8 * n_times)


def _cascade(x: Any, wavelet: str, level: int, mode: str, xp: ModuleType) -> list[Any]:
    """Runs the filter cascade with NumPy or `jax.numpy`. Of an identity, it gives the matrices."""
    low_pass, high_pass = pywt.Wavelet(wavelet).filter_bank[:2]
    details = []
    for _ in range(level):
        extended = _extend(x, len(low_pass), mode, xp)
        details.append(_filter_and_halve(extended, high_pass))
        x = _filter_and_halve(extended, low_pass)
    return [x, *reversed(details)]


def _filter_and_halve(x: Any, taps: list[float]) -> Any:
    n_valid = x.shape[-1] - len(taps) + 1
    return sum(tap * x[..., i : i + n_valid : 2] for i, tap in enumerate(reversed(taps)))


def _extend(x: Any, n_taps: int, mode: str, xp: ModuleType) -> Any:
    """Extends `x` so that every second whole overlap with a filter is a coefficient."""
    n_times, batch = x.shape[-1], [(0, 0)] * (x.ndim - 1)
    if n_times == 1 and mode.endswith("reflect"):
        raise InputError(
            f"Mode {mode!r} cannot extend a single sample. Use fewer levels or a longer signal."
        )
    before, after = n_taps - 2, n_taps - 1
    if mode == "periodization":
        x = xp.pad(x, [*batch, (0, n_times % 2)], mode="edge")
        before = after = n_taps // 2 - 1
    extended = xp.pad(x, [*batch, (before, after)], **_PADDING[mode])

    sample = np.arange(-before, n_times + after).reshape(*[1] * len(batch), -1)
    if mode == "antisymmetric":
        return xp.where(sample // n_times % 2 == 0, extended, -extended)
    if mode == "smooth" and n_times > 1:
        beyond = xp.asarray(sample - sample.clip(0, n_times - 1), x.dtype)
        slope = xp.where(sample < 0, x[..., 1:2] - x[..., :1], x[..., -1:] - x[..., -2:-1])
        return extended + beyond * slope
    return extended
