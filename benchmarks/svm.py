"""The Gaussian SVM: one fit, a grid search, one prediction, and a fit too large for libsvm."""

from __future__ import annotations

from typing import Any

import joblib
import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from benchmarks.harness import OURS, Call, Errors, Race, isolated, measure
from benchmarks.inputs import svm_examples
from jaxeeg.models.classical.kernels import ComputedDistances, pairwise
from jaxeeg.models.classical.smo import WORKING_SET, solve_dual
from jaxeeg.models.classical.svm import Svm
from jaxeeg.models.classical.svm_dual import SvmProblem

_C = 200.0
_GRID = {"C": [1.0, 50.0, 100.0, 200.0, 300.0], "gamma": [1e-5, 1e-3, 1.0, 50.0, 100.0]}
_CACHE_MEGABYTES = 2000  # more than the whole kernel
_TOLERANCE = 1e-3
_CHECKED = 1000


def fit_race(tiny: bool) -> Race:
    """The real-time DWT paper's setting for one subject: C = 200, gamma scaled to the data."""
    n = 300 if tiny else 7000
    x, y = svm_examples(n + 200)

    def compare(ours: Svm, theirs: SVC) -> Errors:
        return _compare_decisions(ours.decisions(x[n:])[:, 0], theirs.decision_function(x[n:]))

    contenders = {
        OURS: lambda: lambda: Svm.fit(x[:n], y[:n], n_classes=2, c=_C),
        "scikit-learn SVC": lambda: lambda: _svc().fit(x[:n], y[:n]),
    }
    return Race(f"SVM, one fit of {n:,} x 256", contenders, compare, goal=3)


def grid_race(tiny: bool) -> Race:
    """That paper's 25 settings, each fitted once and scored on further examples."""
    n = 300 if tiny else 7000
    x, y = svm_examples(n + n // 5)
    train, test = np.split(np.arange(len(y)), [n])

    def ours() -> np.ndarray:
        problem = SvmProblem(distances=pairwise(x), y=y, n_classes=2)
        duals = problem.solve(train, _GRID["C"], _GRID["gamma"])
        decisions = np.hstack(list(problem.decisions(duals, test).values()))
        return ((decisions >= 0) == y[test, None]).mean(axis=0)

    def theirs() -> np.ndarray:
        search = GridSearchCV(_svc(), _GRID, cv=[(train, test)], refit=False, n_jobs=-1)
        with joblib.parallel_config("threading"):  # libsvm releases the lock; no workers to start
            return search.fit(x, y).cv_results_["mean_test_score"]

    def compare(ours: np.ndarray, theirs: np.ndarray) -> Errors:
        return {"any accuracy": (float(np.abs(ours - theirs).max()), 0.005)}

    peer = "scikit-learn GridSearchCV"
    contenders = {OURS: lambda: ours, peer: lambda: theirs}
    return Race(f"SVM, 5 x 5 grid on {n:,} x 256", contenders, compare, goal=10, once=(peer,))


def predict_race(tiny: bool) -> Race:
    """One window, as in streaming."""
    x, y = svm_examples(301 if tiny else 3501)
    window, model, peer = x[:1], Svm.fit(x[1:], y[1:], n_classes=2, c=_C), _svc().fit(x[1:], y[1:])

    def ours() -> Call:
        return lambda: model.outputs(window)[:, 1]

    def compare(score: np.ndarray, decision: np.ndarray) -> Errors:
        return _compare_decisions(np.log(score / (1 - score)), decision)

    contenders = {OURS: ours, "scikit-learn SVC": lambda: lambda: peer.decision_function(window)}
    return Race(f"SVM, one window, {len(model.support):,} support vectors", contenders, compare)


def _svc() -> SVC:
    return SVC(C=_C, cache_size=_CACHE_MEGABYTES)


def _compare_decisions(ours: np.ndarray, theirs: np.ndarray) -> Errors:
    return {"any decision value": (float(np.abs(ours - theirs).max()), 5 * _TOLERANCE)}


def pooled(tiny: bool) -> list[dict[str, Any]]:
    """All of DEAP in 1 s windows. Takes minutes."""
    return [isolated(_pooled, 600 if tiny else 76_800, 256 if tiny else WORKING_SET)]


def _pooled(n: int, working_set: int) -> dict[str, Any]:
    x, y = svm_examples(n)
    signs, gamma = 2.0 * y - 1, 1 / x.shape[1]
    (coef, intercept), seconds, memory = measure(
        lambda: solve_dual(
            ComputedDistances(x),
            np.arange(n),
            signs,
            np.full(n, _C),
            gamma=gamma,
            epsilon=None,
            tolerance=_TOLERANCE,
            working_set=working_set,
        )
    )
    # The optimality conditions, checked afresh in float64 on the first of the shuffled examples.
    kernel = rbf_kernel(x[:_CHECKED].astype(float), x.astype(float), gamma)
    slack = 1 - signs[:_CHECKED] * (kernel @ coef + intercept)
    size = np.abs(coef[:_CHECKED])
    violation = max(slack[size < _C].max(initial=0), -slack[size > 0].min(initial=0))
    return {
        "work": f"SVM, one fit of {n:,} x 256",
        "seconds": seconds,
        "host MB": memory["host"] / 1e6,
        "support vectors": int(np.count_nonzero(coef)),
        "worst margin violation": float(violation),
        "correct": bool(violation < 2 * _TOLERANCE),
    }
