"""The files in examples/ run, and learn on real recordings."""

import runpy
import sys
from pathlib import Path

import pytest

from benchmarks import oracles
from jaxeeg.experiment import Run, load_config, run_experiment
from jaxeeg.inference import Pipeline
from tests.experiment.small import DATA, score, small_config
from tests.inference.runs import noise

EXAMPLES = Path(__file__).parents[2] / "examples"
CONFIGS = [
    path.name for path in sorted(EXAMPLES.glob("*.py")) if "def get_config" in path.read_text()
]


def assert_learns(run):
    summary = run.results["targets"]["task"]
    assert score(run, "task") > 0.6 and summary["test"]["p_value"] < 0.05


@pytest.mark.optimised
@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_learns_on_unseen_subjects(name, real_eeg, tmp_path):
    run = run_experiment(
        load_config(EXAMPLES / name, {"data.source": real_eeg / "eegmat"}), tmp_path
    )
    assert_learns(run)
    assert {path.name for path in (tmp_path / "code").glob("*/*")} == {name}
    assert len(Pipeline.load(tmp_path).predict(real_eeg / "eegmat" / "Subject00_1.edf")) == 15


def test_data_in_memory_learn_on_unseen_subjects(real_eeg, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(real_eeg / "eegmat"), str(tmp_path)])
    runpy.run_path(str(EXAMPLES / "data_in_memory.py"), run_name="__main__")
    assert_learns(Run(tmp_path))
    assert (tmp_path / "report.html").exists()


@pytest.mark.skipif(not oracles.installed(), reason="run by `make test-oracles`")
@pytest.mark.parametrize(
    "name",
    ["EEGNet", "ShallowFBCSPNet", "Deep4Net", "EEGConformer", "ATCNet", "TSception", "EEGITNet"],
)
def test_the_oracles_own_models_train_by_reference(name, tmp_path):
    oracles.braindecode_models()
    fields = {
        "learner": "network",
        "features__name": "raw",
        "window__seconds": 4.0,
        "split__folds": 2,
    }
    fields |= {
        "data__options": DATA | {"n_trials": 24, "effect": 3.0},
        "train__batch_size": 12,
        "train__epochs": 15,
    }
    run = run_experiment(small_config(model__name=f"braindecode.models:{name}", **fields), tmp_path)
    history = run.folds()[0]["history"]
    assert history[-1]["train_loss"] < 0.9 * history[0]["train_loss"]
    assert (
        Pipeline.load(tmp_path, trust_code=True)
        .predict(noise(4), sfreq=128)["y_pred"]
        .notna()
        .all()
    )
