"""JAX and PyTorch on their best device, at the same precision."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import torch

from benchmarks.harness import Call
from jaxeeg.pytorch.engine import multiplying as torch_multiplying
from jaxeeg.training.devices.precision import multiplying

TORCH_DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
PRECISION = os.environ.get("JAXEEG_BENCH_PRECISION", "highest")
_settings = contextlib.ExitStack()


@functools.cache
def use_equal_precision() -> None:
    """Gives both frameworks `PRECISION` for the rest of the process, as `train.precision` would."""
    _settings.enter_context(torch_multiplying(PRECISION))
    _settings.enter_context(multiplying(PRECISION))
    torch.backends.cudnn.benchmark = True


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
