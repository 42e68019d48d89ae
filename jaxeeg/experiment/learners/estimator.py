"""Any scikit-learn classifier, regressor or pipeline, stored by skops and never as a pickle."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.special
import skops.io
from sklearn import base, dummy
from sklearn.utils import get_tags

from jaxeeg._files import atomic_path
from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError, MissingFileError, blaming
from jaxeeg.experiment.learners.base import FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.learners.tabular import read_matrix
from jaxeeg.parts.lookup import bind, parameters
from jaxeeg.parts.references import Reference

_FORMAT_VERSION = 1
_TRIAL_ROWS = 200
_SAVABLE = "Its classes and functions need names at the top of a file: no lambda, none nested."


class EstimatorLearner(Learner):
    """Fits a copy of an estimator for each target, on training and validation examples together."""

    def __init__(self, problem: Problem, part: Any) -> None:
        super().__init__(problem)
        self._part, self._known_to_save = part, False

    def reads(self, field: str) -> bool:
        return field == "classical.options"

    def check(self) -> None:
        for target in self.problem.targets:
            estimator = self._build(target, seed=0)
            is_other = base.is_regressor if target.classes else base.is_classifier
            if isinstance(estimator, base.BaseEstimator) and is_other(estimator):
                needed = "a classifier" if target.classes else "a regressor"
                raise InputError(
                    f"{target.name} ({target.description}) needs {needed}, which {self.name} is "
                    "not. Choose another learner, or change task.kind."
                )
            self._check_saves(estimator)

    def fit(self, fold: FoldData) -> dict[str, Any]:
        x, groups = read_matrix(self.problem, fold), fold.seen.groups
        for k, target in enumerate(self.problem.targets):
            y = fold.seen.y[:, k].astype(int if target.classes else float)
            if not self._known_to_save and len(y) > 2 * _TRIAL_ROWS:
                self._try_out(target, x, y, groups)
            saved = self._check_saves(self._fit(target, x, y, groups, fold.seed))
            with atomic_path(fold.directory / f"model-{k}.skops") as partial:
                partial.write_bytes(saved)
        return {}

    def load(self, directory: Path) -> Predictor:
        targets = self.problem.targets
        models = [self._read(directory / f"model-{k}.skops") for k in range(len(targets))]

        def predict(x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
            with blaming(f"Predicting with {self.name}"):
                return np.hstack(
                    [
                        _outputs(m["estimator"], x.reshape(len(x), *m["shape"]), t)
                        for m, t in zip(models, targets, strict=True)
                    ]
                )

        return Predictor(predict)

    def _build(self, target: Target, seed: int) -> Any:
        """Returns an estimator that is not fitted. Options such as `svc__C` reach inner steps."""
        problem, options = self.problem, dict(self.settings.classical.options)
        is_built = hasattr(self._part, "fit") and not isinstance(self._part, type)
        later = {name: options.pop(name) for name in list(options) if is_built or "__" in name}
        facts = {"sfreq": problem.sfreq, "ch_names": problem.ch_names}
        facts |= {"input_shape": problem.example_shape, "is_classifier": bool(target.classes)}
        with blaming(f"Building {self.name}", "Check classical.options."):
            built = (
                self._part if is_built else bind(self._part, facts, options, "classical.options")()
            )
            if not (hasattr(built, "fit") and hasattr(built, "predict")):
                raise InputError(
                    f"learner gives a {type(built).__name__}, which lacks fit or predict. Give a "
                    "scikit-learn estimator; a network goes in model.name, with learner=network."
                )
            # Cloning forgets any earlier fit, which may have seen the test data.
            estimator = base.clone(built, safe=False)
            settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
            seeds = {
                k: seed for k, v in settings.items() if k.endswith("random_state") and v is None
            }
            return estimator.set_params(**seeds | later) if seeds or later else estimator

    def _fit(
        self, target: Target, x: Any, y: np.ndarray, groups: np.ndarray, seed: int
    ) -> dict[str, Any]:
        """Fits on rows of features, or on examples in their own shape if it wants those."""
        failures, shapes = [], [x.shape[1:], self.problem.example_shape]
        for shape in dict.fromkeys(
            shapes[:: -1 if _takes_signals(self._build(target, seed)) else 1]
        ):
            one_class = target.classes and len(np.unique(y)) == 1
            estimator = dummy.DummyClassifier() if one_class else self._build(target, seed)
            by_group = "Group" in type(getattr(estimator, "cv", None)).__name__
            told = {"groups": groups} if by_group or "groups" in parameters(estimator.fit) else {}
            try:
                with blaming(f"Fitting {self.name} to examples of shape {shape}"):
                    # A copy, as some estimators write to their input.
                    estimator.fit(np.array(x).reshape(len(x), *shape), y, **told)
                return {"format_version": _FORMAT_VERSION, "estimator": estimator, "shape": shape}
            except InputError as error:
                failures.append(error)
        raise InputError("\n".join(map(str, failures))) from failures[0]

    def _try_out(self, target: Target, x: Any, y: np.ndarray, groups: np.ndarray) -> None:
        """Finds on a few rows whether a fitted estimator can be saved, ahead of a long fit."""
        rows = np.linspace(0, len(y) - 1, _TRIAL_ROWS).astype(int)
        try:
            fitted = self._fit(target, x[rows], y[rows], groups[rows], seed=0)
        except InputError:  # It may need more rows.
            return
        self._check_saves(fitted)
        self._known_to_save = True

    def _check_saves(self, content: Any) -> bytes:
        with blaming(f"Saving {self.name}", _SAVABLE):
            saved = skops.io.dumps(content)
            skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
        return saved

    def _read(self, path: Path) -> dict[str, Any]:
        if not path.is_file():
            raise MissingFileError(f"{path} does not exist. Restore it, or train the run again.")
        with blaming(f"Reading {path}", "Restore it, or install the versions in run.json."):
            unknown = skops.io.get_untrusted_types(file=path)
            if unknown and not self.problem.trusted:
                raise InputError(
                    f"{path} would run {', '.join(unknown)}. If you trust that code, add "
                    "--trust-code (in Python, trust_code=True)."
                )
            with self._finding(unknown):
                model = skops.io.load(path, trusted=unknown)
        if model["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer jaxeeg. Upgrade jaxeeg to open it.")
        return model

    @contextlib.contextmanager
    def _finding(self, names: list[str]) -> Iterator[None]:
        """Lets the run's copy of a script stand in for `__main__`, or whatever it ran as."""
        part = self.settings.learner
        before: dict[str, Any] = {}
        if isinstance(part, Reference) and part.given is None:
            copy = part.module()
            for module, _, name in (each.rpartition(".") for each in names):
                if getattr(getattr(copy, name, None), "__module__", "") == copy.__name__:
                    before.setdefault(module, sys.modules.get(module))
                    sys.modules[module] = copy
        try:
            yield
        finally:
            for module, previous in before.items():
                sys.modules.pop(module)
                sys.modules.update({module: previous} if previous else {})


def _takes_signals(estimator: Any) -> bool:
    """Returns whether the tags of an estimator's first step speak of three axes, as MNE's do."""
    if steps := getattr(estimator, "steps", None):
        return _takes_signals(steps[0][1])
    if (inner := getattr(estimator, "estimator", None)) is not None:
        return _takes_signals(inner)
    return (
        isinstance(estimator, base.BaseEstimator) and get_tags(estimator).input_tags.three_d_array
    )


def _outputs(estimator: Any, x: np.ndarray, target: Target) -> np.ndarray:
    """Returns (examples, outputs) whose highest class score is always that of `predict`."""
    predicted = np.asarray(estimator.predict(x)).reshape(len(x))
    if not target.classes:
        return predicted[:, None].astype(np.float32)
    rows, chosen = np.arange(len(x)), predicted.astype(int)
    scores, known = np.zeros((len(x), len(target.classes))), getattr(estimator, "classes_", ())
    if len(known) and hasattr(estimator, "predict_proba"):
        scores[:, known] = estimator.predict_proba(x)
    elif len(known) and hasattr(estimator, "decision_function"):
        margins = np.reshape(estimator.decision_function(x), (len(x), -1))
        margins = np.hstack([-margins, margins]) / 2 if margins.shape[1] == 1 else margins
        if margins.shape[1] == len(known):
            scores[:, known] = scipy.special.softmax(margins, axis=1)
    scores[~scores.any(axis=1), 0] = 1
    # A tuned threshold or an SVM's votes can choose another class than the likeliest.
    top = scores.argmax(axis=1)
    scores[rows, top], scores[rows, chosen] = scores[rows, chosen], scores[rows, top]
    scores[rows, chosen] += 1e-6 * (np.sort(scores)[:, -2] > scores[rows, chosen] - 1e-6)
    return scores.astype(np.float32)
