"""Keeps the rows that only pad a batch out of the statistics of Flax's own `BatchNorm`.

That layer takes a mask, but an ordinary network does not hand it one. So inside a training step
each is given a subclass that does. Where the examples lie in its input is found by tracing the
network with two batch sizes.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx

from jaxeeg.models.context import Context

_Apply = Callable[[jax.Array, Any], jax.Array]
_hook: contextvars.ContextVar[Callable[[_Apply, jax.Array, Any], jax.Array]]
_hook = contextvars.ContextVar("hook")


class Layout(NamedTuple):
    """The `axis` that holds the examples, or None; and how many places in a row each takes."""

    axis: int | None
    repeats: int = 1


class _Intercepted(nnx.BatchNorm):
    def __call__(self, x: Any, use_running_average: bool | None = None, *, mask: Any = None) -> Any:
        call = super().__call__
        return _hook.get()(lambda x, mask: call(x, use_running_average, mask=mask), x, mask)


def intercept(network: nnx.Module) -> bool:
    """Makes a network's stock batch norms obey `masking`, and returns whether it has any."""
    layers = [each for _, each in nnx.iter_modules(network) if isinstance(each, nnx.BatchNorm)]
    for layer in layers:
        object.__setattr__(layer, "__class__", _intercepted(type(layer)))
    return bool(layers)


@functools.cache
def _intercepted(cls: type) -> type:
    # Beneath a user's subclass, so that its own call still comes first.
    return (
        _Intercepted if cls is nnx.BatchNorm else type(cls)(cls.__name__, (cls, _Intercepted), {})
    )


@contextlib.contextmanager
def _hooked(hook: Callable[[_Apply, jax.Array, Any], jax.Array]) -> Iterator[None]:
    token = _hook.set(hook)
    try:
        yield
    finally:
        _hook.reset(token)


@contextlib.contextmanager
def recording() -> Iterator[list[tuple[int, ...]]]:
    """Yields a list that gains the shape of the input of each call."""
    shapes: list[tuple[int, ...]] = []

    def record(apply: _Apply, x: jax.Array, mask: Any) -> jax.Array:
        shapes.append(x.shape)
        return apply(x, mask)

    with _hooked(record):
        yield shapes


def layouts(shapes_for: Callable[[int], Sequence[tuple[int, ...]]]) -> list[Layout]:
    """Returns each call's layout, given a function from a batch size to what `recording` finds."""
    found = []
    for two, three in zip(shapes_for(2), shapes_for(3), strict=True):
        axes = [k for k, (a, b) in enumerate(zip(two, three, strict=True)) if 3 * a == 2 * b]
        found.append(Layout(axes[0], two[axes[0]] // 2) if len(axes) == 1 else Layout(None))
    return found


def masking(layouts: Sequence[Layout], context: Context) -> contextlib.AbstractContextManager[None]:
    """Makes each call take its statistics from the real examples of all devices."""
    upcoming = iter(layouts)

    def normalise(apply: _Apply, x: jax.Array, mask: Any) -> jax.Array:
        axis, repeats = next(upcoming, Layout(None))
        if axis is None or context.mask is None:
            return apply(x, mask)
        others = [k for k in range(x.ndim) if k != axis]
        real = jnp.expand_dims(jnp.repeat(context.mask, repeats), others)
        mask = real if mask is None else real & mask
        if (name := context.axis_name) is None:
            return apply(x, mask)
        # The layer's own `axis_name` averages the devices' means, however few rows each has.
        whole = apply(*jax.lax.all_gather((x, mask), name, axis=axis, tiled=True))
        size = x.shape[axis]
        return jax.lax.dynamic_slice_in_dim(whole, jax.lax.axis_index(name) * size, size, axis)

    return _hooked(normalise)
