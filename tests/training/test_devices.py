"""One device, four devices, pmap and two processes must all train the same network."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from jaxeeg.errors import InputError
from jaxeeg.training import Interrupted, predict, start_distributed
from jaxeeg.training.engines.jax_engine import JaxEngine
from tests.training import toy
from tests.training.worker import TOGETHER_SIZES

TOLERANCE = 2e-5
PATIENCE_SECONDS = 400


@contextlib.contextmanager
def worker(job, folder, *cluster, n_devices=1):
    settings = {"JAX_NUM_CPU_DEVICES": str(n_devices), "JAX_PLATFORMS": "cpu"}
    with (folder / "output.txt").open("a") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "tests.training.worker", job, folder, *cluster],
            cwd=Path(__file__).parents[2],
            env=os.environ | settings,
            stdout=output,
            stderr=output,
        )
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module", params=[1, 2], ids=["four devices", "two processes"])
def job(request, tmp_path_factory):
    """The folder of a finished job on four devices, and what each of its processes found."""
    n_processes, folder = request.param, tmp_path_factory.mktemp("job")
    engine = toy.signalling(JaxEngine, "train_step", 4, signal.SIGTERM)
    with pytest.raises(Interrupted):
        toy.train(folder / "stopped on one device", engine=engine)
    coordinator = f"127.0.0.1:{free_port()}"
    clusters = [()] if n_processes == 1 else [(coordinator, "0"), (coordinator, "1")]
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(worker("layouts", folder, *cluster, n_devices=4 // n_processes))
            for cluster in clusters
        ]
        for process in processes:
            assert process.wait(PATIENCE_SECONDS) == 0, (folder / "output.txt").read_text()
    found = [json.loads(path.read_text()) for path in sorted(folder.glob("found-*.json"))]
    assert [each["devices"] for each in found] == [4] * n_processes
    return folder, found


def assert_agrees(job, name, expected):
    folder, found = job
    for rank in range(len(found)):
        with np.load(folder / f"{name}-{rank}.npz") as saved:
            toy.assert_same(saved, expected[0] | {"curves": toy.curves(expected[1])}, TOLERANCE)


@pytest.mark.parametrize("name", ["jit", "pmap", "resumed", "prefetched", "resident"])
def test_the_weights_are_those_of_one_device(job, unbroken, name):
    assert_agrees(job, name, unbroken)


def test_accumulation_does_not_depend_on_the_devices(job, tmp_path):
    assert_agrees(job, "accumulated", toy.train(tmp_path, accumulate=3))


def test_models_trained_together_across_devices_equal_single_ones(job, tmp_path):
    for seed, size in enumerate(TOGETHER_SIZES):
        alone = toy.train(tmp_path / str(seed), seed=seed, source=toy.Examples(size))
        assert_agrees(job, f"together{seed}", alone)


def test_every_process_gets_all_predictions(job):
    expected = predict(toy.Net(), toy.Examples(23), 10)
    for found in job[1]:
        np.testing.assert_allclose(found["predictions"], expected, atol=TOLERANCE)
        assert found["mapped"] == [0, 2, 4, 6, 8, 10, 12]


def test_each_process_reads_only_its_share_and_one_writes(job):
    folder, found = job
    counts = [sum(map(len, each["reads"])) for each in found]
    # Ten examples are padded to twelve rows. The idle process reads one example as filling.
    assert counts == ([3 * 21] if len(found) == 1 else [3 * (6 + 6 + 1), 3 * (4 + 4 + 1)])
    assert len((folder / "jit/metrics.jsonl").read_text().splitlines()) == 3
    assert len(list((folder / "jit").glob("events.*"))) == 1


def test_a_signal_to_one_process_stops_all_and_one_device_resumes(job, unbroken):
    folder, found = job
    assert [each["exit_status"] for each in found] == [143] * len(found)
    source = toy.Examples(toy.N_TRAIN)
    weights, _ = toy.train(folder / "stopped", source=source)
    assert len(source.reads) == 8
    toy.assert_same(weights, unbroken[0], TOLERANCE)


def test_a_failure_to_write_stops_every_process(job):
    first, *others = (each["error"] for each in job[1])
    assert "Cannot write to" in first
    assert all("Process 0 could not go on" in error for error in others)


def test_a_job_prints_nothing(job):
    # Gloo greets, a piece at a time, and the pieces of several threads interleave.
    greeting = "Gloo Rank is connected to peer ranks Expected number of"
    words = re.findall(r"[A-Za-z]+", (job[0] / "output.txt").read_text())
    assert set(words) <= set(greeting.split())


def test_after_kill_9_during_a_save_the_result_is_exact(tmp_path, unbroken):
    checkpoints = tmp_path / "fold/checkpoints"
    with worker("victim", tmp_path) as process:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (any(checkpoints.glob("00000[4-8]")) and any(checkpoints.glob("*/*-tmp"))):
            assert process.poll() is None, (tmp_path / "output.txt").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.005)
    assert any((tmp_path / "compiled").glob("*train_step*"))

    source = toy.Examples(toy.N_TRAIN)
    weights, result = toy.train(tmp_path / "fold", source=source)
    assert len(source.reads) <= 5
    toy.assert_same(weights, unbroken[0])
    assert toy.curves(result) == toy.curves(unbroken[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("127.0.0.1:1234", None, 0), "together"),
        (("127.0.0.1", 2, 0), "HOST:PORT"),
        (("127.0.0.1:1234", 2, 2), "Number them from 0"),
    ],
)
def test_a_wrong_description_of_the_cluster_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        start_distributed(*arguments)
