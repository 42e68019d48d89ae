"""How arrays are laid out over devices, and functions that run on all of them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

DATA = "data"


def all_devices() -> list[jax.Device]:
    """Returns the devices of every process, each process's side by side."""
    return sorted(jax.devices(), key=lambda device: (device.process_index, device.id))


def data_mesh(devices: Sequence[jax.Device]) -> Mesh:
    """Returns a mesh whose one axis spreads examples over `devices`."""
    return Mesh(np.array(devices), (DATA,), axis_types=(AxisType.Auto,))


@functools.cache
def sharded(mesh: Mesh, *axes: str | None) -> NamedSharding:
    """Returns the layout that cuts leading array axes along `axes`; with none, a copy on each."""
    return NamedSharding(mesh, PartitionSpec(*axes))


def place(tree: Any, sharding: NamedSharding) -> Any:
    """Puts this process's part of each NumPy array in `tree` on its devices."""
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)

    def spread(local: Any) -> jax.Array:
        if isinstance(local, jax.Array) and local.sharding == sharding:
            return local
        return jax.make_array_from_process_local_data(sharding, np.asarray(local))

    return jax.tree.map(spread, tree)


def feed(tree: Any, sharding: NamedSharding) -> Any:
    """As `place`, for the arguments of a jitted call, which transfers NumPy arrays faster."""
    return tree if jax.process_count() == 1 else place(tree, sharding)


def round_up(count: int, multiple: int) -> int:
    """Returns the first multiple of `multiple` that is at least `count`."""
    return -(-count // multiple) * multiple


def pad_rows(array: np.ndarray, rows: int) -> np.ndarray:
    """Repeats the last row up to `rows`. Zeros could turn into NaN, which no mask removes."""
    if len(array) == rows:
        return array
    return array.take(np.arange(rows), axis=0, mode="clip")


def jit_by_rows(fn: Callable[[jax.Array], Any], mesh: Mesh) -> Any:
    """Returns `fn` under `jit`, with each device of `mesh` computing its own rows alone."""
    rows = PartitionSpec(DATA)
    # Unlike a sharding that the compiler propagates, this can never gather the whole batch.
    mapped = jax.shard_map(fn, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)
    return jax.jit(mapped, in_shardings=sharded(mesh, DATA))


def map_sharded(fn: Callable[[jax.Array], Any]) -> Callable[[np.ndarray], Any]:
    """Compiles a batched function to run on all of this process's devices.

    Each device's rows are padded to one of 1, 2, 3, 4, 6, 8, 12, 16, 24, ..., so that uneven
    batches rarely compile anew.

    Args:
        fn: Maps (n, ...) to an array (n, ...) or a tree of them, each example on its own.

    Returns:
        A function from a NumPy batch (n, ...) to `fn`'s result as NumPy.
    """
    mesh = data_mesh(jax.local_devices())
    compiled = jit_by_rows(fn, mesh)

    def mapped(batch: np.ndarray) -> Any:
        batch = np.asarray(batch)
        n = len(batch)
        if n == 0:
            shapes = jax.eval_shape(fn, np.zeros((1, *batch.shape[1:]), batch.dtype))
            return jax.tree.map(lambda out: np.empty((0, *out.shape[1:]), out.dtype), shapes)
        size = mesh.size * padded_size(round_up(n, mesh.size) // mesh.size)
        outputs = compiled(feed(pad_rows(batch, size), sharded(mesh, DATA)))
        return jax.tree.map(lambda out: np.asarray(out)[:n], outputs)

    return mapped


def padded_size(n: int) -> int:
    """Returns the first number from `n` on whose binary digits are zero after the second."""
    return round_up(n, 1 << max(n.bit_length() - 2, 0))
