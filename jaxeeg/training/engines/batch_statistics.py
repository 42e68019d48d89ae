"""A trained Flax network with the batch statistics of other examples (AdaBN; Li et al., 2018)."""

from __future__ import annotations

import functools
from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxeeg.models.context import Context
from jaxeeg.models.layers.basic import BatchNorm
from jaxeeg.training.devices.sharding import pad_rows
from jaxeeg.training.engines.blueprint import Blueprint, take_apart

_LEAST_ROWS = 64


def batch_norms(network: nnx.Module) -> list[BatchNorm | nnx.BatchNorm]:
    """Returns a network's batch norms, ours and Flax's."""
    return [m for _, m in nnx.iter_modules(network) if isinstance(m, BatchNorm | nnx.BatchNorm)]


def with_batch_statistics(
    network: nnx.Module, outline: nnx.Module, x: np.ndarray, lengths: np.ndarray | None
) -> nnx.Module:
    """Returns a copy of `network` whose statistics are those of `x` as one training batch.

    `outline` is a network of the same build, whose compiled program all such networks share.
    """
    forgetful = nnx.clone(outline)
    for layer in batch_norms(forgetful):
        layer.momentum = 1.0 if isinstance(layer, BatchNorm) else 0.0  # They mean opposite things.
    blueprint, params, stats = take_apart(network)
    rows = max(_LEAST_ROWS, 1 << (len(x) - 1).bit_length())
    padded = (
        pad_rows(x, rows),
        np.arange(rows) < len(x),
        None if lengths is None else pad_rows(lengths, rows),
    )
    return blueprint.build(params | _statistics(take_apart(forgetful)[0], params | stats, *padded))


@functools.partial(jax.jit, static_argnums=0)
def _statistics(blueprint: Blueprint, weights: Any, x: Any, mask: Any, lengths: Any) -> Any:
    key = jax.random.key(0)
    context = Context(True, mask, lengths, jax.random.split(key, len(x)))
    return blueprint.train(weights, x, context, key)[1]
