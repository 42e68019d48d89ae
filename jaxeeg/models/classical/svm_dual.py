"""Gaussian SVMs for a whole grid of C and gamma, solved on one set of distances."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np

from jaxeeg.models.classical.kernels import Distances
from jaxeeg.models.classical.rows import MEMORY_BYTES
from jaxeeg.models.classical.smo import ComputedKernel, HeldKernel, solve_dual

_CERTAIN = 30.0  # the decision between a class that was in the training data and one that was not

Point = tuple[float, float]  # C and gamma
_Machine = tuple[np.ndarray, float]  # signed multipliers and intercept


@dataclasses.dataclass(frozen=True)
class Dual:
    """A solved SVM: a machine for each pair of classes, or one for a regression.

    Attributes:
        support: (n_support,) indices of the support vectors among the examples.
        coef: (n_support, n_machines) signed multipliers.
        intercept: (n_machines,).
        gamma: The kernel's inverse squared width.
    """

    support: np.ndarray
    coef: np.ndarray
    intercept: np.ndarray
    gamma: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class SvmProblem:
    """Examples and their labels, to solve on any subset and for any C and gamma.

    Attributes:
        distances: Between all examples.
        y: (n,) class indices, or values.
        n_classes: 0 for a regression.
        epsilon: The half-width of the tube within which a regression's errors cost nothing.
        balanced: Whether to scale C so that every class weighs the same.
        tolerance: libsvm's stopping tolerance.
    """

    distances: Distances
    y: np.ndarray
    n_classes: int
    epsilon: float = 0.1
    balanced: bool = False
    tolerance: float = 1e-3

    def solve(
        self, rows: np.ndarray, cs: Sequence[float], gammas: Sequence[float]
    ) -> dict[Point, Dual]:
        """Trains on the examples `rows` for every (C, gamma)."""
        saturation = self.distances.saturation() if len(gammas) > 1 else np.inf
        distinct = sorted({min(gamma, saturation) for gamma in gammas})
        cs, machines = sorted(set(cs)), list(self._machines(rows))
        jobs = list(itertools.product(distinct, range(len(machines))))
        kernel_bytes = 4 * max(1, *(len(members) for members, _ in machines)) ** 2
        workers = max(1, min(joblib.cpu_count(), len(jobs), MEMORY_BYTES // kernel_bytes))
        path = functools.partial(self._path, cs=cs, weights=self._class_weights(rows))
        with ThreadPoolExecutor(workers) as pool:  # NumPy and JAX release the interpreter's lock
            # Long fits run one by one, and in this thread, where an interrupt reaches them.
            apply = pool.map if workers > 1 else map
            solved = apply(lambda job: path(*machines[job[1]], gamma=job[0]), jobs)
            paths = dict(zip(jobs, solved, strict=True))
        return {
            (c, gamma): _assemble(
                [members for members, _ in machines],
                [paths[min(gamma, saturation), m][step] for m in range(len(machines))],
                gamma,
            )
            for step, c in enumerate(cs)
            for gamma in gammas
        }

    def decisions(self, duals: Mapping[Point, Dual], rows: np.ndarray) -> dict[Point, np.ndarray]:
        """Returns each solution's (len(rows), n_machines) decision values for the examples `rows`.

        Solutions with the same gamma share one pass over the kernel.
        """
        values: dict[Point, np.ndarray] = {}
        for gamma in {dual.gamma for dual in duals.values()}:
            group = {point: dual for point, dual in duals.items() if dual.gamma == gamma}
            support, table = _side_by_side([(dual.support, dual.coef) for dual in group.values()])
            sums = np.hsplit(self.distances.rbf_sum(rows, support, table, gamma), len(group))
            values |= {p: part + group[p].intercept for p, part in zip(group, sums, strict=True)}
        return {point: values[point] for point in duals}

    def _machines(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields each machine's examples and targets; the later class of a pair is +1."""
        if not self.n_classes:
            yield rows, self.y[rows].astype(float)
        for first, second in itertools.combinations(range(self.n_classes), 2):
            members = rows[np.isin(self.y[rows], (first, second))]
            yield members, np.where(self.y[members] == second, 1.0, -1.0)

    def _class_weights(self, rows: np.ndarray) -> np.ndarray:
        """Returns the factor on C of every example."""
        if not (self.balanced and self.n_classes):
            return np.ones(len(self.y))
        counts = np.bincount(self.y[rows], minlength=self.n_classes)
        return (len(rows) / np.count_nonzero(counts) / np.maximum(counts, 1))[self.y]

    def _path(
        self,
        rows: np.ndarray,
        y: np.ndarray,
        *,
        gamma: float,
        cs: Sequence[float],
        weights: np.ndarray,
    ) -> list[_Machine]:
        """Solves one machine for each of the rising `cs`."""
        if self.n_classes and len(np.unique(y)) < 2:
            return [(np.zeros(len(rows)), _CERTAIN * np.sign(y.sum()))] * len(cs)
        is_held = 4 * len(rows) ** 2 <= MEMORY_BYTES
        kernel = (
            HeldKernel(self.distances.kernel(rows, gamma))
            if is_held
            else ComputedKernel(self.distances, rows, gamma)
        )
        epsilon = None if self.n_classes else self.epsilon
        path: list[_Machine] = []
        for c in cs:
            bounds, start = c * weights[rows], path[-1][0] if path else None
            path.append(
                solve_dual(
                    kernel, y, bounds, epsilon=epsilon, tolerance=self.tolerance, start=start
                )
            )
            if (np.abs(path[-1][0]) < bounds).all():
                break  # no multiplier is held back by C, so no larger C can change the solution
        return path + path[-1:] * (len(cs) - len(path))


def _assemble(members: list[np.ndarray], machines: list[_Machine], gamma: float) -> Dual:
    """Puts machines that were trained on different examples over one set of support vectors."""
    pairs = zip(members, machines, strict=True)
    parts = [(rows[coef != 0], coef[coef != 0, None]) for rows, (coef, _) in pairs]
    return Dual(*_side_by_side(parts), np.array([intercept for _, intercept in machines]), gamma)


def _side_by_side(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Joins equally wide tables that each cover some examples; zeros fill the rest."""
    support = np.unique(np.concatenate([rows for rows, _ in parts]))
    table = np.zeros((len(support), len(parts), parts[0][1].shape[1]))
    for index, (rows, coef) in enumerate(parts):
        table[np.searchsorted(support, rows), index] = coef
    return support, table.reshape(len(support), table.shape[1] * table.shape[2])
