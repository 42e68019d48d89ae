"""How exactly an accelerator multiplies float32 numbers."""

from __future__ import annotations

import contextlib

import jax

# What each value of `train.precision` rounds the factors to. A CPU always takes all their bits.
PRECISIONS = {
    "default": {"tpu": "bfloat16", "gpu": "TF32"},
    "high": {"tpu": "three bfloat16 passes", "gpu": "TF32"},
    "highest": {},
}


def multiplying(precision: str) -> contextlib.AbstractContextManager[object]:
    """Returns a context in which JAX compiles products so. "default" keeps JAX's own setting."""
    if precision == "default":
        return contextlib.nullcontext()
    return jax.default_matmul_precision(precision)


def describe_precision(precision: str, platform: str) -> str:
    """Returns what float32 products are computed in on "cpu", "gpu" or "tpu"."""
    if precision == "default":
        precision = jax.config.values["jax_default_matmul_precision"] or precision
    return PRECISIONS[precision].get(platform, "float32") if precision in PRECISIONS else precision
