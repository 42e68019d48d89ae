"""The engine that trains a Flax network, data-parallel over every device."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from flax import nnx
from jax.sharding import Mesh, PartitionSpec

from jaxeeg.models.layers.cpu import count_parts
from jaxeeg.training.devices.sharding import DATA, all_devices, data_mesh, feed, place, sharded
from jaxeeg.training.engines.blueprint import Blueprint, on_host, take_apart
from jaxeeg.training.engines.interface import Arrays, Batch, Front
from jaxeeg.training.engines.resident import Stretch, in_turn, stretch_layout
from jaxeeg.training.engines.step import State, Step
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions
from jaxeeg.training.recipe.optimizers import from_first_format

# A sweep visits its points in turn, so a few programs are enough and old ones can be freed.
PROGRAMS_KEPT = 16


@functools.lru_cache(PROGRAMS_KEPT)
def jit_step(step: Step, mesh: Mesh) -> Any:
    """Returns `step` under `jit`: state on every device, the batch spread over them."""
    whole = sharded(mesh)
    return jax.jit(
        _on_mesh(step, mesh),
        in_shardings=(whole, sharded(mesh, DATA), whole, whole),
        out_shardings=whole,
        donate_argnums=0,
    )


@functools.lru_cache(PROGRAMS_KEPT)
def jit_stretch(step: Step, mesh: Mesh) -> Any:
    """Returns `in_turn` under `jit`, with the next cursor. Each device has the whole table."""

    def train_stretch(state: State, table: Batch, stretch: Stretch, cursor: Any, count: Any) -> Any:
        return *in_turn(_on_mesh(step, mesh), state, table, stretch, cursor, count), cursor + count

    whole, layout = sharded(mesh), Stretch(*(sharded(mesh, *axes) for axes in stretch_layout()))
    return jax.jit(
        train_stretch,
        in_shardings=(whole, whole, layout, whole, whole),
        out_shardings=whole,
        donate_argnums=0,
    )


def _on_mesh(step: Step, mesh: Mesh) -> Callable[[State, Batch, Any, Any], tuple[State, jax.Array]]:
    def train_step(state: State, batch: Batch, rate: Any, count: Any) -> tuple[State, jax.Array]:
        batch = jax.lax.with_sharding_constraint(batch, sharded(mesh, DATA))
        batch = batch._replace(x=_through(step.front, state.front, batch.x, mesh))
        rest = _in_parts(dataclasses.replace(step, front=None), state, batch, mesh)
        return rest(state, batch, rate, count)

    return train_step


def _through(front: Any, arrays: Any, x: Any, mesh: Mesh) -> Any:
    """Has each device compute its own rows. Left to the compiler, an FFT gathers the batch."""
    if front is None:
        return x
    rows = PartitionSpec(DATA)
    specs = (PartitionSpec(), rows)
    return jax.shard_map(front, mesh=mesh, in_specs=specs, out_specs=rows, check_vma=False)(
        arrays, x
    )


def _in_parts(step: Step, state: State, batch: Batch, mesh: Mesh) -> Step:
    """Accumulates over parts of a batch of signals where that is quicker and changes no result."""
    on_one_cpu = mesh.size == 1 and mesh.devices.item().platform == "cpu"
    row_by_row = (
        not state.stats and step.blueprint.takes_context and not step.blueprint.stream_arrays
    )
    if on_one_cpu and batch.x.ndim == 3 and row_by_row and step.accumulate == 1:
        return dataclasses.replace(step, accumulate=count_parts(len(batch.x), batch.x.shape[-1]))
    return step


@functools.lru_cache(PROGRAMS_KEPT)
def _pmap_step(step: Step) -> Any:
    def train_step(state: State, batch: Batch, rate: Any, count: Any) -> tuple[State, jax.Array]:
        return step(state, batch, rate, count, DATA)

    return jax.pmap(
        train_step, DATA, in_axes=(None, 0, None, None), out_axes=None, donate_argnums=0
    )


@functools.lru_cache(PROGRAMS_KEPT)
def _jit_forward(blueprint: Blueprint, front: Any, mesh: Mesh) -> Any:
    def predict_step(weights: Arrays, arrays: Any, x: Any, lengths: Any) -> jax.Array:
        return blueprint.forward(weights, _through(front, arrays, x, mesh), lengths)

    whole, rows = sharded(mesh), sharded(mesh, DATA)
    return jax.jit(predict_step, in_shardings=(whole, whole, rows, rows), out_shardings=whole)


class Forward:
    """A network's weights on every device, ready to predict. See `Engine.predict`."""

    def __init__(
        self, blueprint: Blueprint, weights: dict[str, Any], front: Front | None = None
    ) -> None:
        mesh = data_mesh(all_devices())
        self.n_devices = mesh.size
        self._rows = sharded(mesh, DATA)
        self._forward = _jit_forward(blueprint, front and front.function, mesh)
        self._weights, self._front = weights, front and _replicate(front.arrays)

    @classmethod
    def of(cls, model: nnx.Module) -> Forward:
        """Returns the forward pass of `model` as it is now."""
        blueprint, params, stats = take_apart(model)
        return cls(blueprint, _replicate(on_host(params | stats)))

    def predict(self, batch: Batch) -> jax.Array:
        """Returns (rows, n_outputs) for the rows of all processes."""
        return self._forward(
            self._weights, self._front, *feed((batch.x, batch.lengths), self._rows)
        )


class JaxEngine:
    """Implements `Engine` for an NNX module, under `jit` or `pmap`."""

    _state: State
    _forward: Forward | None

    def __init__(
        self,
        model: nnx.Module,
        objective: Objective,
        options: TrainOptions,
        *,
        seed: int,
        front: Front | None = None,
    ) -> None:
        blueprint, params, stats = take_apart(model)
        self.mesh = mesh = data_mesh(all_devices())
        self.n_devices = mesh.size
        self.step = Step.of(blueprint, objective, options, front)
        self._model, self._front = model, front
        self._rows = sharded(mesh, DATA)
        self._mapped = options.parallel == "pmap"
        self._program = _pmap_step(self.step) if self._mapped else jit_step(self.step, mesh)
        state = self.step.initial_state(params, stats, options.learning_rate, seed)
        self.load_state(state._replace(front=front and on_host(front.arrays)))

    def train_step(self, batch: Batch, learning_rate: float, step: int) -> jax.Array:
        if self._mapped:
            n_local = jax.local_device_count()
            batch = jax.tree.map(lambda rows: rows.reshape(n_local, -1, *rows.shape[1:]), batch)
        else:
            batch = feed(batch, self._rows)
        self._state, loss = self._program(
            self._state, batch, np.float32(learning_rate), np.int32(step)
        )
        self._forward = None
        # A CPU gains nothing from queued steps, which hold their batches and delay a stop.
        return loss.block_until_ready() if jax.default_backend() == "cpu" else loss

    def train_stretch(self, *arguments: Any) -> tuple[jax.Array, jax.Array]:
        """Takes the arguments of `in_turn` from `table` on. Returns the losses and next cursor."""
        self._state, losses, cursor = jit_stretch(self.step, self.mesh)(self._state, *arguments)
        self._forward = None
        return losses, cursor

    def predict(self, batch: Batch) -> jax.Array:
        if self._forward is None:
            weights = self._state.params | self._state.stats
            self._forward = Forward(
                self.step.blueprint, _replicate(weights) if self._mapped else weights, self._front
            )
        return self._forward.predict(batch)

    def weights(self) -> Arrays:
        return _copy_to_host(self._state.params | self._state.stats)

    def load_weights(self, weights: Arrays) -> None:
        params, stats = ({name: weights[name] for name in part} for part in self._state[:2])
        self._replace(params=params, stats=stats)
        on_device = jax.device_put(_copy_to_host(weights))
        nnx.update(self._model, self.step.blueprint.arrange(on_device))

    def optimizer_state(self) -> Arrays:
        return _copy_to_host(self._state.optimizer)

    def load_optimizer_state(self, state: Arrays) -> None:
        self._replace(optimizer={name: state[name] for name in self._state.optimizer})

    upgrade_optimizer_state = staticmethod(from_first_format)

    def state(self) -> State:
        """Returns a NumPy copy of the whole state."""
        return _copy_to_host(self._state)

    def load_state(self, state: State) -> None:
        """Takes over `state`, whose arrays the next step may overwrite."""
        self._state = self._place(state)
        self._forward = None

    def _replace(self, **parts: Arrays) -> None:
        self._state = self._state._replace(**self._place(_copy_to_host(parts)))
        self._forward = None

    def _place(self, tree: Any) -> Any:
        # pmap takes arrays that are local to the process; jit takes global ones.
        devices = jax.local_devices() if self._mapped else all_devices()
        return place(tree, sharded(data_mesh(devices)))


def _copy_to_host(tree: Any) -> Any:
    # On a CPU `device_get` returns views of buffers that the next step is to reuse.
    return jax.tree.map(np.array, tree)


def _replicate(weights: dict[str, Any]) -> dict[str, Any]:
    return place(jax.device_get(weights), sharded(data_mesh(all_devices())))
