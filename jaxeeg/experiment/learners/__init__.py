"""Learners, by their names in `config.learner`."""

from __future__ import annotations

import pkgutil

from jaxeeg.errors import check_choice
from jaxeeg.experiment.learners.base import Learner, Problem

# Imported on demand, so that a run loads only the libraries that its learner needs.
_LEARNERS = {
    "network": "network:NetworkLearner",
    "ensemble": "ensemble:EnsembleLearner",
    "svm": "svm:SvmLearner",
    "network_svm": "network_svm:NetworkSvmLearner",
    "knn": "classical:KnnLearner",
    "forest": "classical:ForestLearner",
    "linear": "classical:LinearLearner",
}


def make_learner(problem: Problem) -> Learner:
    """Returns the learner that the problem's config names."""
    name = problem.settings.learner
    check_choice("learner", name, _LEARNERS)
    return pkgutil.resolve_name(f"{__name__}.{_LEARNERS[name]}")(problem)
