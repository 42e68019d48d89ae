"""A config's front end and learner as scikit-learn estimators."""

from __future__ import annotations

import dataclasses
import functools
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d

from jaxeeg.data.examples.splits import SplitSettings, make_final_fold
from jaxeeg.data.examples.targets import Target
from jaxeeg.data.examples.windows import WindowSettings, to_samples
from jaxeeg.data.preprocessing.chain import Preprocessing, preprocess
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.errors import InputError
from jaxeeg.experiment.catalog import load_config
from jaxeeg.experiment.config import FeatureSettings, Settings
from jaxeeg.experiment.features.front_ends import batch_length
from jaxeeg.experiment.fields import Config, to_settings, with_overrides
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import Examples, FoldData, Problem
from jaxeeg.experiment.run.fold_model import FoldModel, FoldScalers
from jaxeeg.inference.sklearn.estimator_input import AXES, unpack


class _FromConfig(BaseEstimator):
    """Turns windows into features as a config says.

    Args:
        config: A shipped name, a file or a config; by default `default_config()`.
        overrides: Fields to set, by dotted name, as in `{"svm.C": 10}`.
        sfreq: The rate of the windows in Hz; MNE `Epochs` bring their own.
        ch_names: Their channels; likewise.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | Config | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> None:
        self.config, self.overrides, self.sfreq, self.ch_names = config, overrides, sfreq, ch_names

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _settings(self, is_table: bool) -> Settings:
        config = (
            load_config(self.config) if isinstance(self.config, str | os.PathLike) else self.config
        )
        settings = to_settings(with_overrides(config or {}, self.overrides or {}))
        if not is_table:
            return settings
        return dataclasses.replace(
            settings,
            data=dataclasses.replace(settings.data, channels=()),
            preprocess=Preprocessing(),
            window=WindowSettings(),
            features=FeatureSettings(normalise="none"),
        )

    def _set_up(self, x: Any, targets: tuple[Target, ...]) -> None:
        """Fixes the problem from the config and the shape of `x`."""
        windows, layout = unpack(x, self.sfreq, self.ch_names)
        sfreq, names = layout.sfreq, layout.ch_names
        settings = self._settings(is_table=windows.ndim == 2)
        if windows.ndim == 2:
            sfreq, names = 1.0, ("features",)
        elif not sfreq:
            raise InputError("Arrays do not say their sampling rate. Give sfreq, in Hz.")
        names = names or tuple(f"EEG {k + 1}" for k in range(windows.shape[1]))
        if windows.ndim == 3 and len(names) != windows.shape[1]:
            raise InputError(
                f"There are {len(names)} ch_names for {windows.shape[1]} channels. Name each, and "
                f"check that the axes of X are {AXES}."
            )
        if settings.features.remove_baseline and not settings.window.baseline_seconds:
            raise InputError(
                "This config subtracts a resting baseline. Begin each window with one and set "
                "window.baseline_seconds, or set features.remove_baseline=False."
            )
        picked = tuple(names[k] for k in pick_channels(names, settings.data.channels))
        rate = settings.preprocess.output_sfreq(sfreq)
        lead = to_samples(settings.window.baseline_seconds, rate)
        if (n_times := int(windows.shape[-1] * rate / sfreq + 1e-6) - lead) < 1:
            raise InputError("window.baseline_seconds leaves nothing of the windows. Lower it.")
        self.n_features_in_ = windows.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if layout.columns and all(isinstance(name, str) for name in layout.columns):
            self.feature_names_in_ = np.array(layout.columns, object)
        layout.warn_of_slips(picked)
        self._layout = dataclasses.replace(layout, sfreq=sfreq, ch_names=names)
        self.problem_ = Problem(settings, targets, picked, rate, n_times)

    def _features(self, x: Any) -> np.ndarray:
        """Returns the (windows, ...) features of what `_set_up` has seen the like of."""
        problem, fitted = self.problem_, self._layout
        shape, sfreq = fitted.shape, fitted.sfreq or 1.0
        windows, given = unpack(x, self.sfreq, self.ch_names, fitted.columns)
        if len(shape) == len(given.shape) == 1:
            if given.shape != shape:
                raise InputError(
                    f"X has {given.shape[0]} features, but {type(self).__name__} is expecting "
                    f"{shape[0]} features as input. Give the columns that it was fitted on."
                )
            return windows[:, None]
        if given.shape != shape or (given.sfreq or sfreq) != sfreq:
            remedy = "Cut and resample them alike"
            if given.shape == shape[::-1] != shape:
                remedy = f"Its axes are swapped: give {AXES}"
            raise InputError(
                f"X has windows of shape {given.shape} at {given.sfreq or sfreq:g} Hz, but was "
                f"fitted on {shape} at {sfreq:g} Hz. {remedy}."
            )
        if given != fitted:
            given.warn_of_slips(problem.ch_names, fitted)
        windows = windows[:, pick_channels(given.ch_names or fitted.ch_names, problem.ch_names)]
        size = batch_length(problem.window_shape, shape)
        parts = np.split(windows, range(size, len(windows), size))
        return np.concatenate([_front_end(problem, part, sfreq) for part in parts])


def _front_end(problem: Problem, windows: np.ndarray, sfreq: float) -> np.ndarray:
    settings, length = problem.settings, problem.n_times
    if settings.preprocess != Preprocessing():
        chain = sfreq, problem.ch_names, settings.preprocess
        windows = np.stack([preprocess(window, *chain) for window in windows])
    lead = to_samples(settings.window.baseline_seconds, problem.sfreq)
    features = problem.front_end(windows[..., lead : lead + length])
    if not settings.features.remove_baseline:
        return features
    return features - [problem.front_end.of_baseline(w[:, :lead], length) for w in windows]


class FeatureTransformer(TransformerMixin, _FromConfig):
    """Maps (windows, channels, samples) microvolts, or MNE `Epochs`, to (windows, features).

    It applies a config's channels, preprocessing and front end, and learns nothing from the data.
    The arguments are `config`, `overrides`, `sfreq` in Hz and `ch_names`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Notes the shape of the windows."""
        self._set_up(X, targets=())
        if len(self._layout.shape) == 1:
            raise InputError("X has two axes. Give (windows, channels, samples).")
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Returns each window's features, flattened and not normalised."""
        check_is_fitted(self)
        features = self._features(X)
        return features.reshape(len(features), -1).astype(np.float32)


class _Learned(_FromConfig):
    """Holds a fitted model as the files that its learner saves, so that it can be copied."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_model"}

    def _fit(self, x: Any, y: np.ndarray, groups: Any, targets: tuple[Target, ...]) -> None:
        self._set_up(x, targets)
        problem = self.problem_
        if (mode := problem.settings.features.normalise) in ("trial", "subject"):
            raise InputError(
                f"features.normalise={mode} needs to know each window's {mode}, which `predict` is "
                "not told. Set it to train, example or none."
            )
        if problem.settings.adapt.reads != "nothing":
            raise InputError(
                "adapt needs each window's subject, which `predict` is not told. "
                "Set adapt.reads=nothing."
            )
        learner = make_learner(problem)
        learner.check()
        features = self._features(x)
        check_consistent_length(features, y, groups)
        with tempfile.TemporaryDirectory() as folder:
            directory = Path(folder)
            learner.fit(_fold_data(problem, features, y.astype(np.float32), groups, directory))
            files = (f for f in directory.rglob("*") if f.is_file())
            self._files = {
                file.relative_to(directory): file.read_bytes()
                for file in files
                if "checkpoints" not in file.relative_to(directory).parts
            }
            self._model = FoldModel.load(learner, directory)

    @functools.cached_property
    def _model(self) -> FoldModel:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            for name, content in self._files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            return FoldModel.load(make_learner(self.problem_), Path(folder))

    def _outputs(self, x: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._model(self._features(x))


def _fold_data(
    problem: Problem, features: np.ndarray, y: np.ndarray, groups: Any, directory: Path
) -> FoldData:
    """Fits and saves the scalers, and sets aside whole groups for validation."""
    settings, n_views = problem.settings, problem.examples_per_window
    units = np.arange(len(y)) if groups is None else pd.factorize(np.asarray(groups))[0]
    fold = make_final_fold(
        pd.DataFrame({"subject": "", "group": "", "trial": units.astype(str)}),
        SplitSettings("trial_kfold", validation=settings.split.validation),
        seed=settings.seed,
        classes=y[:, 0] if problem.targets[0].classes else None,
    )
    x = features.reshape(-1, *problem.stored_shape).astype(np.float32, copy=False)
    windows, channels = np.divmod(np.arange(len(x)), n_views)
    stored = Examples(x.__getitem__, np.arange(len(x)), y[windows], units[windows], channels)
    scalers = FoldScalers.fit(problem, stored)
    scalers.save(directory)
    seen = scalers.examples(problem, stored)
    return FoldData("Fitting", seen, np.isin(windows, fold.validation), directory, settings.seed)


class EEGClassifier(ClassifierMixin, _Learned):
    """A config's preprocessing, front end, scaler and learner, as a classifier.

    X is (windows, channels, samples) microvolts or MNE `Epochs`. A table of (windows, features)
    goes to the learner as it is. The arguments are `config`, `overrides`, `sfreq` in Hz and
    `ch_names`.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Trains. Windows of equal `groups` stay on one side of every inner validation split."""
        check_classification_targets(y := column_or_1d(y, warn=True))
        self.classes_, indices = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y holds one class, so there is nothing to learn. Give two or more.")
        self._fit(X, indices[:, None], groups, (Target("y", tuple(map(str, self.classes_))),))
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Returns (windows, classes) scores that sum to 1. Those of an SVM are not calibrated."""
        return self._outputs(X)

    def predict(self, X: Any) -> np.ndarray:
        """Returns the class of each window."""
        best = self._outputs(X).argmax(axis=1)
        return self.classes_[best]


class EEGRegressor(RegressorMixin, _Learned):
    """As `EEGClassifier`, for (windows,) or (windows, targets) values."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Trains. Windows of equal `groups` stay on one side of every inner validation split."""
        if y is None:
            raise InputError("EEGRegressor requires y to be passed, but the target y is None.")
        y = check_array(
            y, dtype=np.float32, ensure_2d=False, allow_nd=True, ensure_all_finite=False
        )
        if y.ndim not in (1, 2) or not np.isfinite(y).all():
            raise InputError("y must hold finite numbers, as (windows,) or (windows, targets).")
        self._y_shape, y = y.shape[1:], y.reshape(len(y), -1)
        self._fit(X, y, groups, tuple(Target(f"y{k}") for k in range(y.shape[1])))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Returns the values of each window."""
        return self._outputs(X).reshape(-1, *self._y_shape)
