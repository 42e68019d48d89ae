"""JAX and PyTorch on their best device, both in full float32."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import torch

from benchmarks.harness import Call

TORCH_DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def use_equal_precision() -> None:
    """Stops accelerators from rounding float32 products to TF32 or bfloat16."""
    torch.backends.cudnn.allow_tf32 = False
    torch.backends.cudnn.benchmark = True
    if jax.default_backend() != "cpu":
        jax.config.update("jax_default_matmul_precision", "highest")


def jax_call(function: Callable[[jax.Array], Any], x: np.ndarray) -> Call:
    """Returns a call of `function` on `x`, which is already on the device."""
    use_equal_precision()
    placed = jax.device_put(x)
    return lambda: jax.block_until_ready(function(placed))


def torch_call(function: Callable[[torch.Tensor], torch.Tensor], x: np.ndarray) -> Call:
    """As `jax_call`, without recording gradients."""
    placed = torch.from_numpy(x).to(TORCH_DEVICE)

    def call() -> torch.Tensor:
        with torch.inference_mode():
            result = function(placed)
        if result.is_cuda:
            torch.cuda.synchronize()
        return result

    return call


def to_numpy(result: Any) -> np.ndarray:
    """Brings any contender's result to the host."""
    return result.numpy(force=True) if isinstance(result, torch.Tensor) else np.asarray(result)
