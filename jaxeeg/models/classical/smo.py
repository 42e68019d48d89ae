"""An SVM solver for kernels that do not fit in memory.

With signed multipliers b, classification and regression are both the problem

    minimise b'Kb / 2 - p'b   subject to   sum(b) = 0,   lower <= b <= upper.

It is solved a few thousand variables at a time (Wen et al., ThunderSVM, JMLR 19, 2018): their
kernel is built, sequential minimal optimisation runs on it in one compiled loop, and a matrix
product brings the other variables' gradients up to date. Pairs are chosen, and the end is
declared, by libsvm's rules (Fan, Chen and Lin, JMLR 6, 2005), so both reach the same optimum.
"""

from __future__ import annotations

import dataclasses
import logging

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg.models.classical.kernels import Distances, padded_length

WORKING_SET = 4096
_STEPS_PER_VARIABLE = 20
_MAX_ROUNDS = 1000
_log = logging.getLogger(__name__)

_Carry = tuple[jax.Array, jax.Array, jax.Array, jax.Array]  # step, descent, gap, count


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


def solve_dual(
    distances: Distances,
    rows: np.ndarray,
    y: np.ndarray,
    bounds: np.ndarray,
    *,
    gamma: float,
    epsilon: float | None,
    tolerance: float,
    start: np.ndarray | None = None,
    working_set: int = WORKING_SET,
) -> tuple[np.ndarray, float]:
    """Solves one two-class or regression SVM.

    Args:
        distances: Between all examples.
        rows: (n,) the examples to train on.
        y: (n,) labels -1 and 1, or values.
        bounds: (n,) each example's C.
        gamma: The kernel's inverse squared width.
        epsilon: The half-width of a regression's tube; None classifies.
        tolerance: The violation at which to stop, as libsvm's.
        start: (n,) feasible multipliers to go on from, such as those for a smaller C.
        working_set: How many variables are optimised together.

    Returns:
        The (n,) signed multipliers and the intercept.
    """
    if epsilon is None:
        points, signs, linear = rows, y, y.astype(float)
    else:
        points, signs = np.tile(rows, 2), np.repeat([1, -1], len(rows))
        linear, bounds = np.tile(y, 2) - epsilon * signs, np.tile(bounds, 2)
    lower, upper = np.minimum(signs * bounds, 0.0), np.maximum(signs * bounds, 0.0)
    state = _Variables(points, lower, upper, np.zeros(len(points)), linear)
    solver = _Solver(distances, gamma, tolerance, working_set)
    if start is not None:
        state.value = np.clip(np.resize(start, len(points)), lower, upper)
        state.descent -= solver.effect(points, points, state.value)
    solver.run(state)
    return state.value.reshape(-1, len(rows)).sum(axis=0), state.intercept()


@dataclasses.dataclass(frozen=True)
class _Solver:
    distances: Distances
    gamma: float
    tolerance: float
    size: int

    def run(self, state: _Variables) -> None:
        """Works in rounds, each without the variables that are pressed against a bound."""
        for _ in range(_MAX_ROUNDS):
            if (gap := state.gap()) < self.tolerance:
                return
            rise, fall = state.pulls()
            active = (rise >= fall.min()) | (fall <= rise.max())
            _log.debug("SVM: violation %.2g, %d variables active", gap, active.sum())
            part = state.take(active)
            self._sweep(part, goal=max(gap / 4, self.tolerance))
            change = part.value - state.value[active]
            state.descent[~active] -= self.effect(state.points[~active], part.points, change)
            state.value[active], state.descent[active] = part.value, part.descent
        _log.warning(
            "The SVM stopped short of its optimum (violation %.2g). Try a smaller C.", state.gap()
        )

    def effect(self, on: np.ndarray, of: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Returns K[on, of] @ change, counting once an example that has two variables."""
        moved = change != 0
        if not (len(on) and moved.any()):
            return np.zeros(len(on))
        rows, row_of = np.unique(on, return_inverse=True)
        columns, column_of = np.unique(of[moved], return_inverse=True)
        weights = np.bincount(column_of, change[moved])[:, None]
        return self.distances.rbf_sum(rows, columns, weights, self.gamma)[row_of, 0]

    def _sweep(self, state: _Variables, goal: float) -> None:
        """Optimises working sets until the violation is below `goal`, or for about two passes."""
        recent = np.zeros(0, int)
        for _ in range(2 + 2 * len(state.points) // self.size):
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
        rise, fall = state.pulls()
        kept = recent[rise[recent] == fall[recent]][: self.size // 2]
        ranked = np.stack([np.argsort(-rise), np.argsort(fall)], axis=1).ravel()
        ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
        fresh = ranked[~np.isin(ranked, kept)][: self.size - len(kept)]
        return np.sort(np.concatenate([kept, fresh])), fresh

    def _optimise(self, part: _Variables) -> np.ndarray:
        """Returns better values for the variables of one working set."""
        n = len(part.points)
        padding = padded_length(n) - n  # with no room to move, padded variables are never picked
        kernel = self.distances.kernel(np.pad(part.points, (0, padding)), self.gamma, np.float32)
        # Steps are measured from the present values, so float32 resolves them however large C is.
        down, up, descent = (
            np.pad(array, (0, padding)).astype(np.float32)
            for array in (part.lower - part.value, part.upper - part.value, part.descent)
        )
        goal = max(part.gap() / 10, self.tolerance / 2)
        step = np.asarray(_smo(kernel, descent, down, up, goal))[:n]
        value = np.clip(part.value + step, part.lower, part.upper)
        return np.where(step >= up[:n], part.upper, np.where(step <= down[:n], part.lower, value))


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
