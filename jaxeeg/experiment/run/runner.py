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

from jaxeeg._progress import progress
from jaxeeg.data.examples.splits import Fold
from jaxeeg.errors import InputError
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.features.reader import ExampleReader
from jaxeeg.experiment.fields import Config, to_settings
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.run.analysis import write_analysis
from jaxeeg.experiment.run.provenance import check_workdir, open_workdir
from jaxeeg.experiment.run.unused import idle_warnings
from jaxeeg.experiment.run.weights import identify_weights
from jaxeeg.experiment.run.workdir import FINAL, Run, network_fits
from jaxeeg.experiment.scores.scrutiny import Scrutiny, announce, is_scored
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
    runner, _ = _run(config, Path(workdir).expanduser(), wait=wait)
    return runner.run


def run_validated(config: Config, workdir: Path, *, wait: bool = True) -> bool:
    """As `run_experiment`, and predicts each fold's validation rows too. Returns if all is done."""
    runner, folds = _run(config, workdir, wait=wait)
    if not runner.run.finished:
        return False
    for key, fold in enumerate(folds):
        runner.validate(key, fold)
    return True


def _run(config: Config, path: Path, *, wait: bool) -> tuple[FoldRunner, list[Fold]]:
    refuse_while_importing()
    settings = to_settings(config)
    check_workdir(path, settings)
    # Whatever can refuse the config or the data comes before anything is written to the workdir.
    begun = Run(path).info if (path / "config.json").exists() else None
    if begun and "evaluates" in begun:
        raise InputError(f"{path} holds an evaluation. Choose another work directory.")
    study = Study(settings, begun)
    folds = study.folds()
    learner = _checked_learner(study)
    examples = ExampleReader(study, cached_features(study))
    weights = identify_weights(learner)
    scrutiny = Scrutiny(study, folds, weights.origins, idle_warnings(learner))
    run = open_workdir(path, study, learner, len(folds))
    weights.check_unchanged(run)
    scrutiny.record(run, weights=weights.digest)
    announce(run, scrutiny)

    runner = FoldRunner(run, study, learner, examples, weights.origins)
    done = _run_folds(runner, dict(enumerate(folds)), wait=wait)
    if done and settings.train.refit:
        final: dict[int | str, Fold] = {FINAL: study.final_fold()}
        done = _run_folds(runner, final, wait=wait, epochs=_typical_epochs(run))
    if not done:
        return runner, folds
    if is_writer():
        with filelock.FileLock(path / ".lock"):
            if not run.finished:
                write_analysis(runner, folds[0])
            if not is_scored(run):
                scrutiny.write_results(run)
    barrier("results")
    return runner, folds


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
    epochs = [fit["best_epoch"] for fold in run.folds() for fit in network_fits(fold)]
    return statistics.median_high(epochs) if epochs else None
