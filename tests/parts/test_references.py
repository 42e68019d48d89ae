"""A user's code and a work directory: identity, copies, caches and trust."""

import importlib.metadata
import json
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.experiment import Run, load_config, run_audit, run_experiment, run_sweep
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.run.planning import plan_config
from jaxeeg.experiment.study import Study
from jaxeeg.inference import Pipeline, Stream, export
from jaxeeg.parts.fingerprints import fingerprint
from tests.experiment.small import DATA, score, small_config
from tests.inference.runs import noise
from tests.parts import own

FEATURES = """
import pathlib
from helper import GAIN

pathlib.Path({marker!r}).touch()

def peak(x, sfreq, power=1):
    return GAIN * abs(x).max(axis=-1) ** power
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A front end in two files, which leaves the file `imported` when it is imported."""
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(FEATURES.format(marker=str(tmp_path / "imported")))
    Path("helper.py").write_text("GAIN = 1\n")
    return "mine.py:peak"


def forget():
    """Makes this process one that has never imported a user's file."""
    for name in [name for name in sys.modules if name.startswith("_jaxeeg_file_")]:
        del sys.modules[name]
    Path("imported").unlink(missing_ok=True)


def features(name, **more):
    return cached_features(Study(to_settings(small_config(features__name=name, **more)))).read(
        np.arange(3)
    )


def test_an_edited_front_end_is_not_served_its_old_features(mine):
    first = features(mine)
    np.testing.assert_allclose(features(mine, features__options__power=2), first**2, rtol=1e-6)
    Path("helper.py").write_text("GAIN = 2\n")
    np.testing.assert_allclose(features(mine), 2 * first)
    Path("mine.py").write_text(Path("mine.py").read_text().replace("GAIN *", "-GAIN *"))
    np.testing.assert_allclose(features(mine), -2 * first)


def test_a_function_from_a_notebook_is_keyed_by_what_it_does():
    def scaled(gain):
        return lambda x, sfreq: gain * x.std(axis=-1)

    np.testing.assert_allclose(features(scaled(3)), 3 * features(scaled(1)), rtol=1e-6)


def test_fingerprints_follow_content_and_not_addresses():
    def define(text):
        exec(
            f"K = {text}\nclass A:\n def f(self): return [K * n for n in (1, 2)]",
            scope := {"__name__": "cell"},
        )
        return scope["A"]

    assert fingerprint(define(1)) == fingerprint(define(1)) != fingerprint(define(2))
    assert (
        fingerprint(own.classifier())
        == fingerprint(own.classifier())
        != fingerprint(own.classifier(2))
    )


def test_code_counts_by_content_wherever_it_lies(mine):
    run_experiment(small_config(features__name=mine), "run")
    Path("moved").mkdir()
    for name in ("mine.py", "helper.py"):
        shutil.move(name, "moved")
    assert run_experiment(small_config(features__name=f"moved/{mine}"), "run").finished
    Path("moved/helper.py").write_text("GAIN = 3\n")
    with pytest.raises(InputError, match=r"features.name: 'peak \(code \w+\)' -> 'peak"):
        run_experiment(small_config(features__name=f"moved/{mine}"), "run")


def test_a_work_directory_runs_no_code_unasked(mine, capsys):
    expected = run_experiment(small_config(features__name=mine), "run").predictions()
    np.save("new.npy", noise(4))
    for name in ("mine.py", "helper.py"):
        Path(name).unlink()
    forget()
    predict = ["predict", "run", "new.npy", "--sfreq", "128", "--out", "new.csv"]
    predict += ["--ch-names", ",".join(DATA["channels"])]
    stored = ["--config", "run/config.json"]
    commands = [
        predict,
        ["stream", "run", "--replay", "new.npy"],
        ["plan", *stored, "--target", "local"],
    ]
    commands += [[name, *stored, "--workdir", "again"] for name in ("train", "audit")]
    commands += [["sweep", *stored, "--workdir", "again", "--grid", "seed=1,2"]]
    for command in commands:
        assert main(command) == 2
        message = capsys.readouterr().err
        assert "would run peak from run/code/" in message and "--trust-code" in message
    for command in (["report", "run"], ["compare", "run", "run"], ["configs", "run/config.json"]):
        assert main(command) == 0
    assert "peak → linear" in Path("run/report.html").read_text(encoding="utf-8")
    assert not Path("imported").exists()

    assert main([*predict, "--trust-code"]) == 0
    assert len(pd.read_csv("new.csv")) == 2 and Path("imported").exists()
    again = run_experiment(load_config("run/config.json", trust_code=True), "again")
    pd.testing.assert_frame_equal(again.predictions(), expected)
    assert again.info["code"] == Run("run").info["code"]

    next(Path("run/code").glob("*/helper.py")).write_text("GAIN = 5\n")
    with pytest.raises(InputError, match="has changed since the run began"):
        Pipeline.load("run", trust_code=True)


@pytest.mark.parametrize(
    "field", ["learner", "model.name", "train.optimizer", "train.schedule", "train.loss"]
)
def test_no_field_of_a_json_config_is_imported_unasked(field, mine):
    section, _, name = field.rpartition(".")
    content = {section: {name: "mine:peak"}} if section else {name: "mine:peak"}
    Path("theirs.json").write_text(json.dumps({"format_version": 1, **content}))
    with pytest.raises(InputError, match="would run peak from the module mine"):
        load_config("theirs.json")
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:peek", "Did you mean 'peak'"),
        ("yours.py:peak", "no file yours.py"),
        ("no.such.module:peak", "Importing no.such.module failed"),
        ("band_powr", "Did you mean 'band_power'"),
        (lambda x, sfreq: x.std(), r"gives a \w+ for 5 windows"),
        (lambda x, sfreq: (x - x.mean(axis=0)).std(axis=-1), "depends on the other windows"),
        (lambda x: x, "takes 1 positional argument"),
    ],
)
def test_mistaken_front_ends(name, message, mine):
    with pytest.raises(InputError, match=message):
        features(name)


def test_an_installed_package_adds_names(mine, monkeypatch):
    Path("plugin-1.dist-info").mkdir()
    Path("plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    Path("plugin-1.dist-info/entry_points.txt").write_text(
        "[jaxeeg.features]\nspread = tests.parts.own:log_variance\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    assert "spread" in importlib.metadata.entry_points(group="jaxeeg.features").names
    np.testing.assert_array_equal(features("spread"), features(own.log_variance))


SCRIPT = """
from sklearn.linear_model import LogisticRegression
from jaxeeg.experiment import run_experiment
from tests.experiment.small import small_config

class Mine(LogisticRegression):
    pass

if __name__ == "__main__":
    run_experiment(small_config(learner=Mine), "run")
"""


def test_a_class_in_a_script_is_found_again_by_another_process(mine, monkeypatch):
    Path("script.py").write_text(SCRIPT)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    subprocess.run([sys.executable, "script.py"], check=True)
    Path("script.py").unlink()
    with pytest.raises(InputError, match="would run Mine"):
        Pipeline.load("run")
    assert (
        Pipeline.load("run", trust_code=True).predict(noise(4), sfreq=128)["y_pred"].notna().all()
    )
    Path("eager.py").write_text(SCRIPT.replace('__name__ == "__main__"', "True"))
    with pytest.raises(InputError, match="starts a run as soon as it is imported"):
        run_experiment(small_config(learner="eager.py:Mine"), "other")


def test_an_object_without_a_file_is_asked_for_again(tmp_path, monkeypatch):
    def spread(x, sfreq):
        return x.std(axis=-1)

    run_experiment(small_config(features__name=spread), tmp_path)
    expected = Pipeline.load(tmp_path).predict(noise(4), sfreq=128)
    monkeypatch.setattr("jaxeeg.parts.references._OBJECTS", {})
    with pytest.raises(InputError, match="Give it again"):
        Pipeline.load(tmp_path, trust_code=True)
    given = Pipeline.load(tmp_path, parts={"features.name": spread})
    pd.testing.assert_frame_equal(given.predict(noise(4), sfreq=128), expected)


def test_own_parts_are_planned_swept_audited_streamed_and_exported(tmp_path):
    fields = {"learner": "network", "features.name": own.log_variance, "model.name": own.dense}
    fields |= {
        "train.epochs": 3,
        "train.learning_rate": 0.05,
        "train.together": 3,
        "data.name": "synthetic",
    }
    fields |= {
        "data.options": DATA,
        "task.target": "valence",
        "split.folds": 3,
        "window.seconds": 2.0,
    }
    config = load_config("band_power", fields)
    assert plan_config(config, "local").n_parameters == 5 * 2 + 2
    assert len(run_audit(config, tmp_path / "audit").table) == 12
    axes = {"features.options.floor": [1e-6, 1e9]}
    table = run_sweep("band_power", tmp_path / "sweep", overrides=fields, axes=axes)
    run = Run(tmp_path / "sweep" / table["folder"][0])
    assert table["score"][0] == score(run) != table["score"][1]

    pipeline, x = Pipeline.load(run.path), noise(6)
    expected = pipeline.predict(x, sfreq=128)[["score_low", "score_high"]]
    stream = Stream(pipeline, sfreq=128, ch_names=DATA["channels"])
    live = pipeline.table([p for chunk in np.split(x, 12, axis=1) for p in stream.push(chunk)])
    np.testing.assert_allclose(live[expected.columns], expected, atol=1e-5)
    program = jax.export.deserialize(
        bytearray((export(run.path, tmp_path / "out") / "model.jaxexport").read_bytes())
    )
    np.testing.assert_allclose(
        program.call(x.reshape(5, 3, 256).swapaxes(0, 1)), expected, atol=1e-5
    )


@pytest.mark.parametrize(
    ("name", "network", "message"),
    [(own.spectrum, own.dropping, "not a JAX"), ("raw", own.torch_network, "in Flax")],
)
def test_what_cannot_be_lowered_is_not_exported(name, network, message, tmp_path):
    config = small_config(
        learner="network", features__name=name, model__name=network, train__epochs=1
    )
    with pytest.raises(InputError, match=message):
        export(run_experiment(config, tmp_path / "run").path, tmp_path / "out")
