"""Fitting and testing folds. Only here do test rows and a fitted model meet."""

from __future__ import annotations

import dataclasses
import logging
import shutil
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._csv import write_csv
from jaxeeg._files import atomic_path, remove_leftovers, remove_partials, write_json
from jaxeeg.buckets.claims import exclusive
from jaxeeg.buckets.mirror import pull, push
from jaxeeg.data.examples.splits import Fold
from jaxeeg.errors import InputError
from jaxeeg.experiment.features.reader import ExampleReader
from jaxeeg.experiment.learners.base import FoldData, Learner
from jaxeeg.experiment.run.fold_model import (
    SCALERS_FILE,
    FoldModel,
    FoldScalers,
    decode,
    mean_outputs,
    name_values,
)
from jaxeeg.experiment.run.workdir import EXAMPLES_FILE, FINAL, FORMAT_VERSION, WEIGHTS_FILE, Run
from jaxeeg.experiment.scores.origins import Origin, stamp
from jaxeeg.experiment.study import Study
from jaxeeg.training.devices.job import is_writer

VALIDATION_FILE = "validation.csv"
_FIRST_COLUMNS = ["fold", "subject", "trial", "window", "target", "y_true", "y_pred"]
_log = logging.getLogger(__name__)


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
        began = time.perf_counter()
        data = [self._fold_data(key, fold, epochs) for key, fold in folds.items()]
        all_details = self.learner.fit_all(data)
        seconds = (time.perf_counter() - began) / len(folds)
        if not is_writer():
            return
        for (key, fold), details in zip(folds.items(), all_details, strict=True):
            directory = self.run.fold_directory(key)
            if len(fold.test):
                self.test(key, fold, [FoldModel.load(self.learner, directory)])
            sizes = {name: len(rows) for name, rows in dataclasses.asdict(fold).items()}
            content = {"fold": key, "sizes": sizes, "seconds": _longer(seconds, details), **details}
            records = self.study.windows["record"].to_numpy()[fold.seen]
            own = Origin.of(self.study.dataset, self.study.survey, records)
            # Every fold has scalers, and weights may be carried off alone.
            for file in [directory / SCALERS_FILE, *directory.rglob(WEIGHTS_FILE)]:
                stamp(file, [own, *self.origins])
            write_json(directory / "fold.json", content, version=FORMAT_VERSION)
            if self.study.settings.train.discard_checkpoints:
                for checkpoints in list(directory.rglob("checkpoints")):
                    shutil.rmtree(checkpoints)
            push(directory, prune=True)

    def validate(self, key: int, fold: Fold) -> None:
        """Predicts a finished fold's validation rows by a model that was not fitted on them."""
        directory = self.run.fold_directory(key)
        path, scratch = directory / VALIDATION_FILE, directory / ".partial-validation"
        if path.exists():
            return
        with exclusive(directory / ".lock"):
            self.run.model_directory(key)
            scored = self.study.scored(fold.validation)
            if path.exists() or not len(scored):
                return
            data = self._fold_data(key, fold, None, FoldScalers.load(directory))
            scratch.mkdir()
            try:
                predictor = self.learner.validation_model(data, scratch)
                model = FoldModel(self.study.problem, FoldScalers.load(directory), predictor)
                outputs = self._outputs(key, [model], scored)
            except InputError as error:  # the run itself is sound, with more rows to fit on
                _log.warning("Fold %d has no validation score. %s", key, error)
                return
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
            inner = Fold(fold.train, fold.train[:0], scored)
            write_csv(path, self._table(key, inner, outputs.mean(axis=1)))
            push(path)

    def _fold_data(
        self, key: int | str, fold: Fold, epochs: int | None, fitted: FoldScalers | None = None
    ) -> FoldData:
        problem, directory = self.study.problem, self.run.fold_directory(key)
        stored = self.examples(fold.seen)
        scalers = fitted or FoldScalers.fit(problem, stored)
        if is_writer():
            remove_leftovers(directory)
            if not fitted:
                scalers.save(directory)

        n_folds = self.run.info["n_folds"]
        number = key if isinstance(key, int) else n_folds
        return FoldData(
            name="Final model" if key == FINAL else f"Fold {number + 1}/{n_folds}",
            seen=scalers.examples(problem, stored),
            is_validation=np.isin(stored.rows // problem.examples_per_window, fold.validation),
            directory=directory,
            seed=int(np.random.default_rng([problem.settings.seed, number]).integers(2**31)),
            epochs=epochs,
            archive=self._archive if self.examples.file and problem.examples_are_fixed else None,
        )

    def _archive(self) -> None:
        path = self.run.path / EXAMPLES_FILE
        with exclusive(path.with_suffix(".lock")):
            if self.examples.file and not pull(path).exists():
                remove_partials(path)
                with atomic_path(path) as partial:
                    shutil.copyfile(self.examples.file, partial)
            push(path)

    def test(self, key: int | str, fold: Fold, models: Sequence[FoldModel]) -> None:
        """Writes the models' mean predictions for the fold's test rows into its folder."""
        problem, directory = self.study.problem, self.run.fold_directory(key)
        outputs, views = self._outputs(key, models, fold.test), models[0].views
        write_csv(directory / "predictions.csv", self._table(key, fold, outputs.mean(axis=1)))
        if problem.front_end.per_channel and all(np.array_equal(m.views, views) for m in models):
            images = dataclasses.replace(fold, test=fold.test.repeat(len(views)))
            table = self._table(key, images, np.concatenate(outputs))
            table["channel"] = np.array(problem.ch_names)[views[table.index % len(views)]]
            write_csv(directory / "image_predictions.csv", table)

    def _outputs(self, key: int | str, models: Sequence[FoldModel], rows: np.ndarray) -> np.ndarray:
        """Returns the (windows, views, outputs) of ascending rows of the window table."""
        done, parts = [], []
        for adapter, (windows, x, lengths) in self.examples.as_new(rows):
            done.append(windows)
            parts.append(mean_outputs(models, adapter, x, lengths))
        outputs = np.concatenate(parts)[np.argsort(np.concatenate(done))]
        if not np.isfinite(outputs).all():
            raise InputError(
                f"The model of fold {key} gives NaN or infinite predictions. Check the scale of "
                "the features (features.normalise), or lower train.learning_rate."
            )
        return outputs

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


def _longer(seconds: float, details: Mapping[str, Any]) -> float:
    """Returns the time of a fit: as measured, or that of its steps if it was resumed on the way."""
    epochs = details.get("history", [])
    return max(seconds, sum(epoch["step_seconds"] * epochs[0]["step"] for epoch in epochs))
