"""The continuous wavelet transform."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxeeg.signal._arrays import as_signal, map_signals
from jaxeeg.signal.filter_bank import MIN_TIMES, CwtOptions, FilterBank, make_filter_bank


def cwt(
    x: ArrayLike,
    sfreq: float,
    *,
    wavelet: str = "morse",
    gamma: float = 3.0,
    time_bandwidth: float = 60.0,
    voices: int = 10,
    freq_limits: Sequence[float] | None = None,
    boundary: str = "reflection",
) -> tuple[jax.Array, np.ndarray]:
    """Computes the continuous wavelet transform, with MATLAB's defaults and normalisation.

    A sinusoid of amplitude A has magnitude A in the row of its frequency.

    Args:
        x: Real signals, (..., n_times).
        sfreq: Sampling rate in Hz.
        wavelet: "morse", "morlet" (MATLAB's "amor") or "bump".
        gamma: Symmetry of the Morse wavelet; 3 is the most symmetric.
        time_bandwidth: Of the Morse wavelet; more is sharper in frequency and longer in time.
        voices: Rows per octave.
        freq_limits: (low, high) in Hz. By default, all that the length and rate allow.
        boundary: "reflection" or "periodic": how the signal continues beyond its ends.

    Returns:
        Complex coefficients (..., n_freqs, n_times), and their frequencies (n_freqs,) in Hz from
        high to low.

    Examples:
        >>> import numpy as np
        >>> wave = 3 * np.sin(2 * np.pi * 10 * np.arange(512) / 128)  # 10 Hz, for 4 s
        >>> coefs, freqs = cwt(wave, sfreq=128.0)
        >>> row = int(abs(coefs[:, 256]).argmax())
        >>> round(float(freqs[row])), round(float(abs(coefs[row, 256])))
        (10, 3)
    """
    signal = as_signal(x, min_times=MIN_TIMES)
    bank = make_filter_bank(
        signal.shape[-1],
        sfreq,
        wavelet=wavelet,
        gamma=gamma,
        time_bandwidth=time_bandwidth,
        voices=voices,
        freq_limits=freq_limits,
        boundary=boundary,
    )
    return _cwt(signal, bank), np.array(bank.peaks) * float(sfreq)


def cwt_frequencies(n_times: int, sfreq: float, **options: Unpack[CwtOptions]) -> np.ndarray:
    """Returns the frequencies (n_freqs,) in Hz that `cwt` gives with the same options."""
    return np.array(make_filter_bank(n_times, sfreq, **options).peaks) * float(sfreq)


def cone_of_influence(n_times: int, sfreq: float, **options: Unpack[CwtOptions]) -> np.ndarray:
    """Returns for each sample the frequency in Hz below which the signal's ends affect `cwt`."""
    bank = make_filter_bank(n_times, sfreq, **options)
    sample = np.arange(n_times)
    distance = np.minimum(sample + 1, n_times - sample)
    return np.minimum(bank.peaks[0], bank.wavelet.cycles / distance) * float(sfreq)


@functools.partial(jax.jit, static_argnames="bank")
def _cwt(x: jax.Array, bank: FilterBank) -> jax.Array:
    inverse = ExactInverse(bank, x.dtype)
    return map_signals(
        lambda signals: inverse(bank.spectrum(signals)), x, floats_per_signal=inverse.floats
    )


class ExactInverse:
    """Turns spectra (n, n_bins) into coefficients at every sample, (n, n_freqs, n_times)."""

    def __init__(self, bank: FilterBank, dtype: np.dtype) -> None:
        self._bank = bank
        self._length = bank.n_times if bank.is_mirrored else bank.period
        self._filters = bank.filters(0, min(bank.n_bins, self._length), dtype)
        self.floats = 4 * len(bank.peaks) * self._length

    def __call__(self, spectrum: jax.Array) -> jax.Array:
        n_times = self._bank.n_times
        spectrum = spectrum[:, None, : self._filters.shape[-1]] * self._length
        filtered = jax.lax.complex(spectrum.real * self._filters, spectrum.imag * self._filters)
        coefs = jnp.fft.ifft(filtered, self._length)
        if not self._bank.is_mirrored:
            return coefs[..., :n_times]
        # A mirrored signal has nothing at Nyquist, so half the transform length yields the even
        # samples of the whole period. Those in the mirror image are the odd ones, conjugated.
        even, odd = coefs[..., : n_times // 2], coefs[..., : n_times // 2 - 1 : -1].conj()
        return jax.lax.collapse(jnp.stack([even, odd], axis=-1), 2)
