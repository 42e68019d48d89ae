"""Empirical mode decomposition (Huang et al., Proc. R. Soc. A 454, 1998) with static shapes.

Time is the first axis here. A spline is solved by one pass forward and one back, for all signals
side by side, so that no knot is ever gathered or scattered. No two knots are neighbours, so each
turn of a pass serves a pair of samples: 2k - 1 and 2k.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

# A fixed count keeps modes comparable between windows. Wu and Huang (2009) recommend ten.
SIFTINGS = 10

_NO_KNOT = -1.0  # as the time of a pair's knot

_Arrays = tuple[jax.Array, ...]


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
    last, (times, values) = len(x) - 1, _maxima(x)
    first_peak, last_peak = peaks = _outermost(times)
    left, right = (jnp.take_along_axis(x, peak.astype(int)[None], 0)[0] for peak in peaks)
    for edge, nearest in ((0, left), (last, right)):
        pair, is_knot = (edge + 1) // 2, x[edge] > nearest
        times = times.at[pair].set(jnp.where(is_knot, edge, times[pair]))
        values = values.at[pair].set(jnp.where(is_knot, x[edge], values[pair]))

    # The anchors have no curvature. A huge pivot says so of the left one.
    start: _Arrays = (-first_peak, left, jnp.full_like(left, 1e15), jnp.zeros_like(left))
    passed = jax.lax.scan(_eliminate, start, (times, values))[1]
    end: _Arrays = (2 * last - last_peak, right, jnp.zeros_like(right))
    samples = jnp.arange(2 * len(times), dtype=x.dtype).reshape(-1, 2, *[1] * (x.ndim - 1))
    spline = jax.lax.scan(_substitute, end, (samples, passed), reverse=True)[1]
    return jax.lax.collapse(spline, 0, 2)[: len(x)]


def _equation(before: _Arrays, time: jax.Array, value: jax.Array) -> _Arrays:
    """Returns c and d such that the last knot's curvature is d - c times that of this next one."""
    last_time, last_value, pivot, rest = before
    step = time - last_time
    scale = 1 / (pivot + 2 * step)
    return step * scale, (6 * (value - last_value) / step - rest) * scale


def _eliminate(before: _Arrays, knot: _Arrays) -> tuple[_Arrays, _Arrays]:
    """Thomas's algorithm, forward. It carries the last knot, and that knot's half of its row."""
    is_knot, value = knot[0] > _NO_KNOT, knot[1]
    time = jnp.where(is_knot, knot[0], before[0] + 1)  # A step of 0 would spoil the gradient.
    (c, d), step = _equation(before, time, value), time - before[0]
    new = (time, value, step * (2 - c), 6 * (value - before[1]) / step + step * d)
    new = jax.tree.map(lambda a, b: jnp.where(is_knot, a, b), new, before)
    return new, new


def _substitute(after: _Arrays, turn: tuple[jax.Array, _Arrays]) -> tuple[_Arrays, jax.Array]:
    """Backward, yielding the samples 2k and 2k + 1. It carries the next knot and its curvature."""
    (samples, before), (end, top, right) = turn, after
    (c, d), (begin, bottom, *_) = _equation(before, end, top), before
    left, step = d - c * right, end - begin
    share = (samples - begin[None]) / step[None]
    bend = ((2 - share) * left[None] + (1 + share) * right[None]) * step[None] ** 2 / 6
    spline = bottom[None] + share * ((top - bottom)[None] - (1 - share) * bend)
    is_own = begin >= samples[0] - 1
    return jax.tree.map(lambda a, b: jnp.where(is_own, a, b), (begin, bottom, left), after), spline


def _sift(x: jax.Array) -> jax.Array:
    return jnp.where(_oscillates(x), x - (upper_envelope(x) - upper_envelope(-x)) / 2, x)


def _maxima(x: jax.Array) -> _Arrays:
    """Returns the time and value (n_times // 2 + 1, ...) of the inner maximum of each pair."""
    n_pairs, batch = len(x) // 2 + 1, [(0, 0)] * (x.ndim - 1)
    padded = jnp.pad(x, [(2, 2), *batch], constant_values=jnp.nan)  # which no sample is above
    before, odd, even, after = (padded[k::2][:n_pairs] for k in range(4))
    time = 2 * jnp.arange(n_pairs, dtype=x.dtype).reshape(-1, *[1] * len(batch))
    is_odd, is_even = (odd > before) & (odd >= even), (even > odd) & (even >= after)
    times = jnp.where(is_odd, time - 1, jnp.where(is_even, time, _NO_KNOT))
    return times, jnp.where(is_odd, odd, jnp.where(is_even, even, 0))


def _outermost(times: jax.Array) -> _Arrays:
    """Returns the first and last knots' times. Without a knot, the first is the later."""
    return jnp.where(times > _NO_KNOT, times, 2 * len(times) - 3).min(0), times.max(0).clip(0)


def _oscillates(x: jax.Array) -> jax.Array:
    """Returns (1, ...): whether there are both maxima and minima, and three or more in all."""
    high, low = (last - first for first, last in (_outermost(_maxima(s)[0]) for s in (x, -x)))
    return ((high >= 0) & (low >= 0) & (high + low > 0))[None]
