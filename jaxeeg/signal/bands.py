"""Power and differential entropy in the classical EEG bands."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.signal import welch
from jax.typing import ArrayLike

from jaxeeg.errors import InputError
from jaxeeg.signal._arrays import SHORT_WINDOW, as_signal, map_signals, matmul, positive_number

Edges = tuple[tuple[float, float], ...]

BANDS: dict[str, tuple[float, float]] = {
    "theta": (4.0, 8.0),
    "alpha": (8.0, 14.0),
    "beta": (14.0, 31.0),
    "gamma": (31.0, 45.0),
}

BUTTERWORTH_ORDER = 3
# Keeps the logarithm of a flat channel finite, and is far below any EEG even in volts squared.
POWER_FLOOR = 1e-24


def differential_entropy(
    x: ArrayLike, sfreq: float, bands: Mapping[str, Sequence[float]] = BANDS
) -> jax.Array:
    """Computes `log(2 * pi * e * variance) / 2` in each band, as Yang et al. (ICONIP 2018) do.

    A band is what a causal order-3 Butterworth filter passes when it starts at rest. An offset
    makes such a filter ring, so high-pass the recording first.

    Args:
        x: Real signals, (..., n_times).
        sfreq: Sampling rate in Hz.
        bands: Name -> (low, high) in Hz.

    Returns:
        Entropies in nats, (..., n_bands).
    """
    sfreq = positive_number("sfreq", sfreq)
    return _differential_entropy(as_signal(x, min_times=2), sfreq, check_bands(bands, sfreq))


def log_band_power(
    x: ArrayLike,
    sfreq: float,
    bands: Mapping[str, Sequence[float]] = BANDS,
    *,
    segment_seconds: float = 1.0,
) -> jax.Array:
    """Computes the natural logarithm of the power in each band, from Welch's spectrum.

    Args:
        x: Real signals, (..., n_times).
        sfreq: Sampling rate in Hz.
        bands: Name -> (low, high) in Hz. A band includes its low edge and not its high edge.
        segment_seconds: Length of the half-overlapping Hann segments, at most that of the signal.

    Returns:
        (..., n_bands). A sinusoid of amplitude A has a power of A**2 / 2.

    Examples:
        >>> import numpy as np
        >>> wave = 3 * np.sin(2 * np.pi * 10 * np.arange(512) / 128)  # 10 Hz, for 4 s
        >>> power = np.exp(log_band_power(wave, 128.0, {"alpha": (8, 14)}))
        >>> round(float(power[0]), 2)
        4.5
    """
    signal, sfreq = as_signal(x, min_times=2), positive_number("sfreq", sfreq)
    edges = check_bands(bands, sfreq)
    wanted = round(positive_number("segment_seconds", segment_seconds) * sfreq)
    segment = min(max(wanted, 2), signal.shape[-1])
    for name, members in zip(bands, _band_members(segment, sfreq, edges).T, strict=True):
        if not members.any():
            raise InputError(
                f"Band {name!r} falls between the frequencies of a {segment}-sample segment, which "
                f"are {sfreq / segment:.3g} Hz apart. Widen the band, or use a longer signal and a "
                "larger segment_seconds."
            )
    return _log_band_power(signal, sfreq, edges, segment)


def convolve(x: jax.Array, kernels: np.ndarray, delay: int = 0) -> jax.Array:
    """Filters signals (n, T), zero beyond their ends, with kernels (n_bands, K): (n, n_bands, T).

    The first `delay` samples of the full convolution are dropped.
    """
    n_signals, n_times = x.shape
    if n_times <= SHORT_WINDOW:
        matrices = [scipy.linalg.convolution_matrix(kernel, n_times) for kernel in kernels]
        matrix = np.concatenate([full[delay : delay + n_times] for full in matrices]).T
        return matmul(x, matrix).reshape(n_signals, len(kernels), n_times)
    length = scipy.fft.next_fast_len(n_times + kernels.shape[1] - 1, real=True)
    spectrum = jnp.fft.rfft(x, length)[:, None]
    gains = jnp.asarray(np.fft.rfft(kernels, length)[None], spectrum.dtype)
    return jnp.fft.irfft(spectrum * gains, length)[..., delay : delay + n_times]


def check_bands(bands: Mapping[str, Sequence[float]], sfreq: float) -> Edges:
    """Returns the edges of `bands`, or raises `InputError` if a signal cannot hold one."""
    if not isinstance(bands, Mapping) or not bands:
        raise InputError(
            f"bands must map names to edges in Hz, such as {{'alpha': (8, 14)}}, not {bands!r}."
        )
    for name, edges in bands.items():
        if np.shape(edges) != (2,) or not 0 <= edges[0] < edges[1]:
            raise InputError(
                f"Band {name!r} must be (low, high) in Hz with 0 <= low < high, not {edges!r}."
            )
        if edges[1] > sfreq / 2:
            raise InputError(
                f"Band {name!r} reaches {edges[1]:g} Hz, but a signal sampled at {sfreq:g} Hz ends "
                f"at {sfreq / 2:g} Hz (the Nyquist frequency). Lower the band or leave it out."
            )
    return tuple((float(low), float(high)) for low, high in bands.values())


@functools.partial(jax.jit, static_argnames=("sfreq", "edges"))
def _differential_entropy(x: jax.Array, sfreq: float, edges: Edges) -> jax.Array:
    n_times = x.shape[-1]
    # Within n_times samples, a recursive filter equals convolution with that much of its response.
    responses = np.stack([_impulse_response(low, high, sfreq, n_times) for low, high in edges])

    def entropy(signals: jax.Array) -> jax.Array:
        variance = convolve(signals, responses).var(axis=-1, ddof=1)
        return jnp.log(2 * math.pi * math.e * (variance + POWER_FLOOR)) / 2

    return map_signals(entropy, x, floats_per_signal=4 * len(edges) * n_times)


def _impulse_response(low: float, high: float, sfreq: float, n_times: int) -> np.ndarray:
    impulse = scipy.signal.unit_impulse(n_times)
    design = functools.partial(scipy.signal.butter, BUTTERWORTH_ORDER, fs=sfreq, output="sos")
    if low == 0 and high == sfreq / 2:
        return impulse
    if low == 0:
        sections = design(high, "lowpass")
    elif high == sfreq / 2:
        sections = design(low, "highpass")
    else:
        sections = design((low, high), "bandpass")
    return scipy.signal.sosfilt(sections, impulse)


@functools.partial(jax.jit, static_argnames=("sfreq", "edges", "segment"))
def _log_band_power(x: jax.Array, sfreq: float, edges: Edges, segment: int) -> jax.Array:
    widths = _band_members(segment, sfreq, edges) * sfreq / segment

    def log_power(signals: jax.Array) -> jax.Array:
        _, density = welch(signals, sfreq, nperseg=segment)
        return jnp.log(matmul(density, widths) + POWER_FLOOR)

    return map_signals(log_power, x, floats_per_signal=8 * x.shape[-1])


def _band_members(segment: int, sfreq: float, edges: Edges) -> np.ndarray:
    """Returns whether each frequency of a segment's spectrum is in each band, (n_bins, n_bands)."""
    freqs = np.arange(segment // 2 + 1)[:, None] * sfreq / segment
    low, high = np.array(edges).T
    return (low <= freqs) & (freqs < high)
