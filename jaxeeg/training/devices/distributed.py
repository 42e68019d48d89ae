"""Runs that span several processes. Nothing here touches the network unless asked to."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import jax
import numpy as np
from jax.experimental import multihost_utils
from numpy.typing import ArrayLike

from jaxeeg.errors import InputError

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")


def start_distributed(
    coordinator: str | None = None, n_processes: int | None = None, process_id: int | None = None
) -> None:
    """Joins the other processes of one job. Call it before any other use of JAX.

    With all three arguments nothing is detected. With none, JAX finds them from Slurm, Open MPI,
    Kubernetes or a Cloud TPU's metadata server.

    Args:
        coordinator: "HOST:PORT" of process 0.
        n_processes: How many processes take part.
        process_id: This one's number, from 0.
    """
    # JAX would take SIGTERM for itself, and training would never hear of it.
    jax.config.update("jax_enable_preemption_service", False)
    if coordinator is None and n_processes is None and process_id is None:
        try:
            jax.distributed.initialize()
        except ValueError as error:
            raise InputError(
                "No Slurm, MPI or TPU job was found to join. "
                "Give the coordinator, the number of processes and this process's id."
            ) from error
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
        cluster_detection_method="deactivate",
        # JAX listens on every interface otherwise, which a job on one machine does not need.
        coordinator_bind_address=coordinator if host in _LOOPBACK else None,
    )


def is_writer() -> bool:
    """Returns whether this is the one process that writes logs and results."""
    return jax.process_index() == 0


def barrier(name: str) -> None:
    """Waits until every process has reached the barrier called `name`."""
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)


def gather(value: ArrayLike) -> np.ndarray:
    """Returns every process's `value`, stacked along a new first axis. All must call it."""
    if jax.process_count() == 1:
        return np.asarray(value)[None]
    return multihost_utils.process_allgather(np.asarray(value))


@contextlib.contextmanager
def failing_together() -> Iterator[None]:
    """Ends in a barrier, and raises `InputError` on every process if the block did on any.

    A process that failed alone would leave the others waiting for it.
    """
    try:
        yield
    except InputError:
        gather(True)
        raise
    failed = gather(False)
    if failed.any():
        raise InputError(f"Process {failed.argmax()} could not go on. Its log gives the cause.")
