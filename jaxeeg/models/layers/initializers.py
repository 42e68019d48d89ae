"""Initial parameters, drawn on the host.

`jax.random` compiles a kernel for every new shape, which costs a deep network seconds before its
first step. NumPy, seeded by the same keys, costs nothing and draws the same values for any device.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np
from flax import nnx


def constant(shape: tuple[int, ...], value: float) -> jax.Array:
    """Returns a float32 array that holds `value` throughout."""
    return jax.device_put(np.full(shape, value, np.float32))


def normal(shape: tuple[int, ...], std: float, rngs: nnx.Rngs) -> jax.Array:
    """Returns float32 normal values of mean zero."""
    return _drawn(shape, lambda rng: rng.standard_normal(shape, np.float32) * np.float32(std), rngs)


def uniform(shape: tuple[int, ...], low: float, high: float, rngs: nnx.Rngs) -> jax.Array:
    """Returns float32 values that are uniform between `low` and `high`."""
    return _drawn(shape, lambda rng: rng.uniform(low, high, shape).astype(np.float32), rngs)


def _drawn(
    shape: tuple[int, ...], sample: Callable[[np.random.Generator], np.ndarray], rngs: nnx.Rngs
) -> jax.Array:
    """Returns what `sample` draws: the same values eagerly and under jit or vmap."""

    def draw(seed: jax.Array) -> np.ndarray:
        return sample(np.random.default_rng(np.asarray(seed)))

    seed = jax.random.key_data(rngs.params())
    if isinstance(seed, jax.core.Tracer):
        result = jax.ShapeDtypeStruct(shape, np.float32)
        return jax.pure_callback(draw, result, seed, vmap_method="sequential")
    return jax.device_put(draw(seed))
