"""Learners, by their names in `config.learner`."""

from __future__ import annotations

import pkgutil

from jaxeeg.experiment.learners.base import Learner, Problem
from jaxeeg.parts.lookup import find_part

# Imported on demand, so that a run loads only the libraries that its learner needs.
LEARNERS = {
    "network": "networks.network:network_learner",
    "ensemble": "networks.ensemble:EnsembleLearner",
    "svm": "svm:SvmLearner",
    "network_svm": "networks.network_svm:NetworkSvmLearner",
    "knn": "classical:KnnLearner",
    "forest": "classical:ForestLearner",
    "linear": "classical:LinearLearner",
    "blend": "blend:BlendLearner",
}
_ESTIMATOR = "estimator:EstimatorLearner"


def make_learner(problem: Problem) -> Learner:
    """Returns the learner that the problem's config names; anything else is an estimator."""
    name = problem.settings.learner
    if name in LEARNERS:
        return pkgutil.resolve_name(f"{__name__}.{LEARNERS[name]}")(problem)
    part = find_part("learner", name, LEARNERS)
    if isinstance(part, type) and issubclass(part, Learner):
        return part(problem)
    return pkgutil.resolve_name(f"{__name__}.{_ESTIMATOR}")(problem, part)
