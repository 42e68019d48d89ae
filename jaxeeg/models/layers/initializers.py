"""Initial parameters, drawn on the host.

`jax.random` compiles a kernel for every new shape, which costs a deep network seconds before its
first step. NumPy, seeded by the same keys, costs nothing and draws the same values for any device.
"""

from __future__ import annotations

import jax
import numpy as np
from flax import nnx


def constant(shape: tuple[int, ...], value: float) -> jax.Array:
    """Returns a float32 array that holds `value` throughout."""
    return jax.device_put(np.full(shape, value, np.float32))


def normal(shape: tuple[int, ...], std: float, rngs: nnx.Rngs) -> jax.Array:
    """Returns float32 normal values of mean zero: the same ones eagerly and under jit or vmap."""

    def draw(seed: jax.Array) -> np.ndarray:
        values = np.random.default_rng(np.asarray(seed)).standard_normal(shape, np.float32)
        values *= np.float32(std)
        return values

    seed = jax.random.key_data(rngs.params())
    if isinstance(seed, jax.core.Tracer):
        result = jax.ShapeDtypeStruct(shape, np.float32)
        return jax.pure_callback(draw, result, seed, vmap_method="sequential")
    return jax.device_put(draw(seed))
