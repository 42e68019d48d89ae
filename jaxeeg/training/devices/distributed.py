"""Joining a job of several processes. Nothing here touches the network unless asked to."""

from __future__ import annotations

import os
from collections.abc import Sequence

import jax

from jaxeeg.errors import InputError
from jaxeeg.training.devices.inventory import visible_gpus
from jaxeeg.training.devices.job import watched_client

_HEARTBEAT_SECONDS = 20  # how long a killed process goes unnoticed
_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")


def start_distributed(
    coordinator: str | None = None,
    n_processes: int | None = None,
    process_id: int | None = None,
    *,
    local_devices: Sequence[int] | None = None,
) -> None:
    """Joins the other processes of one job. Call it before any other use of JAX.

    With all three arguments nothing is detected. With none, JAX finds them from Slurm, Open MPI,
    Kubernetes or a Cloud TPU's metadata server.

    Args:
        coordinator: "HOST:PORT" of process 0.
        n_processes: How many processes take part.
        process_id: This one's number, from 0.
        local_devices: Which of the GPUs that it can see this process takes. By default all; but
            one, by its rank on the host, where detection finds several processes there.
    """
    # JAX would take SIGTERM for itself, and training would never hear of it.
    jax.config.update("jax_enable_preemption_service", False)
    if coordinator is None and n_processes is None and process_id is None:
        try:
            jax.distributed.initialize(
                local_device_ids=local_devices or _own_gpus(),
                heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            )
        except ValueError as error:
            raise InputError(
                "No Slurm, MPI or TPU job was found to join. "
                "Give the coordinator, the number of processes and this process's id."
            ) from error
        watched_client()
        return
    if coordinator is None or n_processes is None or process_id is None:
        raise InputError(
            "Give the coordinator, the number of processes and the process id together, "
            "or none of them to have them detected."
        )
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"The coordinator {coordinator!r} must be written as HOST:PORT.")
    if not 0 <= process_id < n_processes:
        raise InputError(
            f"Process id {process_id} is not one of {n_processes} processes. Number them from 0."
        )
    jax.distributed.initialize(
        coordinator,
        n_processes,
        process_id,
        local_devices,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        cluster_detection_method="deactivate",
        # JAX listens on every interface otherwise, which a job on one machine does not need.
        coordinator_bind_address=coordinator if host in _LOOPBACK else None,
    )
    watched_client()


def _own_gpus() -> list[int] | None:
    """JAX gives each Slurm task one GPU, even if it is the only task on its node."""
    tasks, nodes = (os.environ.get(f"SLURM_{name}") for name in ("NTASKS", "STEP_NUM_NODES"))
    is_alone = tasks and tasks == nodes and "JAX_LOCAL_DEVICE_IDS" not in os.environ
    return list(range(len(visible_gpus()))) or None if is_alone else None
