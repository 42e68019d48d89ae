"""All that is checked of a study before it is trained, and the scores that follow from it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxeeg._csv import read_csv, write_csv
from jaxeeg._files import plain, write_json
from jaxeeg.buckets.claims import exclusive
from jaxeeg.buckets.mirror import push
from jaxeeg.data.examples.splits import Fold
from jaxeeg.errors import did_you_mean
from jaxeeg.experiment.run.fold_model import name_values
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, POOLED_REFIT, Run, typed_predictions
from jaxeeg.experiment.scores.leaks import find_leaks
from jaxeeg.experiment.scores.origins import Origin
from jaxeeg.experiment.scores.results import SCORING, summarise
from jaxeeg.experiment.study import Study
from jaxeeg.training.devices.inventory import describe_devices
from jaxeeg.training.devices.precision import describe_precision

_KEY = ["fold", "target", "subject", "trial", "window"]
_CONTEXT = ("protocol", "leaks", "doubts", "adapted", "notices", "data")
_FEW_TRIALS = 2
_log = logging.getLogger(__name__)


class Scrutiny:
    """What leaks in some folds of a study, and what predicts its labels without EEG.

    Args:
        study: The windows and labels.
        folds: Those that are scored.
        origins: What the models were trained on before.
        warnings: Further faults of the config.

    Attributes:
        leakage: What `find_leaks` says.
        warnings: The notices that a user would want before training starts.
    """

    def __init__(
        self,
        study: Study,
        folds: Sequence[Fold],
        origins: Sequence[Origin] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        self.study, self._folds = study, folds
        self.leakage = find_leaks(study.dataset, study.survey, study.facts, folds, origins)
        self.warnings = [*warnings, *self._rare_classes(), *self._zeroed_features()]
        personal = study.protocol.per_subject and study.windows["subject"].nunique() > 1
        self.warnings += [POOLED_REFIT] * (personal and study.settings.train.refit)

    def describe(self) -> dict[str, Any]:
        """Returns its part of run.json."""
        study, leakage = self.study, self.leakage
        confounds = [text for facts in study.facts for text in facts.confounds(self._folds)]
        # Data prepared by release 0.1.0 promise this whatever the split.
        own = [t for t in study.notices() if not (leakage.leaks and "together in every split" in t)]
        return {
            "protocol": {**vars(study.protocol), "leaks": bool(leakage.leaks)},
            "leaks": leakage.leaks,
            "doubts": leakage.doubts,
            "adapted": study.adaptation.describe(),
            "notices": [*leakage.notices, *self.warnings, *confounds, *own],
        }

    def record(self, run: Run, **more: Any) -> None:
        """Puts the findings and `more` in run.json, also for a run that began without them."""
        found = plain(self.describe() | more)
        with exclusive(run.path / ".lock"):
            if (info := Run(run.path).info) != info | found:
                write_json(run.path / "run.json", info | found, version=FORMAT_VERSION)
                push(run.path / "run.json")
        run.info.update(found)

    def write_results(self, run: Run) -> None:
        """Joins the folds' predictions and scores them. results.json is written last."""
        directories = [run.fold_directory(k) for k in range(run.info["n_folds"])]
        tables, further = {}, self._further_columns()
        for name in ("predictions", "image_predictions"):
            files = [directory / f"{name}.csv" for directory in directories]
            if name == "predictions" or files[0].exists():
                table = pd.concat(map(read_csv, files)).merge(further, "left", on=_KEY)
                # Every row carries these, so that no extract of the file can lose them.
                table["leaks"] = run.info["protocol"]["leaks"]
                table["synthetic"] = run.info["data"]["synthetic"]
                table = table.assign(adapted=True) if run.adapted else table
                write_csv(run.path / f"{name}.csv", table)
                tables[name] = typed_predictions(table, run.targets)
        scores = summarise(**tables, targets=run.targets, seed=run.settings.seed)
        content = {"scoring": SCORING, **{key: run.info[key] for key in _CONTEXT}, **scores}
        write_json(run.path / "results.json", content, version=FORMAT_VERSION)
        push(run.path)

    def _further_columns(self) -> pd.DataFrame:
        """Returns the baselines that only some runs have, and the recordings labelled once."""
        tested = np.concatenate([fold.test for fold in self._folds])
        numbers = np.repeat(np.arange(len(self._folds)), [len(fold.test) for fold in self._folds])
        tables = []
        for facts in self.study.facts:
            rows, whole = facts.table.iloc[tested], facts.whole_recordings[tested]
            priors = facts.further_priors(self._folds, leaks=bool(self.leakage.leaks))
            columns = {name: name_values(facts.target, values) for name, values in priors.items()}
            if whole.any() and rows.groupby("recording")["record"].nunique().max() > 1:
                columns["recording"] = np.where(whole, rows["recording"].astype(str), "")
            keys = rows.assign(fold=numbers, target=facts.target.name)[_KEY].astype(str)
            tables.append(keys.assign(**columns))
        return pd.concat(tables)

    def _rare_classes(self) -> Iterator[str]:
        for name, counts in self.study.class_counts().items():
            for rare, count in counts.items():
                if count <= _FEW_TRIALS and (not count or max(counts.values()) > _FEW_TRIALS):
                    others = [other for other, n in counts.items() if n > _FEW_TRIALS]
                    yield (
                        f"The class {rare!r} of {name} has only {count} trial{'s' * (count != 1)}, "
                        f"too few to learn or to score.{did_you_mean(rare, others)} Check the "
                        "labels for a typo, or task.threshold."
                    )

    def _zeroed_features(self) -> Iterator[str]:
        mode = self.study.settings.features.normalise
        if mode in ("trial", "subject") and not self.study.problem.front_end.pooled_axes:
            sizes = self.study.windows["trial_index" if mode == "trial" else mode].value_counts()
            if alone := (sizes == 1).sum():
                yield (
                    f"features.normalise={mode} makes every feature zero in a {mode} with one "
                    f"window, as {alone} of {len(sizes)} are. Lower window.seconds, or set "
                    "features.normalise=train."
                )


def is_scored(run: Run) -> bool:
    """Returns whether `run` has results, made by today's rules from what run.json now says."""
    if not run.finished:
        return False
    results = Run(run.path).results
    return results.get("scoring") == SCORING and all(
        results.get(k) == run.info[k] for k in _CONTEXT
    )


def announce(run: Run, scrutiny: Scrutiny) -> None:
    """Logs what is about to be trained, on what and where, and what looks like a mistake."""
    data, protocol = run.info["data"], run.info["protocol"]
    _log.info(
        "%s: %d subjects, %d trials, %d windows; %s, %d folds%s",
        *(data[key] for key in ("name", "n_subjects", "n_trials", "n_windows")),
        *(protocol["name"], run.info["n_folds"], ", which leak" * protocol["leaks"]),
    )
    products = describe_precision(scrutiny.study.settings.train.precision, jax.default_backend())
    rounding = f"; float32 products in {products} (train.precision)" * (products != "float32")
    _log.info("Learner: %s; devices: %s%s", run.method, describe_devices(), rounding)
    for name, counts in scrutiny.study.class_counts().items():
        _log.info("Trials of %s: %s", name, ", ".join(f"{n} {c}" for c, n in counts.items()))
    for text in scrutiny.warnings:
        _log.warning("%s", text)
