"""The Gaussian SVM: one fit, a grid search, one prediction, and a fit too large for memory."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from benchmarks.harness import OURS, Call, Errors, Race, Unavailable, isolated, measure
from benchmarks.inputs import eegmat_examples, svm_examples
from jaxeeg.models.classical.kernels import ComputedDistances, pairwise
from jaxeeg.models.classical.smo import ComputedKernel, solve_dual
from jaxeeg.models.classical.svm import Svm
from jaxeeg.models.classical.svm_dual import SvmProblem

_INTELEX = "scikit-learn-intelex"
_C = 200.0
_GRID = {"C": [1.0, 50.0, 100.0, 200.0, 300.0], "gamma": [1e-5, 1e-3, 1.0, 50.0, 100.0]}
_CACHE_MEGABYTES = 2000  # more than the whole kernel
_TOLERANCE = 1e-3
_CHECKED = 1000


def fit_race(tiny: bool, c: float = 1.0) -> Race:
    """One fit, with gamma scaled to the data."""
    x, y, origin = eegmat_examples(tiny)

    @functools.cache
    def optimum() -> np.ndarray:
        # At a large C, Intel's solver itself ends over 0.01 from this, so it is no yardstick.
        return _svc().set_params(C=c, tol=1e-6).fit(x, y).decision_function(x[:200])

    def compare(ours: Svm, theirs: SVC) -> Errors:
        differing = float(np.mean(ours.predict(x[:1000]) != theirs.predict(x[:1000])))
        errors = _compare_decisions(ours.decisions(x[:200])[:, 0], optimum())
        return errors | {"share of classes": (differing, 0.002)}

    def peer(make: Callable[[], SVC]) -> Call:
        model = make().set_params(C=c)
        return lambda: model.fit(x, y)

    contenders = {
        OURS: lambda: lambda: Svm.fit(x, y, n_classes=2, c=c),
        "scikit-learn": lambda: peer(_svc),
        _INTELEX: lambda: peer(_intelex),
    }
    return Race("SVM, C = {:g}, {:,} x {} {}".format(c, *x.shape, origin), contenders, compare)


hard_fit_race = functools.partial(fit_race, c=_C)


def grid_race(tiny: bool) -> Race:
    """The real-time DWT paper's 25 settings, each fitted once and scored on further examples."""
    x, y, origin = eegmat_examples(tiny)
    n = len(x) * 5 // 6
    train, test = np.split(np.arange(len(y)), [n])

    def ours() -> np.ndarray:
        problem = SvmProblem(distances=pairwise(x), y=y, n_classes=2)
        duals = problem.solve(train, _GRID["C"], _GRID["gamma"])
        decisions = np.hstack(list(problem.decisions(duals, test).values()))
        return ((decisions >= 0) == y[test, None]).mean(axis=0)

    def theirs(make: Callable[[], SVC], n_jobs: int) -> Call:
        search = GridSearchCV(make(), _GRID, cv=[(train, test)], refit=False, n_jobs=n_jobs)

        def run() -> np.ndarray:
            # libsvm releases the interpreter's lock, so there are no workers to start.
            with joblib.parallel_config("loky" if n_jobs == 1 else "threading"):
                return search.fit(x, y).cv_results_["mean_test_score"]

        return run

    def compare(ours: np.ndarray, theirs: np.ndarray) -> Errors:
        return {"any accuracy": (float(np.abs(ours - theirs).max()), 0.005)}

    peers = {
        "scikit-learn, on all cores": lambda: theirs(_svc, -1),
        _INTELEX: lambda: theirs(_intelex, 1),  # Each fit has all cores.
    }
    work = f"SVM, 5 x 5 grid on {n:,} x {x.shape[1]} {origin}"
    return Race(work, {OURS: lambda: ours, **peers}, compare, once=tuple(peers))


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


def _intelex() -> SVC:
    try:
        from sklearnex.svm import SVC as IntelSVC
    except ImportError as error:
        raise Unavailable("it installs on x86-64 only") from error
    return IntelSVC(cache_size=_CACHE_MEGABYTES)


def _compare_decisions(ours: np.ndarray, theirs: np.ndarray) -> Errors:
    return {"any decision value": (float(np.abs(ours - theirs).max()), 5 * _TOLERANCE)}


def pooled(tiny: bool) -> list[dict[str, Any]]:
    """All of DEAP in 1 s windows. Takes minutes."""
    return [isolated(_pooled, 600 if tiny else 76_800)]


def _pooled(n: int) -> dict[str, Any]:
    x, y = svm_examples(n)
    signs, gamma = 2.0 * y - 1, 1 / x.shape[1]
    (coef, intercept), seconds, memory = measure(
        lambda: solve_dual(
            ComputedKernel(ComputedDistances(x), np.arange(n), gamma),
            signs,
            np.full(n, _C),
            epsilon=None,
            tolerance=_TOLERANCE,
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
