"""Any Flax module as a pure function of plain arrays: its mode and random state are set here."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxeeg.errors import InputError
from jaxeeg.models.context import Context
from jaxeeg.parts.lookup import parameters
from jaxeeg.training.engines import stock_norm
from jaxeeg.training.recipe.optimizers import Leaves, dotted

_MODES = {"train": True, "training": True, "is_training": True, "deterministic": False}


@dataclasses.dataclass(frozen=True)
class Blueprint:
    """A network without its arrays. Networks built alike have equal blueprints.

    Attributes:
        graph: Its modules and their settings.
        variables: The structure of its variables, apart from random streams.
        names: The dotted name of each array in those.
        streams: The structure of its random streams.
        stream_arrays: The shape and type of each array in those.
        takes_context: Whether it is called with a `Context`.
    """

    graph: nnx.GraphDef = dataclasses.field(hash=False)  # A setting may be a list.
    variables: Any = dataclasses.field(hash=False)
    names: tuple[str, ...]
    streams: Any = dataclasses.field(hash=False)
    stream_arrays: tuple[jax.ShapeDtypeStruct, ...]
    takes_context: bool

    def build(self, weights: Leaves, key: jax.Array | None = None) -> Any:
        """Returns the network with `weights`, by dotted name, and its streams seeded by `key`."""
        seeded = [_seeded(like, key, number) for number, like in enumerate(self.stream_arrays)]
        return nnx.merge(self.graph, self.streams.unflatten(seeded), self.arrange(weights))

    def arrange(self, weights: Leaves) -> nnx.State:
        """Returns `weights` in the nested form that NNX uses."""
        return self.variables.unflatten([weights[name] for name in self.names])

    def forward(self, weights: Leaves, x: Any, lengths: Any = None) -> jax.Array:
        """Returns the outputs in inference mode: running statistics, no dropout."""
        return _call(self.build(weights), x, Context(lengths=lengths), None)

    def train(
        self, weights: Leaves, x: Any, context: Context, key: jax.Array
    ) -> tuple[jax.Array, Leaves]:
        """Returns the outputs in training mode, and the variables that are not parameters.

        Random streams start from `key` at every step, so they need no place in a checkpoint.
        """
        network = self.build(weights, key)
        if stock_norm.intercept(network):
            with stock_norm.masking(self.norm_layouts(weights, x, context), context):
                outputs = _call(network, x, context, key)
        else:
            outputs = _call(network, x, context, key)
        # What a call adds, such as a sown value, is not carried on.
        return outputs, {k: v for k, v in take_apart(network)[2].items() if k in weights}

    def norm_layouts(self, weights: Leaves, x: Any, context: Context) -> list[stock_norm.Layout]:
        """Returns where the examples lie in the input of each call of a stock batch norm."""

        def run(weights: Leaves, x: Any, context: Context) -> None:
            network = self.build(weights)
            stock_norm.intercept(network)
            _call(network, x, context, None)

        def shapes(rows: int) -> list[tuple[int, ...]]:
            batch = jax.tree.map(
                lambda a: jax.ShapeDtypeStruct((rows, *a.shape[1:]), a.dtype),
                (x, dataclasses.replace(context, axis_name=None)),
            )
            with stock_norm.recording() as found:
                jax.eval_shape(functools.partial(run), weights, *batch)  # A new one is traced anew.
            return found

        return stock_norm.layouts(shapes)


def take_apart(model: nnx.Module) -> tuple[Blueprint, Leaves, Leaves]:
    """Returns a network's blueprint, its parameters and its other variables."""
    if not isinstance(model, nnx.Module):
        raise InputError(
            f"A {type(model).__name__} is not a Flax NNX module. For a PyTorch module, give "
            "engine=jaxeeg.pytorch.TorchEngine."
        )
    graph, everything = nnx.split(model)
    streams, state = nnx.split_state(everything, nnx.RngState, ...)
    arrays, structure = jax.tree.flatten(streams)
    outlines = tuple(jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays)
    names = tuple(_leaves(state))
    params, stats = nnx.split_state(state, nnx.Param, ...)
    takes_context = callable(model) and _context_parameter(model) is not None
    blueprint = Blueprint(
        graph, jax.tree.structure(state), names, structure, outlines, takes_context
    )
    return blueprint, _leaves(params), _leaves(stats)


def _context_parameter(network: Any) -> str | None:
    """Returns the name under which a network's call takes a `Context`, if it takes one."""
    for place, each in enumerate(parameters(network.__call__).values()):
        if (
            not place
            or each.name in (*_MODES, "rngs")
            or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ):
            continue
        said = "Context" in str(each.annotation) or isinstance(each.default, Context)
        if (
            said
            or each.name in ("context", "ctx", "c")
            or (place == 1 and each.default is each.empty)
        ):
            return each.name
    return None


def _call(network: Any, x: Any, context: Context, key: jax.Array | None) -> jax.Array:
    """Sets the mode in every way that modules commonly take it, and calls the network."""
    (nnx.Module.train if context.train else nnx.Module.eval)(network)
    named = parameters(network.__call__)
    arguments: dict[str, Any] = {k: context.train == v for k, v in _MODES.items() if k in named}
    if "rngs" in named:
        arguments["rngs"] = nnx.Rngs(0 if key is None else jax.random.fold_in(key, 2**31 - 1))
    if name := _context_parameter(network):
        arguments[name] = context
    return network(x, **arguments)


def _seeded(like: jax.ShapeDtypeStruct, key: jax.Array | None, number: int) -> Any:
    if not jax.dtypes.issubdtype(like.dtype, jax.dtypes.prng_key):
        return jax.numpy.zeros(like.shape, like.dtype)  # the count of keys drawn
    own = jax.random.fold_in(jax.random.key(0) if key is None else key, number)
    return jax.random.split(own, like.shape) if like.shape else own


def _leaves(state: nnx.State) -> Leaves:
    flat, _ = jax.tree.flatten_with_path(nnx.to_pure_dict(state))
    return {dotted(path): leaf for path, leaf in flat}


def on_host(leaves: Any) -> Any:
    """Returns NumPy copies of a tree's arrays and numbers, in the types that JAX computes in."""
    return jax.tree.map(lambda a: np.array(a, jax.dtypes.result_type(a)), leaves)
