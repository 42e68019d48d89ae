import functools

import numpy as np
import pytest
import pywt
import scipy.signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from jaxeeg.data.builders.synthetic import Synthetic
from jaxeeg.data.prepared.dataset import load_dataset
from jaxeeg.data.recordings.montages import REGIONS
from jaxeeg.errors import InputError

SMALL = {"n_subjects": 6, "n_trials": 12, "seconds": 8}


@pytest.fixture(scope="module")
def small():
    return load_dataset("synthetic", **SMALL)


@functools.cache
def stacked(dataset, field):
    return np.stack([getattr(trial, field) for trial in dataset])


def signals(dataset, region, field="eeg"):
    return stacked(dataset, field)[:, np.isin(dataset.ch_names, REGIONS[region])]


def band_power(x):
    power = scipy.signal.welch(x, 128, nperseg=128)[1]
    return np.log(np.stack([power[..., 8:14].sum(-1), power[..., 14:31].sum(-1)], -1))


def accuracy(dataset, features, label, model=None):
    """On unseen subjects."""
    return cross_val_score(
        make_pipeline(StandardScaler(), model or LinearDiscriminantAnalysis()),
        features.reshape(len(dataset), -1),
        dataset.label_values[label] > 5,
        groups=dataset.trials.subject,
        cv=LeaveOneGroupOut(),
    ).mean()


@pytest.mark.parametrize("label", ["valence", "arousal"])
def test_effect_is_learnt_across_subjects(small, label):
    x = signals(small, "frontal")
    assert accuracy(small, band_power(x), label) > 0.9
    energies = np.stack([(c**2).mean(-1) for c in pywt.wavedec(x, "db4", level=4)[1:]], -1)
    assert accuracy(small, energies, label, SVC()) > 0.9
    # As in a min-max scaled image of one channel, the overall amplitude is taken away.
    one = scipy.signal.welch(x[:, 0], 128, nperseg=32)[1] ** 0.5
    assert accuracy(small, one / one.max(-1, keepdims=True), label) > 0.85


@pytest.mark.parametrize("label", ["valence", "arousal"])
def test_effect_is_nowhere_else(small, label):
    elsewhere = [signals(small, region) for region in REGIONS if region != "frontal"]
    elsewhere.append(signals(small, "frontal", "baseline"))
    elsewhere.append(signals(load_dataset("synthetic", **SMALL, effect=0), "frontal"))
    scores = [accuracy(small, band_power(x), label) for x in elsewhere]
    assert max(scores) < 0.7 and abs(np.mean(scores) - 0.5) < 0.08


def test_ratings_are_balanced_and_follow_the_video_in_part(small):
    ratings = small.label_values
    quadrants = (ratings[["valence", "arousal"]] > 5).value_counts()
    assert len(quadrants) == 4 and quadrants.min() >= 16
    assert ratings.min().min() >= 1 and ratings.max().max() <= 9
    share_high = (ratings.valence > 5).groupby(small.trials.stimulus).mean()
    # Six coin tosses agree with their majority 0.66 of the time.
    assert 0.7 < np.maximum(share_high, 1 - share_high).mean() < 0.85


def test_background_falls_with_frequency_and_differs_between_subjects(small):
    freqs, power = scipy.signal.welch(signals(small, "occipital"), 128, nperseg=128)
    spectra = power.reshape(6, -1, len(freqs)).mean(1)
    clear = [4, 5, 6, 32, 40, 48, 56]
    slopes = np.polyfit(np.log(freqs[clear]), np.log(spectra[:, clear].T), 1)[0]
    assert np.all(np.abs(slopes + 1) < 0.3) and np.ptp(slopes) > 0.1


def test_shape_notice_and_repeatability(small):
    assert small.synthetic and "synthetic" in small.notices[0]
    assert (small[0].eeg.shape, small[0].baseline.shape) == ((32, 1024), (32, 384))
    fewer = load_dataset("synthetic", n_subjects=1, n_trials=2, seconds=8)
    np.testing.assert_array_equal(fewer[1].eeg, small[1].eeg)
    other = load_dataset("synthetic", n_subjects=1, n_trials=2, seconds=8, seed=1)
    assert not np.allclose(other[1].eeg, small[1].eeg)


def test_channels_and_jitter():
    options = {"n_subjects": 1, "n_trials": 6, "seconds": 2, "jitter": 0.5}
    dataset = load_dataset("synthetic", channels=["af3", "T3"], **options)
    assert dataset.ch_names == ("AF3", "T7") and "carry no effect" in dataset.notices[1]
    assert dataset.trials.n_times.between(128, 256).all() and dataset.trials.n_times.nunique() > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_subjects": 0}, "n_subjects must be from 1"),
        ({"seconds": float("nan")}, "seconds must be from"),
        ({"n_trials": 2.5}, "whole number"),
        ({"n_trails": 2}, "Did you mean 'n_trials'"),
        ({"channels": "T3,T7"}, "twice"),
        ({"source": "recordings"}, "is generated"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        load_dataset("synthetic", **options)


def test_a_new_builder_finds_what_another_prepared(tmp_path):
    options = {"data_dir": tmp_path, "n_subjects": 1, "n_trials": 2, "seconds": 1.0}
    Synthetic(**options).download_and_prepare()
    assert len(Synthetic(**options).as_data_source(split="train")) == 2
