"""A Gaussian SVM for each target, with a search over its settings and an optional chain."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg._files import read_json, write_json
from jaxeeg._progress import progress
from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.base import DiskUse, FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.learners.search import Split, inner_folds, region_sets, stratified_sample
from jaxeeg.experiment.learners.svm_storage import LARGE_BYTES, free_scratch, load_svms, save_svm
from jaxeeg.experiment.learners.svm_tuning import Candidate, SvmTuner, best
from jaxeeg.experiment.learners.tabular import Encoder, flatten, model_paths, read_matrix
from jaxeeg.models.classical.rows import Joined, Rows
from jaxeeg.models.classical.svm import Svm, svm_from_dual

_INPUTS_FILE = "svm_inputs.json"
_FORMAT_VERSION = 2  # Version 1 has all its support vectors in the models, and is still written.


@dataclasses.dataclass(frozen=True)
class _Inputs:
    """One layer and one set of regions, with each target's candidates on them."""

    layer: str
    regions: tuple[str, ...]
    tuner: SvmTuner
    rows: np.ndarray
    grids: list[list[Candidate]]

    @property
    def merit(self) -> float:
        return float(np.mean([best(grid).merit for grid in self.grids]))

    def describe(self) -> dict[str, Any]:
        fields = {"layer": self.layer, "regions": self.regions}
        return {name: value for name, value in fields.items() if value}

    def table(self, target: str, grid: Sequence[Candidate]) -> list[dict[str, Any]]:
        """Returns the rows of `search` in fold.json."""
        shared = {**self.describe(), "target": target}
        return [{**shared, **c.describe(), "score": c.score} for c in grid if self.tuner.splits]


class SvmLearner(Learner):
    """Chooses C, gamma and regions on inner folds, then fits on all that the fold may see."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        most = self.settings.search.regions
        if most and not problem.front_end.per_channel:
            raise InputError(
                "search.regions chooses among the images of single channels. Set "
                "features.name=rgb, or set search.regions=0 and sweep over data.channels."
            )
        if self.settings.svm.chain and len(problem.targets) < 2:
            raise InputError(
                "svm.chain feeds each target the prediction of the others, and there is only one. "
                "Set task.target=valence,arousal, or svm.chain=False."
            )
        self._regions = region_sets(problem.ch_names, most) if most else {}

    def reads(self, field: str) -> bool:
        return field.startswith(("svm.", "search.")) and field != "search.layers"

    def disk_use(self, n_examples: int) -> DiskUse:
        problem, matrix = self.problem, 4 * n_examples * self._width
        models = matrix * len(problem.targets)
        chains = models * self.settings.svm.chain
        if matrix <= LARGE_BYTES or not problem.examples_are_fixed:
            return DiskUse(models + chains, 2 * matrix)
        examples = (
            n_examples
            * math.prod(problem.stored_shape)
            * (1 if problem.front_end.per_channel else 4)
        )
        return DiskUse(chains, examples + max(matrix, models))

    @functools.cached_property
    def _width(self) -> int:
        """The most features that an SVM gets."""
        return math.prod(self.problem.example_shape)

    def fit(self, fold: FoldData) -> dict[str, Any]:
        return self._fit(fold, np.arange(len(fold.seen)))

    def _fit(self, fold: FoldData, allowed: np.ndarray) -> dict[str, Any]:
        """Searches, then fits the winner on the `allowed` examples."""
        free_scratch()
        names = [target.name for target in self.problem.targets]
        winner, search = None, []
        for inputs in self._inputs(fold):
            for name, grid in zip(names, inputs.grids, strict=True):
                search += inputs.table(name, grid)
            if winner is None or inputs.merit > winner.merit:
                winner = inputs
        assert winner is not None
        winner = dataclasses.replace(winner, rows=np.intersect1d(winner.rows, allowed))
        version = 1
        for k, path in enumerate(model_paths(self.problem, fold.directory)):
            dual = winner.tuner.solve(k, best(winner.grids[k]), winner.rows)
            if save_svm(path, winner.tuner.x, dual, len(self.problem.targets[k].classes), fold):
                version = _FORMAT_VERSION
        grids = dict(zip(names, winner.grids, strict=True))
        if self.settings.svm.chain:
            for name, grid in self._fit_chains(fold, winner):
                grids[name] = grid
                search += winner.table(name, grid)
        used = {"layer": winner.layer, "channels": self._regions.get(winner.regions)}
        write_json(fold.directory / _INPUTS_FILE, used, version=version)
        chosen = {name: best(grid).describe() for name, grid in grids.items()}
        return {"chosen": winner.describe() | chosen, "search": search}

    def load(self, directory: Path) -> Predictor:
        used = read_json(directory / _INPUTS_FILE, version=_FORMAT_VERSION)
        encode, targets = self._encoders(directory)[used["layer"]], self.problem.targets
        load = load_svms(model_paths(self.problem, directory), encode)
        paths = model_paths(self.problem, directory, "chain") if self.settings.svm.chain else []
        chains = [Svm.load(path) for path in paths]

        def predict(features: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
            x, models = encode(features), load()
            if not chains:
                return np.hstack([model.outputs(x) for model in models])
            first = [model.predict(x) for model in models]
            return np.hstack([m.outputs(_fed(x, first, targets, k)) for k, m in enumerate(chains)])

        return Predictor(predict, used["channels"] and tuple(used["channels"]))

    def _encoders(self, directory: Path) -> Mapping[str, Encoder]:
        """Returns, by layer, the ways from features to the SVM's input."""
        return {"": flatten}

    def _has_choices(self, n_layers: int) -> bool:
        svm = self.settings.svm
        return max(n_layers, len(self._regions), len(svm.C), len(svm.gamma)) > 1

    def _splits(self, fold: FoldData) -> list[Split]:
        """Returns the splits that score candidates."""
        seen, search, rng = fold.seen, self.settings.search, np.random.default_rng(fold.seed)
        classes = seen.y[:, [bool(target.classes) for target in self.problem.targets]]
        sample = stratified_sample(classes, seen.groups, search.share, rng)
        return inner_folds(sample, seen.y[:, 0], seen.groups, search.folds, rng)

    def _inputs(self, fold: FoldData) -> Iterator[_Inputs]:
        """Scores the grid on each layer and set of regions. Regions share their layer's kernel."""
        problem, encoders = self.problem, self._encoders(fold.directory)
        regions = self._regions or {(): list(range(problem.examples_per_window))}
        splits = self._splits(fold) if self._has_choices(len(encoders)) else []
        with progress(f"{fold.name}, SVM", len(encoders) * len(regions)) as advance:
            for layer, encode in encoders.items():
                x = read_matrix(problem, fold, encode)
                tuner = SvmTuner(problem, x, fold.seen.y, splits, fold.directory)
                for names, channels in regions.items():
                    rows = np.flatnonzero(np.isin(fold.seen.channels, channels))
                    grids = [tuner.candidates(k, rows) for k in range(len(problem.targets))]
                    yield _Inputs(layer, names, tuner, rows, grids)
                    advance(1)

    def _fit_chains(self, fold: FoldData, first: _Inputs) -> Iterator[tuple[str, list[Candidate]]]:
        """Saves each target's second SVM, and yields its name and candidates.

        An SVM is nearly always right about its own training examples, so the second one is trained
        on predictions made out of fold, which err as often as those for new data will.
        """
        seen, targets, rng = fold.seen, self.problem.targets, np.random.default_rng(fold.seed)
        folds = inner_folds(first.rows, seen.y[:, 0], seen.groups, self.settings.search.folds, rng)
        predicted = [first.tuner.out_of_fold(k, best(g), folds) for k, g in enumerate(first.grids)]
        for k, path in enumerate(model_paths(self.problem, fold.directory, "chain")):
            tuner = dataclasses.replace(first.tuner, x=_fed(first.tuner.x, predicted, targets, k))
            grid = tuner.candidates(k, first.rows)
            dual = tuner.solve(k, best(grid), first.rows)
            svm_from_dual(tuner.x, dual, len(targets[k].classes), fold.directory).save(path)
            others = ", ".join(other.name for other in targets if other is not targets[k])
            yield f"{targets[k].name} given {others}", grid


def _fed(x: Rows, predicted: Sequence[np.ndarray], targets: Sequence[Target], own: int) -> Rows:
    """Appends the other targets' predictions: 0 or 1 for two classes, one-hot for more."""
    columns = [
        np.eye(target.n_outputs)[values] if target.n_outputs > 2 else values[:, None]
        for k, (target, values) in enumerate(zip(targets, predicted, strict=True))
        if k != own
    ]
    return Joined(x, np.hstack(columns))
