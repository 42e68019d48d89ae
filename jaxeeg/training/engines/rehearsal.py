"""Trying a Flax network before it is trained, by tracing alone."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxeeg.errors import InputError
from jaxeeg.models.context import Context
from jaxeeg.training.engines.blueprint import on_host, take_apart
from jaxeeg.training.engines.plan import step_arguments
from jaxeeg.training.engines.step import Step
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions

_ROWS = 5


def rehearse(
    network: nnx.Module, shape: tuple[int, ...], objective: Objective, options: TrainOptions
) -> list[str]:
    """Traces a step and a prediction on examples of `shape`, which raises what they would.

    Returns:
        For each promise that cannot be kept for this network, a sentence that lacks its name.
    """
    blueprint, _, _ = take_apart(network)
    rows = _ROWS * options.accumulate
    state, batch, *clocks = step_arguments(network, (rows, *shape), objective, options)
    weights = state.params | state.stats
    objective.check_outputs(outputs := jax.eval_shape(blueprint.forward, weights, batch.x))
    if len(outputs) != rows or not state.params:
        raise InputError(
            f"{type(network).__name__} has {len(state.params)} parameters, and gives "
            f"{len(outputs)} rows for {rows} examples. It needs some, and a row for each."
        )
    step = jax.make_jaxpr(Step.of(blueprint, objective, options))(state, batch, *clocks)

    cautions = []
    owns_streams = blueprint.stream_arrays or not blueprint.takes_context
    if owns_streams and "random_bits" in str(step):
        cautions.append(
            "draws random numbers for a whole batch at once, as stock dropout does. A resume is "
            "exact on the same devices, but on another number of them the draws can differ, and "
            "with train.parallel=pmap or train.together they will."
        )
    norms = [path for path, each in nnx.iter_modules(network) if isinstance(each, nnx.BatchNorm)]
    layouts = (
        blueprint.norm_layouts(weights, batch.x, Context(train=True, keys=_keys(rows)))
        if norms
        else []
    )
    if any(layout.repeats > 1 for layout in layouts):
        cautions.append(
            "has a batch norm whose input merges the batch with another axis. Padding is kept out "
            "of its statistics only if the batch comes first there, as in x.reshape(-1, width)."
        )
    others = [
        path
        for path, _ in nnx.to_flat_state(nnx.state(network, nnx.BatchStat))
        if path[:-1] not in norms
    ]
    if others and not blueprint.takes_context:
        cautions.append(
            f"keeps batch statistics of its own ({'.'.join(map(str, others[0]))}), which the rows "
            "that pad a batch will reach. Use nnx.BatchNorm, or take a Context and heed its mask."
        )
    return cautions


def check_rebuilds(network: nnx.Module, other: nnx.Module, shape: tuple[int, ...]) -> None:
    """Raises `InputError` unless `other`, built from another seed, can stand in for `network`."""
    (blueprint, params, stats), (rebuilt, _, _) = take_apart(network), take_apart(other)
    if blueprint == rebuilt:
        return
    weights = on_host(params | stats)
    x = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    expected = jax.jit(blueprint.forward)(weights, x)
    if blueprint.names != rebuilt.names or not np.allclose(
        jax.jit(rebuilt.forward)(weights, x), expected, atol=1e-5, equal_nan=True
    ):
        raise InputError(
            f"{type(network).__name__} cannot be saved: it holds random values outside its "
            "variables, so it is another network each time it is built. Use nnx.Variable."
        )


def _keys(rows: int) -> Any:
    return jax.eval_shape(lambda: jax.random.split(jax.random.key(0), rows))
