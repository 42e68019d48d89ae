"""Every SVM that a fold trains on one feature matrix. They all share its distances."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg._progress import progress
from jaxeeg.evaluation.metrics import balanced_accuracy, rmse
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.experiment.learners.search import Split
from jaxeeg.models.classical.estimator import predictions_from
from jaxeeg.models.classical.kernels import Distances, pairwise
from jaxeeg.models.classical.rows import Rows, Subset
from jaxeeg.models.classical.svm import outputs_from, scale_gamma
from jaxeeg.models.classical.svm_dual import Dual, Point, SvmProblem


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A C and a gamma for one target.

    Attributes:
        score: Balanced accuracy or RMSE on held-out examples; NaN if there was nothing to choose.
        merit: The score, with the sign that makes more better.
    """

    c: float
    gamma: float
    score: float = np.nan
    merit: float = 0.0

    def describe(self) -> dict[str, Any]:
        """Returns its settings by their names in a config."""
        return {"C": self.c, "gamma": float(f"{self.gamma:.6g}")}


def best(candidates: Sequence[Candidate]) -> Candidate:
    """Returns the best; of equals the first, which has the least C and then the least gamma."""
    return max(candidates, key=lambda candidate: candidate.merit)


@dataclasses.dataclass(frozen=True)
class SvmTuner:
    """Scores and fits SVMs. `target` is a column of `y`, and `rows` are the examples allowed.

    Attributes:
        problem: Gives the targets and the `svm` section.
        x: (n, features).
        y: (n, targets).
        splits: Those that score candidates; empty if there is only one candidate.
        scratch: Where arrays go that are too large for memory.
    """

    problem: Problem
    x: Rows
    y: np.ndarray
    splits: Sequence[Split]
    scratch: Path

    def candidates(self, target: int, rows: np.ndarray) -> list[Candidate]:
        """Returns the whole grid, each point scored on the pooled predictions of all splits."""
        cs = sorted(set(self.problem.settings.svm.C))
        if not self.splits:
            return [Candidate(cs[0], self._gammas[0])]
        sample, distances = self._sample

        def in_sample(side: np.ndarray) -> np.ndarray:
            return np.searchsorted(sample, np.intersect1d(side, rows))

        splits = [(in_sample(train), in_sample(test)) for train, test in self.splits]
        splits = [(train, test) for train, test in splits if len(train) and len(test)]
        if not splits:  # the sample has too few of these rows, so they cannot be preferred
            return [Candidate(cs[0], self._gammas[0], merit=-np.inf)]
        task = self._task(target, distances, sample)
        truth = np.concatenate([task.y[test] for _, test in splits])
        metric, sign = (balanced_accuracy, 1) if task.n_classes else (rmse, -1)
        predicted = _held_out_predictions(task, splits, cs, self._gammas)
        scores = {point: metric(truth, values) for point, values in predicted.items()}
        return [Candidate(*point, score, sign * score) for point, score in scores.items()]

    def out_of_fold(self, target: int, choice: Candidate, folds: Sequence[Split]) -> np.ndarray:
        """Returns (n,) predictions, each by an SVM that was not trained on the example's fold."""
        task = self._task(target, self._distances)
        (values,) = _held_out_predictions(task, folds, [choice.c], [choice.gamma]).values()
        predicted = np.zeros(len(self.y), values.dtype)
        predicted[np.concatenate([test for _, test in folds])] = values
        return predicted

    def solve(self, target: int, choice: Candidate, rows: np.ndarray) -> Dual:
        """Trains on all of `rows`."""
        task = self._task(target, self._distances)
        (dual,) = task.solve(rows, [choice.c], [choice.gamma]).values()
        return dual

    def _task(
        self, target: int, distances: Distances, rows: np.ndarray | slice = slice(None)
    ) -> SvmProblem:
        settings, n_classes = self.problem.settings.svm, len(self.problem.targets[target].classes)
        return SvmProblem(
            distances=distances,
            y=self.y[rows, target].astype(int if n_classes else float),
            n_classes=n_classes,
            epsilon=settings.epsilon,
            balanced=settings.balanced,
        )

    @functools.cached_property
    def _gammas(self) -> list[float]:
        return sorted({gamma or scale_gamma(self.x) for gamma in self.problem.settings.svm.gamma})

    @functools.cached_property
    def _distances(self) -> Distances:
        return pairwise(self.x, scratch=self.scratch)

    @functools.cached_property
    def _sample(self) -> tuple[np.ndarray, Distances]:
        """The examples in `splits`, whose distances may fit in memory where all would not."""
        rows = np.unique(np.concatenate([side for split in self.splits for side in split]))
        if len(rows) == len(self.y):
            return rows, self._distances
        return rows, pairwise(Subset(self.x, rows), scratch=self.scratch)


def _held_out_predictions(
    task: SvmProblem, splits: Sequence[Split], cs: Sequence[float], gammas: Sequence[float]
) -> dict[Point, np.ndarray]:
    """Returns, for each (C, gamma), the predictions for every split's scored side in turn."""
    parts = collections.defaultdict(list)
    with progress("Inner folds", len(splits)) as advance:
        for train, test in splits:
            for point, decisions in task.decisions(task.solve(train, cs, gammas), test).items():
                outputs = outputs_from(decisions, task.n_classes)
                parts[point].append(predictions_from(outputs, task.n_classes))
            advance(1)
    return {point: np.concatenate(values) for point, values in parts.items()}
