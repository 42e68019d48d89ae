"""The one training step that `jit`, `pmap` and stacked folds all compile."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg.models.context import Context
from jaxeeg.training.engines.blueprint import Blueprint, on_host, take_apart
from jaxeeg.training.engines.interface import Batch, Front
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions
from jaxeeg.training.recipe.augmentation import Augmentation
from jaxeeg.training.recipe.losses import Loss
from jaxeeg.training.recipe.optimizers import Leaves, Optimizer


class State(NamedTuple):
    """All that a step changes, in plain dicts, which JAX flattens far faster than modules.

    Attributes:
        params: Trained arrays, by dotted name.
        stats: The other variables, such as running batch statistics.
        optimizer: The arrays of Optax's state, by their paths in it.
        seed: uint32 scalar that dropout derives from.
        front: The arrays of a front end that runs inside the step.
    """

    params: Leaves
    stats: Leaves
    optimizer: Leaves
    seed: Any
    front: Any = None


@dataclasses.dataclass(frozen=True)
class Step:
    """A step function. Equal steps share one compiled program.

    The learning rate, the step number and the seed are arguments, so folds, seeds and schedules
    of any length compile nothing new.
    """

    blueprint: Blueprint
    loss: Loss
    optimizer: Optimizer
    augmentation: Augmentation
    accumulate: int
    front: Callable[[Any, Any], Any] | None = None

    @classmethod
    def of(
        cls,
        blueprint: Blueprint,
        objective: Objective,
        options: TrainOptions,
        front: Front | None = None,
    ) -> Step:
        """Returns the step for those of `options` that shape the program."""
        return cls(
            blueprint,
            Loss.of(objective, options),
            Optimizer.of(options),
            Augmentation.of(options.augment),
            options.accumulate,
            front.function if front else None,
        )

    def initial_state(self, params: Leaves, stats: Leaves, rate: float, seed: int) -> State:
        """Returns the state before the first step, as NumPy copies that a step may consume."""
        params, stats = on_host((params, stats))
        return State(
            params, stats, on_host(self.optimizer.init(params, rate)), np.uint32(seed % 2**32)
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
        if self.front:
            batch = batch._replace(x=self.front(state.front, batch.x))
        batch = self.augmentation(batch, key, axis_name)
        gradients = self._gradients if self.accumulate == 1 else self._accumulated_gradients

        def mean_loss(params: Leaves) -> tuple[Leaves, jax.Array, Leaves]:
            stats, sums = gradients(params, state.stats, batch, key, axis_name)
            sums, count = _total((sums, batch.mask.sum()), axis_name)
            loss, grads = jax.tree.map(lambda value: value / count.astype(value.dtype), sums)
            return stats, loss, grads

        stats, loss, grads = mean_loss(state.params)
        params, optimizer = self.optimizer.update(
            state.params,
            state.optimizer,
            grads,
            rate,
            value=loss,
            value_fn=lambda p: mean_loss(p)[1],
        )
        params = self._constrained(params, stats)
        return state._replace(params=params, stats=stats, optimizer=optimizer), loss

    def _constrained(self, params: Leaves, stats: Leaves) -> Leaves:
        """Lets a network that has a method `constrain` project its parameters."""
        network = self.blueprint.build(params | stats)
        if not hasattr(network, "constrain"):
            return params
        network.constrain()
        return params | self.optimizer.trained(take_apart(network)[1])

    def _gradients(
        self, params: Leaves, stats: Leaves, batch: Batch, key: jax.Array, axis_name: str | None
    ) -> tuple[Leaves, tuple[jax.Array, Leaves]]:
        """Returns the new statistics, and the loss and gradient summed over real examples."""
        # An example's dropout follows from its place in the source, not from its device.
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, batch.index)
        context = Context(True, batch.mask, batch.lengths, keys, axis_name)
        # Stock layers draw for all their rows at once; the first tells parts and devices apart.
        streams_key = jax.random.fold_in(keys[0], 2**31 - 1)

        def summed_loss(params: Leaves) -> tuple[jax.Array, Leaves]:
            outputs, new_stats = self.blueprint.train(params | stats, batch.x, context, streams_key)
            losses = self.loss.of_batch(outputs, batch).astype(jnp.float32)
            return jnp.where(batch.mask, losses, 0).sum(), new_stats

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


def _total(values: Any, axis_name: str | None) -> Any:
    return values if axis_name is None else jax.lax.psum(values, axis_name)
