"""What a job says about its GPUs, and which it takes. None is at hand, so they are simulated."""

import jax
import pytest

from jaxeeg.training import start_distributed
from jaxeeg.training.devices import distributed, inventory


@pytest.mark.parametrize(
    ("processes", "warning"),
    [
        ([("a", "0123", 1), ("b", "0123", 4)], "a has 4 GPUs, and this job uses 1"),
        ([("a", "01", 2), ("a", "01", 2)], "on a share its 2 GPU(s)"),
        ([("a", "01", 1), ("a", "01", 1)], None),
        ([("a", "0", 1), ("a", "1", 1)], None),
        ([("a", "", 0)], None),
    ],
)
def test_idle_and_shared_gpus_are_named(monkeypatch, processes, warning):
    monkeypatch.setattr(inventory, "exchange", lambda _: processes)
    assert [warning in text for text in inventory.device_warnings()] == [True] * bool(warning)


def test_falling_back_to_the_cpu_is_said(monkeypatch, tmp_path):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(inventory, "_DEVICE_FILES", tmp_path)
    for name in ("nvidia0", "nvidia1", "nvidiactl"):
        (tmp_path / name).touch()
    assert "2 GPU(s), but JAX computes on the CPU" in inventory.device_warnings()[0]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert inventory.device_warnings() == []


@pytest.mark.parametrize(
    ("tasks", "given", "expected"), [("2", None, [0, 1, 2, 3]), ("8", None, None), ("4", [2], [2])]
)
def test_a_slurm_task_that_is_alone_on_its_node_takes_all_gpus(monkeypatch, tasks, given, expected):
    variables = {
        "SLURM_NTASKS": tasks,
        "SLURM_STEP_NUM_NODES": "2",
        "CUDA_VISIBLE_DEVICES": "4,5,6,7",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    asked = {}
    monkeypatch.setattr(jax.distributed, "initialize", asked.update)
    monkeypatch.setattr(distributed, "watched_client", lambda: None)
    start_distributed(local_devices=given)
    assert asked["local_device_ids"] == expected
