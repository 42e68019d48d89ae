"""The one training step that `jit`, `pmap` and stacked folds all compile."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx

from jaxeeg.models.context import Context
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions

Leaves = dict[str, Any]


class State(NamedTuple):
    """All that a step changes, in plain dicts, which JAX flattens far faster than modules.

    Attributes:
        params: Trained arrays, by dotted name.
        stats: The other variables: running batch statistics.
        mu: Adam's first moment of each parameter.
        nu: Adam's second moment.
        seed: uint32 scalar that dropout derives from.
    """

    params: Leaves
    stats: Leaves
    mu: Leaves
    nu: Leaves
    seed: Any


@dataclasses.dataclass(frozen=True)
class Blueprint:
    """A network without its arrays. Networks built alike have equal blueprints."""

    graph: nnx.GraphDef
    variables: Any
    names: tuple[str, ...]

    def build(self, weights: Leaves) -> nnx.Module:
        """Returns the network with `weights`, by dotted name, in its variables."""
        return nnx.merge(self.graph, self.arrange(weights))

    def arrange(self, weights: Leaves) -> nnx.State:
        """Returns `weights` in the nested form that NNX uses."""
        return self.variables.unflatten([weights[name] for name in self.names])


def take_apart(model: nnx.Module) -> tuple[Blueprint, Leaves, Leaves]:
    """Returns a network's blueprint, its parameters and its other variables."""
    graph, state = nnx.split(model)
    blueprint = Blueprint(graph, jax.tree.structure(state), tuple(_leaves(state)))
    params, stats = nnx.split_state(state, nnx.Param, ...)
    return blueprint, _leaves(params), _leaves(stats)


def _leaves(state: nnx.State) -> Leaves:
    flat, _ = jax.tree.flatten_with_path(nnx.to_pure_dict(state))
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in flat}


def initial_state(params: Leaves, stats: Leaves, seed: int) -> State:
    """Returns the state before the first step, as NumPy copies that a step may consume."""
    mu, nu = ({name: np.zeros(p.shape, p.dtype) for name, p in params.items()} for _ in range(2))
    params, stats = jax.tree.map(np.array, (params, stats))
    return State(params, stats, mu, nu, np.uint32(seed % 2**32))


@dataclasses.dataclass(frozen=True)
class Step:
    """A step function. Equal steps share one compiled program.

    The learning rate, the step number and the seed are arguments, so folds, seeds and schedules
    of any length compile nothing new.
    """

    blueprint: Blueprint
    objective: Objective
    l2: float
    weight_decay: float
    beta2: float
    accumulate: int

    @classmethod
    def of(cls, blueprint: Blueprint, objective: Objective, options: TrainOptions) -> Step:
        """Returns the step for those of `options` that shape the program."""
        return cls(
            blueprint,
            objective,
            options.l2,
            options.weight_decay,
            options.beta2,
            options.accumulate,
        )

    def __call__(
        self, state: State, batch: Batch, rate: Any, step: Any, axis_name: str | None = None
    ) -> tuple[State, jax.Array]:
        """Returns the updated state and the mean loss of the batch's real examples.

        Args:
            state: Replicated on every device.
            batch: The whole batch under `jit`; one device's rows when `axis_name` is given.
            rate: The learning rate.
            step: The number of updates made so far.
            axis_name: The mapped axis that the batch is spread over, if any.
        """
        key = jax.random.fold_in(jax.random.key(state.seed), step)
        gradients = self._gradients if self.accumulate == 1 else self._accumulated_gradients
        stats, sums = gradients(state.params, state.stats, batch, key, axis_name)
        (loss, grads), count = _total((sums, batch.mask.sum()), axis_name)
        loss, grads = jax.tree.map(lambda value: value / count.astype(value.dtype), (loss, grads))
        return self._update(state._replace(stats=stats), grads, rate, step), loss

    def _gradients(
        self, params: Leaves, stats: Leaves, batch: Batch, key: jax.Array, axis_name: str | None
    ) -> tuple[Leaves, tuple[jax.Array, Leaves]]:
        """Returns the new statistics, and the loss and gradient summed over real examples."""
        # An example's dropout follows from its place in the source, not from its device.
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, batch.index)
        context = Context(True, batch.mask, batch.lengths, keys, axis_name)

        def summed_loss(params: Leaves) -> tuple[jax.Array, Leaves]:
            network: Any = self.blueprint.build(params | stats)
            losses = self.objective.losses(network(batch.x, context), batch.y)
            return jnp.where(batch.mask, losses, 0).sum(), take_apart(network)[2]

        (loss, new_stats), grads = jax.value_and_grad(summed_loss, has_aux=True)(params)
        return new_stats, (loss, grads)

    def _accumulated_gradients(
        self, params: Leaves, stats: Leaves, batch: Batch, key: jax.Array, axis_name: str | None
    ) -> tuple[Leaves, tuple[jax.Array, Leaves]]:
        def add_part(carry: Any, part: Batch) -> tuple[Any, None]:
            new = self._gradients(params, carry[0], part, key, axis_name)
            new = (new[0], jax.tree.map(jnp.add, carry[1], new[1]))
            # A short last batch can leave a part with nothing but padding.
            real = _total(part.mask.sum(), axis_name) > 0
            return jax.tree.map(lambda a, b: jnp.where(real, a, b), new, carry), None

        # Interleaved parts move no row between devices, and are the same on any number of them.
        parts = jax.tree.map(
            lambda rows: rows.reshape(-1, self.accumulate, *rows.shape[1:]).swapaxes(0, 1), batch
        )
        zeros = (jnp.zeros((), jnp.float32), jax.tree.map(jnp.zeros_like, params))
        return jax.lax.scan(add_part, (stats, zeros), parts)[0]

    def _update(self, state: State, grads: Leaves, rate: Any, step: Any) -> State:
        if self.l2:
            grads = optax.tree.add_scale(grads, self.l2, state.params)
        updates, adam = optax.scale_by_adam(b2=self.beta2).update(
            grads, optax.ScaleByAdamState(step, state.mu, state.nu)
        )
        if self.weight_decay:
            updates = optax.tree.add_scale(updates, self.weight_decay, state.params)
        params = optax.tree.add_scale(state.params, -rate, updates)
        return state._replace(params=params, mu=adam.mu, nu=adam.nu)


def forward(blueprint: Blueprint, weights: Leaves, x: Any, lengths: Any) -> jax.Array:
    """Returns the network's outputs in inference mode: running statistics, no dropout."""
    network: Any = blueprint.build(weights)
    return network(x, Context(lengths=lengths))


def _total(values: Any, axis_name: str | None) -> Any:
    return values if axis_name is None else jax.lax.psum(values, axis_name)
