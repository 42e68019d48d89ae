import jax
import numpy as np
import pytest

from jaxeeg.errors import InputError
from jaxeeg.signal import cone_of_influence, cwt, cwt_frequencies, filter_bank
from jaxeeg.signal.wavelets import make_wavelet
from tests.signal.references import noise, plain_cwt, relative_error


@pytest.mark.parametrize(
    ("n_times", "options", "count"),
    [
        (1024, {}, 71),
        (2048, {"wavelet": "morlet"}, 82),
        (1024, {"freq_limits": (50, 200)}, 21),
        (1024, {"freq_limits": [100, 200]}, 11),
    ],
)
def test_filter_counts_are_those_mathworks_publishes(n_times, options, count):
    assert len(cwt_frequencies(n_times, 1000, **options)) == count


def test_frequencies_are_those_mathworks_publishes():
    dense = cwt_frequencies(1000, 1, voices=200)
    np.testing.assert_allclose(dense[[-1, 0]], [0.0033, 0.4341], atol=5e-5)
    limited = cwt_frequencies(1024, 1000, freq_limits=(100, 200))
    published = [200, 186.61, 174.11, 162.45, 151.57, 141.42, 131.95]
    np.testing.assert_allclose(limited[:7], published, atol=5e-3)


@pytest.mark.parametrize(("time_bandwidth", "published"), [(60, 4.6296), (10, 1.8445)])
def test_quality_factor_is_that_mathworks_publishes(time_bandwidth, published):
    low, high = make_wavelet("morse", 3, time_bandwidth).support(0.5**0.5)
    assert np.sqrt(low * high) / (high - low) == pytest.approx(published, abs=1e-4)


def test_time_supports_are_those_mathworks_publishes():
    coefs, _ = cwt(np.eye(1, 1024, 512)[0], 1000, freq_limits=(100, 200), boundary="periodic")
    energy = np.cumsum(np.abs(np.asarray(coefs[:6], complex)) ** 2, axis=-1)
    energy /= energy[:, -1:]
    milliseconds = np.argmax(energy > 1 - 1e-4, axis=-1) - np.argmax(energy > 1e-4, axis=-1)
    assert milliseconds.tolist() == [32, 34, 38, 40, 42, 46]


@pytest.mark.parametrize(
    ("wavelet", "count", "first", "last", "cone"),
    [
        ("morse", 100, 55.567932, 0.058160, 1.64770760),
        ("morlet", 101, 47.139897, 0.046035, 1.35047447),
        ("bump", 86, 58.171310, 0.160677, 4.65345578),
    ],
)
def test_range_and_cone_of_a_minute_at_128_hz(wavelet, count, first, last, cone):
    freqs = cwt_frequencies(7680, 128, wavelet=wavelet)
    np.testing.assert_allclose([len(freqs), freqs[0], freqs[-1]], [count, first, last], atol=1e-6)
    edge = cone_of_influence(7680, 128, wavelet=wavelet)
    np.testing.assert_allclose(edge[[0, 127, -128, -1]], [first, cone, cone, first], atol=1e-6)


def test_limits_are_cut_to_what_the_signal_can_show():
    freqs = cwt_frequencies(128, 128, freq_limits=(0, 1000))
    assert freqs[0] == 64
    assert freqs[-1] / 2**0.1 < 2 * 1.6477076 <= freqs[-1]


@pytest.mark.parametrize(("gamma", "time_bandwidth"), [(3, 60), (2, 24)])
def test_matches_ssqueezepy(gamma, time_bandwidth):
    ssqueezepy = pytest.importorskip("ssqueezepy")
    x, beta = noise(1024), time_bandwidth / gamma
    with jax.enable_x64(True):
        coefs, freqs = cwt(x, 1, gamma=gamma, time_bandwidth=time_bandwidth)
    scales = (beta / gamma) ** (1 / gamma) / (2 * np.pi * freqs)
    wavelet = ("gmw", {"gamma": gamma, "beta": beta, "norm": "bandpass", "dtype": "float64"})
    expected, _ = ssqueezepy.cwt(x, wavelet, scales=scales, padtype="symmetric", l1_norm=True)
    np.testing.assert_allclose(coefs, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("wavelet", "n_times", "boundary"),
    [
        ("morse", 4, "reflection"),
        ("morse", 250, "reflection"),
        ("morlet", 251, "reflection"),
        ("bump", 250, "reflection"),
        ("morse", 250, "periodic"),
        ("morlet", 251, "periodic"),
    ],
)
def test_matches_the_plain_transform(wavelet, n_times, boundary):
    x = noise(n_times)
    coefs, freqs = cwt(x, 128, wavelet=wavelet, boundary=boundary)
    margin = n_times // 2 if boundary == "reflection" else 0
    assert relative_error(coefs, plain_cwt(x, freqs / 128, wavelet, margin)) < 2e-6


def test_a_long_signal_reflects_only_a_few_samples():
    x = noise(102_366)
    coefs, freqs = cwt(x, 128, freq_limits=(8, 12))
    assert relative_error(coefs, plain_cwt(x, freqs / 128, "morse", margin=17)) < 2e-6


@pytest.mark.parametrize("wavelet", ["morse", "morlet", "bump"])
def test_filters_computed_on_the_device_are_as_good(wavelet, monkeypatch):
    monkeypatch.setattr(filter_bank, "LARGEST_CONSTANT", 0)
    x = noise(302)
    coefs, freqs = cwt(x, 128, wavelet=wavelet)
    assert relative_error(coefs, plain_cwt(x, freqs / 128, wavelet, 151)) < 1e-5


def test_a_sinusoid_keeps_its_amplitude_whatever_the_offset():
    freqs = cwt_frequencies(1024, 128)
    x = 3 * np.cos(2 * np.pi * freqs[20] * np.arange(1024) / 128) + 2e4
    np.testing.assert_allclose(np.abs(cwt(x, 128)[0][20, 200:-200]), 3, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelet": "morlett"}, "Did you mean 'morlet'"),
        ({"boundary": "zero"}, "reflection, periodic"),
        ({"voices": 2.5}, "voices must be a whole number"),
        ({"gamma": 3, "time_bandwidth": 2}, "gamma <= time_bandwidth"),
        ({"freq_limits": (45, 4)}, "low < high"),
        ({"freq_limits": 45}, r"\(low, high\)"),
        ({"freq_limits": (70, 90)}, "to 64 Hz that this signal can show"),
        ({"freq_limits": (0.1, 1)}, "longer signal"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        cwt(noise(128), 128, **options)


def test_bad_signals_and_rates_are_explained():
    with pytest.raises(InputError, match="Time must be the last axis"):
        cwt(noise(128, 2), 128)
    with pytest.raises(InputError, match="must be real"):
        cwt(noise(128) * 1j, 128)
    with pytest.raises(InputError, match="sfreq must be a positive number"):
        cwt(noise(128), 0)
    with pytest.raises(InputError, match="cannot be traced"):
        jax.jit(cwt)(noise(128), 128.0)
