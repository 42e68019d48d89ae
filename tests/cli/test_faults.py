"""Whole runs in processes of their own: killed, interrupted and spread over two hosts."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

FIELDS = {
    "data.options": {"n_subjects": 4, "n_trials": 8, "seconds": 4.0, "channels": ("F3", "F4")},
    "window.seconds": 1,
    "split.protocol": "subject_kfold",
    "features.size": (8, 8),
    "model.depth": 6,
    "model.width": 2,
    "train.batch_size": 24,
    "train.checkpoint_seconds": 0,
    "train.learning_rate": 0.01,
}
# Each is a file whose appearance shows that a stage has begun.
STAGES = {
    "preparing": "data/synthetic/**/*",
    "caching": "data/features/*",
    "training": "run/folds/00/scalers.safetensors",
    "saving": "run/folds/01/checkpoints/*",
    "writing results": "run/folds/01/fold.json",
}
PATIENCE_SECONDS = 600


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    environment = {
        **os.environ,
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("compiled")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def start(folder, *flags, devices=2):
        fields = {**FIELDS, "data.dir": folder / "data"}
        command = [sys.executable, "-m", "jaxeeg", "train", "--config", "wavelet_resnet:smoke"]
        command += ["--workdir", folder / "run", *flags]
        command += [f"--config.{name}={value}" for name, value in fields.items()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            command, env={**environment, "JAX_NUM_CPU_DEVICES": str(devices)}, **pipes
        )

    return start


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=PATIENCE_SECONDS)
    finally:
        process.kill()
    assert process.returncode == status, err
    return out, err


def wait_for(process, folder, pattern):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(FileNotFoundError):  # files come and go as we look
            if any(folder.glob(pattern)):
                return
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.005)
    pytest.fail(f"{pattern} never appeared")


@pytest.fixture(scope="module")
def unbroken(start, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    _, err = finish(start(folder))
    return folder / "run" / "predictions.csv", err


def test_libraries_make_no_noise(unbroken):
    ours = ("Preparing ", "Warning: The data are synthetic", "synthetic: ", "Fold", "Features")
    ours += ("Learner: ", "Trials of ", "Looking for shared signal")
    assert [line for line in unbroken[1].splitlines() if not line.startswith(ours)] == []


@pytest.mark.parametrize("seed", range(max(int(os.environ.get("JAXEEG_TEST_KILLS", 0)) // 5, 1)))
def test_a_run_that_is_killed_in_every_stage_ends_the_same(start, unbroken, tmp_path, seed):
    rng = np.random.default_rng(seed)
    for pattern in STAGES.values():
        process = start(tmp_path)
        wait_for(process, tmp_path, pattern)
        time.sleep(rng.uniform(0, 1) ** 2 * 0.5)
        process.kill()
        finish(process, -signal.SIGKILL)
    finish(start(tmp_path))
    assert (tmp_path / "run" / "predictions.csv").read_bytes() == unbroken[0].read_bytes()
    assert (tmp_path / "run" / "report.html").exists()


def test_a_worker_takes_over_from_one_that_was_stopped(start, unbroken, tmp_path):
    first = start(tmp_path)
    wait_for(first, tmp_path, "run/folds/00/checkpoints/*")
    second = start(tmp_path)
    first.terminate()
    _, err = finish(first, 128 + signal.SIGTERM)
    assert "again to resume" in err and "Traceback" not in err
    finish(second)
    assert (tmp_path / "run" / "predictions.csv").read_bytes() == unbroken[0].read_bytes()


def test_two_hosts_give_the_predictions_of_two_devices(start, unbroken, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        job = [
            "--distributed",
            f"--coordinator=127.0.0.1:{probe.getsockname()[1]}",
            "--processes=2",
        ]
    hosts = [start(tmp_path, *job, f"--process-id={k}", devices=1) for k in range(2)]
    try:
        outputs = [finish(host)[0] for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    assert ["Report:" in out for out in outputs] == [True, False]
    tables = [pd.read_csv(path) for path in (tmp_path / "run" / "predictions.csv", unbroken[0])]
    pd.testing.assert_frame_equal(*tables, atol=1e-6)
