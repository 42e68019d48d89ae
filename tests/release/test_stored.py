"""What each release stored must open, resume and predict in this version."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from jaxeeg.data import load_dataset
from jaxeeg.data.builders.synthetic import Synthetic
from jaxeeg.experiment import Run, load_config, run_audit, run_experiment, run_sweep
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.inference import Pipeline
from jaxeeg.report import write_report
from tests.release.make_stored import AXES, COMMON, LATER_RUNS, RUNS, new_recording

ARCHIVES = [Path(__file__).with_name(f"stored-{release}.zip") for release in ("0.1.0", "0.2.0")]


@pytest.fixture(autouse=True, params=ARCHIVES, ids=lambda path: path.stem)
def _inside_the_archive(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Synthetic, "read", lambda *_: pytest.fail("the data were prepared again"))


def test_prepared_data_open_whole():
    dataset = load_dataset("synthetic", data_dir="data", **COMMON["data.options"])
    assert (dataset.sfreq, dataset.ch_names, len(dataset)) == (128, ("F3", "F4"), 16)
    for trial in map(dataset.__getitem__, range(16)):
        assert (trial.eeg.shape, trial.baseline.shape) == ((2, 256), (2, 384))
        assert 5 < trial.eeg.std() < 50 and 1 <= trial.labels["valence"] <= 9


@pytest.mark.parametrize("name", RUNS | LATER_RUNS)
def test_a_finished_run_predicts_as_it_did(name, request):
    if name in LATER_RUNS and "0.1.0" in request.node.name:
        pytest.skip("release 0.1.0 had no such model")
    shutil.rmtree("data")
    table, stored = (
        Pipeline.load(name, trust_code=name == "estimator").predict(new_recording(), sfreq=128),
        pd.read_csv(f"{name}.csv", keep_default_na=False),
    )
    columns = stored.select_dtypes("float").columns
    assert {"y_pred", "score_high"} & set(columns)
    pd.testing.assert_frame_equal(table[columns], stored[columns], check_dtype=False, atol=1e-3)


def test_a_finished_run_opens_and_gives_a_report():
    run = Run("svm")
    assert len(run.predictions()) == 32 and len(run.folds()) == 2
    score = run.results["targets"]["valence"]["window"]["scores"]["balanced_accuracy"]
    assert f"{score:.3f}" in write_report(run.path).read_text(encoding="utf-8")


def test_a_sweep_and_an_audit_resume_without_training_and_give_reports(monkeypatch):
    monkeypatch.setattr(FoldRunner, "__call__", lambda *_: pytest.fail("a fold was trained again"))
    stored = {name: pd.read_csv(f"{name}/{name}.csv")["score"] for name in ("sweep", "audit")}
    for name, scores in stored.items():
        assert f"{scores.max():.3f}" in write_report(name).read_text(encoding="utf-8")
    sweep = run_sweep("band_power", "sweep", overrides=COMMON, axes=AXES)
    audit = run_audit(load_config("band_power", COMMON), "audit")
    assert sweep["score"].tolist() == pytest.approx(stored["sweep"].tolist())
    assert audit.table["score"].tolist() == pytest.approx(stored["audit"].tolist())


def test_a_stopped_run_resumes_from_its_checkpoint():
    first_epoch = json.loads(Path("stopped/folds/00/metrics.jsonl").read_text().splitlines()[0])
    run = run_experiment(load_config("stopped/config.json"), "stopped")
    assert run.folds()[0]["history"][0]["time"] == first_epoch["time"]
    pd.testing.assert_frame_equal(run.predictions(), Run("scalingnet").predictions(), atol=1e-4)
