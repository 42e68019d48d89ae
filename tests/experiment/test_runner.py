import concurrent.futures
import dataclasses
import json
import shutil

import filelock
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from jaxeeg.data.prepared.dataset import Dataset
from jaxeeg.errors import InputError
from jaxeeg.experiment import Run, load_config, run_experiment
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.run.workdir import read_arrays
from jaxeeg.experiment.study import Study
from tests.experiment.small import score, small_config


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_experiment(small_config(), tmp_path_factory.mktemp("run"))


@pytest.fixture
def fitted(monkeypatch):
    """The folds that get fitted, in order."""
    keys, call = [], FoldRunner.__call__

    def recording(self, folds, epochs=None):
        keys.extend(folds)
        call(self, folds, epochs)

    monkeypatch.setattr(FoldRunner, "__call__", recording)
    return keys


def test_every_window_is_predicted_once_and_scored_as_scikit_learn_does(run):
    table = pd.read_csv(run.path / "predictions.csv")
    assert ",".join(table.columns[:7]) == "fold,subject,trial,window,target,y_true,y_pred"
    assert len(table) == len(table.drop_duplicates(["subject", "trial", "window"])) == 6 * 12 * 2
    assert table.groupby("subject")["fold"].nunique().eq(1).all()
    assert score(run) == pytest.approx(balanced_accuracy_score(table["y_true"], table["y_pred"]))
    assert score(run) > 0.75
    assert table["synthetic"].all() and not table["leaks"].any()
    assert any("synthetic" in notice for notice in run.results["notices"])


def test_every_json_file_has_a_version(run):
    files = list(run.path.rglob("*.json"))
    assert len(files) == 6
    assert all(json.loads(file.read_text())["format_version"] == 1 for file in files)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"learner": "svm", "svm__C": (0.01, 1.0, 100.0)},
        {"learner": "network", "features__name": "raw", "train__epochs": 2},
    ],
    ids=["linear", "svm", "network"],
)
def test_a_model_does_not_depend_on_its_test_data(overrides, tmp_path, monkeypatch):
    before = run_experiment(small_config(**overrides), tmp_path / "before")
    held_out = set(before.predictions().query("fold == 0")["subject"])
    read, start = Dataset.__getitem__, Study.__init__

    def other_signals(self, index):
        trial = read(self, index)
        other = dataclasses.replace(trial, eeg=trial.eeg * 30 + 5)
        return other if trial.subject in held_out else trial

    def other_labels(self, *arguments):
        start(self, *arguments)
        self.y[self.windows["subject"].isin(held_out)] = 1

    monkeypatch.setattr(Dataset, "__getitem__", other_signals)
    monkeypatch.setattr(Study, "__init__", other_labels)
    after = run_experiment(small_config(data__dir=tmp_path, **overrides), tmp_path / "after")

    def models(run, fold):
        files = sorted(run.fold_directory(fold).glob("*.safetensors"))
        return [[a.tobytes() for _, a in sorted(read_arrays(file).items())] for file in files]

    assert len(models(before, 0)) >= 2
    assert models(before, 0) == models(after, 0)
    assert models(before, 1) != models(after, 1)


def test_shuffled_labels_score_at_chance(tmp_path):
    config = small_config(task__shuffle_labels=True, data__options__n_trials=40)
    assert score(run_experiment(config, tmp_path)) == pytest.approx(0.5, abs=0.1)


def test_a_leaky_run_says_so_in_every_output(tmp_path):
    run = run_experiment(small_config(split__protocol="window_kfold"), tmp_path)
    assert pd.read_csv(tmp_path / "predictions.csv")["leaks"].all()
    for content in (run.info, run.results):
        assert content["protocol"]["leaks"] and any("LEAKS" in n for n in content["notices"])


def test_regression_beats_the_mean(tmp_path):
    run = run_experiment(small_config(task__kind="regression"), tmp_path)
    window = run.results["targets"]["valence"]["window"]
    assert window["scores"]["rmse"] < 0.7 * window["baselines"]["trivial"]["rmse"]
    assert run.predictions()["y_true"].between(0, 1).all()


def test_resuming_fits_only_what_is_missing(run, tmp_path, fitted):
    copy = shutil.copytree(run.path, tmp_path / "copy")
    for name in ("results.json", "predictions.csv", "folds/01/fold.json"):
        (copy / name).unlink()
    with pytest.raises(InputError, match="has not finished"):
        Run(copy).predictions()
    run_experiment(load_config(copy / "config.json", {"train.keep_checkpoints": 5}), copy)
    assert fitted == [1]
    assert (copy / "predictions.csv").read_bytes() == (run.path / "predictions.csv").read_bytes()


def test_a_changed_config_is_refused_with_the_difference(run):
    with pytest.raises(
        InputError, match=r"split.folds: 3 -> 2\n  task.target: 'valence' -> 'liking'"
    ):
        run_experiment(small_config(split__folds=2, task__target="liking"), run.path)


def test_someone_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "predictions.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds predictions\.csv"):
        run_experiment(small_config(), tmp_path)


def test_workers_share_the_folds_and_do_none_twice(run, tmp_path, fitted):
    with concurrent.futures.ThreadPoolExecutor(3) as workers:
        runs = list(workers.map(lambda _: run_experiment(small_config(), tmp_path), range(3)))
    assert sorted(fitted) == [0, 1, 2] and all(each.finished for each in runs)
    assert (tmp_path / "predictions.csv").read_bytes() == (
        run.path / "predictions.csv"
    ).read_bytes()


def test_a_fold_that_another_worker_holds_is_left_until_it_is_free(tmp_path, fitted):
    run_experiment(small_config(), tmp_path)
    shutil.rmtree(tmp_path / "folds")
    (tmp_path / "results.json").unlink()
    (tmp_path / "folds" / "00").mkdir(parents=True)
    fitted.clear()
    with filelock.FileLock(tmp_path / "folds" / "00" / ".lock"):
        assert not run_experiment(small_config(), tmp_path, wait=False).finished
    assert run_experiment(small_config(), tmp_path).finished
    assert fitted == [1, 2, 0]


def test_a_final_model_can_be_added_later(run, tmp_path, fitted):
    copy = shutil.copytree(run.path, tmp_path / "copy")
    run_experiment(small_config(train__refit=True), copy)
    sizes = json.loads((copy / "final" / "fold.json").read_text())["sizes"]
    assert fitted == ["final"] and sizes["train"] + sizes["validation"] == 144


def test_channel_correlation_is_pearsons(tmp_path):
    config = small_config(features__name="dwt", data__options__n_subjects=3)
    arrays = np.load(run_experiment(config, tmp_path).path / "analysis.npz")
    study = Study(to_settings(config))
    gamma_entropy = cached_features(study).read(np.arange(72))[..., 7]
    expected = np.mean([np.corrcoef(part.T) for part in np.split(gamma_entropy, 3)], axis=0)
    assert list(arrays["band_names"]) == ["theta", "alpha", "beta", "gamma"]
    np.testing.assert_allclose(arrays["channel_correlation"][3], expected, atol=1e-5)


def test_only_a_network_takes_raw_trials_of_unequal_length(tmp_path):
    config = small_config(features__name="raw", window__seconds=0, data__options__jitter=0.5)
    with pytest.raises(InputError, match="unequal length"):
        run_experiment(config, tmp_path)


def test_a_fold_clears_what_a_killed_writer_left(tmp_path, run):
    workdir = shutil.copytree(run.path, tmp_path / "run")
    (workdir / "folds/01/fold.json").unlink()
    leftovers = [workdir / "folds/01" / name for name in (".partial-1-model", ".tmpAb1")]
    for path in leftovers:
        path.touch()
    run_experiment(small_config(), workdir)
    assert not any(path.exists() for path in leftovers)
