"""Empirical mode decomposition (Huang et al., Proc. R. Soc. A 454, 1998) with static shapes.

Time is the first axis here. A spline is solved by one pass forward and one back over the samples,
for all signals side by side, so that no knot is ever gathered or scattered.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

# A fixed count keeps modes comparable between windows. Wu and Huang (2009) recommend ten.
SIFTINGS = 10

_Four = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


def intrinsic_modes(x: jax.Array, n_modes: int) -> jax.Array:
    """Returns the first modes (n_modes, n_times, ...) of signals (n_times, ...), fastest first.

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
    last, times = len(x) - 1, jnp.arange(len(x), dtype=x.dtype)
    is_knot, t = _is_maximum(x), times.reshape(-1, *[1] * (x.ndim - 1))
    first_peak, last_peak = jnp.where(is_knot, t, last).min(0), jnp.where(is_knot, t, 0).max(0)
    left, right = (jnp.take_along_axis(x, p.astype(int)[None], 0) for p in (first_peak, last_peak))
    is_knot |= ((t == 0) & (x > left)) | ((t == last) & (x > right))

    # The anchors have no curvature. A huge pivot says so of the left one.
    start = (-first_peak, left[0], jnp.full_like(left[0], 1e15), jnp.zeros_like(left[0]))
    end, passed = jax.lax.scan(_eliminate, start, (is_knot, times, x))
    anchor = (2 * last - last_peak, right[0])
    start = (*anchor, jnp.zeros_like(right[0]), _equation(end, *anchor)[1])
    return jax.lax.scan(_substitute, start, (is_knot, times, x, passed), reverse=True)[1]


def _equation(before: _Four, time: jax.Array, value: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns c and d such that the last knot's curvature is d - c times that of this next one."""
    last_time, last_value, pivot, rest = before
    step = time - last_time
    scale = 1 / (pivot + 2 * step)
    return step * scale, (6 * (value - last_value) / step - rest) * scale


def _eliminate(before: _Four, sample: tuple[jax.Array, ...]) -> tuple[_Four, _Four]:
    """Thomas's algorithm, forward. It carries the last knot, and that knot's half of its row."""
    is_knot, time, value = sample
    (c, d), step = _equation(before, time, value), time - before[0]
    new = (time, value, step * (2 - c), 6 * (value - before[1]) / step + step * d)
    return jax.tree.map(lambda a, b: jnp.where(is_knot, a, b), new, before), before


def _substitute(
    after: _Four, sample: tuple[jax.Array, jax.Array, jax.Array, _Four]
) -> tuple[_Four, jax.Array]:
    """Backward. It carries the next knot and the curvatures there and at the knot before it."""
    is_knot, time, value, before = sample
    c, d = _equation(before, time, value)
    end, top, right, left = after
    step = end - before[0]
    share = (time - before[0]) / step
    bend = share * (1 - share) * ((2 - share) * left + (1 + share) * right) * step**2 / 6
    spline = jnp.where(is_knot, value, before[1] + share * (top - before[1]) - bend)
    new = (time, value, left, d - c * left)
    return jax.tree.map(lambda a, b: jnp.where(is_knot, a, b), new, after), spline


def _sift(x: jax.Array) -> jax.Array:
    return jnp.where(_oscillates(x), x - (upper_envelope(x) - upper_envelope(-x)) / 2, x)


def _is_maximum(x: jax.Array) -> jax.Array:
    return jnp.pad((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:]), [(1, 1)] + [(0, 0)] * (x.ndim - 1))


def _oscillates(x: jax.Array) -> jax.Array:
    n_maxima, n_minima = (_is_maximum(side).sum(0, keepdims=True) for side in (x, -x))
    return (n_maxima > 0) & (n_minima > 0) & (n_maxima + n_minima > 2)
