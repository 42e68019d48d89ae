"""Weights say what they were trained on, and a run that tests on it leaks."""

import shutil

import pandas as pd
import pytest

from jaxeeg._files import write_safetensors
from jaxeeg.errors import InputError
from jaxeeg.experiment import run_experiment
from jaxeeg.experiment.scores.origins import read_origins
from jaxeeg.experiment.scores.results import judge, summarise
from jaxeeg.models.state_dict import read_safetensors
from tests.experiment.test_results import MOOD, make_rows
from tests.report.runs import tiny_config, write_recordings

NETWORK = {
    "task.target": "y",
    "learner": "network",
    "features.name": "raw",
    "model.kernel_length": 3,
    "model.filters": (2,),
    "train.epochs": 1,
    "train.batch_size": 8,
    "train.discard_checkpoints": True,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("origins")
    write_recordings(folder, [], 16)
    return folder


def config_of(folder, files, subjects, weights="", start=0, **fields):
    """A run on two of `files` for each of `subjects`."""
    rows = pd.DataFrame({"file": [f"{k}.csv" for k in files], "y": ["a", "b"] * len(subjects)})
    rows = rows.assign(subject=[s for s in subjects for _ in "ab"], start=start, stop=12, sfreq=128)
    rows.to_csv(manifest := folder / f"{subjects}-{files[0]}-{start}.tsv", sep="\t", index=False)
    data = {"data.name": "recordings", "data.options": {}, "data.source": manifest}
    return tiny_config(NETWORK | data | {"model.weights": str(weights)} | fields)


@pytest.fixture(scope="module")
def source(folder):
    config = config_of(folder, range(8), "ABCD", **{"train.refit": True})
    return run_experiment(config, folder / "source").path


@pytest.fixture
def weights(source, tmp_path):
    """The final weights, away from their run."""
    return shutil.copy(source / "final/weights.safetensors", tmp_path / "w.safetensors")


@pytest.fixture
def begin(tmp_path, monkeypatch):
    """Returns run.json of a config, which is complete before any fold is trained."""
    monkeypatch.setattr("jaxeeg.experiment.run.runner._run_folds", lambda *_, **__: False)
    return lambda config: run_experiment(config, tmp_path / "run").info


def test_weights_from_the_same_people_leak_and_hand_their_origin_on(folder, weights, tmp_path):
    run = run_experiment(config_of(folder, range(4, 12), "CDEF", weights), tmp_path / "run")
    assert "subjects C, D." in run.results["leaks"]["weights"]
    assert judge(run.results, "y") == (
        "leaks",
        "The initial weights leak, so this score says nothing about new trials or people.",
    )
    own, inherited = read_origins(run.fold_directory(0) / "weights.safetensors")
    tested = set(run.predictions().query("fold == 0")["subject"])
    assert (set(own.subjects), inherited.subjects) == (set("CDEF") - tested, list("ABCD"))


def test_they_leak_under_other_names_and_cuts(folder, weights, begin):
    info = begin(config_of(folder, range(8), "WXYZ", weights, start=1.3))
    assert "subjects W, X, Y and 1 more" in info["leaks"]["weights"]


def test_weights_from_other_people_are_sound(folder, weights, begin):
    info = begin(config_of(folder, range(8, 16), "EFGH", weights))
    assert not info["protocol"]["leaks"] and "weights" not in " ".join(info["notices"])


def test_other_recordings_under_the_same_names_win_nothing(folder, weights, begin):
    info = begin(config_of(folder, range(8, 16), "ABGH", weights))
    assert not info["leaks"] and "other recordings of subjects A, B" in info["notices"][0]
    results, doubts = summarise(make_rows(), [MOOD], seed=0), {"doubts": info["doubts"]}
    assert [judge(results | more, "mood")[0] for more in ({}, doubts)] == ["better", "unclear"]


def test_weights_without_an_origin_are_said_to_be_so(folder, weights, begin):
    write_safetensors(weights, read_safetensors(weights), {})
    info = begin(config_of(folder, range(8), "ABCD", weights))
    assert not info["leaks"] and "unknown origin" in info["notices"][0]


def test_weights_of_the_first_release_are_known_by_the_run_around_them(
    folder, source, begin, tmp_path
):
    old = shutil.copytree(source, tmp_path / "old") / "folds/00/weights.safetensors"
    (expected,) = read_origins(old)
    write_safetensors(old, read_safetensors(old), {})
    told = begin(config_of(folder, range(8), "ABCD", old, start=1))["leaks"]["weights"]
    assert f"subjects {', '.join(expected.subjects)}." in told


def test_a_replaced_file_is_refused(folder, source, weights, begin):
    config = config_of(folder, range(8, 16), "EFGH", weights)
    assert begin(config) == begin(config)
    shutil.copy(source / "folds/00/weights.safetensors", weights)
    with pytest.raises(InputError, match=r"w\.safetensors\) has changed"):
        begin(config)
