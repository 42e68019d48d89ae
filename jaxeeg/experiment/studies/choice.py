"""Choosing among a sweep's points without their test scores, and what that choice is worth."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._csv import read_csv
from jaxeeg._files import digest
from jaxeeg.data.examples.targets import Target
from jaxeeg.evaluation.metrics import METRIC_NAMES, direction
from jaxeeg.experiment.folds import VALIDATION_FILE
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.scores import scoring
from jaxeeg.experiment.scores.results import judge, score_table, state_score, summarise


def validation_scores(run: Run, target: Target) -> tuple[float, np.ndarray]:
    """Returns the headline score per window of all folds' validation rows, and (folds,) of each.

    They are NaN unless every fold has such rows.
    """
    files = [run.fold_directory(k) / VALIDATION_FILE for k in range(run.info["n_folds"])]
    if not all(file.is_file() for file in files):
        return np.nan, np.full(len(files), np.nan)
    rows = scoring.target_rows(pd.concat(map(read_csv, files)), target)
    tallies = scoring.tally(rows, target, by="fold")
    return float(scoring.headline(tallies.sum(0), target)), scoring.headline(tallies, target)


def honest_choices(runs: Mapping[str, Run]) -> list[dict[str, Any]]:
    """Scores each fold's test rows by the point that its own validation rows prefer.

    Only points that test the same labels in the same folds are rivals: otherwise one's validation
    rows would be another's test rows. Nor are those that read more or less of a test subject.
    There is a choice for each set of two or more.

    Returns:
        For each choice: `target`, `among` (the points), `picks` (one a fold), `metric`, `score`,
        `low`, `high`, `baseline`, `baseline_name`, `leaks`, and `outcome` and `verdict` in words.
    """
    rivals: dict[tuple[Target, str], dict[str, np.ndarray]] = collections.defaultdict(dict)
    for name, run in runs.items():
        for target, key in _contests(run):
            _, by_fold = validation_scores(run, target)
            if not np.isnan(by_fold).any():
                rivals[target, key][name] = by_fold
    return [_choose(runs, target, each) for (target, _), each in rivals.items() if len(each) > 1]


def _contests(run: Run) -> Iterator[tuple[Target, str]]:
    predictions, protocol = run.predictions(), run.info["protocol"]
    # Shuffled windows are split one by one; otherwise points may cut a trial as they like.
    columns = ["fold", "subject", "trial", "y_true"] + ["start"] * (
        "windows" in protocol["held_out"]
    )
    for target in run.targets:
        tested = predictions.loc[predictions["target"] == target.name, columns].drop_duplicates()
        yield target, digest([tested.astype(str).to_numpy(), protocol["leaks"], run.adapted])


def _choose(
    runs: Mapping[str, Run], target: Target, validation: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    names, metric = list(validation), scoring.headline_metric(target)
    picks = [names[k] for k in np.argmax(direction(metric) * np.array([*validation.values()]), 0)]
    parts = []
    for name in dict.fromkeys(picks):
        rows = runs[name].predictions()
        parts.append(rows[np.array(picks)[rows["fold"]] == name])
    first = runs[picks[0]]
    results: dict[str, Any] = summarise(pd.concat(parts), [target], seed=first.settings.seed) | {
        "protocol": first.info["protocol"],
        "leaks": first.info.get("leaks", {}),
        "doubts": [doubt for name in picks for doubt in runs[name].info.get("doubts", [])],
    }
    row = score_table(results).iloc[0]
    outcome, reason = judge(results, target.name)
    return {
        "target": target.name,
        "among": names,
        "picks": picks,
        "metric": METRIC_NAMES[metric],
        **row[["score", "low", "high", "baseline", "baseline_name"]].to_dict(),
        "leaks": first.info["protocol"]["leaks"],
        "outcome": outcome,
        "verdict": f"{state_score(results['targets'][target.name])} {reason}",
    }


def describe_choice(choice: Mapping[str, Any]) -> str:
    """Returns one of `honest_choices` in words."""
    counts = collections.Counter(choice["picks"]).most_common()
    picks = "; ".join(f"{name} in {n} of {len(choice['picks'])} folds" for name, n in counts)
    return (
        f"Chosen on validation data among {len(choice['among'])} points ({picks}): "
        f"{choice['verdict']}"
    )
