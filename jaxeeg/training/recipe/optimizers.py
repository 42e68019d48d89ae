"""Any Optax optimiser, with clipping and weight decay around it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import jax
import numpy as np
import optax

from jaxeeg.errors import InputError, blaming
from jaxeeg.parts.lookup import bind, find_part, parameters
from jaxeeg.training.options import TrainOptions

Leaves = dict[str, Any]

OPTIMIZERS = {
    name: value
    for name, value in vars(optax).items()
    if callable(value)
    and not name.startswith(("scale", "_"))
    and next(iter(parameters(value)), "").endswith("learning_rate")
}


@dataclasses.dataclass(frozen=True)
class Optimizer:
    """Updates parameters by dotted name. Equal ones share a compiled program.

    Optax's own optimisers are built inside the step, around its learning rate. Any other is built
    once, around `train.learning_rate`, and the schedule scales its updates.

    Attributes:
        build: Returns the gradient transformation.
        arguments: Those of `build`.
        base_rate: The rate that it is built around; None if it takes each step's.
        l2: As in `TrainOptions`.
        weight_decay: Likewise, unless the optimiser has its own.
        clip: Likewise.
        freeze: Likewise.
    """

    build: Callable[..., Any]
    arguments: Mapping[str, Any] = dataclasses.field(hash=False)
    base_rate: float | None
    l2: float
    weight_decay: float
    clip: float
    freeze: tuple[str, ...]

    @classmethod
    def of(cls, options: TrainOptions) -> Optimizer:
        """Returns the optimiser that `options` describe."""
        part = find_part("train.optimizer", options.optimizer, OPTIMIZERS)
        build = _Ready(part) if isinstance(part, optax.GradientTransformation) else part
        facts = {"learning_rate": options.learning_rate}
        facts |= {"b2": options.beta2} if options.beta2 != TrainOptions.beta2 else {}
        facts |= {"weight_decay": options.weight_decay} if options.weight_decay else {}
        if "learning_rate" in options.optimizer_options:
            raise InputError("Set train.learning_rate, not train.optimizer_options.learning_rate.")
        bound = bind(build, facts, options.optimizer_options, "train.optimizer_options")
        arguments = dict(bound.keywords)
        each_step = build in OPTIMIZERS.values() and arguments.pop("learning_rate", None)
        return cls(
            bound.func if each_step else build,
            arguments,
            None if each_step else options.learning_rate,
            options.l2,
            0.0 if "weight_decay" in arguments else options.weight_decay,
            options.clip,
            tuple(options.freeze),
        )

    def trained(self, params: Leaves) -> Leaves:
        """Returns those of the parameters that are not frozen."""
        frozen: set[str] = set()
        for layer in self.freeze:
            found = {
                name
                for name in params
                if fnmatchcase(name, layer) or fnmatchcase(name, f"{layer}.*")
            }
            frozen |= found
            if not found or frozen == params.keys():
                layers = ", ".join(dict.fromkeys(name.partition(".")[0] for name in params))
                problem = (
                    "leaves nothing to train" if found else f"names {layer!r}, which is no layer"
                )
                raise InputError(f"train.freeze {problem}. The layers are: {layers}.")
        return {name: value for name, value in params.items() if name not in frozen}

    def init(self, params: Leaves, rate: float) -> Leaves:
        """Returns the arrays of Optax's own state, by their paths in it."""
        with blaming("train.optimizer"):
            return _flatten(self._transformation(rate).init(self.trained(params)))

    def update(
        self, params: Leaves, state: Leaves, grads: Leaves, rate: Any, **extra: Any
    ) -> tuple[Leaves, Leaves]:
        """Returns the new parameters and state. `extra` is for line searches: value, value_fn."""
        everything, params, grads = params, self.trained(params), self.trained(grads)
        if value_fn := extra.get("value_fn"):
            extra["value_fn"] = lambda trained: value_fn(everything | trained)
        if self.clip:
            grads, _ = optax.clip_by_global_norm(self.clip).update(grads, optax.EmptyState())
        if self.l2:
            grads = optax.tree.add_scale(grads, self.l2, params)
        transformation = self._transformation(rate)
        nested = _unflatten(jax.eval_shape(transformation.init, params), state)
        updates, nested = transformation.update(grads, nested, params, grad=grads, **extra)
        if self.base_rate is not None:
            updates = optax.tree.scale(rate / self.base_rate, updates)
        if self.weight_decay:
            updates = optax.tree.add_scale(updates, -rate * self.weight_decay, params)
        return everything | dict(optax.apply_updates(params, updates)), _flatten(nested)

    def _transformation(self, rate: Any) -> optax.GradientTransformationExtraArgs:
        current = {"learning_rate": rate} if self.base_rate is None else {}
        built = self.build(**self.arguments, **current)
        if not isinstance(built, optax.GradientTransformation):
            raise InputError(
                f"train.optimizer gives a {type(built).__name__}. It must give an Optax optimiser, "
                "such as optax.sgd(learning_rate)."
            )
        return optax.with_extra_args_support(built)


@dataclasses.dataclass(frozen=True)
class _Ready:
    """Stands in for the function that built an optimiser."""

    transformation: optax.GradientTransformation

    def __call__(self) -> optax.GradientTransformation:
        return self.transformation


def from_first_format(state: Leaves, step: int) -> Leaves:
    """Returns the state of `optax.adam` for the bare moments of a version 1 checkpoint."""
    return {f"0.{name}": moment for name, moment in state.items()} | {
        "0.count": np.array(step, np.int32)
    }


def dotted(path: Any) -> str:
    """Returns the name of the leaf at a path in a tree."""
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(getattr(leaf, "dtype", np.float32), jax.dtypes.prng_key)


def _flatten(state: Any) -> Leaves:
    leaves, _ = jax.tree.flatten_with_path(state)
    return {dotted(path): jax.random.key_data(a) if _is_key(a) else a for path, a in leaves}


def _unflatten(outline: Any, state: Leaves) -> Any:
    def leaf(path: Any, like: Any) -> Any:
        array = state[dotted(path)]
        return jax.random.wrap_key_data(array) if _is_key(like) else array

    return jax.tree.map_with_path(leaf, outline)
