"""The leakage audit: one method under leaky and sound splits, with true and shuffled labels."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeeg._csv import write_csv
from jaxeeg._files import read_json, write_json
from jaxeeg.buckets.mirror import push
from jaxeeg.errors import InputError
from jaxeeg.evaluation.metrics import METRIC_NAMES, direction
from jaxeeg.experiment.fields import Config, to_settings, with_overrides
from jaxeeg.experiment.run.provenance import begun_run, check_workdir
from jaxeeg.experiment.run.runner import run_experiment
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, Run, fetch_records
from jaxeeg.experiment.scores.leaks import PAIR_COLUMNS
from jaxeeg.experiment.scores.scrutiny import Scrutiny
from jaxeeg.experiment.study import Study

WINDOWS, TRIALS, SUBJECTS = "shuffled windows", "whole trials", "whole subjects"
COLUMNS = [*PAIR_COLUMNS, "crosses"]
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Audit:
    """The outcome of `run_audit`.

    Attributes:
        table: A row for each target and run: target, split, remove_baseline, labels ("true" or
            "shuffled"), metric, score, low and high (its 95% interval), baseline (the best
            score without EEG) and leaks.
        leakage: For each target, how much better shuffled windows score than whole trials, with
            true labels and the config's own `features.remove_baseline`.
        sentences: The same in words, for each target.
        overlaps: The pairs of trials that share signal and lie on both sides of a sound split.
        notices: What the runs on whole trials and subjects say, their leaks first, and what was
            left out.
        folders: The runs, relative to the work directory.
    """

    table: pd.DataFrame
    leakage: dict[str, float]
    sentences: list[str]
    overlaps: pd.DataFrame
    notices: list[str]
    folders: list[str]

    @property
    def overlap_sentence(self) -> str:
        """Says whether any signal is on both sides of a split."""
        if self.overlaps.empty:
            return "No two trials on opposite sides of a split share signal."
        first = self.overlaps.iloc[0]
        return (
            f"Pairs of trials that share signal across a split: {len(self.overlaps)}, such as "
            f"subject {first.subject} trial {first.trial} and subject {first.other_subject} trial "
            f"{first.other_trial} ({first.shared}). Those splits leak too: remove the copies or "
            "end the overlaps."
        )


def run_audit(config: Config, workdir: str | os.PathLike[str]) -> Audit:
    """Trains up to twelve variants of `config` in `workdir`, or those that it does not hold yet."""
    path = fetch_records(workdir)
    if path.is_file() or any((path / name).exists() for name in ("config.json", "sweep.json")):
        raise InputError(f"{path} is a file, a run or a sweep. Give the audit a folder of its own.")
    study = Study(to_settings(config))
    splits, treatments, notices = _plan(study)
    variants = {
        (split, removed, labels): with_overrides(
            config,
            splits[split]
            | {"features.remove_baseline": removed, "task.shuffle_labels": labels == "shuffled"}
            | {"train.refit": False},
        )
        for removed, split, labels in itertools.product(treatments, splits, ("true", "shuffled"))
    }
    for key, variant in variants.items():
        check_workdir(path / _folder(*key), to_settings(variant))
    # A split that cannot be made is refused before any training is spent.
    sound = [(split, False, "true") for split in list(splits)[1:]]
    studies = [_study(variants[key], path / _folder(*key)) for key in sound]
    with contextlib.suppress(InputError):  # the config's own split need not suit the data
        studies += [study] * bool(not study.protocol.leaks and study.folds())
    overlaps = find_overlaps(studies)

    rows: list[dict[str, Any]] = []
    for number, (key, variant) in enumerate(variants.items(), start=1):
        _log.info("Run %d of %d: %s", number, len(variants), _folder(*key))
        rows += _rows(run_experiment(variant, path / _folder(*key)), *key)
    table = pd.DataFrame(rows).sort_values("target", kind="stable")
    own = table[table["remove_baseline"] == study.settings.features.remove_baseline]
    conclusions = {name: conclude(part) for name, part in own.groupby("target", sort=False)}
    told = [
        text.replace("LEAKS:", f"LEAKS with {key[0]} held out:", 1)
        for key in sound
        for text in Run(path / _folder(*key)).info["notices"]
    ]
    content = {
        "table": table.to_dict("records"),
        "leakage": {name: gain for name, (gain, _) in conclusions.items()},
        "sentences": [sentence for _, sentence in conclusions.values()],
        "overlaps": overlaps.to_dict("records"),
        "notices": sorted(
            dict.fromkeys([*told, *notices]), key=lambda t: not t.startswith("LEAKS")
        ),
        "folders": [_folder(*key) for key in variants],
    }
    write_csv(path / "audit.csv", table.assign(synthetic=study.dataset.synthetic))
    write_json(path / "audit.json", content, version=FORMAT_VERSION)
    push(path)
    return read_audit(path)


def find_overlaps(studies: Sequence[Study]) -> pd.DataFrame:
    """Lists the pairs of trials that share signal, and the protocols that each `crosses`."""
    by_protocol = {study.protocol.name: study for study in reversed(studies)}
    pairs = pd.concat(
        Scrutiny(study, study.folds()).leakage.pairs.assign(crosses=name)
        for name, study in reversed(by_protocol.items())
    )
    return pairs.groupby(PAIR_COLUMNS, as_index=False)["crosses"].agg(", ".join)


def _study(config: Config, workdir: Path) -> Study:
    return Study(to_settings(config), begun_run(workdir))


def read_audit(workdir: Path) -> Audit:
    """Reads the finished audit in `workdir`."""
    content = read_json(workdir / "audit.json", version=FORMAT_VERSION)
    content["table"] = pd.DataFrame(content["table"]).astype({"low": float, "high": float})
    content["overlaps"] = pd.DataFrame(content["overlaps"], columns=COLUMNS)
    return Audit(**content)


def _plan(study: Study) -> tuple[dict[str, dict[str, Any]], list[bool], list[str]]:
    """Returns the overrides of each split, the values of `remove_baseline`, and notices."""
    settings, protocol, notices = study.settings, study.protocol, []
    if not study.windows["window"].any():
        raise InputError(
            "Each trial is a single window, so there are no windows to shuffle. Audit with "
            "shorter ones, as in --config.window.seconds=1."
        )
    windows, trials = "window_kfold", "trial_kfold"
    if protocol.per_subject:
        windows, trials = "within_subject_windows", "within_subject"
    splits: dict[str, dict[str, Any]] = {
        WINDOWS: {"split.protocol": windows},
        TRIALS: {"split.protocol": trials},
    }
    n_subjects = study.windows["subject"].nunique()
    if n_subjects > 1:
        name = "loso" if protocol.name == "loso" else "subject_kfold"
        folds = min(settings.split.folds, n_subjects)
        splits[SUBJECTS] = {"split.protocol": name, "split.folds": folds}
    else:
        notices.append("Whole subjects could not be held out, as there is only one.")
    if settings.window.baseline_seconds or study.dataset.trials["n_baseline"].all():
        return splits, [False, True], notices
    notices.append(
        "Baseline removal was not audited, as some trials have no resting baseline. Set "
        "window.baseline_seconds to take one from the start of each trial."
    )
    return splits, [False], notices


def _folder(split: str, removed: bool, labels: str) -> str:
    return f"runs/{split.split()[1]}-{'baseline-removed' if removed else 'plain'}-{labels}-labels"


def _rows(run: Run, split: str, removed: bool, labels: str) -> Iterator[dict[str, Any]]:
    for target, summary in run.results["targets"].items():
        metric, window = summary["metric"], summary["window"]
        yield {
            "target": target,
            "split": split,
            "remove_baseline": removed,
            "labels": labels,
            "metric": METRIC_NAMES[metric],
            "score": window["scores"][metric],
            "low": window["interval"]["low"],
            "high": window["interval"]["high"],
            "baseline": window["baselines"][window["best_baseline"]][metric],
            "leaks": run.info["protocol"]["leaks"],
        }


def conclude(rows: pd.DataFrame) -> tuple[float, str]:
    """Returns what leakage gains, and that in words, for one target and treatment of baselines."""
    first, score = rows.iloc[0], rows.set_index(["labels", "split"])["score"].to_dict()
    sign = direction({name: key for key, name in METRIC_NAMES.items()}[first["metric"]])
    gain = sign * (score["true", WINDOWS] - score["true", TRIALS])
    baseline = rows.set_index(["labels", "split"])["baseline"]["true", TRIALS]
    lead = sign * (score["true", WINDOWS] - baseline)
    if gain <= 0:
        share = "shuffling windows gains nothing"
    elif gain >= lead:
        share = f"leakage gains {gain:.3f}, and without it the model does not beat {baseline:.3f}"
        share += ", the score without EEG"
    else:
        share = f"{gain:.3f} of the score is leakage, which is {gain / lead:.0%} of its lead over "
        share += f"the {baseline:.3f} reached without EEG"
    if "leaks" in rows and rows.set_index(["labels", "split"])["leaks"]["true", TRIALS]:
        share += ". Whole trials leak too, so there may be more"
    return float(gain), (
        f"{'With' if first['remove_baseline'] else 'Without'} baseline removal, {first['metric']} "
        f"is {_list_scores(score, 'true')}: {share}. Random labels score "
        f"{_list_scores(score, 'shuffled')}."
    )


def _list_scores(scores: Mapping[tuple[str, str], float], labels: str) -> str:
    parts = [f"{value:.3f} on {split}" for (kind, split), value in scores.items() if kind == labels]
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
