"""Whether runs differ, judged on the rows that they all held out."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.evaluation.metrics import METRIC_NAMES
from jaxeeg.evaluation.statistics import SIGNIFICANCE, holm, paired_difference
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.scores import scoring

_KEY = ["subject", "trial", "window"]
_REMEDY = "Train both with the same data, window, task and split settings."
_log = logging.getLogger(__name__)


def compare_runs(workdirs: Sequence[str | os.PathLike[str]]) -> pd.DataFrame:
    """Compares each run with the first, subject by subject; trial by trial for one subject.

    Returns:
        A row for each later run and target: run, reference, target, metric; score and
        reference_score, the means over `n` units that `over` names, and baseline, the same without
        EEG; difference (run minus reference) with its 95% interval low and high; effect_size
        (Cohen's d_z); p_value (two-sided, by sign flips) and p_corrected (Holm's, over all rows);
        leaks and synthetic.

    Raises:
        InputError: The runs did not hold out the same rows.
    """
    if len(workdirs) < 2:
        raise InputError("A comparison needs two or more runs. Give their work directories.")
    reference, *others = runs = [Run(workdir) for workdir in workdirs]
    expected = _held_out(reference)
    table = pd.DataFrame([row for run in others for row in _compare(run, reference, expected)])
    for notice in dict.fromkeys(notice for run in runs for notice in run.info["notices"]):
        _log.warning("%s", notice)
    return table.assign(
        p_corrected=holm(table["p_value"].to_numpy()),
        leaks=reference.info["protocol"]["leaks"],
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
        unit, over = scoring.independent_unit(rows)
        before = scoring.headline(scoring.tally(rows, target, by=unit), target)
        after = scoring.headline(scoring.tally(found[target], target, by=unit), target)
        best = reference.results["targets"][target.name]["window"]["best_baseline"]
        baseline = scoring.headline(scoring.baseline_tallies(rows, target, by=unit)[best], target)
        paired = paired_difference(after - before, seed=reference.settings.seed)
        yield {
            "run": str(run.path),
            "reference": str(reference.path),
            "target": target.name,
            "metric": METRIC_NAMES[scoring.headline_metric(target)],
            "n": len(before),
            "over": over,
            "score": after.mean(),
            "reference_score": before.mean(),
            "baseline": baseline.mean(),
            "difference": paired.mean,
            "low": paired.low,
            "high": paired.high,
            "effect_size": paired.effect_size,
            "p_value": paired.p_value,
        }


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
        f"{row.target}: {row.run} {_outcome(row)} {row.reference} ({row.metric} "
        f"{row.difference:+.3f}{_evidence(row)})."
        for row in table.itertuples()
    ]


def _outcome(row: Any) -> str:
    if not row.p_corrected <= SIGNIFICANCE:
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
