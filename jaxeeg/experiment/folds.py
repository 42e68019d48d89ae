"""Fitting and testing folds. Only here do test rows and a fitted model meet."""

from __future__ import annotations

import dataclasses
import functools
import logging
import shutil
from collections.abc import Mapping, Sequence

import filelock
import numpy as np
import pandas as pd

from jaxeeg._csv import write_csv
from jaxeeg._files import remove_leftovers, write_json
from jaxeeg.data.examples.splits import Fold, split_units
from jaxeeg.errors import InputError
from jaxeeg.experiment.features.cache import FeatureStore
from jaxeeg.experiment.features.normalisation import Scaler
from jaxeeg.experiment.learners.base import Examples, FoldData, Learner
from jaxeeg.experiment.run.fold_model import (
    FoldModel,
    FoldScalers,
    decode,
    fit_target_scaler,
    name_values,
)
from jaxeeg.experiment.run.workdir import FINAL, FORMAT_VERSION, Run
from jaxeeg.experiment.scores.origins import Origin, stamp
from jaxeeg.experiment.study import Study
from jaxeeg.training.devices.distributed import is_writer

VALIDATION_FILE = "validation.csv"
_FIRST_COLUMNS = ["fold", "subject", "trial", "window", "target", "y_true", "y_pred"]
_log = logging.getLogger(__name__)


class ExampleReader:
    """The examples of any windows of a study, normalised by trial or subject if it says so."""

    def __init__(self, study: Study, store: FeatureStore) -> None:
        self._study, self._store, self._problem = study, store, study.problem
        self._units = split_units(study.windows, study.protocol)
        mode = study.settings.features.normalise
        column = {"trial": "trial_index", "subject": "subject"}.get(mode)
        self._owners = None if column is None else pd.factorize(study.windows[column])[0]

    def __call__(self, windows: np.ndarray, views: np.ndarray | None = None) -> Examples:
        """Returns the examples of some rows of the window table; `views` picks their images."""
        per_window = self._problem.examples_per_window
        views = np.arange(per_window) if views is None else views
        windows, channels = windows.repeat(len(views)), np.tile(views, len(windows))
        return Examples(
            self._store.read if self._owners is None else self._read_normalised,
            rows=windows * per_window + channels,
            y=self._study.y[windows].astype(np.float32),
            groups=self._units[windows],
            channels=channels,
            lengths=self._study.lengths[windows] if self._study.is_padded else None,
        )

    def fit_scaler(self, examples: Examples) -> Scaler:
        """Gathers the mean and deviation of the stored features of `examples`."""
        parts = examples.parts(self._problem.example_shape)
        batches = ((self._store.read(part.rows), part.lengths) for part in parts)
        return Scaler.fit(batches, self._problem.front_end.pooled_axes)

    @functools.cached_property
    def _owner_scalers(self) -> tuple[np.ndarray, np.ndarray]:
        members = pd.Series(self._owners).groupby(self._owners).indices
        scalers = [self.fit_scaler(self(windows)) for windows in members.values()]
        return np.stack([s.mean for s in scalers]), np.stack([s.sd for s in scalers])

    def _read_normalised(self, rows: np.ndarray) -> np.ndarray:
        assert self._owners is not None
        owners = self._owners[rows // self._problem.examples_per_window]
        means, deviations = self._owner_scalers
        return Scaler(means[owners], deviations[owners])(self._store.read(rows))


@dataclasses.dataclass(frozen=True)
class FoldRunner:
    """Takes folds from their rows to a finished folder. `origins` are the initial weights'."""

    run: Run
    study: Study
    learner: Learner
    examples: ExampleReader
    origins: Sequence[Origin] = ()

    def __call__(self, folds: Mapping[int | str, Fold], epochs: int | None = None) -> None:
        """Fits the folds, at once if the learner can. Each one's fold.json is written last."""
        data = [self._fold_data(key, fold, epochs) for key, fold in folds.items()]
        all_details = self.learner.fit_all(data)
        if not is_writer():
            return
        for (key, fold), details in zip(folds.items(), all_details, strict=True):
            if len(fold.test):
                self._test(key, fold)
            sizes = {name: len(rows) for name, rows in dataclasses.asdict(fold).items()}
            content = {"fold": key, "sizes": sizes, **details}
            directory = self.run.fold_directory(key)
            for weights in directory.rglob("weights.safetensors"):
                records = self.study.windows["record"].to_numpy()[fold.seen]
                own = Origin.of(self.study.dataset, self.study.survey, records)
                stamp(weights, [own, *self.origins])
            write_json(directory / "fold.json", content, version=FORMAT_VERSION)
            if self.study.settings.train.discard_checkpoints:
                for checkpoints in list(directory.rglob("checkpoints")):
                    shutil.rmtree(checkpoints)

    def validate(self, key: int, fold: Fold) -> None:
        """Predicts a finished fold's validation rows by a model that was not fitted on them."""
        directory = self.run.fold_directory(key)
        path, scratch = directory / VALIDATION_FILE, directory / ".partial-validation"
        with filelock.FileLock(directory / ".lock"):
            if path.exists() or not len(fold.validation):
                return
            data = self._fold_data(key, fold, None, FoldScalers.load(directory))
            scratch.mkdir()
            try:
                predictor = self.learner.validation_model(data, scratch)
                model = FoldModel(self.study.problem, FoldScalers.load(directory), predictor)
                _, outputs = self._outputs(key, model, fold.validation)
            except InputError as error:  # the run itself is sound, with more rows to fit on
                _log.warning("Fold %d has no validation score. %s", key, error)
                return
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
            inner = Fold(fold.train, fold.train[:0], fold.validation)
            write_csv(path, self._table(key, inner, outputs.mean(axis=1)))

    def _fold_data(
        self, key: int | str, fold: Fold, epochs: int | None, fitted: FoldScalers | None = None
    ) -> FoldData:
        problem, directory = self.study.problem, self.run.fold_directory(key)
        stored = self.examples(fold.seen)
        scalers = fitted or self._fit_scalers(stored)
        if is_writer():
            remove_leftovers(directory)
            if not fitted:
                scalers.save(directory)

        def fetch(rows: np.ndarray) -> np.ndarray:
            lengths = self.study.lengths[rows] if self.study.is_padded else None
            return scalers.normalise(problem, stored.fetch(rows), lengths)

        n_folds = self.run.info["n_folds"]
        number = key if isinstance(key, int) else n_folds
        return FoldData(
            name="Final model" if key == FINAL else f"Fold {number + 1}/{n_folds}",
            seen=dataclasses.replace(stored, fetch=fetch, y=scalers.targets(stored.y)),
            is_validation=np.isin(stored.rows // problem.examples_per_window, fold.validation),
            directory=directory,
            seed=int(np.random.default_rng([problem.settings.seed, number]).integers(2**31)),
            epochs=epochs,
        )

    def _fit_scalers(self, seen: Examples) -> FoldScalers:
        problem = self.study.problem
        by_training_set = problem.settings.features.normalise == "train"
        features = self.examples.fit_scaler(seen) if by_training_set else Scaler.identity()
        return FoldScalers(features, fit_target_scaler(problem.targets, seen.y))

    def _test(self, key: int | str, fold: Fold) -> None:
        problem, directory = self.study.problem, self.run.fold_directory(key)
        test, outputs = self._outputs(key, FoldModel.load(self.learner, directory), fold.test)
        write_csv(directory / "predictions.csv", self._table(key, fold, outputs.mean(axis=1)))
        if problem.front_end.per_channel:
            images = dataclasses.replace(fold, test=fold.test.repeat(outputs.shape[1]))
            table = self._table(key, images, np.concatenate(outputs))
            table["channel"] = np.array(problem.ch_names)[test.channels[table.index]]
            write_csv(directory / "image_predictions.csv", table)

    def _outputs(
        self, key: int | str, model: FoldModel, rows: np.ndarray
    ) -> tuple[Examples, np.ndarray]:
        """Returns the examples of some windows, and their (windows, views, outputs)."""
        examples = self.examples(rows, model.views)
        parts = examples.parts(self.study.problem.example_shape)
        outputs = np.concatenate([model.example_outputs(p.features(), p.lengths) for p in parts])
        if not np.isfinite(outputs).all():
            raise InputError(
                f"The model of fold {key} gives NaN or infinite predictions. Check the scale of "
                "the features (features.normalise), or lower train.learning_rate."
            )
        return examples, outputs.reshape(len(rows), len(model.views), -1)

    def _table(self, key: int | str, fold: Fold, outputs: np.ndarray) -> pd.DataFrame:
        """Returns the predictions for the fold's test rows, indexed by position among them."""
        problem, test = (
            self.study.problem,
            self.study.windows.iloc[fold.test].reset_index(drop=True),
        )
        shared = test[["subject", "trial", "window", "stimulus", "group", "record"]].assign(
            fold=key, start=test["start"] / problem.sfreq, stop=test["stop"] / problem.sfreq
        )
        tables = []
        for k, target in enumerate(problem.targets):
            values = {
                "y_true": self.study.y[fold.test, k],
                **self.study.facts[k].usual_priors(fold),
            }
            named = {column: name_values(target, value) for column, value in values.items()}
            predicted = decode(target, outputs[:, problem.output_slices[k]])
            tables.append(shared.assign(target=target.name, **named).join(predicted))
        table = pd.concat(tables)
        return table[[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS)]]
