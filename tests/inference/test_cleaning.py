import numpy as np
import pytest

from jaxeeg.data.preprocessing import filters
from jaxeeg.data.preprocessing.chain import Preprocessing, preprocess
from jaxeeg.inference.cleaning import Cleaner, Route
from tests.inference.runs import CHANNELS, noise


def clean(x, settings, sfreq, data_sfreq, seed=0):
    cleaner = Cleaner(Route(settings, CHANNELS, sfreq, data_sfreq), shortest=64)
    cuts = np.sort(np.random.default_rng(seed).integers(0, x.shape[1], 40))
    pieces = [cleaner(piece) for piece in np.split(x, cuts, axis=1)]
    return np.hstack([*pieces, cleaner(x[:, :0], last=True)])


@pytest.mark.parametrize(
    "settings",
    [
        Preprocessing(),
        Preprocessing(preset="wcnn_svm", resample=128.0),
        Preprocessing(highpass=1.0, resample=128.0, causal=True),
    ],
)
def test_pieces_of_a_long_signal_equal_the_whole(settings):
    x = noise(131.3, 250) + 4000
    expected = preprocess(x, 250.0, CHANNELS, settings)
    np.testing.assert_allclose(clean(x, settings, 250.0, 250.0), expected, atol=1e-3)


@pytest.mark.parametrize("sfreq", [500.0, 256.0, 160.0, 64.0])
def test_another_rate_is_converted_without_a_shift(sfreq):
    x = noise(10, sfreq)
    expected = filters.resample(x, *filters.resampling_ratio(sfreq, 128.0))
    found = clean(x, Preprocessing(), sfreq, 128.0)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found[:, 25:-25], expected[:, 25:-25], atol=1e-3)


@pytest.mark.parametrize("causal", [True, False])
def test_each_side_of_a_gap_is_filtered_as_a_trial_of_its_own(causal):
    settings, x = Preprocessing(highpass=1.0, resample=128.0, causal=causal), noise(20, 256) + 4000
    x[:, :100] = x[2, 2000:2600:7] = x[2, 2599] = np.nan
    found = clean(x, settings, 256.0, 256.0)
    for start, stop in ((100, 2000), (2600, 5120)):
        expected = preprocess(x[:, start:stop], 256.0, CHANNELS, settings)
        np.testing.assert_allclose(found[:, start // 2 : stop // 2], expected, atol=1e-3)
    assert np.isnan(found[:, :50]).all()


def test_eog_is_regressed_out_of_signal_and_baseline_by_the_same_weights():
    settings, eyes = Preprocessing(regress_eog=True), 20 * noise(23, seed=1, n_chans=1)
    brain = noise(23)
    x = np.vstack([brain + 0.5 * eyes, eyes])
    baseline, signal = x[:, :32], x[:, 32:]
    route = Route(settings, CHANNELS, 128.0, 128.0)
    expected = preprocess(signal[:5], 128.0, CHANNELS, settings, eog=signal[5:])
    np.testing.assert_allclose(clean(signal, settings, 128.0, 128.0), expected, atol=1e-3)
    left = route.clean_baseline(baseline, signal) - brain[:, :32]
    assert left.std(axis=1).max() < 0.6  # a fit to these 32 samples alone leaves 1.8 on average
