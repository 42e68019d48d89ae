"""Empirical mode decomposition (Huang et al., Proc. R. Soc. A 454, 1998) with static shapes."""

from __future__ import annotations

import jax
import jax.numpy as jnp

# A fixed count keeps modes comparable between windows. Wu and Huang (2009) recommend ten.
SIFTINGS = 10


def intrinsic_modes(x: jax.Array, n_modes: int) -> jax.Array:
    """Returns the first modes (n_modes, n_times) of one signal (n_times,), fastest first.

    Once the remainder has fewer than three extrema, the modes that follow are zero.
    """

    def extract(remainder: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        mode = jax.lax.fori_loop(0, SIFTINGS, lambda _, mode: _sift(mode), remainder)
        mode = jnp.where(_oscillates(remainder), mode, 0)
        return remainder - mode, mode

    return jax.lax.scan(extract, x, length=n_modes)[1]


def upper_envelope(x: jax.Array) -> jax.Array:
    """Returns the natural cubic spline through the maxima of `x`, which needs at least one.

    An end sample that is higher than the nearest maximum counts as one. The spline is anchored
    beyond each end by the mirror image of the nearest inner maximum.
    """
    last = len(x) - 1
    is_knot = _is_maximum(x)
    first_peak, last_peak = jnp.argmax(is_knot), last - jnp.argmax(is_knot[::-1])
    is_knot = is_knot.at[0].set(x[0] > x[first_peak]).at[last].set(x[last] > x[last_peak])

    # Slot 0 holds the left anchor. The right anchor fills all slots after the last knot.
    segment = jnp.cumsum(is_knot)
    n_slots = len(x) // 2 + 4
    slots = jnp.where(is_knot, segment, n_slots)
    times = jnp.full(n_slots, 2 * last - last_peak).at[0].set(-first_peak)
    times = times.at[slots].set(jnp.arange(len(x)), mode="drop")
    values = x[last - jnp.abs(last - jnp.abs(times))]
    return _natural_spline(times, values, segment)


def _sift(x: jax.Array) -> jax.Array:
    upper, negated_lower = jax.vmap(upper_envelope)(jnp.stack([x, -x]))
    return jnp.where(_oscillates(x), x - (upper - negated_lower) / 2, x)


def _is_maximum(x: jax.Array) -> jax.Array:
    return jnp.pad((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:]), 1)


def _oscillates(x: jax.Array) -> jax.Array:
    n_maxima, n_minima = _is_maximum(x).sum(), _is_maximum(-x).sum()
    return (n_maxima > 0) & (n_minima > 0) & (n_maxima + n_minima > 2)


def _natural_spline(times: jax.Array, values: jax.Array, segment: jax.Array) -> jax.Array:
    """Evaluates a spline at samples 0, 1, ..., each of which follows the knot `segment` names.

    Repeats of the last knot are unused slots.
    """
    is_used = jnp.diff(times) > 0
    steps = jnp.where(is_used, jnp.diff(times), 1).astype(values.dtype)
    slopes = jnp.diff(values) / steps

    # Second derivatives. Those of the end knots and unused slots get the equation 1 * m = 0.
    is_inner = is_used[1:]
    curvature = jax.lax.linalg.tridiagonal_solve(
        jnp.pad(jnp.where(is_inner, steps[:-1], 0), 1),
        jnp.pad(jnp.where(is_inner, 2 * (steps[:-1] + steps[1:]), 1), 1, constant_values=1),
        jnp.pad(jnp.where(is_inner, steps[1:], 0), 1),
        jnp.pad(jnp.where(is_inner, 6 * jnp.diff(slopes), 0), 1)[:, None],
    )[:, 0]

    linear = slopes - steps * (2 * curvature[:-1] + curvature[1:]) / 6
    cubic = jnp.diff(curvature) / (6 * steps)
    t = (jnp.arange(len(segment)) - times[segment]).astype(values.dtype)
    return values[segment] + t * (
        linear[segment] + t * (curvature[segment] / 2 + t * cubic[segment])
    )
