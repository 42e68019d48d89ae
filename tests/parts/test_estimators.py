"""scikit-learn's estimators as learners, against the same estimators fitted by hand."""

import threading

import numpy as np
import pytest
from mne.decoding import CSP
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from jaxeeg.errors import InputError
from jaxeeg.experiment import run_experiment
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.study import Study
from tests.experiment.small import score, small_config

QUADRANT = {"task__target": "quadrant"}


@pytest.mark.parametrize(
    ("estimator", "fields"),
    [
        (SVC(), QUADRANT),
        (RidgeClassifier(), {}),
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.8), {}),
        (make_pipeline(PCA(3), LogisticRegression()), QUADRANT),
        (Ridge(), {"task__kind": "regression"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_predictions_are_those_of_the_estimator_fitted_on_the_fold(estimator, fields, tmp_path):
    run = run_experiment(
        small_config(learner=estimator, features__normalise="none", **fields), tmp_path
    )
    study = Study(run.settings)
    x = cached_features(study).read(np.arange(len(study.y))).reshape(len(study.y), -1)
    tested = run.predictions().query("fold == 0")
    is_test = study.windows["subject"].isin(tested["subject"])
    expected = clone(estimator).fit(x[~is_test], study.y[~is_test, 0]).predict(x[is_test])
    if classes := run.targets[0].classes:
        assert tested["y_pred"].tolist() == [classes[int(k)] for k in expected]
        np.testing.assert_allclose(tested.filter(regex="^score_").sum(axis=1), 1, atol=1e-5)
    else:
        np.testing.assert_allclose(tested["y_pred"], expected, atol=1e-4)
    assert not hasattr(estimator, "n_features_in_")


@pytest.mark.parametrize(
    "fields",
    [
        {
            "learner": make_pipeline(CSP(4), LogisticRegression()),
            "features__name": "raw",
            "preprocess__highpass": 8,
            "preprocess__lowpass": 13,
        },
        {"learner": GridSearchCV(LogisticRegression(), {"C": [1e-9, 1]}, cv=GroupKFold(2))},
    ],
    ids=["signals keep their shape", "a search gets the groups"],
)
def test_other_kinds_of_estimator_find_the_planted_effect(fields, tmp_path):
    assert score(run_experiment(small_config(**fields), tmp_path)) > 0.7


def test_options_reach_a_pipelines_steps_and_the_seed_fixes_a_forest(tmp_path):
    def scores(name, trees):
        config = small_config(learner=make_pipeline(ExtraTreesClassifier()))
        config.classical.options["extratreesclassifier__n_estimators"] = trees
        return run_experiment(config, tmp_path / name).predictions()["score_high"]

    assert set(scores("one", 1).round(3)) == {0, 1}
    assert scores("a", 5).equals(scores("b", 5))


class Locked(LogisticRegression):
    def fit(self, x, y):
        assert len(x) <= 200, "a whole fold was fitted first"
        self.lock_ = threading.Lock()
        return super().fit(x, y)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"learner": Ridge}, "needs a classifier"),
        ({"learner": PCA}, "lacks fit or predict"),
        ({"learner": SVC, "classical__options__gama": 1}, "Did you mean 'gamma'"),
        ({"learner": make_pipeline(FunctionTransformer(lambda x: x), SVC())}, "no lambda"),
        ({"learner": Locked, "window__seconds": 0.25}, "Saving Locked"),
    ],
)
def test_what_cannot_learn_or_be_saved_is_refused_before_training(fields, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_experiment(small_config(**fields), tmp_path)
