"""The blend, and a front end's fitted stage."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

from jaxeeg.errors import InputError
from jaxeeg.experiment import front_end, load_config, run_experiment
from jaxeeg.experiment.data_source import open_dataset
from jaxeeg.experiment.run.workdir import read_arrays
from jaxeeg.experiment.scores.results import judge
from jaxeeg.inference import EEGClassifier, Pipeline
from tests.experiment.small import CHANNELS, score, small_config
from tests.inference.runs import noise

OWN = Path(__file__).parents[1] / "parts" / "own.py"
POWER = {"learner": "linear"}
USELESS = {"learner": "knn", "features.options.bands": [(50, 60)]}
IMAGES = {
    "learner": "sklearn.naive_bayes:GaussianNB",
    "features.name": "rgb",
    "features.size": (4, 2),
}
NETWORK = {
    "learner": "network",
    "features.name": f"{OWN}:log_variance",
    "model.name": f"{OWN}:dense",
    "train.epochs": 2,
}


def blend(members, **fields):
    return small_config(learner="blend", classical__options__members=members, **fields)


def test_a_blend_is_the_weighted_mean_of_its_members_log_scores(tmp_path):
    members = {
        "tangent": POWER | {"features.name": "tangent"},
        "images": IMAGES,
        "network": NETWORK,
    }
    alone = []
    for name, fields in members.items():
        run = run_experiment(
            small_config(**{k.replace(".", "__"): v for k, v in fields.items()}), tmp_path / name
        )
        alone.append(run.predictions()[["score_low", "score_high"]].to_numpy())
    run = run_experiment(blend(members, classical__options__weights=(2, 1, 1)), tmp_path / "blend")
    expected = softmax(np.tensordot([0.5, 0.25, 0.25], np.log(np.array(alone) + 1e-3), 1), axis=1)
    np.testing.assert_allclose(run.predictions()[["score_low", "score_high"]], expected, atol=1e-4)

    assert len(run.info["code"]) == 3 and len(list((run.path / "code").glob("*/own.py"))) == 2
    for opens in (lambda: Pipeline.load(run.path), lambda: load_config(run.path / "config.json")):
        with pytest.raises(InputError, match="would run"):
            opens()
    assert (
        Pipeline.load(run.path, trust_code=True)
        .predict(noise(4), sfreq=128)["y_pred"]
        .notna()
        .all()
    )


@pytest.mark.parametrize("kind", ["binary", "regression"])
def test_fitted_weights_are_not_fooled_by_a_member_that_knows_its_training_data(kind, tmp_path):
    config = blend(
        {"good": POWER, "memory": USELESS},
        classical__options__weights="fitted",
        task__kind=kind,
        search__folds=2,
    )
    run = run_experiment(config, tmp_path)
    assert all(fold["chosen"]["valence"]["good"] > 0.75 for fold in run.folds())
    assert not list(tmp_path.rglob("inner-folds")) and not run.info["notices"][:-1]


def test_fitted_weights_learn_nothing_from_random_labels(tmp_path):
    fields = {
        "task__shuffle_labels": True,
        "task__target": "valence,arousal,dominance,liking",
        "search__folds": 2,
    }
    run = run_experiment(
        blend({"a": POWER, "b": USELESS}, classical__options__weights="fitted", **fields), tmp_path
    )
    assert np.mean([score(run, target.name) for target in run.targets]) < 0.55
    assert all(judge(run.results, target.name)[0] != "better" for target in run.targets)


class Largest:
    def fit(self, examples):
        return {"largest": examples.max(axis=0)}

    def apply(self, fitted, examples):
        return examples / fitted["largest"]


@front_end(stage=Largest())
def spread(x, sfreq):
    return x.std(axis=-1)


def test_a_stage_is_fitted_on_the_training_subjects_alone(tmp_path):
    run = run_experiment(small_config(features__name=spread), tmp_path)
    for fold, rows in run.predictions().groupby("fold"):
        seen = [
            t.eeg.reshape(5, 2, 256)
            for t in open_dataset(run.settings)
            if t.subject not in set(rows["subject"])
        ]
        stored = read_arrays(run.fold_directory(fold) / "scalers.safetensors")["stage.largest"]
        np.testing.assert_allclose(stored, np.std(seen, axis=-1).max(axis=(0, 2)), rtol=1e-5)


@pytest.mark.parametrize("name", ["riemann", "blend"])
def test_the_recipes_take_an_average_reference_a_flat_channel_and_another_rate(name):
    x, y = np.random.default_rng(0).normal(0, 10, (60, 5, 500)), np.arange(60) % 2
    x[y == 1, 0] *= 2
    x -= x.mean(axis=1, keepdims=True)
    x = np.concatenate([x, np.zeros((60, 1, 500))], axis=1)
    model = EEGClassifier(name, sfreq=250, ch_names=[*CHANNELS, "Cz"]).fit(x[:40], y[:40])
    assert model.score(x[40:], y[40:]) == 1


@pytest.mark.parametrize(
    ("members", "more", "message"),
    [
        ({}, {}, "A blend needs classical.options.members"),
        ({"a": {"window.seconds": 1}}, {}, "cannot set window.seconds"),
        ({"../a": POWER}, {}, "cannot be called"),
        ({"a": POWER}, {"classical__options__weights": (1, 2)}, "each of the 1 members"),
    ],
)
def test_mistakes(members, more, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_experiment(blend(members, **more), tmp_path)
