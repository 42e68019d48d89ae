import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from jaxeeg import signal
from jaxeeg.errors import InputError
from jaxeeg.experiment import default_config
from jaxeeg.experiment.learners.svm import SvmLearner
from jaxeeg.inference import EEGClassifier, EEGRegressor, FeatureTransformer
from tests.inference.runs import CHANNELS

SVM = {"learner": "svm", "features.name": "dwt"}
RNG = np.random.default_rng(0)
LEVEL = RNG.uniform(0, 1, 60)
Y, GROUPS = np.where(np.arange(60) % 2, "calm", "alert"), np.arange(60) // 6
ALPHA = np.sin(2 * np.pi * 11 * np.arange(128) / 128)
X = RNG.normal(0, 5, (60, 5, 128)) + (20 * (Y == "calm") + 8 * LEVEL)[:, None, None] * ALPHA


def test_the_classifier_equals_scikit_learns_scaler_and_svm_on_our_features():
    labels = np.random.default_rng(1).integers(0, 3, 60)
    ours = EEGClassifier(overrides=SVM, sfreq=128).fit(X[:40], labels[:40])
    features = FeatureTransformer(overrides=SVM, sfreq=128)
    theirs = make_pipeline(features, StandardScaler(), SVC()).fit(X[:40], labels[:40])
    assert len(set(ours.predict(X))) == 3
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))
    np.testing.assert_allclose(ours.predict_proba(X).sum(axis=1), 1, atol=1e-5)


def test_cross_validation_and_grid_search_work_on_a_config_object():
    config = default_config()
    config.learner, config.features.name = "svm", "dwt"
    model, folds = EEGClassifier(config, sfreq=128), GroupKFold(2)
    scores = cross_val_score(model, X, Y, groups=GROUPS, cv=folds, params={"groups": GROUPS})
    assert scores.min() > 0.9
    grid = {"overrides": [{"svm.gamma": 1000.0}, {"svm.gamma": 0.0}]}
    assert GridSearchCV(model, grid, cv=2).fit(X, Y).best_params_ == {"overrides": {"svm.gamma": 0}}


def test_inner_validation_keeps_groups_whole(monkeypatch):
    folds, fit = [], SvmLearner.fit
    monkeypatch.setattr(SvmLearner, "fit", lambda self, f: folds.append(f) or fit(self, f))
    names = np.char.add("person ", GROUPS.astype(str))
    EEGClassifier(overrides=SVM | {"svm.C": (1, 10)}, sfreq=128).fit(X, Y, groups=names)
    (fold,) = folds
    np.testing.assert_array_equal(fold.seen.groups, GROUPS)
    assert len(fold.validation) == 12
    assert not set(fold.train.groups) & set(fold.validation.groups)


def test_a_network_can_be_fitted_copied_and_cloned():
    fields = {"model.kernel_length": 5, "model.filters": (2,), "train.epochs": 1}
    model = EEGClassifier(overrides=fields | {"split.validation": 0}, sfreq=128).fit(X, Y)
    scores = model.predict_proba(X)
    assert scores.std(axis=0).min() > 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X), scores)
    with pytest.raises(NotFittedError):
        clone(model).predict(X)


def test_the_regressor_takes_a_table_of_features_and_answers_in_the_targets_units():
    y = 500 + 20 * (Y == "calm") + 8 * LEVEL
    features = FeatureTransformer(overrides=SVM, sfreq=128)
    model = make_pipeline(features, StandardScaler(), EEGRegressor(overrides=SVM))
    assert model.fit(X[:40], y[:40]).score(X[40:], y[40:]) > 0.8
    both = model.fit(X[:40], np.c_[y, -y][:40]).predict(X[40:])
    single = model.fit(X[:40], y[:40]).predict(X[40:])
    np.testing.assert_allclose(both, np.c_[single, -single], atol=0.05)


def test_epochs_bring_their_rate_channels_and_unit():
    epochs = mne.EpochsArray(X * 1e-6, mne.create_info(CHANNELS, 128, "eeg"), verbose="error")
    fields = SVM | {"data.channels": "Pz,AF3"}
    expected = np.reshape(signal.dwt_features(X[:, [2, 0]].astype(np.float32)), (60, -1))
    found = FeatureTransformer(overrides=fields).fit_transform(epochs)
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    assert cross_val_score(EEGClassifier(overrides=fields), epochs, Y, cv=2).min() > 0.9


def test_a_baseline_comes_from_the_start_of_each_window():
    fields = SVM | {"features.remove_baseline": True, "window.baseline_seconds": 1.0}
    plain = FeatureTransformer(overrides=SVM, sfreq=128).fit_transform(X[:2])
    found = FeatureTransformer(overrides=fields, sfreq=128).fit_transform([np.hstack(X[:2])])
    np.testing.assert_allclose(found[0], plain[1] - plain[0], rtol=1e-3, atol=0.1)


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({"sfreq": None}, X, "Give sfreq"),
        ({"ch_names": CHANNELS[:2]}, X, "2 ch_names for 5 channels"),
        ({"overrides": SVM | {"features.remove_baseline": True}}, X, "baseline_seconds"),
        ({"overrides": SVM | {"features.normalise": "subject"}}, X, "each window's subject"),
        ({}, X * np.nan, "NaN"),
        ({}, X[..., :120], "was fitted on"),
    ],
)
def test_mistakes_are_named(options, x, message):
    with pytest.raises(InputError, match=message):
        EEGClassifier(**{"overrides": SVM, "sfreq": 128} | options).fit(X, Y).predict(x)


def epochs_of(x, bads=()):
    epochs = mne.EpochsArray(x * 1e-6, mne.create_info(CHANNELS, 128, "eeg"), verbose="error")
    epochs.info["bads"] = list(bads)
    return epochs


@pytest.mark.filterwarnings("error::UserWarning")
def test_volts_are_named_and_microvolts_pass_in_silence():
    model = EEGClassifier(overrides=SVM).fit(epochs_of(X), Y)
    np.testing.assert_array_equal(model.predict(X), Y)
    with pytest.warns(UserWarning, match="multiply volts"):
        model.predict(epochs_of(X).get_data())
    with pytest.warns(UserWarning, match="looks like volts"):
        EEGClassifier(overrides=SVM, sfreq=128).fit(X * 1e-6, Y)


@pytest.mark.filterwarnings("error::UserWarning")
def test_bad_channels_are_named_where_the_model_uses_them():
    model, marked = FeatureTransformer(overrides=SVM), epochs_of(X, ["T7"])
    with pytest.warns(UserWarning, match="marks T7 as bad"):
        model.fit(marked)
    with pytest.warns(UserWarning, match="marks T7 as bad"):
        model.fit(epochs_of(X)).transform(marked)
    FeatureTransformer(overrides=SVM | {"data.channels": "Pz"}).fit_transform(marked)


def test_swapped_axes_are_named():
    model = FeatureTransformer(overrides=SVM, sfreq=128)
    with pytest.warns(UserWarning, match="axes swapped"):
        model.fit(X.swapaxes(1, 2))
    with pytest.raises(InputError, match="axes are swapped"):
        model.fit(X).transform(X.swapaxes(1, 2))


@pytest.mark.parametrize("names", [list("abc"), [0, 1, 2]])
def test_a_dataframes_columns_are_matched_by_name(names):
    table = pd.DataFrame(np.c_[3.0 * (Y == "calm"), LEVEL, LEVEL[::-1]], columns=names)
    model = EEGClassifier(overrides={"learner": "linear"}).fit(table, Y)
    np.testing.assert_array_equal(model.predict(table[names[::-1]]), Y)
    with pytest.raises(InputError, match=r"these differ: .*other"):
        model.predict(table.rename(columns={names[0]: "other"}))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [EEGClassifier, EEGRegressor])
def test_scikit_learns_own_checks_pass(kind):
    results = check_estimator(kind(overrides={"learner": "linear"}), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45
