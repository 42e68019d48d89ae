"""Inception-v3 (Szegedy et al., 2016) under torchvision's names, without the auxiliary head."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.models.context import Context
from jaxeeg.models.layers.basic import BatchNorm, Conv, Linear, dropout
from jaxeeg.models.layers.cpu import Pair
from jaxeeg.models.layers.ops import average_pool, max_pool, smooth
from jaxeeg.models.network import Activations, ImageNetwork

DROPOUT = 0.5
ROW7, COLUMN7 = (1, 7), (7, 1)


class Step(NamedTuple):
    """One convolution of a branch. It keeps the size at stride 1, and is unpadded at stride 2."""

    n_out: int
    size: int | Pair = 1
    stride: int = 1


FORK = "fork"  # A 1x3 and a 3x1 convolution side by side, named with "a" and "b".
Branches = dict[str, tuple[Step | str, ...]]


def _grid35(n_pooled: int) -> Branches:
    return {
        "branch1x1": (Step(64),),
        "branch5x5": (Step(48), Step(64, 5)),
        "branch3x3dbl": (Step(64), Step(96, 3), Step(96, 3)),
        "branch_pool": (Step(n_pooled),),
    }


def _grid17(n: int) -> Branches:
    return {
        "branch1x1": (Step(192),),
        "branch7x7": (Step(n), Step(n, ROW7), Step(192, COLUMN7)),
        "branch7x7dbl": (
            *(Step(n), Step(n, COLUMN7), Step(n, ROW7)),
            *(Step(n, COLUMN7), Step(192, ROW7)),
        ),
        "branch_pool": (Step(192),),
    }


_TO_GRID17: Branches = {
    "branch3x3": (Step(384, 3, 2),),
    "branch3x3dbl": (Step(64), Step(96, 3), Step(96, 3, 2)),
}
_TO_GRID8: Branches = {
    "branch3x3": (Step(192), Step(320, 3, 2)),
    "branch7x7x3": (Step(192), Step(192, ROW7), Step(192, COLUMN7), Step(192, 3, 2)),
}
_GRID8: Branches = {
    "branch1x1": (Step(320),),
    "branch3x3": (Step(384), FORK),
    "branch3x3dbl": (Step(448), Step(384, 3), FORK),
    "branch_pool": (Step(192),),
}
BLOCKS = {
    "Mixed_5b": _grid35(32),
    "Mixed_5c": _grid35(64),
    "Mixed_5d": _grid35(64),
    "Mixed_6a": _TO_GRID17,
    "Mixed_6b": _grid17(128),
    "Mixed_6c": _grid17(160),
    "Mixed_6d": _grid17(160),
    "Mixed_6e": _grid17(192),
    "Mixed_7a": _TO_GRID8,
    "Mixed_7b": _GRID8,
    "Mixed_7c": _GRID8,
}
# By MATLAB name: torchvision's name, or None for a max pool.
STEM = {
    "conv2d_1": "Conv2d_1a_3x3",
    "conv2d_2": "Conv2d_2a_3x3",
    "conv2d_3": "Conv2d_2b_3x3",
    "max_pooling2d_1": None,
    "conv2d_4": "Conv2d_3b_1x1",
    "conv2d_5": "Conv2d_4a_3x3",
    "max_pooling2d_2": None,
}


class Unit(nnx.Module):
    """A convolution, batch norm and ReLU."""

    def __init__(self, n_in: int, step: Step, rngs: nnx.Rngs, *, padded: bool = True) -> None:
        padding = None if padded and step.stride == 1 else 0
        self.conv = Conv(
            n_in, step.n_out, step.size, stride=step.stride, padding=padding, bias=False, rngs=rngs
        )
        self.bn = BatchNorm(step.n_out, eps=1e-3)

    def __call__(self, x: jax.Array, context: Context) -> jax.Array:
        return jax.nn.relu(self.bn(self.conv(x), context))


class Mixed(nnx.Module):
    """Branches side by side. A block with no "branch_pool" halves the grid and adds a max pool.

    Attributes:
        routes: For each branch, the names of its units, level by level.
        n_out: Channels of the result.
    """

    def __init__(self, n_in: int, branches: Branches, rngs: nnx.Rngs) -> None:
        self.reduces = "branch_pool" not in branches
        self.n_out = n_in if self.reduces else 0
        routes = []
        for branch, steps in branches.items():
            route, width = [], n_in
            for number, step in enumerate(steps, start=1):
                name = branch if len(steps) == 1 else f"{branch}_{number}"
                level = (
                    {name: step}
                    if isinstance(step, Step)
                    else {f"{name}a": Step(width, (1, 3)), f"{name}b": Step(width, (3, 1))}
                )
                for unit, part in level.items():
                    setattr(self, unit, Unit(width, part, rngs))
                route.append(tuple(level))
                width = sum(part.n_out for part in level.values())
            routes.append(tuple(route))
            self.n_out += width
        self.routes = tuple(routes)

    def __call__(self, x: jax.Array, context: Context) -> jax.Array:
        results = []
        for route in self.routes:
            maps = smooth(x) if route[0] == ("branch_pool",) else x
            for level in route:
                maps = jnp.concatenate([getattr(self, unit)(maps, context) for unit in level], -1)
            results.append(maps)
        if self.reduces:
            results.append(max_pool(x, 3, 2))
        return jnp.concatenate(results, -1)


class InceptionV3(ImageNetwork):
    """Inception-v3 for RGB images in [0, 1], usually 299 x 299.

    Args:
        n_outputs: Logits or regression values.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    min_size = 75
    layers = (*STEM, *(f"mixed{index}" for index in range(len(BLOCKS))), "avg_pool")

    def __init__(self, *, n_outputs: int, dtype: DTypeLike = jnp.float32, rngs: nnx.Rngs) -> None:
        super().__init__(n_chans=3, n_outputs=n_outputs, dtype=dtype)
        self.Conv2d_1a_3x3 = Unit(3, Step(32, 3, 2), rngs)
        self.Conv2d_2a_3x3 = Unit(32, Step(32, 3), rngs, padded=False)
        self.Conv2d_2b_3x3 = Unit(32, Step(64, 3), rngs)
        self.Conv2d_3b_1x1 = Unit(64, Step(80), rngs)
        self.Conv2d_4a_3x3 = Unit(80, Step(192, 3), rngs, padded=False)
        n_in = 192
        for name, branches in BLOCKS.items():
            block = Mixed(n_in, branches, rngs)
            setattr(self, name, block)
            n_in = block.n_out
        self.fc = Linear(n_in, n_outputs, rngs=rngs)

    def _normalize(self, images: jax.Array) -> jax.Array:
        return 2 * images - 1  # torchvision's usual scaling followed by its `transform_input`

    def _activations(self, x: jax.Array, context: Context) -> Activations:
        for layer, name in STEM.items():
            if name is None:
                x = max_pool(x, 3, 2)
                yield layer, x
            else:
                unit = getattr(self, name)
                x = unit.conv(x)
                yield layer, x
                x = jax.nn.relu(unit.bn(x, context))
        for index, name in enumerate(BLOCKS):
            x = getattr(self, name)(x, context)
            yield f"mixed{index}", x
        x = average_pool(x, 1)
        yield "avg_pool", x
        yield "output", self.fc(dropout(x[:, 0, 0], DROPOUT, context))
