"""Whole runs in processes of their own: killed, interrupted and spread over two hosts."""

import contextlib
import io
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxeeg.buckets import store
from tests.buckets.server import ask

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
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("compiled")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def start(folder, *flags, devices=2, fault=None, disk=None):
        fields = {**FIELDS, "data.dir": f"{folder}/data"}
        program = ["tests.cli.faulty", fault] if fault else ["jaxeeg"]
        command = [sys.executable, "-m", *program, "train", "--config", "wavelet_resnet:smoke"]
        command += ["--workdir", f"{folder}/run", *flags]
        command += [f"--config.{name}={value}" for name, value in fields.items()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        own = {"JAX_NUM_CPU_DEVICES": str(devices)}
        own |= dict.fromkeys(("TMPDIR", "JAXEEG_DATA_DIR"), str(disk)) if disk else {}
        root = Path(__file__).parents[2]
        return subprocess.Popen(command, env=os.environ | environment | own, cwd=root, **pipes)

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
    ours += ("Disk: ", "Learner: ", "Trials of ", "Looking for shared signal")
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


@contextlib.contextmanager
def two_hosts(start, folders, faults=(None, None), disks=(None, None)):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        job = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--processes=2"]
    hosts = [
        start(folders[k], *job, f"--process-id={k}", devices=1, fault=faults[k], disk=disks[k])
        for k in range(2)
    ]
    try:
        yield hosts
    finally:
        for host in hosts:
            host.kill()
            host.wait()


def assert_equals_unbroken(predictions, unbroken):
    pd.testing.assert_frame_equal(pd.read_csv(predictions), pd.read_csv(unbroken[0]), atol=1e-6)


def test_two_hosts_that_see_different_files_follow_the_first(start, unbroken, tmp_path):
    # As with NFS's cached "no such file": to the second host, fold 0 is not finished.
    shutil.copytree(unbroken[0].parents[1], tmp_path / "0")
    shutil.rmtree(tmp_path / "0/run/folds/01")
    (tmp_path / "0/run/results.json").unlink()
    with two_hosts(start, [tmp_path / "0", tmp_path / "1"]) as hosts:
        outputs, errors = zip(*map(finish, hosts), strict=True)
    assert ["Report:" in out for out in outputs] == [True, False]
    assert "2 x cpu in 2 processes" in errors[0]
    assert not (tmp_path / "1/run").exists()
    assert_equals_unbroken(tmp_path / "0/run/predictions.csv", unbroken)


@pytest.mark.parametrize(
    ("faults", "statuses"),
    [
        (("stopped while scoring", None), [143, 143]),
        pytest.param(
            ("slow to prepare", "stopped while preparing"), [143, 143], marks=pytest.mark.slow
        ),
        ((None, "failing in a step"), [2, 2]),
        pytest.param(("killed while scoring", None), [-9, -6], marks=pytest.mark.slow),
    ],
    ids=lambda value: str(value[0] or value[1]),
)
def test_all_hosts_end_when_one_does(start, unbroken, tmp_path, faults, statuses):
    shutil.copytree(unbroken[0].parents[1] / "data", tmp_path / "data")
    with two_hosts(start, [tmp_path] * 2, faults) as hosts:
        outputs, errors = zip(*map(finish, hosts, statuses), strict=True)
    # Left to JAX, they abort after 300 s.
    assert time.time() - float(re.search(r"fault at (\S+)", "".join(outputs))[1]) < 60
    assert "Traceback" not in "".join(errors) or -9 in statuses


@pytest.mark.parametrize("n_kills", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_two_hosts_need_only_a_bucket_through_kills_and_lost_requests(
    s3, start, unbroken, tmp_path_factory, n_kills
):
    url, lost = f"s3://lossy/{n_kills}", int(ask(f"{s3}/lost"))
    stages = ["run/folds/00/checkpoints/", "run/folds/01/.claims", "run/folds/01/fold.json"]
    for stage in [*["data/synthetic/"][: n_kills - 1], *stages[:n_kills], None]:
        disks = [tmp_path_factory.mktemp("empty") for _ in range(2)]
        with two_hosts(start, [url] * 2, disks=disks) as hosts:
            if stage is None:
                errors = [finish(host)[1] for host in hosts]
            while stage and not any(
                name.startswith(stage) and (n_kills > 1 or name.endswith("manifest.json"))
                for name in store.listing(url)
            ):
                assert hosts[0].poll() is None, hosts[0].communicate()[1]
                time.sleep(0.2)
    assert n_kills > 1 or "Resuming" in errors[0]
    assert int(ask(f"{s3}/lost")) > lost
    assert_equals_unbroken(io.BytesIO(store.read(f"{url}/run/predictions.csv")), unbroken)
