"""Nearest neighbours, a random forest or a linear model for each target."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from jaxeeg.experiment.flat_fields import part_options
from jaxeeg.experiment.learners.base import DiskUse, FoldData, Learner, Predictor
from jaxeeg.experiment.learners.tabular import flatten, model_paths, read_matrix
from jaxeeg.models.classical.estimator import Estimator, check_positive
from jaxeeg.models.classical.neighbours import Knn
from jaxeeg.models.classical.simple import Forest, LinearModel
from jaxeeg.parts.lookup import bind

_WINDOWS_A_GROUP = 30  # More than these are taken to tell nothing new.


class _ClassicalLearner(Learner):
    """Has nothing to choose, so it fits on the training and validation examples together."""

    model: ClassVar[type[Estimator]]
    _fit: Callable[..., Estimator]

    def reads(self, field: str) -> bool:
        return field.startswith("classical.")

    def check(self) -> None:
        options = self._fitter.keywords.items()
        sizes = {
            name: v for name, v in options if not isinstance(v, bool) and (name, v) != ("C", "auto")
        }
        check_positive(**{f"classical.{name}": value for name, value in sizes.items()})

    @property
    def _fitter(self) -> functools.partial[Estimator]:
        options = part_options(self.settings, "classical")
        return bind(self._fit, {}, options, "classical.options", skip=4)

    def fit(self, fold: FoldData) -> dict[str, Any]:
        x, paths = read_matrix(self.problem, fold), model_paths(self.problem, fold.directory)
        for target, y, path in zip(self.problem.targets, fold.seen.y.T, paths, strict=True):
            self._fitter(x, y, len(target.classes), fold).save(path)
        return {}

    def load(self, directory: Path) -> Predictor:
        models = [self.model.load(path) for path in model_paths(self.problem, directory)]
        return Predictor(lambda x, _: np.hstack([model.outputs(flatten(x)) for model in models]))


class KnnLearner(_ClassicalLearner):
    """`classical.neighbours` nearest neighbours by Manhattan distance."""

    model = Knn

    def _fit(
        self, x: np.ndarray, y: np.ndarray, n_classes: int, fold: FoldData, neighbours: int
    ) -> Estimator:
        return Knn.fit(x, y, n_classes=n_classes, neighbours=neighbours)

    def load(self, directory: Path) -> Predictor:
        first, *others = model_paths(self.problem, directory)
        # All targets have the same points, so one search serves them all.
        model = Knn.load(first)
        values = np.hstack([model.values, *(Knn.load(path).values for path in others)])
        joint = dataclasses.replace(model, values=values)
        return Predictor(lambda x, _: joint.outputs(flatten(x)))


class ForestLearner(_ClassicalLearner):
    """A random forest of `classical.trees`."""

    model = Forest

    def _fit(
        self, x: np.ndarray, y: np.ndarray, n_classes: int, fold: FoldData, trees: int
    ) -> Estimator:
        return Forest.fit(x, y, n_classes=n_classes, trees=trees, seed=fold.seed)

    def disk_use(self, n_examples: int) -> DiskUse:
        nodes = 2 * n_examples * self._fitter.keywords["trees"]
        return DiskUse(sum(nodes * (20 + 8 * target.n_outputs) for target in self.problem.targets))


class LinearLearner(_ClassicalLearner):
    """Logistic or ridge regression with the penalty 1 / `C`.

    With C="auto" the penalty is the number of features, so that z-scored ones give logits of about
    unit size. It grows where a subject or trial has many windows, which are far from independent.
    """

    model = LinearModel

    def _fit(
        self,
        x: np.ndarray,
        y: np.ndarray,
        n_classes: int,
        fold: FoldData,
        C: Any,
        balanced: bool = False,
    ) -> Estimator:
        repeats = len(y) / len(np.unique(fold.seen.groups)) / _WINDOWS_A_GROUP
        l2 = x.shape[1] * max(repeats, 1) if C == "auto" else 1 / C
        return LinearModel.fit(x, y, n_classes=n_classes, l2=l2, balanced=balanced)

    def disk_use(self, n_examples: int) -> DiskUse:
        return DiskUse(
            8 * math.prod(self.problem.example_shape) * self.problem.output_slices[-1].stop
        )
