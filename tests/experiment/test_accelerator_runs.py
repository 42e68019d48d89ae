"""The settings that matter on an accelerator, through whole runs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import filelock
import jax
import numpy as np
import pandas as pd
import pytest
import torch

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.run.planning import plan_config
from jaxeeg.pytorch import TorchEngine
from jaxeeg.training import Objective, TrainOptions
from jaxeeg.training.engines import jax_engine
from jaxeeg.training.engines.interface import Batch

FIELDS = {
    "data.options": {"n_subjects": 4, "n_trials": 8, "seconds": 4.0, "channels": ("F3", "F4")},
    "window.seconds": 2,
    "features.size": (8, 8),
    "features.normalise": "train",
    "model.depth": 6,
    "model.width": 2,
    "train.batch_size": 24,
}
SMALL = ["--config=band_power:smoke", "--config.data.options.n_trials=8"]


def tiny(**more):
    return load_config(
        "wavelet_resnet:smoke", FIELDS | {k.replace("__", "."): v for k, v in more.items()}
    )


def test_a_front_end_inside_the_step_gives_the_same_and_caches_no_features(tmp_path):
    cached = run_experiment(tiny(), tmp_path / "cached")
    config = tiny(train__front_end="step", train__data="device", data__dir=str(tmp_path / "data"))
    computed = run_experiment(config, tmp_path / "computed")
    pd.testing.assert_frame_equal(computed.predictions(), cached.predictions(), atol=1e-5)
    curves = (
        [row["validation_loss"] for row in run.folds()[0]["history"]] for run in (computed, cached)
    )
    np.testing.assert_allclose(*curves, rtol=1e-4)
    assert not (tmp_path / "data" / "features").exists()


def test_a_front_end_that_cannot_run_in_the_step_says_why(tmp_path):
    with pytest.raises(InputError, match=r"baseline is removed.*train\.front_end=cache"):
        run_experiment(tiny(train__front_end="step", features__remove_baseline=True), tmp_path)


def test_the_plan_counts_what_a_step_needs_from_the_host():
    cached = plan_config(tiny(), "local")
    resident = plan_config(tiny(train__front_end="step", train__data="device"), "local")
    assert cached.host_bytes == 24 * 4 * (2 * 8 * 8 + 2 + 1) + 8  # x, y and index; rate and step
    assert resident.host_bytes == 24 * 4 * 2 + 8 and resident.computes_features


def test_the_precision_reaches_every_product_and_is_recorded(tmp_path, monkeypatch):
    programs, jit_step = [], jax_engine.jit_step

    def spying(step, mesh):
        def call(*arguments):
            programs.append(
                programs
                or jax.export.export(jit_step(step, mesh), platforms=["tpu"])(
                    *arguments
                ).mlir_module()
            )
            return jit_step(step, mesh)(*arguments)

        return call

    monkeypatch.setattr(jax_engine, "jit_step", spying)
    run = run_experiment(tiny(train__precision="highest", train__epochs=1), tmp_path)
    learner = make_learner(run.problem)
    predict = jax.jit(learner.function(learner.load_network(run.fold_directory(0))))
    forward = jax.export.export(predict, platforms=["tpu"])(
        np.zeros((1, 2, 8, 8), np.float32), None
    )
    for text in (programs[0], forward.mlir_module()):
        products = [
            line
            for line in text.splitlines()
            if "hlo.convolution" in line or "hlo.dot_general" in line
        ]
        assert len(products) > 5 and all("HIGHEST" in line for line in products)
    assert run.config["train"]["precision"] == "highest"
    assert run.info["devices"]["products"] == "float32"
    with pytest.raises(InputError, match=r"train\.precision"):
        run_experiment(tiny(train__epochs=1), tmp_path)


@pytest.mark.parametrize(("precision", "expected"), [("default", "tf32"), ("highest", "ieee")])
def test_pytorch_rounds_as_jax_would(precision, expected):
    seen, layer = [], torch.nn.Linear(3, 2)
    kinds = (torch.backends.cuda.matmul, torch.backends.cudnn.conv)
    before = [kind.fp32_precision for kind in kinds]
    layer.register_forward_hook(lambda *_: seen.extend(kind.fp32_precision for kind in kinds))
    engine = TorchEngine(layer, Objective((2,)), TrainOptions(precision=precision), seed=0)
    batch = Batch(np.ones((2, 3), np.float32), np.zeros((2, 1), np.float32), np.arange(2))
    engine.train_step(batch, 0.1, 0)
    engine.predict(batch)
    assert seen == [expected] * 4
    assert [kind.fp32_precision for kind in kinds] == before


def test_when_pytorch_trains_jax_is_kept_off_the_gpu_before_it_starts(tmp_path):
    program = (
        "import json, os, sys, jax, jaxeeg.cli, jaxeeg.experiment\n"
        "from jax._src import xla_bridge\n"
        "def look(*_, **__):\n"
        "    started = xla_bridge.backends_are_initialized()\n"
        "    sys.exit(print(json.dumps([started, jax.config.jax_platforms])))\n"
        "jaxeeg.experiment.run_experiment = look\n"
        "jaxeeg.cli.main(sys.argv[1:])"
    )
    words = [
        "train",
        "--config=scalingnet:smoke",
        "--config.train.framework=pytorch",
        "--workdir",
        tmp_path,
    ]
    environment = {name: v for name, v in os.environ.items() if name != "JAX_PLATFORMS"}
    output = subprocess.check_output([sys.executable, "-c", program, *words], env=environment)
    assert json.loads(output) == [False, "cpu"]


@pytest.mark.parametrize(("command", "more"), [("train", []), ("sweep", ["--grid=classical.C=1"])])
def test_a_worker_with_no_fold_left_can_exit(tmp_path, capsys, command, more):
    words = [command, *SMALL, *more, "--workdir", str(tmp_path), "--no-wait"]
    assert main(words) == 0
    (done,) = tmp_path.rglob("00/fold.json")
    for file in (done, done.parents[2] / "results.json", tmp_path / "report.html"):
        file.unlink()
    with filelock.FileLock(done.with_name(".lock")):
        assert main(words) == 0
    assert "Other workers have the remaining folds" in capsys.readouterr().out
    assert not (tmp_path / "report.html").exists()
    assert main(words) == 0 and (tmp_path / "report.html").exists()


def test_the_example_tracker_gets_the_curves(tmp_path, monkeypatch):
    tracker = Path(__file__).parents[2] / "examples" / "tracker.py"
    monkeypatch.chdir(tmp_path)
    fields = [f"--config.{name}={value}" for name, value in FIELDS.items()]
    words = [
        "--config=wavelet_resnet:smoke",
        *fields,
        "--workdir=run",
        f"--callback={tracker}:to_csv",
    ]
    assert main(["train", *words]) == 0
    tracked = pd.read_csv("tracked.csv", names=["step", "name", "value"]).set_index("name")
    logged = pd.read_json("run/folds/00/metrics.jsonl", lines=True, precise_float=True)
    np.testing.assert_allclose(tracked["value"]["00/epoch/train_loss"], logged["train_loss"])
    assert list(tracked["step"]["00/step/loss"]) == list(range(1, logged["step"].max() + 1))
