"""From a config to a finished work directory, by one process or by several that share it."""

from __future__ import annotations

import contextlib
import logging
import os
import statistics
from collections.abc import Mapping
from pathlib import Path

import filelock
import jax
import pandas as pd

from jaxeeg._csv import read_csv, write_csv
from jaxeeg._files import write_json
from jaxeeg._progress import progress
from jaxeeg.data.examples.splits import Fold
from jaxeeg.errors import InputError
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.fields import Config, to_settings
from jaxeeg.experiment.folds import ExampleReader, FoldRunner
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.run.analysis import write_analysis
from jaxeeg.experiment.run.provenance import check_workdir, open_workdir
from jaxeeg.experiment.run.workdir import FINAL, FORMAT_VERSION, Run, typed_predictions
from jaxeeg.experiment.scores.results import summarise
from jaxeeg.experiment.study import Study
from jaxeeg.parts.references import refuse_while_importing
from jaxeeg.training.devices.distributed import barrier, is_writer

_log = logging.getLogger(__name__)


def run_experiment(config: Config, workdir: str | os.PathLike[str], *, wait: bool = True) -> Run:
    """Trains and scores every fold of `config`, or those that `workdir` does not hold yet.

    Any number of processes can make this call on one work directory. Each takes the folds that
    are free, and a dead worker's fold is free again at once.

    Args:
        config: The experiment.
        workdir: Where its checkpoints, models, predictions and scores go.
        wait: Whether to wait for folds that other workers hold. Without that, the returned run
            may not be `finished`.
    """
    refuse_while_importing()
    settings, path = to_settings(config), Path(workdir).expanduser()
    check_workdir(path, settings)
    # Whatever can refuse the config or the data comes before anything is written to the workdir.
    study = Study(settings, Run(path).info if (path / "config.json").exists() else None)
    folds: dict[int | str, Fold] = dict(enumerate(study.folds()))
    learner = _checked_learner(study)
    examples = ExampleReader(study, cached_features(study))
    run = open_workdir(path, study, learner, len(folds))
    _announce(run)

    runner = FoldRunner(run, study, learner, examples)
    if not _run_folds(runner, folds, wait=wait):
        return run
    if settings.train.refit:
        final: dict[int | str, Fold] = {FINAL: study.final_fold()}
        if not _run_folds(runner, final, wait=wait, epochs=_typical_epochs(run)):
            return run
    if is_writer():
        with filelock.FileLock(path / ".lock"):
            if not run.finished:
                write_analysis(runner, folds[0])
                _write_results(run)
    barrier("results")
    return run


def _checked_learner(study: Study) -> Learner:
    learner = make_learner(study.problem)
    if jax.process_count() > 1 and not learner.multi_host:
        raise InputError(
            f"{learner.name} runs on one host. Leave out --distributed: several "
            "plain commands on one work directory share its folds."
        )
    if study.is_padded and not learner.takes_lengths:
        raise InputError(
            f"{learner.name} cannot take raw trials of unequal length, as it would see their "
            "padding. Set window.seconds, or another features.name."
        )
    learner.check()
    return learner


def _announce(run: Run) -> None:
    data = run.info["data"]
    _log.info(
        "%s: %d subjects, %d trials, %d windows; %s, %d folds",
        *(data[key] for key in ("name", "n_subjects", "n_trials", "n_windows")),
        run.info["protocol"]["name"],
        run.info["n_folds"],
    )


def _run_folds(
    runner: FoldRunner, folds: Mapping[int | str, Fold], *, wait: bool, epochs: int | None = None
) -> bool:
    """Runs the folds that are not done, and returns whether all are done afterwards."""
    run, together = runner.run, runner.study.settings.train.together

    def pending() -> list[int | str]:
        return [key for key in folds if not (run.fold_directory(key) / "fold.json").exists()]

    with progress("Folds", len(folds), len(folds) - len(pending())) as advance:
        while keys := pending():
            with contextlib.ExitStack() as claims:
                claimed = _claim(run, keys, together, claims, wait=wait)
                if not claimed:
                    return False
                # Another worker may have finished one between the look and the claim.
                if todo := [key for key in pending() if key in claimed]:
                    barrier("fold chosen")
                    runner({key: folds[key] for key in todo}, epochs)
                    barrier("fold written")
            advance(len(keys) - len(pending()))
    return True


def _claim(
    run: Run, keys: list[int | str], count: int, claims: contextlib.ExitStack, *, wait: bool
) -> list[int | str]:
    """Locks up to `count` free folds until `claims` closes, or waits for the first busy one."""

    def lock(key: int | str, *, blocking: bool) -> None:
        if is_writer():
            run.fold_directory(key).mkdir(parents=True, exist_ok=True)
            file = filelock.FileLock(run.fold_directory(key) / ".lock", blocking=blocking)
            claims.enter_context(file)

    if jax.process_count() > 1:  # the processes of one job take the same folds, in step
        for key in keys[:count]:
            lock(key, blocking=True)
        return keys[:count]
    claimed: list[int | str] = []
    for key in keys:
        with contextlib.suppress(filelock.Timeout):
            lock(key, blocking=False)
            claimed.append(key)
        if len(claimed) == count:
            break
    if claimed or not wait:
        return claimed
    _log.info("Waiting for the worker that has fold %s", keys[0])
    lock(keys[0], blocking=True)
    return keys[:1]


def _typical_epochs(run: Run) -> int | None:
    """Returns the median of the epochs that the folds' validation chose, if they have epochs."""
    fits = [fit for fold in run.folds() for fit in fold.get("members", {"": fold}).values()]
    epochs = [fit["best_epoch"] for fit in fits if "best_epoch" in fit]
    return statistics.median_high(epochs) if epochs else None


def _write_results(run: Run) -> None:
    """Joins the folds' predictions and scores them. results.json comes last and marks the end."""
    directories = [run.fold_directory(k) for k in range(run.info["n_folds"])]
    tables = {}
    for name in ("predictions", "image_predictions"):
        files = [directory / f"{name}.csv" for directory in directories]
        if name == "predictions" or files[0].exists():
            table = pd.concat(map(read_csv, files), ignore_index=True)
            # Every row carries these, so that no extract of the file can lose them.
            table["leaks"] = run.info["protocol"]["leaks"]
            table["synthetic"] = run.info["data"]["synthetic"]
            write_csv(run.path / f"{name}.csv", table)
            tables[name] = typed_predictions(table, run.targets)
    scores = summarise(**tables, targets=run.targets, seed=run.settings.seed)
    context = {key: run.info[key] for key in ("protocol", "notices", "data")}
    write_json(run.path / "results.json", {**context, **scores}, version=FORMAT_VERSION)
