import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from jaxeeg.errors import InputError
from jaxeeg.experiment import Run, run_sweep
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.studies.grids import load_sweep
from jaxeeg.experiment.study import Study
from jaxeeg.report import write_report
from tests.experiment.small import score
from tests.report.runs import TINY, write_recordings

FILE = """
from jaxeeg.experiment import Point, Sweep
from tests.experiment.small import small_config

def get_config(variant=""):
    return small_config()

def get_sweep():
    published = {{"valence": {{"accuracy": 0.123}}}}
    points = [Point({{"data.channels": c}}, published=published) for c in ("frontal", "parietal")]
    return Sweep(points, metrics=("accuracy",), dataset="{dataset}")
"""


def write(folder, dataset):
    (folder / "mine.py").write_text(FILE.format(dataset=dataset))
    return folder / "mine.py"


def test_a_sweep_tabulates_resumes_and_grows(tmp_path):
    workdir = tmp_path / "sweep"
    table = run_sweep(write(tmp_path, "synthetic"), workdir)
    runs = [Run(workdir / folder) for folder in table["folder"]]
    assert list(table["point"]) == ["data.channels=frontal", "data.channels=parietal"]
    assert list(table["score"]) == [score(run, metric="accuracy") for run in runs]
    assert table["score"][0] > table["score"][1] + 0.15
    assert list(pd.read_csv(workdir / "sweep.csv")["published"]) == [0.123] * 2
    assert table["baseline"].notna().all()

    written = [(run.path / "results.json").stat().st_mtime_ns for run in runs]
    assert run_sweep(write(tmp_path, "deap"), workdir)["published"].isna().all()
    assert [(run.path / "results.json").stat().st_mtime_ns for run in runs] == written


def test_axes_cross_the_points_and_share_cached_features(tmp_path):
    overrides, axes = {"data.dir": tmp_path / "data"}, {"task.target": ["valence", "arousal"]}
    table = run_sweep(write(tmp_path, ""), tmp_path / "sweep", overrides=overrides, axes=axes)
    assert list(table["target"]) == ["valence", "arousal"] * 2
    assert len(list((tmp_path / "data" / "features").glob("*.npy"))) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--grid"),
        ({"axes": {"model.dpeth": [6]}}, "Did you mean 'model.depth'"),
        ({"axes": {"seed": [1]}, "overrides": {"seed": 2}}, "varies seed"),
    ],
)
def test_mistakes_are_found_before_anything_runs(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_sweep("demo", tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_validation_is_scored_in_the_targets_units_by_a_model_that_never_saw_it(tmp_path):
    rows = [{"file": f"{k}.csv", "subject": k, "age": 20 + 7 * k} for k in range(8)]
    fields = write_recordings(tmp_path, rows, 8) | {"task.target": "age", "task.kind": "regression"}
    table = run_sweep("band_power", tmp_path / "s", overrides=TINY | fields, axes={"seed": [0]})
    study, errors = Study(Run(tmp_path / "s" / table["folder"][0]).settings), []
    x, y = cached_features(study).read(np.arange(160)).reshape(160, -1), study.y[:, 0]
    for fold in study.folds():
        z = StandardScaler().fit(x[fold.seen]).transform(x)
        model = Ridge().fit(z[fold.train], y[fold.train])
        errors += [*(model.predict(z[fold.validation]) - y[fold.validation])]
    assert table["validation"][0] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-3)
    assert table["validation"][0] > 5


def test_every_learner_has_a_validation_score_of_its_own(tmp_path):
    small = {"n_subjects": 6, "n_trials": 8, "seconds": 1.0, "channels": ("F3",)}
    fields = {"data.options": small, "features.name": "rgb", "features.size": (8, 8)}
    fields |= {"model.name": "resnet", "model.depth": 6, "model.depths": (6,), "model.width": 2}
    fields |= {"train.epochs": 1, "train.discard_checkpoints": True, "svm.C": 1000}
    learners = ["linear", "svm", "knn", "ensemble", "network", "network_svm"]
    learners.append("sklearn.naive_bayes:GaussianNB")
    table = run_sweep("band_power", tmp_path, overrides=TINY | fields, axes={"learner": learners})
    found = {}
    for learner, row in zip(learners, table.itertuples(), strict=True):
        files = sorted((tmp_path / row.folder).glob("folds/*/validation.csv"))
        rows = found[learner] = pd.concat(map(pd.read_csv, files))
        expected = metrics.balanced_accuracy_score(rows["y_true"], rows["y_pred"])
        # These would be perfect on rows that they had been fitted on.
        assert row.validation == pytest.approx(expected) and (
            learner not in ("knn", "svm") or expected < 1
        )
    assert not np.allclose(found["network"]["score_high"], found["network_svm"]["score_high"])


def test_the_sweeps_choice_takes_each_folds_test_rows_from_its_validations_best(tmp_path):
    axes = {"data.channels": ["C3", "C4", "O1", "O2"]}
    table = run_sweep("band_power", tmp_path, overrides=TINY | {"split.folds": 4}, axes=axes)
    runs, parts = [Run(tmp_path / folder) for folder in table["folder"]], []

    def accuracy(rows):
        return metrics.balanced_accuracy_score(rows["y_true"], rows["y_pred"])

    for k in range(4):
        best = max(
            runs, key=lambda r: accuracy(pd.read_csv(r.fold_directory(k) / "validation.csv"))
        )
        parts.append(best.predictions().query("fold == @k"))
    (choice,) = json.loads((tmp_path / "sweep.json").read_text())["choices"]
    assert len(set(choice["picks"])) > 1
    assert choice["score"] == pytest.approx(accuracy(pd.concat(parts)))
    assert choice["outcome"] != "better"
    assert "Chosen on validation data among 4" in write_report(tmp_path).read_text(encoding="utf-8")


def test_points_on_other_folds_are_no_rivals_and_an_idle_axis_is_named(tmp_path, caplog):
    axes = {"seed": [0, 1], "model.depth": [6, 18]}
    run_sweep("band_power", tmp_path, overrides=TINY, axes=axes)
    content = json.loads((tmp_path / "sweep.json").read_text())
    assert [len(choice["among"]) for choice in content["choices"]] == [2, 2]
    assert "The sweep varies model.depth, which none" in content["notices"][0]
    assert content["notices"][0] in caplog.text and "varies seed" not in caplog.text


@pytest.mark.parametrize("name", ["wcnn_deap", "wcnn_mahnob", "wcnn_regions"])
def test_the_wavelet_cnn_papers_figures_stand_beside_plain_accuracy(name):
    sweep, _ = load_sweep(f"sweeps/{name}", {}, {})
    published = [figures for point in sweep.points if (figures := point.published["quadrant"])]
    assert len(published) >= 4 and sweep.metrics[0] == "accuracy"
    for figures in published:
        assert "one_vs_rest_accuracy" not in figures
        assert abs(figures["accuracy"] - figures.get("recall", figures["accuracy"])) < 0.001
