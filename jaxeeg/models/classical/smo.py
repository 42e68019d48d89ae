"""The SVM solver.

With signed multipliers b, classification and regression are both the problem

    minimise b'Kb / 2 - p'b   subject to   sum(b) = 0,   lower <= b <= upper.

It is solved a working set at a time (Wen et al., ThunderSVM, JMLR 19, 2018): its
kernel is gathered, sequential minimal optimisation runs on it in one compiled loop, and a matrix
product brings the other variables' gradients up to date. Pairs are chosen, and the end is
declared, by libsvm's rules (Fan, Chen and Lin, JMLR 6, 2005), so both reach the same optimum.
"""

from __future__ import annotations

import dataclasses
import functools
import logging
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg.models.classical.kernels import Distances, padded_length
from jaxeeg.models.classical.rows import spans

_ROWS_AT_ONCE = 16
_STEPS_PER_VARIABLE = 20
_MAX_ROUNDS = 10_000
_log = logging.getLogger(__name__)

_Carry = tuple[jax.Array, jax.Array, jax.Array, jax.Array]  # step, descent, gap, count


class Sets(NamedTuple):
    """Working sets' `size`, how many are `kept` of the last, and the `depth` of their solution."""

    size: int
    kept: int
    depth: int  # the factor by which the violation must fall
    sparse_size: int  # the size while fewer than `size` variables are free, so that few interact


# Small sets are quicker to gather and to solve; large ones need fewer kernel values computed.
HELD_SETS, COMPUTED_SETS = Sets(768, 192, 5, 256), Sets(4096, 2048, 10, 4096)


@dataclasses.dataclass
class _Variables:
    points: np.ndarray  # the example that each variable belongs to
    lower: np.ndarray
    upper: np.ndarray
    value: np.ndarray
    descent: np.ndarray  # minus the gradient: p - Kb

    def take(self, which: np.ndarray) -> _Variables:
        return _Variables(*(array[which] for array in vars(self).values()))

    def pulls(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the descent of the variables that can rise, and of those that can fall."""
        return (
            np.where(self.value < self.upper, self.descent, -np.inf),
            np.where(self.value > self.lower, self.descent, np.inf),
        )

    def gap(self) -> float:
        """Returns the largest violation of the optimality conditions."""
        rise, fall = self.pulls()
        return float(rise.max() - fall.min())

    def intercept(self) -> float:
        rise, fall = self.pulls()
        free = rise == fall
        return float(rise[free].mean() if free.any() else (rise.max() + fall.min()) / 2)


class HeldKernel:
    """A square float32 kernel matrix in memory. Points are its row numbers."""

    sets = HELD_SETS

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix

    def square(self, points: np.ndarray) -> np.ndarray:
        """Returns the kernel among some points."""
        if len(points) > self.sets.size:
            return np.stack([self._matrix[point].take(points) for point in points])
        return self._matrix.take(points[:, None] * len(self._matrix) + points[None])

    def product(
        self, on: np.ndarray, of: np.ndarray, weights: np.ndarray, error: float
    ) -> np.ndarray:
        """Returns K[on, of] @ weights, to well within `error`."""
        weights = weights.astype(np.float32 if 1e-4 * np.abs(weights).max() < error else float)
        total = np.zeros(len(self._matrix))
        for span in spans(0, len(of), _ROWS_AT_ONCE):  # so that the copy stays in the cache
            total += weights[span] @ self._matrix[of[span]].astype(weights.dtype, copy=False)
        return total[on]

    def narrowed(self, points: np.ndarray) -> tuple[HeldKernel, np.ndarray]:
        """Returns a kernel that may cover only these points, and their numbers in it."""
        kept, numbers = np.unique(points, return_inverse=True)
        if self.sets.size < len(kept) < len(self._matrix) / 2:
            return HeldKernel(self.square(kept)), numbers
        return self, points


@dataclasses.dataclass(frozen=True)
class ComputedKernel:
    """As `HeldKernel`, for one that is too large: its values are computed whenever needed."""

    distances: Distances
    rows: np.ndarray
    gamma: float
    sets: Sets = COMPUTED_SETS

    def square(self, points: np.ndarray) -> np.ndarray:
        return self.distances.kernel(self.rows[points], self.gamma)

    def product(
        self, on: np.ndarray, of: np.ndarray, weights: np.ndarray, error: float
    ) -> np.ndarray:
        # In a regression an example has two variables, and is counted once.
        (on, on_of), (of, of_of) = (np.unique(self.rows[p], return_inverse=True) for p in (on, of))
        return self.distances.rbf_sum(on, of, np.bincount(of_of, weights)[:, None], self.gamma)[
            on_of, 0
        ]

    def narrowed(self, points: np.ndarray) -> tuple[ComputedKernel, np.ndarray]:
        return self, points


Kernel = HeldKernel | ComputedKernel


def solve_dual(
    kernel: Kernel,
    y: np.ndarray,
    bounds: np.ndarray,
    *,
    epsilon: float | None,
    tolerance: float,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Solves one two-class or regression SVM.

    Args:
        kernel: Among the n examples.
        y: (n,) labels -1 and 1, or values.
        bounds: (n,) each example's C.
        epsilon: The half-width of a regression's tube; None classifies.
        tolerance: The violation at which to stop, as libsvm's.
        start: (n,) feasible multipliers to go on from, such as those for a smaller C.

    Returns:
        The (n,) signed multipliers and the intercept.
    """
    rows = np.arange(len(y))
    if epsilon is None:
        points, signs, linear = rows, y, y.astype(float)
    else:
        points, signs = np.tile(rows, 2), np.repeat([1, -1], len(rows))
        linear, bounds = np.tile(y, 2) - epsilon * signs, np.tile(bounds, 2)
    lower, upper = np.minimum(signs * bounds, 0.0), np.maximum(signs * bounds, 0.0)
    state = _Variables(points, lower, upper, np.zeros(len(points)), linear)
    solver = _Solver(kernel, tolerance)
    if start is not None:
        state.value = np.clip(np.resize(start, len(points)), lower, upper)
        state.descent -= solver.effect(points, points, state.value)
    solver.run(state)
    return state.value.reshape(-1, len(rows)).sum(axis=0), state.intercept()


@dataclasses.dataclass(frozen=True)
class _Solver:
    kernel: Kernel
    tolerance: float

    def run(self, state: _Variables) -> None:
        """Works in rounds, each without the variables that are pressed against a bound."""
        for _ in range(_MAX_ROUNDS):
            if (gap := state.gap()) < self.tolerance:
                return
            rise, fall = state.pulls()
            active = (rise >= fall.min()) | (fall <= rise.max())
            _log.debug("SVM: violation %.2g, %d variables active", gap, active.sum())
            part = state.take(active)
            kernel, part.points = self.kernel.narrowed(part.points)
            if kernel is self.kernel:
                self._sweep(part, goal=max(gap / 4, self.tolerance))
            else:
                _Solver(kernel, max(gap / 16, self.tolerance)).run(part)
            change = part.value - state.value[active]
            state.descent[~active] -= self.effect(
                state.points[~active], state.points[active], change
            )
            state.value[active], state.descent[active] = part.value, part.descent
        _log.warning(
            "The SVM stopped short of its optimum (violation %.2g). Try a smaller C.", state.gap()
        )

    def effect(self, on: np.ndarray, of: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Returns K[on, of] @ change."""
        moved = change != 0
        if not (len(on) and moved.any()):
            return np.zeros(len(on))
        return self.kernel.product(on, of[moved], change[moved], self.tolerance)

    def _sweep(self, state: _Variables, goal: float) -> None:
        """Optimises working sets until the violation is below `goal`, or for about two passes."""
        recent = np.zeros(0, int)
        for _ in range(2 + 2 * len(state.points) // self.kernel.sets.size):
            chosen, recent = self._choose(state, recent)
            part = state.take(chosen)
            value = self._optimise(part)
            state.descent -= self.effect(state.points, part.points, value - part.value)
            state.value[chosen] = value
            if state.gap() < goal:
                return

    def _choose(self, state: _Variables, recent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns a working set, and those of its variables to keep for the next one.

        The set holds the worst violators in each direction, and the free variables among the last
        set's newcomers: without these, successive sets undo each other's work.
        """
        if len(state.points) <= (size := self.kernel.sets.size):
            return np.arange(len(state.points)), recent
        rise, fall = state.pulls()
        if np.count_nonzero(rise == fall) < size:
            size = self.kernel.sets.sparse_size
        kept = recent[rise[recent] == fall[recent]][: min(self.kernel.sets.kept, size // 2)]
        count = (size - len(kept)) // 2
        rise[kept], fall[kept] = -np.inf, np.inf
        rising = np.argpartition(-rise, count)[:count]
        fall[rising] = np.inf
        fresh = np.stack([rising, np.argpartition(fall, count)[:count]], axis=1).ravel()
        return np.union1d(kept, fresh), fresh

    def _optimise(self, part: _Variables) -> np.ndarray:
        """Returns better values for the variables of one working set."""
        n = len(part.points)
        padding = padded_length(n) - n  # with no room to move, padded variables are never picked
        kernel = self.kernel.square(np.pad(part.points, (0, padding)))
        # Steps are measured from the present values, so float32 resolves them however large C is.
        down, up, descent = (
            np.pad(array, (0, padding)).astype(np.float32)
            for array in (part.lower - part.value, part.upper - part.value, part.descent)
        )
        goal = max(part.gap() / self.kernel.sets.depth, self.tolerance / 2)
        with jax.default_device(_host()):
            step = np.asarray(_smo(kernel, descent, down, up, goal))[:n]
        value = np.clip(part.value + step, part.lower, part.upper)
        return np.where(step >= up[:n], part.upper, np.where(step <= down[:n], part.lower, value))


@functools.cache
def _host() -> jax.Device | None:
    """Steps of a few microseconds each are no work for an accelerator."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def _argmax(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the index and value of the maximum, by reductions that a CPU can vectorise."""
    top = values.max()
    return jnp.where(values == top, jnp.arange(len(values)), len(values)).min(), top


@jax.jit
def _smo(
    kernel: jax.Array, descent: jax.Array, down: jax.Array, up: jax.Array, goal: float
) -> jax.Array:
    """Returns the step, between `down` and `up`, that takes the violation below `goal`."""
    index = jnp.arange(len(descent))

    def unfinished(carry: _Carry) -> jax.Array:
        _, _, gap, count = carry
        return (gap >= goal) & (count < _STEPS_PER_VARIABLE * len(index))

    def move_pair(carry: _Carry) -> _Carry:
        step, descent, _, count = carry
        i, top = _argmax(jnp.where(step < up, descent, -jnp.inf))
        slope = jnp.where(step > down, jnp.maximum(top - descent, 0), 0)
        curvature = jnp.maximum(2 - 2 * kernel[i], 1e-12)
        j, _ = _argmax(slope**2 / curvature)
        room_i, room_j = up[i] - step[i], step[j] - down[j]
        length = jnp.minimum(slope[j] / curvature[j], jnp.minimum(room_i, room_j))
        step_i = jnp.where(length == room_i, up[i], step[i] + length)
        step_j = jnp.where(length == room_j, down[j], step[j] - length)
        step = jnp.where(index == i, step_i, jnp.where(index == j, step_j, step))
        return step, descent - length * (kernel[i] - kernel[j]), slope.max(), count + 1

    start = (jnp.zeros_like(descent), descent, jnp.float32(jnp.inf), jnp.int32(0))
    return jax.lax.while_loop(unfinished, move_pair, start)[0]
