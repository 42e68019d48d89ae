"""From a config to a finished work directory, by one process or by several that share it."""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import statistics
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax

from jaxeeg._files import scratch_folder
from jaxeeg._progress import progress
from jaxeeg.buckets.claims import claiming, exclusive
from jaxeeg.buckets.mirror import local_path, pull
from jaxeeg.data.examples.splits import Fold
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.experiment.features.computed import feature_store
from jaxeeg.experiment.features.reader import ExampleReader
from jaxeeg.experiment.fields import Config, to_settings
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.run.analysis import write_analysis
from jaxeeg.experiment.run.disk import announce_disk, disk_bytes
from jaxeeg.experiment.run.frameworks import make_room_for_pytorch
from jaxeeg.experiment.run.provenance import (
    begun_run,
    check_processes_agree,
    check_workdir,
    open_workdir,
)
from jaxeeg.experiment.run.unused import idle_warnings
from jaxeeg.experiment.run.weights import identify_weights
from jaxeeg.experiment.run.workdir import FINAL, Run, fetch_records, network_fits
from jaxeeg.experiment.scores.scrutiny import Scrutiny, announce, is_scored
from jaxeeg.experiment.study import Study
from jaxeeg.parts.references import refuse_while_importing
from jaxeeg.training.devices.inventory import device_warnings
from jaxeeg.training.devices.job import decided, is_writer

_log = logging.getLogger(__name__)


def run_experiment(config: Config, workdir: str | os.PathLike[str], *, wait: bool = True) -> Run:
    """Trains and scores every fold of `config`, or those that `workdir` does not hold yet.

    Any number of processes can make this call on one work directory. Each takes the folds that
    are free. A dead worker's fold is free again at once; in a bucket, after a minute.

    Args:
        config: The experiment.
        workdir: The folder or URL for its checkpoints, models, predictions and scores.
        wait: Whether to wait for folds that other workers hold. Without that, the returned run
            may not be `finished`.

    Examples:
        >>> from jaxeeg.experiment import load_config
        >>> run = run_experiment(load_config("band_power:smoke"), "runs/power")
        >>> window = run.results["targets"]["valence"]["window"]
        >>> window["scores"]["balanced_accuracy"] > 0.5
        True
    """
    path = local_path(workdir)
    runner, _, _ = _run(config, path, wait=wait)
    if is_writer() or not (fetch_records(path) / "config.json").exists():
        return runner.run
    return Run(path, trust_code=True)


def run_validated(config: Config, workdir: Path, *, wait: bool = True) -> bool:
    """As `run_experiment`, and predicts each fold's validation rows too. Returns if all is done."""
    runner, folds, done = _run(config, workdir, wait=wait)
    if not done:
        return False
    for key, fold in enumerate(folds):
        runner.validate(key, fold)
    return True


def _run(config: Config, path: Path, *, wait: bool) -> tuple[FoldRunner, list[Fold], bool]:
    refuse_while_importing()
    settings = to_settings(config)
    make_room_for_pytorch([settings])
    # Whatever can refuse the config or the data comes before anything is written to the workdir.
    study = Study(settings, decided(lambda: _resumed(path, settings)))
    folds = study.folds()
    learner = _checked_learner(study)
    if is_writer() and not study.signals.begun:
        announce_disk(path, disk_bytes(study, learner, folds))
    examples = ExampleReader(study, feature_store(study, learner))
    weights = identify_weights(learner)
    check_processes_agree(study, weights.digest)
    scrutiny = Scrutiny(study, folds, weights.origins, idle_warnings(learner))
    # The other processes must leave the work directory to process 0.
    run = open_workdir(path if is_writer() else scratch_folder(), study, learner, len(folds))
    weights.check_unchanged(run)
    scrutiny.record(run, weights=weights.digest)
    announce(run, scrutiny)
    if any(network.framework == "jax" for network in learner.networks.values()):
        for text in device_warnings():
            _log.warning("%s", text)

    runner = FoldRunner(run, study, learner, examples, weights.origins)
    done = _run_folds(runner, dict(enumerate(folds)), wait=wait)
    if done and settings.train.refit:
        final: dict[int | str, Fold] = {FINAL: study.final_fold()}
        done = _run_folds(runner, final, wait=wait, epochs=decided(lambda: _typical_epochs(run)))
    if done:
        decided(lambda: _conclude(runner, scrutiny, folds[0]))
    return runner, folds, done


def _resumed(path: Path, settings: Settings) -> dict[str, Any] | None:
    check_workdir(path, settings)
    if (begun := begun_run(path)) and "evaluates" in begun:
        raise InputError(f"{path} holds an evaluation. Choose another work directory.")
    return begun


def _conclude(runner: FoldRunner, scrutiny: Scrutiny, first_fold: Fold) -> None:
    with exclusive(runner.run.path / ".lock"):
        fetch_records(runner.run.path)
        if not runner.run.finished:
            write_analysis(runner, first_fold)
        if not is_scored(runner.run):
            scrutiny.write_results(runner.run)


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
    _check_adaptation(study, learner)
    learner.check()
    return learner


def _check_adaptation(study: Study, learner: Learner) -> None:
    adapt = study.settings.adapt
    if study.adaptation:
        Adapter(study.problem)  # which refuses a method that the front end does not allow
    if adapt.reads not in ("nothing", "everything") and study.protocol.sees_subject:
        raise InputError(
            f"Training reads all of its subjects, and under {study.protocol.name} those are the "
            "test subjects too. Hold out subjects, or set adapt.reads=everything."
        )
    if adapt.batch_norm and not any(each.has_batch_norm for each in learner.networks.values()):
        raise InputError(f"{learner.name} has no batch norm to adapt. Set adapt.batch_norm=False.")


def _run_folds(
    runner: FoldRunner, folds: Mapping[int | str, Fold], *, wait: bool, epochs: int | None = None
) -> bool:
    """Runs the folds that are not done, and returns whether all are done afterwards."""
    run, together = runner.run, runner.study.settings.train.together

    keys = decided(lambda: _pending(run, folds))
    with progress("Folds", len(folds), len(folds) - len(keys)) as advance:
        while keys:
            with contextlib.ExitStack() as claims:
                todo = decided(functools.partial(_claim, run, keys, together, claims, wait=wait))
                if todo is None:
                    return False
                if todo:
                    runner({key: folds[key] for key in todo}, epochs)
            n_before, keys = len(keys), decided(lambda: _pending(run, folds))
            advance(n_before - len(keys))
    return True


def _pending(run: Run, keys: Iterable[int | str]) -> list[int | str]:
    fetch_records(run.path)
    return [key for key in keys if not (run.fold_directory(key) / "fold.json").exists()]


def _claim(
    run: Run, keys: list[int | str], count: int, claims: contextlib.ExitStack, *, wait: bool
) -> list[int | str] | None:
    """Holds up to `count` free folds until `claims` closes, and returns those that need work.

    Returns None if, without `wait`, other workers have them all.
    """
    by_lock = {run.fold_directory(key) / ".lock": key for key in keys}
    notice = functools.partial(_log.info, "Waiting for the worker that has fold %s", keys[0])
    locks = claims.enter_context(claiming(list(by_lock), count, wait=wait, on_wait=notice))
    # Another worker may have finished one between the look and the claim.
    todo = _pending(run, [by_lock[lock] for lock in locks])
    for key in todo:
        pull(run.fold_directory(key)).mkdir(parents=True, exist_ok=True)
    return todo if locks else None


def _typical_epochs(run: Run) -> int | None:
    """Returns the median of the epochs that the folds' validation chose, if they have epochs."""
    epochs = [fit["best_epoch"] for fold in run.folds() for fit in network_fits(fold)]
    return statistics.median_high(epochs) if epochs else None
