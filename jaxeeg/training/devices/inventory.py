"""Which devices a job has, and which it could have had."""

from __future__ import annotations

import collections
import os
import socket
from pathlib import Path

import jax

from jaxeeg.training.devices.job import exchange

_DEVICE_FILES = Path("/dev")


def visible_gpus() -> list[str]:
    """Returns the NVIDIA GPUs that this process may use, without starting JAX."""
    if (chosen := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name for name in chosen.split(",") if name not in ("", "-1", "NoDevFiles")]
    return [file.name.removeprefix("nvidia") for file in sorted(_DEVICE_FILES.glob("nvidia[0-9]*"))]


def describe_devices() -> str:
    """Returns, for instance, "8 x NVIDIA A100 in 2 processes"."""
    processes = f" in {jax.process_count()} processes" * (jax.process_count() > 1)
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}{processes}"


def device_warnings() -> list[str]:
    """Returns a sentence for each host whose GPUs are idle or shared. All must call it."""
    used = jax.local_device_count() * (jax.default_backend() == "gpu")
    visible, taken = collections.defaultdict(set), collections.Counter[str]()
    for host, gpus, count in exchange([socket.gethostname(), visible_gpus(), used]):
        visible[host].update(gpus)
        taken[host] += count
    warnings = []
    for host, gpus in visible.items():
        if gpus and not taken[host]:
            warnings.append(
                f"{host} has {len(gpus)} GPU(s), but JAX computes on the "
                f"{jax.default_backend().upper()}. Install the cuda extra, and check the driver "
                "and JAX_PLATFORMS."
            )
        elif taken[host] < len(gpus):
            warnings.append(
                f"{host} has {len(gpus)} GPUs, and this job uses {taken[host]}. Start a process "
                "for each, or name each process's GPUs with --local-devices."
            )
        elif taken[host] > len(gpus) > 0:
            warnings.append(
                f"The processes on {host} share its {len(gpus)} GPU(s). Give each its own with "
                "--local-devices or CUDA_VISIBLE_DEVICES."
            )
    return warnings


def leave_gpus_to_pytorch(*, wholly: bool) -> None:
    """Keeps JAX from reserving 75% of each GPU; `wholly`, from touching one. Call it first."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if wholly:
        jax.config.update("jax_platforms", "cpu")


def device_memory(device: jax.Device) -> int | None:
    """Returns a device's bytes of memory, or None where JAX does not know them (CPUs)."""
    if limit := getattr(device, "device_memory_bytes_limit", None):
        return int(limit)
    return (device.memory_stats() or {}).get("bytes_limit")
