"""A weighted mean of any front ends and learners."""

from __future__ import annotations

import dataclasses
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import DiskUse, Examples, FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.learners.search import inner_folds
from jaxeeg.experiment.run.fold_model import FoldModel, FoldScalers
from jaxeeg.experiment.run.workdir import read_arrays, write_arrays
from jaxeeg.parts.lookup import bind

if TYPE_CHECKING:
    from jaxeeg.experiment.learners.networks.network import NetworkLearner

_WEIGHTS_FILE = "blend.safetensors"
# Keeps a member that is sure and wrong, as one neighbour is, from outvoting all the others.
_LEAST_PROBABILITY = 1e-3


def _options(members: Mapping[str, Any], weights: str | Sequence[float] = "equal") -> Any:
    """The options of a blend.

    Args:
        members: For each name, the fields in which that member differs from the config.
        weights: "equal", a number for each member, or "fitted" on `search.folds` inner folds.
    """
    if weights == "fitted":
        return None
    given = np.ones(len(members)) if weights == "equal" else np.array(weights)
    if (
        given.shape != (len(members),)
        or given.dtype.kind not in "if"
        or given.min() < 0
        or not given.any()
    ):
        raise InputError(
            f"classical.options.weights is {weights!r}. Give 'equal', 'fitted', or a number from "
            f"0 up for each of the {len(members)} members."
        )
    return given / given.sum()


class BlendLearner(Learner):
    """Fits each member in a folder of its own. Classes are blended by their log scores."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._members = {name: make_learner(member) for name, member in problem.members.items()}
        self._weights = bind(_options, {}, self.settings.classical.options, "classical.options")()
        self._columns = dict(zip(problem.members, problem.member_slices, strict=True))

    @property
    def networks(self) -> Mapping[str, NetworkLearner]:
        return {
            f"{name}/{inner}".rstrip("/"): network
            for name, member in self._members.items()
            for inner, network in member.networks.items()
        }

    def reads(self, field: str) -> bool:
        is_own = field == "classical.options" or (field == "search.folds" and self._weights is None)
        return is_own or any(member.reads(field) for member in self._members.values())

    def check(self) -> None:
        for member in self._members.values():
            member.check()

    def disk_use(self, n_examples: int) -> DiskUse:
        return DiskUse.of(member.disk_use(n_examples) for member in self._members.values())

    def fit(self, fold: FoldData) -> dict[str, Any]:
        targets, path = self.problem.targets, fold.directory / _WEIGHTS_FILE
        if not path.exists():  # It does after a stop among the members' last fits.
            weights = (
                self._fitted_weights(fold)
                if self._weights is None
                else [self._weights] * len(targets)
            )
            write_arrays(path, {"weights": np.array(weights)})
            shutil.rmtree(fold.directory / "inner-folds", ignore_errors=True)
        rows = read_arrays(path)["weights"].round(3).tolist()
        chosen = {
            t.name: dict(zip(self._members, row, strict=True))
            for t, row in zip(targets, rows, strict=True)
        }
        return {"members": self._fit_members(fold), "chosen": chosen}

    def load(self, directory: Path) -> Predictor:
        return self._predictor(
            self._load_members(directory), read_arrays(directory / _WEIGHTS_FILE)["weights"]
        )

    def _fit_members(self, fold: FoldData) -> dict[str, Any]:
        details = {}
        for name, member in self._members.items():
            stored, n_views = self._examples(name, fold.seen), member.problem.examples_per_window
            scalers = FoldScalers.fit(member.problem, stored)
            scalers.save(fold.directory / name)
            own = dataclasses.replace(
                fold,
                name=f"{fold.name}, {name}",
                seen=scalers.examples(member.problem, stored),
                is_validation=fold.is_validation.repeat(n_views),
                directory=fold.directory / name,
            )
            details[name] = member.fit(own)
        return details

    def _load_members(self, directory: Path) -> dict[str, FoldModel]:
        return {name: FoldModel.load(m, directory / name) for name, m in self._members.items()}

    def _features(self, name: str, x: np.ndarray) -> np.ndarray:
        """Returns one member's (windows, ...) out of the rows of all."""
        return x[:, self._columns[name]].reshape(len(x), *self._members[name].problem.window_shape)

    def _examples(self, name: str, joined: Examples) -> Examples:
        problem = self._members[name].problem
        n_views = problem.examples_per_window

        def fetch(rows: np.ndarray) -> np.ndarray:
            # Small members would otherwise read all their rows of a large one at once.
            parts = dataclasses.replace(joined[:0], rows=rows // n_views).parts(
                self.problem.window_shape
            )
            x = np.concatenate([self._features(name, part.features()) for part in parts])
            return x[np.arange(len(rows)), rows % n_views] if problem.front_end.per_channel else x

        repeated, views = (
            joined[np.arange(len(joined)).repeat(n_views)],
            np.tile(np.arange(n_views), len(joined)),
        )
        return dataclasses.replace(
            repeated, fetch=fetch, rows=repeated.rows * n_views + views, channels=views
        )

    def _outputs(self, models: Mapping[str, FoldModel], x: np.ndarray) -> np.ndarray:
        """Returns (members, windows, outputs)."""
        return np.stack([model(self._features(name, x)) for name, model in models.items()])

    def _predictor(self, models: Mapping[str, FoldModel], weights: np.ndarray) -> Predictor:
        def predict(x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
            outputs, problem = self._outputs(models, x), self.problem
            each = zip(problem.targets, problem.output_slices, weights, strict=True)
            return np.hstack(
                [_mix(target, outputs[..., columns], w) for target, columns, w in each]
            )

        def with_statistics(x: np.ndarray, lengths: np.ndarray | None) -> Predictor:
            seeing = {name: m.seeing(self._features(name, x), None) for name, m in models.items()}
            return self._predictor(seeing, weights)

        return Predictor(predict, with_statistics=with_statistics)

    def _fitted_weights(self, fold: FoldData) -> list[np.ndarray]:
        """Fits each target's weights on predictions that the members made out of fold."""
        seen, rng = fold.seen, np.random.default_rng(fold.seed)
        splits = inner_folds(
            np.arange(len(seen)), seen.y[:, 0], seen.groups, self.settings.search.folds, rng
        )
        outputs = []
        for k, (fitted, scored) in enumerate(splits):
            is_validation = fold.is_validation[fitted] & ~fold.is_validation[fitted].all()
            directory = fold.directory / "inner-folds" / str(k)
            name = f"{fold.name}, inner fold {k + 1}"
            self._fit_members(
                dataclasses.replace(
                    fold,
                    name=name,
                    seen=seen[fitted],
                    is_validation=is_validation,
                    directory=directory,
                )
            )
            models, parts = (
                self._load_members(directory),
                seen[scored].parts(self.problem.window_shape),
            )
            outputs += [self._outputs(models, part.features()) for part in parts]
        joined, y = np.concatenate(outputs, axis=1), seen.y[np.concatenate([s for _, s in splits])]
        each = zip(self.problem.targets, self.problem.output_slices, y.T, strict=True)
        return [
            _best_weights(target, joined[..., columns], truth) for target, columns, truth in each
        ]


def _mix(target: Target, outputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Maps one target's (members, windows, outputs) to (windows, outputs)."""
    if not target.classes:
        return np.tensordot(weights, outputs, 1)
    return special.softmax(np.tensordot(weights, np.log(outputs + _LEAST_PROBABILITY), 1), axis=1)


def _best_weights(target: Target, outputs: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Returns weights from 0 up that sum to 1, with the least class-balanced loss."""
    equal, outputs = np.full(len(outputs), 1 / len(outputs)), outputs.astype(float)

    def loss(weights: np.ndarray) -> float:
        mixed = _mix(target, outputs, weights)
        if not target.classes:
            return np.square(mixed[:, 0] - y).mean() / (y.var() or 1)
        truth = y.astype(int)
        return -np.average(
            np.log(mixed[np.arange(len(y)), truth]), weights=1 / np.bincount(truth)[truth]
        )

    whole = optimize.LinearConstraint(np.ones(len(equal)), 1, 1)
    found = optimize.minimize(
        loss, equal, method="SLSQP", bounds=[(0, 1)] * len(equal), constraints=whole
    )
    return found.x.clip(0, 1) if found.success else equal
