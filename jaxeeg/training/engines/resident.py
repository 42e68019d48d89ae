"""Many steps in one call, on examples that stay on the devices."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec

from jaxeeg.training.devices.sharding import DATA
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.step import State

STRETCH_STEPS = 256


class Stretch(NamedTuple):
    """What the next `STRETCH_STEPS` steps need from the host. It goes to the devices at once.

    Attributes:
        rows: (steps, rows) int32 examples of each batch; padding repeats the last.
        index: The same with -1 for padding.
        rates: (steps,) float32 learning rates.
        steps: (steps,) int32 step numbers.
    """

    rows: Any
    index: Any
    rates: Any
    steps: Any


def stretch_layout(*outer: str) -> Stretch:
    """Returns how a `Stretch` is spread over the devices, under any `outer` axes of the mesh."""
    by_rows, whole = PartitionSpec(*outer, None, DATA), PartitionSpec(*outer)
    return Stretch(by_rows, by_rows, whole, whole)


def in_turn(
    step: Callable[[State, Batch, Any, Any], tuple[State, jax.Array]],
    state: State,
    table: Batch,
    stretch: Stretch,
    cursor: jax.Array,
    count: jax.Array,
) -> tuple[State, jax.Array]:
    """Makes `count` steps of `stretch` from `cursor` on, with batches gathered from `table`.

    The count is an argument, so one program serves every length, and the result does not depend
    on how the steps are divided among calls.

    Returns:
        The state, and (`STRETCH_STEPS`,) of which the first `count` are the losses.
    """

    def one(k: jax.Array, carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        now = jax.tree.map(lambda planned: planned[cursor + k], stretch)
        take = functools.partial(jnp.take, indices=now.rows, axis=0, mode="clip")
        batch = jax.tree.map(take, table)._replace(index=now.index)
        state, loss = step(carry[0], batch, now.rates, now.steps)
        return state, carry[1].at[k].set(loss)

    return jax.lax.fori_loop(0, count, one, (state, jnp.zeros(STRETCH_STEPS, jnp.float32)))
