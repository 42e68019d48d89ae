"""Inverts each band of a wavelet transform at the lowest rate that its picture needs.

A row of the transform occupies a narrow band, and moving that band down to zero frequency does
not change its magnitude. A short inverse FFT of just those bins therefore gives true samples of
the magnitude, on a coarser grid. Resizing averages them, so the only error is that of taking an
average from fewer samples.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxeeg.signal.filter_bank import FilterBank
from jaxeeg.signal.resize import sample_resizer
from jaxeeg.signal.wavelets import Wavelet

# These constants set the balance of speed and error.
# The relative RMS error to aim for in a row of noise. Transients and beating tones do worse.
ROW_ERROR = 2e-3
# In a picture narrower than this, one bad column weighs more, so the aim is tightened.
WIDE_PICTURE = 224
# A filter is cut off where it has fallen to this share of its peak.
FILTER_TAIL = 1e-5
# With fewer, the sidelobes of the resizing kernel alias.
MIN_SAMPLES_PER_COLUMN = 2.0
# One more group must save this share of the work. More groups also take longer to compile.
GROUP_COST = 0.04
# A row that needs more than this share of the signal's own rate is computed exactly.
MAX_RATE = 0.7


@dataclasses.dataclass(frozen=True)
class Group:
    """Neighbouring rows that share one inverse FFT.

    Attributes:
        bank: Their filters.
        first_bin: The bin that is moved to zero frequency.
        length: Samples over one period of the padded signal; None for every sample, exactly.
    """

    bank: FilterBank
    first_bin: int = 0
    length: int | None = None


def plan_groups(bank: FilterBank, n_columns: int) -> list[Group]:
    """Divides the rows of `bank`, in order, into groups for a picture `n_columns` wide."""
    peaks = np.array(bank.peaks)
    low, high = bank.wavelet.support(FILTER_TAIL)
    first_bins = np.floor(low * peaks * bank.period).astype(int)
    stop_bins = np.minimum(np.ceil(high * peaks * bank.period).astype(int) + 1, bank.n_bins)
    n_averaged = np.ceil(_averaging_rates(bank, n_columns) * bank.period)
    # Entry (i, j) is the transform length that rows i to j need if they share one.
    lengths = np.maximum(n_averaged[:, None], stop_bins[:, None] - first_bins).astype(int)

    n_exact = int(np.flatnonzero(lengths.diagonal() > MAX_RATE * bank.period).max(initial=-1)) + 1
    groups = [Group(bank.select(0, n_exact))] if n_exact else []
    edges = [n_exact + edge for edge in _cheapest_edges(lengths[n_exact:, n_exact:])]
    for start, stop in itertools.pairwise(edges):
        length = 2 * scipy.fft.next_fast_len(math.ceil(lengths[start, stop - 1] / 2), real=True)
        first_bin = max(0, min(int(first_bins[stop - 1]), bank.n_bins - length))
        groups.append(Group(bank.select(start, stop), first_bin, length))
    return groups


def _cheapest_edges(lengths: np.ndarray) -> list[int]:
    """Returns the group edges, from 0 to n_rows, that leave the fewest samples to compute."""
    overhead = GROUP_COST * lengths.trace()
    costs, edges = [0.0], [[0]]
    for stop in range(1, len(lengths) + 1):
        totals = np.array(costs) + lengths[:stop, stop - 1] * np.arange(stop, 0, -1) + overhead
        costs.append(totals.min())
        edges.append([*edges[totals.argmin()], stop])
    return edges[-1]


def _averaging_rates(bank: FilterBank, n_columns: int) -> np.ndarray:
    """Returns the rate, as a share of the signal's, at which each row meets `ROW_ERROR`.

    The magnitude has kinks where the coefficients pass near zero, so its spectrum has a power-law
    tail. For noise of bandwidth b, sampled at rate R and averaged into columns at rate r, the part
    that aliases into the picture has a relative variance of about (r / R) * (b / R) ** 4.
    """
    column_rate = n_columns / bank.n_times
    bandwidths = _bandwidth(bank.wavelet) * np.array(bank.peaks)
    error = ROW_ERROR * min(1, n_columns / WIDE_PICTURE) ** (1 / 3)
    rates = (column_rate * bandwidths**4 / error**2) ** (1 / 5)
    return np.maximum(rates, MIN_SAMPLES_PER_COLUMN * column_rate)


def _bandwidth(wavelet: Wavelet) -> float:
    """Returns the standard deviation of a filter's power spectrum over its peak frequency."""
    ratios = np.linspace(*wavelet.support(1e-3), 257)[1:]
    return math.sqrt(np.cov(ratios, aweights=wavelet.response(ratios) ** 2, ddof=0))


class CoarseInverse:
    """Turns spectra (n, n_bins) into (n, n_freqs, n_samples) coefficients of the right magnitude.

    The samples start at the left edge of the picture, half a sample before the signal's first.
    `resize` averages any function of their magnitude into columns.
    """

    def __init__(
        self, bank: FilterBank, first_bin: int, length: int, n_columns: int, dtype: np.dtype
    ) -> None:
        self._is_mirrored, self._length = bank.is_mirrored, length
        self._bins = slice(first_bin, min(first_bin + length, bank.n_bins))
        self._filters = bank.filters(first_bin, first_bin + length, dtype)
        self._delay = np.exp(-1j * np.pi * np.arange(first_bin, self._bins.stop) / bank.period)
        spacing = bank.period / length / bank.n_times
        self._n_samples = math.ceil(1 / spacing + 0.5)
        self.resize = sample_resizer(np.arange(self._n_samples) * spacing, spacing, n_columns)
        self.floats = len(bank.peaks) * length * (2 if bank.is_mirrored else 4)

    def __call__(self, spectrum: jax.Array) -> jax.Array:
        band = spectrum[:, self._bins] * jnp.asarray(self._delay[None], spectrum.dtype)
        band = jnp.pad(band, ((0, 0), (0, self._length - band.shape[1])))[:, None]
        if self._is_mirrored:
            # Timed from the mirror, the spectrum is real. A real FFT then yields the conjugate
            # coefficients of the signal alone, and spends nothing on its mirror image.
            return jnp.fft.rfft(band.real * self._filters)
        band = band * self._length
        coefs = jnp.fft.ifft(jax.lax.complex(band.real * self._filters, band.imag * self._filters))
        # With little or no padding, the right edge is the start of the next period.
        return jnp.concatenate([coefs, coefs[..., :1]], axis=-1)[..., : self._n_samples]
