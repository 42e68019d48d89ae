"""Whether runs differ, judged on the rows that they all held out."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg.buckets.mirror import shown
from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.evaluation.metrics import METRIC_NAMES
from jaxeeg.evaluation.statistics import SIGNIFICANCE, PairedDifference, holm, paired_difference
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.scores import scoring
from jaxeeg.experiment.scores.results import notices

_KEY = ["subject", "trial", "window"]
_REMEDY = "Train both with the same data, window, task and split settings."
_log = logging.getLogger(__name__)


def compare_runs(workdirs: Sequence[str | os.PathLike[str]]) -> pd.DataFrame:
    """Compares each run with the first, subject by subject; trial by trial for one subject.

    Returns:
        A row for each later run and target: run, reference, target, metric; score and
        reference_score, as in their results.json, and baseline, the best without EEG; difference
        (run minus reference) with its 95% interval low and high, over `n` units that `over` names;
        effect_size (Cohen's d_z); p_value (two-sided, by sign flips) and p_corrected (Holm's, over
        all rows); adapted ("run", "reference", both or ""); leaks (whether either run does)
        and synthetic.

    Raises:
        InputError: The runs did not hold out the same rows.
    """
    if len(workdirs) < 2:
        raise InputError("A comparison needs two or more runs. Give their work directories.")
    reference, *others = runs = [Run(workdir) for workdir in workdirs]
    expected = _held_out(reference)
    table = pd.DataFrame([row for run in others for row in _compare(run, reference, expected)])
    for notice in dict.fromkeys(notice for run in runs for notice in notices(run.results)):
        _log.warning("%s", notice)
    return table.assign(
        p_corrected=holm(table["p_value"].to_numpy()),
        leaks=table.pop("leaks"),
        synthetic=any(run.info["data"]["synthetic"] for run in runs),
    )


def _held_out(run: Run) -> dict[Target, pd.DataFrame]:
    predictions = run.predictions().sort_values(_KEY)
    return {target: scoring.target_rows(predictions, target) for target in run.targets}


def _compare(
    run: Run, reference: Run, expected: dict[Target, pd.DataFrame]
) -> Iterator[dict[str, Any]]:
    found = _held_out(run)
    if reason := _mismatch(run, reference, found, expected):
        raise InputError(f"{reference.path} and {run.path} cannot be compared: {reason}. {_REMEDY}")
    if any(not rows["fold"].equals(expected[target]["fold"]) for target, rows in found.items()):
        _log.warning("%s has other folds than %s, which adds noise.", run.path, reference.path)
    if run.info["data"]["fingerprint"] != reference.info["data"]["fingerprint"]:
        _log.warning("%s and %s were trained on different files.", run.path, reference.path)
    for target, rows in expected.items():
        metric, unit = scoring.headline_metric(target), scoring.independent_unit(rows)
        before, after = (
            each.results["targets"][target.name]["window"] for each in (reference, run)
        )
        paired = compare_rows(found[target], rows, target, seed=reference.settings.seed)
        yield {
            "run": shown(run.path),
            "reference": shown(reference.path),
            "target": target.name,
            "metric": METRIC_NAMES[metric],
            "n": rows[unit[0]].nunique(),
            "over": unit[1],
            "score": after["scores"][metric],
            "reference_score": before["scores"][metric],
            "baseline": before["baselines"][before["best_baseline"]][metric],
            "difference": paired.mean,
            "low": paired.low,
            "high": paired.high,
            "effect_size": paired.effect_size,
            "p_value": paired.p_value,
            "leaks": any(each.info["protocol"]["leaks"] for each in (reference, run)),
            "adapted": ", ".join(
                k for k, v in {"run": run, "reference": reference}.items() if v.adapted
            ),
        }


def compare_rows(
    rows: pd.DataFrame, reference: pd.DataFrame, target: Target, *, seed: int
) -> PairedDifference:
    """Returns the headline score of `rows` minus that of `reference`, paired by subject.

    Both are `scoring.target_rows` of the same subjects, or of the same trials of one subject, in
    the same order. Several seeds' rows may be concatenated: a subject still counts once.
    """
    unit, _ = scoring.independent_unit(reference)
    if unit != "subject":
        rows = rows.assign(**{unit: reference[unit].to_numpy()})
    after, before = (scoring.tally(each, target, by=unit) for each in (rows, reference))
    differences = scoring.unit_scores(after, target) - scoring.unit_scores(before, target)
    return paired_difference(differences, seed=seed, freedom=scoring.freedom(before, target))


def _mismatch(
    run: Run,
    reference: Run,
    found: dict[Target, pd.DataFrame],
    expected: dict[Target, pd.DataFrame],
) -> str:
    """Returns how the held-out rows of two runs differ, or "" if they do not."""
    if found.keys() != expected.keys():
        targets = (", ".join(f"{t.name} ({t.description})" for t in r) for r in (expected, found))
        return "one predicts {} and the other {}".format(*targets)
    grains = [each.info["protocol"]["held_out"] for each in (reference, run)]
    if grains[0] != grains[1]:
        return "their held-out rows differ, as one holds out {} and the other {}".format(*grains)
    for target, rows in expected.items():
        keys = [pd.MultiIndex.from_frame(each[_KEY]) for each in (rows, found[target])]
        if not keys[0].equals(keys[1]):
            unshared = keys[0].symmetric_difference(keys[1])
            return f"their held-out rows differ ({len(unshared):,} windows are in only one)"
        for columns, what in (
            (["start", "stop"], "span other times"),
            (["y_true"], "have other labels"),
        ):
            if not np.allclose(rows[columns], found[target][columns], rtol=1e-9, atol=1e-6):
                return f"their held-out rows differ (the same windows {what})"
    return ""


def describe_comparison(table: pd.DataFrame) -> list[str]:
    """Returns a plain sentence for each row of `compare_runs`."""
    return [
        f"{row.target}: {row.run}{' (adapted)' * ('run' in row.adapted)} {_outcome(row)} "
        f"{row.reference}{' (adapted)' * ('reference' in row.adapted)} ({row.metric} "
        f"{row.difference:+.3f}{_evidence(row)})."
        + " A run leaks, so this says nothing about new trials or people."
        * bool(row.leaks)
        for row in table.itertuples()
    ]


def _outcome(row: Any) -> str:
    if not row.p_corrected <= SIGNIFICANCE or row.low < 0 < row.high:
        return "cannot be told apart from"
    lower_is_better = row.metric == METRIC_NAMES["rmse"]
    return "is better than" if (row.difference < 0) == lower_is_better else "is worse than"


def _evidence(row: Any) -> str:
    if row.n < 2:
        return ", on one trial"
    return (
        f", 95% interval {row.low:+.3f} to {row.high:+.3f} over {row.n} {row.over}, "
        f"corrected p = {row.p_corrected:.2g}"
    )
