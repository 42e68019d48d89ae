"""Devices to compile for without having them."""

from __future__ import annotations

import functools
import math
import os
import re

import jax
from jax.experimental import topologies

from jaxeeg._extras import import_extra
from jaxeeg.errors import InputError
from jaxeeg.training.devices.sharding import all_devices

LOCAL = "local"
# For each TPU generation: its name in TPU_ACCELERATOR_TYPE, and the cores that name counts a chip.
_GENERATIONS = {"v4": ("v4", 2), "v5e": ("v5litepod", 1), "v5p": ("v5p", 2), "v6e": ("v6e", 1)}


def target_devices(target: str) -> list[jax.Device]:
    """Returns the devices of a TPU slice such as "v5e:2x2", or this job's own for "local".

    For a TPU slice, this process is confined to the CPU and libtpu is told not to ask a cloud
    metadata server. That holds only if JAX has not started yet, so call this before making arrays.
    """
    if target == LOCAL:
        return all_devices()
    match = re.fullmatch(r"(\w+):([1-9]\d*(?:x[1-9]\d*){1,2})", target)
    if not match or match[1] not in _GENERATIONS:
        raise InputError(
            f"The target cannot be {target!r}. Give {LOCAL!r} for this machine's devices, or a TPU "
            f"slice such as 'v5e:2x2' or 'v4:2x2x1' (generations: {', '.join(_GENERATIONS)})."
        )
    name, cores = _GENERATIONS[match[1]]
    n_chips = math.prod(map(int, match[2].split("x")))
    os.environ.update(
        JAX_PLATFORMS="cpu",
        TPU_SKIP_MDS_QUERY="1",
        TPU_ACCELERATOR_TYPE=f"{name}-{n_chips * cores}",
        TPU_WORKER_HOSTNAMES="localhost",
    )
    jax.config.update("jax_platforms", "cpu")  # JAX read the variable when it was imported.
    import_extra("libtpu", "tpu")
    return _tpu_devices(target)


@functools.cache
def _tpu_devices(target: str) -> list[jax.Device]:
    try:
        return list(topologies.get_topology_desc(target, "tpu").devices)
    except jax.errors.JaxRuntimeError as error:
        if "lockfile" in str(error):
            raise InputError(
                "The TPU compiler is locked, as it is while another plan or TPU job runs on this "
                "machine. Try again when that has ended."
            ) from error
        raise InputError(
            f"The TPU compiler cannot be set up for {target!r}: {str(error).splitlines()[0]} "
            "Give a slice that exists, such as 'v5e:2x2', 'v5e:4x4' or 'v4:2x2x1'."
        ) from error
