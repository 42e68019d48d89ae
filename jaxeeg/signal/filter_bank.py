"""The scales, padding and filters of a continuous wavelet transform, by MATLAB's rules."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxeeg.errors import InputError, check_choice
from jaxeeg.signal._arrays import positive_number, whole_number
from jaxeeg.signal.wavelets import Wavelet, make_wavelet

MIN_TIMES = 4
# MATLAB reflects half the signal at each end up to this length, and a few samples beyond it.
LONGEST_FULLY_REFLECTED = 100_000
# Filters with more values than this are computed on the device, not compiled in as constants.
LARGEST_CONSTANT = 2**21


class CwtOptions(TypedDict, total=False):
    """The keyword options of `cwt`, which the functions built on it take too."""

    wavelet: str
    gamma: float
    time_bandwidth: float
    voices: int
    freq_limits: Sequence[float] | None
    boundary: str


@dataclasses.dataclass(frozen=True)
class FilterBank:
    """All that is static about one transform. Hashable, so it can key a compiled program.

    Attributes:
        wavelet: The shape of every filter.
        peaks: Peak frequencies in cycles per sample, from high to low.
        n_times: Samples in the signal.
        margin: Samples reflected at each end.
    """

    wavelet: Wavelet
    peaks: tuple[float, ...]
    n_times: int
    margin: int

    @property
    def period(self) -> int:
        """The length of the padded signal."""
        return self.n_times + 2 * self.margin

    @property
    def n_bins(self) -> int:
        """The length of the padded signal's one-sided spectrum."""
        return self.period // 2 + 1

    @property
    def is_mirrored(self) -> bool:
        """Whether one period is exactly the signal followed by its mirror image."""
        return self.period == 2 * self.n_times

    def select(self, start: int, stop: int) -> FilterBank:
        """Returns the bank of rows `start` to `stop`."""
        return dataclasses.replace(self, peaks=self.peaks[start:stop])

    def spectrum(self, x: jax.Array) -> jax.Array:
        """Returns the spectrum (n, n_bins) of padded signals (n, n_times), timed from sample 0."""
        # No filter passes the mean, but the rounding errors of a large one would reach every bin.
        x = x - x.mean(axis=-1, keepdims=True)
        mirror = x[:, ::-1]
        after, before = mirror[:, : self.margin], mirror[:, self.n_times - self.margin :]
        return jnp.fft.rfft(jnp.concatenate([x, after, before], axis=-1))

    def filters(self, start: int, stop: int, dtype: DTypeLike) -> jax.Array:
        """Returns the gains (1, n_freqs, stop - start) of a run of bins, over `period`.

        Dividing by the period here leaves the inverse transforms as plain sums.
        """
        xp = np if len(self.peaks) * (stop - start) <= LARGEST_CONSTANT else jnp
        bins = xp.arange(start, stop, dtype=float)[None, :]
        peak_bins = xp.asarray(self.peaks)[:, None] * self.period
        gains = self.wavelet.response(xp.maximum(bins, 1) / peak_bins, xp) / self.period
        return jnp.asarray(xp.where(bins > 0, gains, 0)[None], dtype)


def make_filter_bank(
    n_times: int,
    sfreq: float,
    *,
    wavelet: str = "morse",
    gamma: float = 3.0,
    time_bandwidth: float = 60.0,
    voices: int = 10,
    freq_limits: Sequence[float] | None = None,
    boundary: str = "reflection",
) -> FilterBank:
    """Checks the options of `cwt` and returns the bank they describe."""
    n_times = whole_number("n_times", n_times, MIN_TIMES)
    sfreq = positive_number("sfreq", sfreq)
    voices = whole_number("voices", voices)
    check_choice("boundary", boundary, ("reflection", "periodic"))
    shape = make_wavelet(wavelet, gamma, time_bandwidth)

    high = _highest_peak(shape)
    low = min(2 * shape.cycles / n_times, high * 2 ** (-1 / voices))
    if freq_limits is not None:
        low, high = _limit(freq_limits, low, sfreq, voices)
    peaks = tuple(high * 2 ** (-row / voices) for row in range(_n_steps(low, high, voices) + 1))
    return FilterBank(shape, peaks, n_times, _margin(n_times) if boundary == "reflection" else 0)


@functools.lru_cache(maxsize=32)
def _highest_peak(wavelet: Wavelet) -> float:
    return 0.5 / wavelet.support(wavelet.nyquist_gain)[1]


def _n_steps(low: float, high: float, voices: int) -> int:
    # The nudge keeps the last row of a range that spans whole octaves.
    return math.floor(voices * math.log2(high / low) + 1e-9)


def _margin(n_times: int) -> int:
    return n_times // 2 if n_times <= LONGEST_FULLY_REFLECTED else math.ceil(math.log2(n_times))


def _limit(
    freq_limits: Sequence[float], lowest: float, sfreq: float, voices: int
) -> tuple[float, float]:
    """Returns the part of `freq_limits` that the signal can show, in cycles per sample."""
    if np.shape(freq_limits) != (2,) or not 0 <= freq_limits[0] < freq_limits[1]:
        raise InputError(
            f"freq_limits must be (low, high) in Hz with 0 <= low < high, not {freq_limits!r}."
        )
    low, high = (float(limit) / sfreq for limit in freq_limits)
    low, high = max(low, lowest), min(high, 0.5)
    if _n_steps(low, high, voices) < 1:
        raise InputError(
            f"freq_limits {freq_limits[0]:g} to {freq_limits[1]:g} Hz leave less than 1/{voices} "
            f"octave of the {lowest * sfreq:.3g} to {sfreq / 2:g} Hz that this signal can show. "
            "Widen the limits, or use a longer signal to reach lower frequencies."
        )
    return low, high
