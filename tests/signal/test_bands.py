import numpy as np
import pytest
import scipy.signal

from jaxeeg.errors import InputError
from jaxeeg.signal import BANDS, differential_entropy, log_band_power
from tests.signal.references import eeg_like


def scipy_entropy(x, edges, kind="bandpass"):
    filtered = scipy.signal.lfilter(*scipy.signal.butter(3, edges, kind, fs=128), x)
    return np.log(2 * np.pi * np.e * filtered.var(axis=-1, ddof=1)) / 2


@pytest.mark.parametrize("n_times", [128, 1021])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_differential_entropy_matches_scipy(n_times, unit):
    x = eeg_like(3, n_times) * unit
    expected = np.stack([scipy_entropy(x, edges) for edges in BANDS.values()], axis=-1)
    np.testing.assert_allclose(differential_entropy(x, 128), expected, atol=1e-5)


def test_bands_may_reach_either_end_of_the_spectrum():
    x = eeg_like(1, 128)[0]
    whole = np.log(2 * np.pi * np.e * x.var(ddof=1)) / 2
    expected = [scipy_entropy(x, 4, "lowpass"), scipy_entropy(x, 30, "highpass"), whole]
    bands = {"slow": (0, 4), "fast": [30, 64], "all": (0, 64)}
    np.testing.assert_allclose(differential_entropy(x, 128, bands), expected, atol=1e-5)


@pytest.mark.parametrize("n_times", [64, 500])
def test_log_band_power_matches_scipy(n_times):
    x = eeg_like(3, n_times) + 1000
    freqs, density = scipy.signal.welch(x, 128, nperseg=min(128, n_times))
    powers = [density[:, (lo <= freqs) & (freqs < hi)].sum(-1) for lo, hi in BANDS.values()]
    np.testing.assert_allclose(
        log_band_power(x, 128), np.log(powers).T + np.log(freqs[1]), atol=1e-4
    )


def test_a_sinusoid_has_half_its_squared_amplitude():
    x = 4 * np.sin(2 * np.pi * 10.3 * np.arange(1000) / 250)
    assert np.exp(log_band_power(x, 250, segment_seconds=2)[1]) == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize("function", [differential_entropy, log_band_power])
@pytest.mark.parametrize(
    ("bands", "message"),
    [
        (BANDS, "'gamma' reaches 45 Hz.*ends at 32 Hz"),
        ({"alpha": (14, 8)}, "low < high"),
        ([(8, 14)], "must map names"),
    ],
)
def test_bad_bands_are_explained(function, bands, message):
    with pytest.raises(InputError, match=message):
        function(np.ones(128), 64, bands)


def test_a_band_too_narrow_for_the_window_is_explained():
    with pytest.raises(InputError, match="'theta' falls between"):
        log_band_power(np.ones(16), 128)
