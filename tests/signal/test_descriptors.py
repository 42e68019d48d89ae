import jax
import numpy as np
import pytest
import pywt
import scipy.signal
import scipy.stats
from scipy.interpolate import CubicSpline
from scipy.special import entr

from jaxeeg.errors import InputError
from jaxeeg.signal import DESCRIPTORS, band_descriptors
from jaxeeg.signal.emd import SIFTINGS, intrinsic_modes, upper_envelope
from tests.signal.references import eeg_like, noise, relative_error

three_modes = jax.jit(jax.vmap(lambda x: intrinsic_modes(x, 3)))


@pytest.mark.parametrize("ends", [(-9, -9), (9, -9), (-9, 9), (9, 9)])
@pytest.mark.parametrize("x", [noise(41), np.arange(41) % 2 + noise(41) / 10])
def test_the_envelope_is_a_natural_spline_through_the_maxima(x, ends):
    x = np.concatenate([ends[:1], x, ends[1:]])
    peaks, last = scipy.signal.find_peaks(x)[0], len(x) - 1
    knots = sorted([*peaks, *(end for end in (0, last) if x[end] > 0)])
    times = [-peaks[0], *knots, 2 * last - peaks[-1]]
    spline = CubicSpline(times, x[[peaks[0], *knots, peaks[-1]]], bc_type="natural")
    np.testing.assert_allclose(jax.jit(upper_envelope)(x), spline(np.arange(len(x))), atol=1e-5)


def test_modes_match_pyemd_away_from_the_ends():
    emd = pytest.importorskip("PyEMD").EMD(FIXE=SIFTINGS)
    x = eeg_like(4, 2048)
    expected = np.stack([emd(signal, max_imf=3)[:3] for signal in x])
    with jax.enable_x64(True):
        modes = np.asarray(three_modes(x))
    assert relative_error(modes[..., 600:-600], expected[..., 600:-600], axis=-1) < 1e-6
    np.testing.assert_allclose((modes**2).sum(-1), (expected**2).sum(-1), rtol=0.05)


def test_two_tones_come_apart_and_a_trend_has_no_modes():
    time = np.arange(512) / 128
    tones = np.sin(2 * np.pi * np.array([[15], [3]]) * time)
    modes = three_modes(np.stack([tones.sum(0), (time - 2) ** 2]))
    assert relative_error(modes[0, :2, 100:-100], tones[:, 100:-100], axis=-1) < 0.1
    assert not modes[1].any()


@pytest.mark.parametrize(("sfreq", "alpha_level"), [(128, 3), (256, 4)])
def test_descriptors_match_scipy_and_pywavelets(sfreq, alpha_level):
    x = eeg_like(1, 4 * sfreq)[0]
    x -= x.mean()
    with jax.enable_x64(True):
        features = np.asarray(band_descriptors(x + 500, sfreq))
        modes = np.asarray(three_modes(x[None]))[0]
    details = pywt.wavedec(x, "db4", level=alpha_level)[1:]
    for row, edges in enumerate([(8, 13), (13, 30), 30]):
        band = np.convolve(
            x, scipy.signal.firwin(sfreq + 1, edges, pass_zero=False, fs=sfreq), "same"
        )
        slope = np.diff(band)
        mobility = slope.std() / band.std()
        expected = {
            "activity": band.var(),
            "mobility": mobility,
            "complexity": np.diff(slope).std() / slope.std() / mobility,
            "spectral_entropy": scipy.stats.entropy(np.abs(np.fft.rfft(band)) ** 2),
            "wavelet_energy": np.sum(details[row] ** 2),
            "wavelet_entropy": entr(details[row] ** 2).sum(),
            "imf_energy": np.sum(modes[2 - row] ** 2),
            "imf_entropy": entr(modes[2 - row] ** 2).sum(),
        }
        assert dict(zip(DESCRIPTORS, features[row], strict=True)) == pytest.approx(expected)


def test_a_rate_without_gamma_is_explained():
    with pytest.raises(InputError, match="Nyquist frequency is 32 Hz"):
        band_descriptors(noise(256), 64)
