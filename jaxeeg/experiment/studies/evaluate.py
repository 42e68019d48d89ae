"""Scoring a finished run on another data set."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._files import write_json
from jaxeeg.buckets.mirror import local_path, shown
from jaxeeg.data.examples.splits import SplitSettings
from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.features.computed import feature_store
from jaxeeg.experiment.features.reader import ExampleReader
from jaxeeg.experiment.fields import to_config, to_settings, with_overrides
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.run.fold_model import SCALERS_FILE, FoldModel
from jaxeeg.experiment.run.provenance import check_workdir, open_workdir
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, Run, choose_folds
from jaxeeg.experiment.scores.origins import read_origins
from jaxeeg.experiment.scores.scrutiny import Scrutiny, announce
from jaxeeg.experiment.signals import Signals
from jaxeeg.experiment.study import Study

_FREE = ("data.", "task.", "seed", "adapt.reads", "adapt.seconds", "preprocess.", "window.")
_FIXED = ("data.channels", "window.seconds", "preprocess.resample")


def evaluate_run(
    run: str | os.PathLike[str],
    workdir: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    *,
    fold: int | str | None = None,
    trust_code: bool = False,
    parts: Mapping[str, Any] | None = None,
) -> Run:
    """Scores a finished run's models on other data, training nothing.

    The result is a work directory with predictions and scores, which reports and comparisons take.
    Its folds only serve the baselines without EEG, which learn from the new data's other subjects.

    Args:
        run: The work directory of the trained run.
        workdir: Where the evaluation goes.
        overrides: The fields that name the new data, as in `{"data.source": "other.csv"}`.
        fold: Which models to take, as for `Pipeline.load`.
        trust_code: Likewise.
        parts: Likewise.
    """
    trained, path = Run(run, trust_code=trust_code, parts=parts), local_path(workdir)
    keys = choose_folds(trained, fold)
    learner = make_learner(trained.problem)
    directories = [trained.model_directory(key) for key in keys]
    models = [FoldModel.load(learner, directory) for directory in directories]
    about = {"run": shown(trained.path), "folds": keys, "models": _digest(directories)}

    study = _Matched(_settings(trained, overrides), trained)
    check_workdir(path, study.settings)
    if (path / "config.json").exists() and Run(path).info.get("evaluates", {}).get(
        "models"
    ) != about["models"]:
        raise InputError(
            f"{path} holds a run, or the scores of other models. Choose another folder."
        )
    folds, examples = study.folds(), ExampleReader(study, feature_store(study, learner))
    origins = [origin for folder in directories for origin in read_origins(folder / SCALERS_FILE)]
    scrutiny = Scrutiny(study, folds, origins, study.matching(keys))
    result = open_workdir(path, study, learner, len(folds), evaluates=about)
    scrutiny.record(result)
    announce(result, scrutiny)

    runner = FoldRunner(result, study, learner, examples)
    for key, rows in enumerate(folds):
        runner.test(key, rows, models)
        content = {"fold": key, "sizes": {"train": 0, "validation": 0, "test": len(rows.test)}}
        write_json(result.fold_directory(key) / "fold.json", content, version=FORMAT_VERSION)
    scrutiny.write_results(result)
    return result


def _settings(trained: Run, overrides: Mapping[str, Any]) -> Settings:
    """Returns the run's config on the new data, in the run's channels and at its rate."""
    for field in overrides:
        if not field.startswith(_FREE) or field in _FIXED:
            raise InputError(
                f"{field} belongs to the trained model. An evaluation may set the fields of data, "
                "task, preprocess and window, but for channels, rate and length; and adapt.reads."
            )
    if not overrides.keys() & {"data.name", "data.source"} and not any(
        k.startswith("data.options") for k in overrides
    ):
        raise InputError("Name the data to score on, with data.name and data.source.")
    before = trained.settings
    # Where a stored config puts its caches is not for it to say on another machine.
    fields = {
        "data.dir": "",
        "data.channels": trained.problem.ch_names,
        "task.shuffle_labels": False,
    }
    fields |= (
        {"data.source": ""}
        if overrides.get("data.name", before.data.name) != before.data.name
        else {}
    )
    fields |= {
        "model.weights": "",
        "train.refit": False,
        "preprocess.resample": trained.problem.sfreq,
    }
    settings = to_settings(with_overrides(to_config(before), {**fields, **overrides}))
    if (settings.adapt.reads == "nothing") != (before.adapt.reads == "nothing"):
        raise InputError("A model is adapted or not as it was trained. Leave adapt.reads as it is.")
    windows = Signals(settings).windows
    if (count := windows["subject"].nunique()) > 1:
        return dataclasses.replace(settings, split=SplitSettings("subject_kfold", min(count, 5), 0))
    if (count := windows["trial_index"].nunique()) < 2:
        raise InputError("One trial cannot be scored. Give more, or use `jaxeeg predict`.")
    return dataclasses.replace(settings, split=SplitSettings("trial_kfold", min(count, 5), 0))


class _Matched(Study):
    """The new data, with their labels in the terms of the trained run's targets."""

    def __init__(self, settings: Settings, trained: Run) -> None:
        self._trained = trained
        self._pairs: list[str] = []
        super().__init__(settings)
        before = trained.problem
        is_free = (
            before.front_end.keeps_samples
            and make_learner(before).takes_lengths
            and not settings.window.seconds
        )
        if self.problem.window_shape != before.window_shape and not is_free:
            raise InputError(
                f"These trials give features of shape {self.problem.window_shape}, and the model "
                f"takes {before.window_shape}. Cut them alike with window.trial_seconds."
            )

    def matching(self, folds: Sequence[int | str]) -> list[str]:
        """Says how the models, channels, rate and labels were matched."""
        dataset, problem, trained = self.dataset, self.problem, self._trained
        unused = [name for name in dataset.ch_names if name not in problem.ch_names]
        rate = (
            f"was {dataset.sfreq:g} Hz and is resampled to"
            if dataset.sfreq != problem.sfreq
            else "is the same,"
        )
        left_out = f"; left out: {', '.join(unused)}" * bool(unused)
        return [
            f"Nothing was trained: these are the models of {shown(trained.path)} (fold "
            f"{', '.join(map(str, folds))}), which learnt from {trained.info['data']['name']}. Its "
            f"{len(problem.ch_names)} channels were matched by name{left_out}. The rate {rate} "
            f"{problem.sfreq:g} Hz. Labels: {'; '.join(self._pairs)}."
        ]

    def _targets(self, values: pd.DataFrame) -> tuple[tuple[Target, ...], np.ndarray]:
        found, y = super()._targets(values)
        wanted = self._trained.targets
        if len(found) != len(wanted):
            names = ", ".join(target.name for target in wanted)
            raise InputError(f"The model predicts {names}. Name a label for each in task.target.")
        for k, (new, old) in enumerate(zip(found, wanted, strict=True)):
            known = {name.casefold(): index for index, name in enumerate(old.classes)}
            unknown = [name for name in new.classes if name.casefold() not in known]
            if (
                unknown
                or bool(new.classes) != bool(old.classes)
                or (new.midpoint is None) != (old.midpoint is None)
            ):
                raise InputError(
                    f"The model predicts {old.name} ({_kinds(old)}), and here {new.name} has "
                    f"{_kinds(new)}. Rename the labels to the model's, or set task.kind, "
                    "task.threshold or the ratings' scale."
                )
            if new.classes:
                places = np.array([*(known[name.casefold()] for name in new.classes), np.nan])
                y[:, k] = places[np.nan_to_num(y[:, k], nan=-1).astype(int)]
            self._pairs.append(
                f"{new.name} ({new.description}) stands for {old.name} ({old.description})"
            )
        return wanted, y


def _kinds(target: Target) -> str:
    values = "values in their own units" if target.midpoint is None else "ratings scaled to 0..1"
    return f"the classes {', '.join(target.classes)}" if target.classes else values


def _digest(directories: Sequence[Path]) -> str:
    """Identifies fitted models by the records that their folds end with."""
    files = (directory / name for directory in directories for name in ("fold.json", SCALERS_FILE))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
