"""The Gaussian support vector machine, equal to scikit-learn's `SVC` and `SVR`."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from pathlib import Path

import numpy as np
from scipy import special

from jaxeeg.errors import InputError
from jaxeeg.models.classical.estimator import Estimator, check_positive, checked_targets
from jaxeeg.models.classical.kernels import RbfSum, pairwise
from jaxeeg.models.classical.rows import Rows, Subset, gather, row_blocks
from jaxeeg.models.classical.svm_dual import Dual, SvmProblem

_LEAD = 1e-4  # of the winner's score over the rest: enough to survive rounding to float32 or text


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Svm(Estimator):
    """A fitted SVM with the kernel exp(-gamma |a - b|²). Classes compete one against one.

    Attributes:
        support: (n_support, n_features) support vectors.
        coef: (n_support, n_machines) signed multipliers. Machines are the pairs of classes
            (0, 1), (0, 2), ..., (1, 2), ...; a regression has one.
        intercept: (n_machines,).
        gamma: The kernel's inverse squared width.
    """

    support: np.ndarray
    coef: np.ndarray
    intercept: np.ndarray
    gamma: float

    @classmethod
    def fit(
        cls,
        x: Rows,
        y: np.ndarray,
        *,
        n_classes: int,
        c: float = 1.0,
        gamma: float | None = None,
        epsilon: float = 0.1,
        balanced: bool = False,
        tolerance: float = 1e-3,
    ) -> Svm:
        """Trains an SVM.

        Args:
            x: (n, features): an array, a memory map, or any object with `shape` that returns
                rows for an array of indices. Features are used as given, so scale them first.
            y: (n,) class indices, or values.
            n_classes: 0 for a regression.
            c: The price of a margin violation.
            gamma: By default 1 / (features * variance of x), scikit-learn's "scale".
            epsilon: The half-width of the tube within which a regression's errors cost nothing.
            balanced: Whether to scale C so that every class weighs the same.
            tolerance: libsvm's stopping tolerance.

        Examples:
            >>> import numpy as np
            >>> x, y = np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1])
            >>> Svm.fit(x, y, n_classes=2).predict(np.array([[0.5], [4.5]])).tolist()
            [0, 1]
        """
        y = checked_targets(x, y, n_classes)
        gamma = scale_gamma(x) if gamma is None else gamma
        check_positive(c=c, gamma=gamma, tolerance=tolerance)
        if not epsilon >= 0:
            raise InputError(f"epsilon cannot be {epsilon}. Give 0 or more.")
        problem = SvmProblem(
            distances=pairwise(x, reused=False),
            y=y,
            n_classes=n_classes,
            epsilon=epsilon,
            balanced=balanced,
            tolerance=tolerance,
        )
        dual = problem.solve(np.arange(len(y)), [c], [gamma])[c, gamma]
        return svm_from_dual(x, dual, n_classes)

    def decisions(self, x: Rows) -> np.ndarray:
        """Maps (n, n_features) to (n, n_machines); above zero speaks for a pair's later class."""
        return self._rbf_sum(x) + self.intercept

    def _outputs(self, x: Rows) -> np.ndarray:
        return outputs_from(self.decisions(x), self.n_classes)

    @functools.cached_property
    def _rbf_sum(self) -> RbfSum:
        return RbfSum(self.support, self.coef, self.gamma)


def svm_from_dual(x: Rows, dual: Dual, n_classes: int, scratch: Path | None = None) -> Svm:
    """Builds the model of a solution, copying its support vectors out of `x`."""
    return Svm(
        n_features=int(x.shape[1]),
        n_classes=int(n_classes),
        support=gather(Subset(x, dual.support), scratch),
        coef=dual.coef,
        intercept=dual.intercept,
        gamma=float(dual.gamma),
    )


def outputs_from(decisions: np.ndarray, n_classes: int) -> np.ndarray:
    """Turns (n, n_machines) decision values into class scores; a regression's stay as they are.

    A class's score is the product of the logistic function of its decision values against every
    other class, scaled so that the scores sum to 1. They rank examples but are not calibrated.
    The prediction is libsvm's: most votes, and the first class in a tie. Where that class would
    not have the highest score, it is lifted just above the others.
    """
    if not n_classes:
        return decisions
    evidence, votes = np.zeros((2, len(decisions), n_classes))
    pairs = itertools.combinations(range(n_classes), 2)
    for (first, second), decision in zip(pairs, decisions.T, strict=True):
        evidence[:, first] += special.log_expit(-decision)
        evidence[:, second] += special.log_expit(decision)
        votes[:, first] += decision < 0
        votes[:, second] += decision >= 0
    won = votes.argmax(axis=1, keepdims=True) == np.arange(n_classes)
    rival = np.where(won, -np.inf, evidence).max(axis=1, keepdims=True)
    return special.softmax(np.where(won, np.maximum(evidence, rival + _LEAD), evidence), axis=1)


def scale_gamma(x: Rows) -> float:
    """Returns 1 / (features * variance of all values of `x`), or 1 if they are constant."""
    moments = [(block.size, block.mean(), block.var()) for _, block in row_blocks(x)]
    sizes, means, variances = np.array(moments, float).T
    spread = (means - np.average(means, weights=sizes)) ** 2
    variance = float(np.average(variances + spread, weights=sizes))
    return 1 / (x.shape[1] * variance) if 0 < variance < np.inf else 1.0
