"""Several models of one shape, stepped by one compiled program."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, SupportsFloat

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, PartitionSpec

from jaxeeg.errors import InputError
from jaxeeg.parts.fingerprints import fingerprint
from jaxeeg.training.devices.sharding import DATA, all_devices, feed, place, sharded
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import PROGRAMS_KEPT, JaxEngine
from jaxeeg.training.engines.step import State, Step

_MODEL = "model"


def _stack_mesh(n_models: int) -> Mesh:
    """Spreads models over as many of a process's devices as divide them, batches over the rest.

    Every process then holds every model, and can validate and save any of them.
    """
    width = math.gcd(n_models, jax.local_device_count())
    devices = np.array(all_devices()).reshape(-1, width).T
    return Mesh(devices, (_MODEL, DATA), axis_types=(AxisType.Auto,) * 2)


@functools.lru_cache(PROGRAMS_KEPT)
def _stacked_step(step: Step, mesh: Mesh) -> Any:
    def train_steps(state: State, batch: Batch, rate: Any, count: Any) -> tuple[State, jax.Array]:
        return jax.vmap(functools.partial(step, axis_name=DATA))(state, batch, rate, count)

    models, rows = PartitionSpec(_MODEL), PartitionSpec(_MODEL, DATA)
    specs = (models, rows, models, models)
    return jax.jit(
        jax.shard_map(train_steps, mesh=mesh, in_specs=specs, out_specs=models, check_vma=False),
        in_shardings=tuple(sharded(mesh, *spec) for spec in specs),
        out_shardings=sharded(mesh, _MODEL),
        donate_argnums=0,
    )


class Stack:
    """Steps the states of several engines at once, and hands each back when asked."""

    def __init__(self, engines: Sequence[JaxEngine]) -> None:
        states = [engine.state() for engine in engines]
        if not all(_alike(engine.step, engines[0].step) for engine in engines):
            raise InputError("Models trained together must be built with the same settings.")
        mesh = _stack_mesh(len(engines))
        self._engines = engines
        self._models, self._rows = sharded(mesh, _MODEL), sharded(mesh, _MODEL, DATA)
        self._program = _stacked_step(engines[0].step, mesh)
        self._state = place(_stack(states, "weights"), self._models)

    def train_steps(
        self, batches: Sequence[Batch], rates: Sequence[float], steps: Sequence[int]
    ) -> list[SupportsFloat]:
        """Updates every model with its own batch, rate and step number, and returns the losses."""
        clocks = (np.array(rates, np.float32), np.array(steps, np.int32))
        self._state, losses = self._program(
            self._state, feed(_stack(batches, "examples"), self._rows), *feed(clocks, self._models)
        )
        return [_Loss(losses, slot) for slot in range(len(batches))]

    def hand_back(self, slot: int) -> None:
        """Brings the engine at `slot` up to date, so that it can predict and be saved."""
        state = jax.tree.map(lambda stacked: _row(stacked, slot), self._state)
        self._engines[slot].load_state(state)


class _Loss:
    """One model's loss, left on its device until it is read."""

    def __init__(self, losses: jax.Array, slot: int) -> None:
        self._losses, self._slot = losses, slot

    def __float__(self) -> float:
        return float(_row(self._losses, self._slot))


def _alike(step: Step, other: Step) -> bool:
    # Two networks that each made a lambda of their own differ in nothing but its address.
    return step == other or fingerprint(step) == fingerprint(other)


def _stack(trees: Sequence[Any], what: str) -> Any:
    try:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
    except ValueError as error:
        raise InputError(
            f"Models trained together need {what} of one shape. Train these one at a time."
        ) from error


def _row(stacked: jax.Array, slot: int) -> np.ndarray:
    """Copies `stacked[slot]` from the local device that holds it, compiling nothing."""
    for shard in stacked.addressable_shards:
        start, stop, _ = shard.index[0].indices(stacked.shape[0])
        if start <= slot < stop:
            return np.array(np.asarray(shard.data)[slot - start])
    raise IndexError(slot)
