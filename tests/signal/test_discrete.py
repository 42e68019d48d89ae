import numpy as np
import pytest
import pywt
from scipy.special import entr

from jaxeeg.errors import InputError
from jaxeeg.signal import dwt_bands, dwt_features, wavedec
from tests.signal.references import eeg_like, noise

pytestmark = pytest.mark.filterwarnings("ignore:Level value of")


@pytest.mark.parametrize("mode", pywt.Modes.modes)
@pytest.mark.parametrize(
    ("wavelet", "n_times", "level"), [("db4", 128, 4), ("coif3", 7, 2), ("db2", 515, 1)]
)
def test_wavedec_equals_pywavelets(wavelet, n_times, level, mode):
    x = noise(2, n_times)
    expected = pywt.wavedec(x, wavelet, mode, level)
    for ours, theirs in zip(wavedec(x, wavelet, level, mode), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-6 * np.abs(expected[0]).max() + 2e-6)


@pytest.mark.parametrize(("n_times", "level"), [(1, 1), (9, 0), (9, 5)])
def test_wavedec_at_extreme_depths(n_times, level):
    x = noise(n_times)
    expected = pywt.wavedec(x, "haar", level=level)
    for ours, theirs in zip(wavedec(x, "haar", level), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("n_times", [128, 385, 1000])
def test_features_are_energy_and_entropy_of_the_details(n_times):
    x = eeg_like(3, n_times)
    powers = [detail**2 for detail in pywt.wavedec(x, "db4", level=4)[1:]]
    expected = [[power.sum(-1) for power in powers], [entr(power).sum(-1) for power in powers]]
    np.testing.assert_allclose(dwt_features(x), np.moveaxis(expected, -1, 0), rtol=2e-5)


def test_band_names_follow_the_sampling_rate():
    usual = [("theta", (4, 8)), ("alpha", (8, 16)), ("beta", (16, 32)), ("gamma", (32, 64))]
    assert list(dwt_bands(128, 4).items()) == usual
    assert list(dwt_bands(256, 4)) == ["alpha", "beta", "gamma", "high_gamma"]
    assert list(dwt_bands(500, 3)) == ["gamma", "high_gamma", "125-250 Hz"]
    assert list(dwt_bands(128, 6))[:2] == ["1-2 Hz", "delta"]


def test_a_tone_lands_in_the_band_of_its_name():
    tones = np.sin(2 * np.pi * np.array([[6], [11], [22], [45]]) * np.arange(385) / 128)
    assert np.argmax(dwt_features(tones)[:, 0], axis=-1).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("morl", 2), "not a discrete wavelet"),
        (("db4", -1), "level must be"),
        (("db4", 2, "mirror"), "mode cannot be"),
        (("haar", 5, "reflect"), "fewer levels"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        wavedec(noise(8), *arguments)
