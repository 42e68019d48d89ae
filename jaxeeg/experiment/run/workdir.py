"""A work directory: what it holds, and reading it back."""

from __future__ import annotations

import copy
import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from safetensors import safe_open

from jaxeeg._csv import read_csv
from jaxeeg._files import read_json, read_safetensors, write_safetensors
from jaxeeg.buckets.mirror import Place, local_path, pull
from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError, MissingFileError, check_choice
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.features.adaptation import Adaptation
from jaxeeg.experiment.fields import references, to_settings
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.experiment.values import part_slots
from jaxeeg.parts.lookup import as_part
from jaxeeg.parts.references import Reference

FORMAT_VERSION = 1
FINAL = "final"
ALL_FOLDS = "all"
CODE = "code"
EXAMPLES_FILE = "examples.npy"
WEIGHTS_FILE = "weights.safetensors"
POOLED_REFIT = (
    "The final model of train.refit pools all subjects and was never scored: the scores are of "
    "personal models. Choose one of those with fold, or score a pooled model with "
    "split.protocol=trial_kfold."
)
LABEL_COLUMNS = ("y_true", "y_pred", "trivial", "subject_prior", "stimulus_prior")


def is_model(name: str) -> bool:
    """Returns whether a file, by its path in a work directory, is needed once training is over."""
    return not re.search(r"(^|/)(checkpoints/|plugins/|events\.out|metrics\.jsonl)", name)


def fetch_records(place: Place) -> Path:
    """Returns a work directory's path; for a URL, that of a copy of all but its models."""
    heavy = (".safetensors", ".skops", ".npy", ".jaxexport", ".html")
    return pull(local_path(place), lambda name: is_model(name) and not name.endswith(heavy))


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Writes named arrays atomically, as safetensors."""
    write_safetensors(path, arrays, {"format_version": str(FORMAT_VERSION)})


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Reads what `write_arrays` wrote, refusing a newer format."""
    arrays = read_safetensors(path)
    with safe_open(path, "numpy") as file:
        if int((file.metadata() or {}).get("format_version", 1)) > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer jaxeeg. Upgrade jaxeeg to open it.")
    return arrays


def stored_config(
    config: Mapping[str, Any],
    folder: Path,
    code: Mapping[str, str],
    trust_code: bool,
    parts: Mapping[str, Any],
) -> dict[str, Any]:
    """Returns a config that was read from `folder`, with its references marked as such.

    Args:
        config: The content of config.json.
        folder: Where it lay.
        code: The digest of each reference, from run.json, which names the run's copy of it.
        trust_code: Whether they may be imported.
        parts: What to use instead of some of them, by field.
    """
    marked = copy.deepcopy(dict(config))
    for field, fields, name in part_slots(marked):
        if not isinstance(text := fields[name], str):
            raise InputError(f"{field} in {folder / 'config.json'} must be text, not {text!r}.")
        if field in parts:
            fields[name] = as_part(parts[field])
        elif ":" in text:
            is_kept = re.fullmatch(r"[0-9a-f]{16}", str(code.get(field)))
            fields[name] = Reference.stored(
                text, folder / CODE / code[field] if is_kept else None, trusted=trust_code
            )
    return marked


class Run:
    """The work directory of one experiment.

    Args:
        path: The folder or URL.
        trust_code: Whether the code that its config names may be run. Scores never need that.
        parts: Objects to use for parts that no file defines, by field, as `{"model.name": Net}`.

    Attributes:
        path: The folder. For a URL, a copy that lasts as long as this process.
        config: Its config, as nested dicts.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        trust_code: bool = False,
        parts: Mapping[str, Any] | None = None,
    ) -> None:
        self.path, self._trust_code, self._parts = fetch_records(path), trust_code, parts or {}
        if not (self.path / "config.json").is_file():
            raise MissingFileError(
                f"{self.path} is not a work directory: it has no config.json. Give the folder "
                "that `jaxeeg train --workdir` wrote."
            )
        self.config = self._json("config.json")
        for field in self._parts:
            check_choice(
                "A field in parts", field, [path for path, _, _ in part_slots(self.config)]
            )

    @functools.cached_property
    def info(self) -> dict[str, Any]:
        """Versions, devices, data, targets, protocol and notices: the content of run.json."""
        return self._json("run.json")

    @functools.cached_property
    def settings(self) -> Settings:
        """The config, checked, with defaults for fields that are newer than it."""
        code = self.info.get("code", {}) if (self.path / "run.json").exists() else {}
        return to_settings(
            stored_config(self.config, self.path, code, self._trust_code, self._parts)
        )

    @functools.cached_property
    def targets(self) -> tuple[Target, ...]:
        """What was predicted."""
        return tuple(Target(**{**t, "classes": tuple(t["classes"])}) for t in self.info["targets"])

    @functools.cached_property
    def problem(self) -> Problem:
        """What the learner was asked to do."""
        model = self.info["input"]
        ch_names = tuple(model["ch_names"])
        trusted = self._trust_code or any(
            r.given is not None for r in references(self.settings).values()
        )
        return Problem(
            self.settings, self.targets, ch_names, model["sfreq"], model["n_times"], trusted
        )

    @property
    def method(self) -> str:
        """The front end and the learner in a few words."""
        if "method" in self.info:
            return self.info["method"]
        settings = self.settings
        learner = settings.learner.replace("network", settings.model.name).replace("_svm", " + svm")
        return f"{settings.features.name} → {learner}"

    @property
    def adapted(self) -> str:
        """How much of a test subject's unlabelled signal its models read, in words; or ""."""
        return Adaptation.of(self.settings).describe()

    @property
    def finished(self) -> bool:
        """Whether every fold is done and scored."""
        return (self.path / "results.json").is_file()

    @functools.cached_property
    def results(self) -> dict[str, Any]:
        """The scores: the content of results.json."""
        self.require_finished()
        return self._json("results.json")

    def require_finished(self) -> None:
        """Raises `InputError` unless the run is finished."""
        if not self.finished:
            raise InputError(
                f"The run in {self.path} has not finished. Give its `jaxeeg train` command again "
                "to resume it."
            )

    def fold_directory(self, fold: int | str) -> Path:
        """Returns the folder of a fold, by its number from 0, or of the "final" model."""
        return self.path / FINAL if fold == FINAL else self.path / "folds" / f"{fold:02d}"

    def model_directory(self, fold: int | str) -> Path:
        """As `fold_directory`, with the fitted model fetched if the run is in a bucket."""
        return pull(self.fold_directory(fold), is_model)

    def folds(self) -> list[dict[str, Any]]:
        """Returns the sizes, learning curves and choices of each fold."""
        files = (self.fold_directory(k) / "fold.json" for k in range(self.info["n_folds"]))
        return [read_json(file, version=FORMAT_VERSION) for file in files]

    def predictions(self) -> pd.DataFrame:
        """Returns a row for each held-out window and target."""
        self.require_finished()
        return typed_predictions(read_csv(self.path / "predictions.csv"), self.targets)

    def image_predictions(self) -> pd.DataFrame | None:
        """Returns a row for each held-out image and target, if each channel gives an image."""
        path = self.path / "image_predictions.csv"
        return typed_predictions(read_csv(path), self.targets) if path.is_file() else None

    def _json(self, name: str) -> dict[str, Any]:
        return read_json(self.path / name, version=FORMAT_VERSION)


def choose_folds(run: Run, fold: int | str | None) -> list[int | str]:
    """Returns the folds that `fold` stands for: by default the final model, or else all."""
    if "evaluates" in run.info:
        raise InputError(
            f"{run.path} holds scores and no model. Give {run.info['evaluates']['run']}."
        )
    numbers: list[int | str] = list(range(run.info["n_folds"]))
    has_final = (run.fold_directory(FINAL) / "fold.json").exists()
    fold = (FINAL if has_final else ALL_FOLDS) if fold is None else fold
    if fold == FINAL and not has_final:
        raise InputError(
            f"{run.path} has no final model. Give its `jaxeeg train` command again with "
            "--config.train.refit=True, which fits only that one."
        )
    if fold == FINAL:
        return [FINAL]
    if fold != ALL_FOLDS and not (str(fold).isdecimal() and int(fold) in numbers):
        raise InputError(
            f"fold cannot be {fold!r}. Give a number from 0 to {numbers[-1]}, "
            f"{ALL_FOLDS!r} for their average, or {FINAL!r}."
        )
    chosen: list[int | str] = numbers if fold == ALL_FOLDS else [int(fold)]
    if not all((run.fold_directory(key) / "fold.json").exists() for key in chosen):
        run.require_finished()
    return chosen


def network_fits(fold: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Returns the record of each network in the content of a fold.json."""
    members = [fit for member in fold.get("members", {}).values() for fit in network_fits(member)]
    return [fold] if "best_epoch" in fold else members


def typed_predictions(text: pd.DataFrame, targets: tuple[Target, ...]) -> pd.DataFrame:
    """Turns the columns of a predictions file that hold numbers into numbers."""
    numeric = ["fold", "window", "start", "stop", *text.filter(regex="^score_")]
    if not any(target.classes for target in targets):
        numeric += LABEL_COLUMNS
    return text.assign(**{name: pd.to_numeric(text[name], errors="coerce") for name in numeric})
