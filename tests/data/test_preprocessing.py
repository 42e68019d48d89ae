import dataclasses
import itertools

import mne
import numpy as np
import pytest
from scipy import signal

from jaxeeg.data.preprocessing.chain import (
    CausalChain,
    Preprocessing,
    find_bad_channels,
    preprocess,
    preprocess_trial,
)
from jaxeeg.data.recordings.montages import DEAP_CHANNELS, electrode_positions, mne_info
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError
from tests.data.recording_files import NAMES, noise


def sines(hertz, sfreq, seconds=20):
    return 10 * np.sin(2 * np.pi * np.outer(hertz, np.arange(round(seconds * sfreq)) / sfreq))


def smooth_field(n_times, seed=0):
    """A signal that varies slowly over the scalp, as interpolation assumes."""
    places = np.array([electrode_positions()[name] for name in DEAP_CHANNELS])
    return 10 * places @ noise(n_times, 3, seed) + noise(n_times, 1, seed + 1)


def test_the_defaults_change_nothing():
    x = noise(50).astype(np.float32)
    x[0, 3] = np.nan
    np.testing.assert_array_equal(preprocess(x, 128, NAMES, Preprocessing()), x)


def test_filters_and_reference_equal_those_of_mne():
    x = noise(256 * 40)
    raw = mne.io.RawArray(x.copy(), mne_info(NAMES, 256), verbose="error")
    with mne.use_log_level("error"):
        expected = raw.set_eeg_reference().filter(0.5, 45).notch_filter(50).get_data()
    ours = preprocess(x, 256, NAMES, Preprocessing(preset="wcnn_svm"))
    np.testing.assert_allclose(ours[:, 2000:-2000], expected[:, 2000:-2000], atol=1e-4)


@pytest.mark.parametrize("sfreq", [512, 250, 100, 600.615])
def test_resampling_keeps_time_and_amplitude_under_an_offset(sfreq):
    out = preprocess(sines([3, 10, 20, 30], sfreq) + 5e4, sfreq, NAMES, Preprocessing(resample=128))
    expected = sines([3, 10, 20, 30], 128)
    np.testing.assert_allclose(out[:, 20:2500] - 5e4, expected[:, 20:2500], atol=0.1)


def test_resampling_does_not_alias():
    out = preprocess(sines([80, 100, 150, 200], 512), 512, NAMES, Preprocessing(resample=128))
    assert np.abs(out[:, 20:-20]).max() < 0.05


@pytest.mark.parametrize("causal", [False, True])
def test_an_offset_does_not_ring_in_a_short_signal(causal):
    settings = Preprocessing(highpass=0.5, notch=50, causal=causal)
    assert np.abs(preprocess(np.full((4, 100), 6e4), 250, NAMES, settings)).max() < 1e-3


@pytest.mark.parametrize("sfreq", [250.0, 512.0, 100.0])
def test_a_piece_with_its_margin_equals_the_whole(sfreq):
    settings = Preprocessing(highpass=2, lowpass=40, resample=128, reference="average")
    x, (up, down) = noise(round(12 * sfreq)), settings.resampling_ratio(sfreq)
    margin, start, stop = (
        round(settings.margin_seconds(sfreq) * sfreq),
        int(4 * sfreq),
        int(7 * sfreq),
    )
    piece = preprocess(x[:, start - margin : stop + margin], sfreq, NAMES, settings)
    whole = preprocess(x, sfreq, NAMES, settings)
    skip = margin * up // down
    np.testing.assert_allclose(piece[:, skip:-skip], whole[:, 4 * 128 : 7 * 128], atol=1e-5)


@pytest.mark.parametrize("sfreq", [128.0, 250.0, 512.0, 110.0])
def test_any_chunking_of_the_causal_chain_equals_the_whole(sfreq):
    settings = Preprocessing(preset="wcnn_svm", resample=128, bad_channels=("Cz",), causal=True)
    x = noise(700)
    whole = preprocess(x, sfreq, NAMES, settings)
    assert whole.shape[1] == np.ceil(700 * 128 / sfreq)
    for seed in range(5):
        edges = [0, 0, 1, *np.sort(np.random.default_rng(seed).integers(1, 700, 30)), 700]
        chain = CausalChain(settings, sfreq, NAMES)
        chunks = [chain(x[:, a:b]) for a, b in itertools.pairwise(edges)]
        np.testing.assert_allclose(np.concatenate(chunks, axis=1), whole, atol=1e-5)


def test_causal_filters_and_delay():
    x = noise(500)
    x[:, 0] = 0
    expected = signal.lfilter(*signal.butter(4, 30, fs=250), x)
    ours = preprocess(x, 250, NAMES, Preprocessing(lowpass=30, causal=True))
    np.testing.assert_allclose(ours, expected, atol=1e-4)
    out = preprocess(
        sines([3, 7, 9, 20], 250), 250, NAMES, Preprocessing(resample=128, causal=True)
    )
    np.testing.assert_allclose(out[:, 30:], sines([3, 7, 9, 20], 128)[:, 20:-10], atol=0.05)
    hum = preprocess(sines([50] * 4, 250), 250, NAMES, Preprocessing(notch=50, causal=True))
    assert np.abs(hum[:, 1000:]).max() < 0.01


def test_eog_regression_equals_that_of_mne():
    eog = noise(1000, 2, seed=1)
    x = noise(1000) + noise(2, 4, seed=2) / 20 @ eog
    info = mne.create_info([*NAMES, "h", "v"], 128, ["eeg"] * 4 + ["eog"] * 2)
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(np.vstack([x, eog]), info).set_eeg_reference()
        expected = mne.preprocessing.EOGRegression().fit(raw).apply(raw).get_data("eeg")
    settings = Preprocessing(regress_eog=True, reference="average")
    np.testing.assert_allclose(preprocess(x, 128, NAMES, settings, eog=eog), expected, atol=1e-4)


def test_bad_channels_are_found_and_rebuilt_in_signal_and_baseline():
    eeg, baseline = smooth_field(512), smooth_field(128, seed=5)
    broken, broken_baseline = eeg.copy(), baseline.copy()
    broken[6], broken[15], broken[18] = 4000, 20 * noise(512, 1, seed=9), np.nan
    broken_baseline[6] = noise(128, 1, seed=8)  # Looks sound, but follows the signal.
    settings = Preprocessing(detect_bad=True, bad_channels=("fc1",))
    assert find_bad_channels(broken, 128, DEAP_CHANNELS, settings) == ("FC1", "C3", "Pz", "Fz")
    trial = Trial(eeg=broken, baseline=broken_baseline, subject="1", trial="1", labels={})
    result = preprocess_trial(trial, 128, DEAP_CHANNELS, settings)
    for ours, truth in ((result.eeg, eeg), (result.baseline, baseline)):
        assert (np.std(ours - truth, axis=1) < 0.1 * truth.std(axis=1)).all()


def test_settings_survive_json_and_overrule_their_preset():
    settings = Preprocessing(preset="deap", highpass=1.0, bad_channels="Cz, Pz")
    assert (settings.highpass, settings.lowpass, settings.output_sfreq(512)) == (1, 45, 128)
    assert (
        Preprocessing(**dataclasses.asdict(settings) | {"bad_channels": ["Cz", "Pz"]}) == settings
    )
    assert not settings.is_causal
    assert Preprocessing(reference="average").is_causal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "deep"}, "Did you mean 'deap'"),
        ({"highpass": 40, "lowpass": 4}, "must be below"),
        ({"highpass": -1}, "cannot be -1"),
        ({"lowpass": 70}, "ends at 64 Hz"),
        ({"preset": "deap"}, "needs EOG"),
        ({"detect_bad": True, "causal": True}, "cannot be causal"),
        ({"bad_channels": ("Pz",)}, "no channel Pz"),
        ({"bad_channels": ("Cz", "C3")}, "needs 3 good"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        preprocess(noise(256), 128, NAMES, Preprocessing(**options))


def test_filters_refuse_nan_and_streams_refuse_lookahead():
    for causal in (False, True):
        with pytest.raises(InputError, match="NaN"):
            preprocess(noise(99) * np.nan, 128, NAMES, Preprocessing(lowpass=30, causal=causal))
    with pytest.raises(InputError, match="later samples"):
        CausalChain(Preprocessing(lowpass=30), 128, NAMES)
