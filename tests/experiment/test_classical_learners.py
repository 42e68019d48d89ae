import dataclasses

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.svm import SVC

from jaxeeg.data.examples.targets import Target
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from jaxeeg.errors import InputError
from jaxeeg.experiment import run_experiment
from jaxeeg.experiment.config import SearchSettings, Settings, SvmSettings
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import Examples, FoldData, Problem
from jaxeeg.experiment.learners.search import inner_folds, region_sets, stratified_sample
from tests.experiment.small import DATA, score, small_config

LEARNERS = ["svm", "knn", "forest", "linear"]
IMAGES = {
    "data__options": DATA | {"channels": ("F3", "F4", "C3", "C4", "P3", "P4"), "effect": 1.5},
    "window__seconds": 4.0,
    "split__folds": 2,
    "features__name": "rgb",
    "features__size": (16, 8),
    "features__normalise": "none",
}
NETWORK = {
    "learner": "network_svm",
    "model__name": "resnet",
    "model__depth": 6,
    "model__width": 4,
    "train__epochs": 1,
}


@pytest.mark.parametrize("learner", LEARNERS)
def test_recovers_the_planted_classes(learner, tmp_path):
    config = small_config(learner=learner, task__target="valence,quadrant", classical__trees=20)
    run = run_experiment(config, tmp_path)
    assert score(run, "valence") > 0.85
    assert score(run, "quadrant") > 0.75


@pytest.mark.parametrize("learner", LEARNERS)
def test_recovers_the_planted_ratings(learner, tmp_path):
    config = small_config(learner=learner, task__kind="regression", classical__trees=20)
    table = run_experiment(config, tmp_path).predictions()
    truth, ours, trivial = (table[c].astype(float) for c in ("y_true", "y_pred", "trivial"))
    assert np.std(ours - truth) < 0.6 * np.std(trivial - truth)


@pytest.mark.parametrize(("kind", "pick"), [("binary", max), ("regression", min)])
def test_the_grid_is_recorded_and_its_best_point_chosen(kind, pick, tmp_path):
    config = small_config(learner="svm", task__kind=kind, svm__C="1,50", svm__gamma="0.01,100")
    for fold in run_experiment(config, tmp_path).folds():
        assert len(fold["search"]) == 4
        top = pick(fold["search"], key=lambda candidate: candidate["score"])
        assert fold["chosen"] == {"valence": {"C": top["C"], "gamma": 0.01}}


def test_chained_svms_recover_both_dimensions(tmp_path):
    config = small_config(learner="svm", task__target="valence,arousal", svm__chain=True)
    run = run_experiment(config, tmp_path)
    assert min(score(run, "valence"), score(run, "arousal")) > 0.85
    assert {"valence given arousal", "arousal given valence"} < run.folds()[0]["chosen"].keys()


@pytest.mark.parametrize("fields", [{"learner": "svm", "search__share": 1.0}, NETWORK])
def test_the_region_search_finds_the_planted_region(fields, tmp_path):
    layers = ("conv1", "pool1") if fields is NETWORK else ()
    config = small_config(**IMAGES, **fields, search__regions=2, search__layers=layers)
    run = run_experiment(config, tmp_path)
    for fold in run.folds():
        assert fold["chosen"]["regions"] == ["frontal"]
        assert len(fold["search"]) == 6 * max(1, len(layers))
        top = max(fold["search"], key=lambda candidate: candidate["score"])
        assert fold["chosen"].get("layer") == top.get("layer")
    assert set(run.image_predictions()["channel"]) == {"F3", "F4"}
    assert score(run) > 0.85


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"learner": "svm", "search__regions": 1}, "features.name=rgb"),
        ({"learner": "svm", "svm__chain": True}, "only one"),
        ({"learner": "svm", "svm__C": "1,0"}, "svm.C"),
        ({"learner": "linear", "classical__C": 0}, "classical.C"),
        ({"learner": "network_svm", "features__name": "raw"}, "no named layers"),
        (IMAGES | NETWORK | {"model__layer": "conv9"}, "model.layer cannot be"),
        (IMAGES | NETWORK | {"search__regions": 1, "split__validation": 0.0}, "there is none"),
    ],
)
def test_unsuitable_settings_are_refused_before_any_work(fields, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_experiment(small_config(**fields), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.fixture
def table(tmp_path):
    """Four groups of examples with two related, noisy targets."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(160, 1, 6)).astype(np.float32)
    shared = x[:, 0, :1] + rng.normal(size=(160, 1))
    y = (shared + 0.5 * x[:, 0, 1:3] > 0).astype(np.float32)
    rows = np.arange(len(x))
    seen = Examples(lambda rows: x[rows], rows, y, groups=rows // 40, channels=0 * rows)
    return FoldData("Fold", seen, np.zeros(len(x), bool), tmp_path, seed=0)


def svm_learner(**svm):
    settings = Settings(learner="svm", svm=SvmSettings(**svm), search=SearchSettings(share=1.0))
    targets = tuple(Target(name, ("low", "high")) for name in ("valence", "arousal"))
    return make_learner(Problem(settings, targets, ("features",), 1.0, 6))


def held_out(model, fold, target):
    x, y = fold.seen.features()[:, 0], fold.seen.y[:, target]
    return cross_val_predict(model, x, y, groups=fold.seen.groups, cv=LeaveOneGroupOut())


def test_search_scores_equal_scikit_learns_grouped_cross_validation(table):
    search = svm_learner(C=(1.0, 50.0), gamma=(0.01, 1.0)).fit(table)["search"]
    assert len(search) == 8
    for row in search:
        target = ("valence", "arousal").index(row["target"])
        predicted = held_out(SVC(C=row["C"], gamma=row["gamma"]), table, target)
        expected = balanced_accuracy_score(table.seen.y[:, target], predicted)
        assert row["score"] == pytest.approx(expected)


def test_a_chain_is_fed_predictions_made_out_of_fold(table):
    learner = svm_learner(C=(50.0,), gamma=(0.3,), chain=True)
    learner.fit(table)
    new = np.random.default_rng(1).normal(size=(50, 6)).astype(np.float32)
    scores = learner.load(table.directory).function(new[:, None], None)
    x, y = table.seen.features()[:, 0], table.seen.y
    for own, other in ((0, 1), (1, 0)):
        first = SVC(C=50, gamma=0.3).fit(x, y[:, other])
        fed = held_out(first, table, other)
        assert (fed != y[:, other]).mean() > 0.2 > (first.predict(x) != y[:, other]).mean()
        second = SVC(C=50, gamma=0.3).fit(np.c_[x, fed], y[:, own])
        decision = second.decision_function(np.c_[new, first.predict(new)])
        np.testing.assert_allclose(scores[:, 2 * own + 1], 1 / (1 + np.exp(-decision)), atol=2e-3)


def test_a_search_needs_two_groups(table):
    alone = dataclasses.replace(table, seen=table.seen[:40])
    with pytest.raises(InputError, match="there is only one"):
        svm_learner(C=(1.0, 2.0)).fit(alone)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("group_size", [1, 30])
def test_the_sampled_third_keeps_class_shares_and_inner_folds_keep_groups(group_size, seed):
    rng = np.random.default_rng(seed)
    y, groups = (rng.random(600) < 0.2).astype(float), np.arange(600) // group_size
    sample = stratified_sample(y[:, None], groups, 1 / 3, rng)
    assert len(set(sample)) == 200
    assert abs(y[sample].sum() - y.sum() / 3) <= 1
    folds = inner_folds(sample, y, groups, 6, rng)
    assert len(folds) == 6
    assert sorted(np.concatenate([test for _, test in folds])) == list(sample)
    for train, test in folds:
        assert len(train) + len(test) == 200
        assert not set(groups[train]) & set(groups[test])
    if group_size == 1:
        assert np.ptp([y[test].sum() for _, test in folds]) <= 1


def test_nine_regions_give_every_combination():
    assert [len(region_sets(DEAP_CHANNELS, most)) for most in (1, 2, 9, 99)] == [9, 45, 511, 511]
