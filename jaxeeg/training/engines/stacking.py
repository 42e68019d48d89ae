"""The loop's steppers: one model alone, or several of one shape in one compiled program."""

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
from jaxeeg.training.engines.resident import Stretch, in_turn, stretch_layout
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


@functools.lru_cache(PROGRAMS_KEPT)
def _stacked_stretch(step: Step, mesh: Mesh) -> Any:
    def train_stretch(state: State, table: Batch, stretch: Stretch, cursor: Any, count: Any) -> Any:
        one = functools.partial(in_turn, functools.partial(step, axis_name=DATA))
        done = jax.vmap(one, (0, 0, 0, None, None))(state, table, stretch, cursor, count)
        return *done, cursor + count

    models, whole = PartitionSpec(_MODEL), PartitionSpec()
    ins, outs = (models, models, stretch_layout(_MODEL), whole, whole), (models, models, whole)
    return jax.jit(
        jax.shard_map(train_stretch, mesh=mesh, in_specs=ins, out_specs=outs, check_vma=False),
        donate_argnums=0,
    )


class Alone:
    """Implements `Stepper` for one engine, which must be a `JaxEngine` to use the devices ahead."""

    def __init__(self, engine: Any) -> None:
        self._engine = engine

    def stage(self, batches: Sequence[Batch], *, ahead: bool) -> Batch:
        return place(batches[0], sharded(self._engine.mesh, DATA)) if ahead else batches[0]

    def train_steps(
        self, staged: Batch, rates: Sequence[float], steps: Sequence[int]
    ) -> list[SupportsFloat]:
        return [self._engine.train_step(staged, rates[0], steps[0])]

    def keep(self, tables: Sequence[Batch]) -> Batch:
        return place(tables[0], sharded(self._engine.mesh))

    def plan(self, stretches: Sequence[Stretch]) -> Stretch:
        return _placed(stretches[0], self._engine.mesh)

    def number(self, value: int) -> jax.Array:
        return place(np.int32(value), sharded(self._engine.mesh))

    def train_stretch(self, *arguments: Any) -> tuple[np.ndarray, jax.Array]:
        losses, cursor = self._engine.train_stretch(*arguments)
        return jax.device_get(losses)[None], cursor

    def hand_back(self, slot: int) -> None:
        """Does nothing: the engine has had its state all along."""


class Stack:
    """Implements `Stepper` for several engines, whose states it holds until asked."""

    def __init__(self, engines: Sequence[JaxEngine]) -> None:
        states = [engine.state() for engine in engines]
        if not all(_alike(engine.step, engines[0].step) for engine in engines):
            raise InputError("Models trained together must be built with the same settings.")
        mesh = _stack_mesh(len(engines))
        self._engines, self._mesh = engines, mesh
        self._models, self._rows = sharded(mesh, _MODEL), sharded(mesh, _MODEL, DATA)
        self._program = _stacked_step(engines[0].step, mesh)
        self._state = place(_stack(states, "weights"), self._models)

    def stage(self, batches: Sequence[Batch], *, ahead: bool) -> Batch:
        return (place if ahead else feed)(_stack(batches, "examples"), self._rows)

    def train_steps(
        self, staged: Batch, rates: Sequence[float], steps: Sequence[int]
    ) -> list[SupportsFloat]:
        clocks = (np.array(rates, np.float32), np.array(steps, np.int32))
        self._state, losses = self._program(self._state, staged, *feed(clocks, self._models))
        return [_Loss(losses, slot) for slot in range(len(rates))]

    def keep(self, tables: Sequence[Batch]) -> Batch:
        return place(_stack(tables, "examples"), self._models)

    def plan(self, stretches: Sequence[Stretch]) -> Stretch:
        return _placed(_stack(stretches, "batches"), self._mesh, _MODEL)

    def number(self, value: int) -> jax.Array:
        return place(np.int32(value), sharded(self._mesh))

    def train_stretch(self, *arguments: Any) -> tuple[np.ndarray, jax.Array]:
        program = _stacked_stretch(self._engines[0].step, self._mesh)
        self._state, losses, cursor = program(self._state, *arguments)
        return np.stack([_row(losses, slot) for slot in range(len(self._engines))]), cursor

    def hand_back(self, slot: int) -> None:
        state = jax.tree.map(lambda stacked: _row(stacked, slot), self._state)
        self._engines[slot].load_state(state)


class _Loss:
    """One model's loss, left on its device until it is read."""

    def __init__(self, losses: jax.Array, slot: int) -> None:
        self._losses, self._slot = losses, slot

    def __float__(self) -> float:
        return float(_row(self._losses, self._slot))


def _placed(stretch: Stretch, mesh: Mesh, *outer: str) -> Stretch:
    layouts = (sharded(mesh, *axes) for axes in stretch_layout(*outer))
    return Stretch(*map(place, stretch, layouts))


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
            return np.array(jax.device_get(shard.data)[slot - start])
    raise IndexError(slot)
