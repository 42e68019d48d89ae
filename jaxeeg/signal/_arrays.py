"""What every transform shares: argument checks, exact matrix products and batching for cache."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxeeg.errors import InputError

# Working memory of one step over a batch. A CPU wants to stay in cache; an accelerator wants
# all the work it can hold.
CPU_STEP_BYTES = 16 * 2**20
ACCELERATOR_STEP_BYTES = 512 * 2**20

# Up to this many samples, a linear transform is fastest as one dense matrix product.
SHORT_WINDOW = 512


def as_signal(x: ArrayLike, *, min_times: int = 1) -> jax.Array:
    """Returns `x` as a float32 or float64 array with at least `min_times` on its last axis."""
    signal = jnp.asarray(x)
    if jnp.iscomplexobj(signal):
        raise InputError(f"The signal must be real, but it is {signal.dtype}.")
    if signal.ndim == 0 or signal.shape[-1] < min_times:
        raise InputError(
            f"The signal has shape {signal.shape}, but needs {min_times} or more samples. "
            "Time must be the last axis."
        )
    if not jnp.issubdtype(signal.dtype, jnp.floating):
        return signal.astype(float)
    return signal if signal.dtype.itemsize >= 4 else signal.astype(jnp.float32)


def positive_number(name: str, value: float) -> float:
    """Returns `value` as a float, or raises `InputError` unless it is finite and above zero."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(
            f"{name} decides array shapes, so it cannot be traced. Bind it with functools.partial "
            "or list it in static_argnames."
        )
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return number


def whole_number(name: str, value: int, minimum: int = 1) -> int:
    """Returns `value` as an int, or raises `InputError` unless it is one of `minimum` or more."""
    if not isinstance(value, numbers.Integral) or value < minimum:
        raise InputError(f"{name} must be a whole number of {minimum} or more, not {value!r}.")
    return int(value)


def matmul(x: jax.Array, matrix: ArrayLike) -> jax.Array:
    """Returns `x @ matrix` in the type of `x`, without the rounding that TPUs and GPUs prefer."""
    return jnp.matmul(x, jnp.asarray(matrix, x.dtype), precision="highest")


def map_signals(
    transform: Callable[[jax.Array], jax.Array],
    x: jax.Array,
    *,
    floats_per_signal: int,
    least: int = 1,
) -> jax.Array:
    """Applies `transform` to a few signals at a time, so that its temporaries stay small.

    Args:
        transform: Maps (n, n_times) to (n, ...), each signal on its own.
        x: Signals, (..., n_times).
        floats_per_signal: Roughly how many numbers `transform` holds at once for one signal.
        least: The fewest signals that are worth a step.
    """
    *batch, n_times = x.shape
    n_signals = math.prod(batch)
    signals = x.reshape(n_signals, n_times)
    largest = max(least, _step_bytes() // (floats_per_signal * x.dtype.itemsize))
    if n_signals == 0:
        result = transform(jnp.zeros((1, n_times), x.dtype))[:0]
    elif n_signals <= largest:
        result = transform(signals)
    else:
        size = _step_size(n_signals, largest)
        steps = jnp.pad(signals, ((0, -n_signals % size), (0, 0))).reshape(-1, size, n_times)
        result = jax.lax.map(transform, steps)
        result = result.reshape(-1, *result.shape[2:])[:n_signals]
    return result.reshape(*batch, *result.shape[1:])


def _step_bytes() -> int:
    if jax.default_backend() == "cpu":
        return CPU_STEP_BYTES
    return ACCELERATOR_STEP_BYTES * jax.local_device_count()


def _step_size(n_signals: int, largest: int) -> int:
    """Prefers a size that divides the batch, since padding copies both input and output."""
    divisors = (size for size in range(largest, largest // 2, -1) if n_signals % size == 0)
    return next(divisors, math.ceil(n_signals / math.ceil(n_signals / largest)))
