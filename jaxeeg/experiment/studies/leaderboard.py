"""Several methods on the same folds, each set against one of them."""

from __future__ import annotations

import collections
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._csv import read_csv
from jaxeeg.data.examples.targets import Target
from jaxeeg.evaluation.metrics import METRIC_NAMES, direction
from jaxeeg.evaluation.statistics import holm
from jaxeeg.experiment.run.workdir import Run, network_fits
from jaxeeg.experiment.scores import scoring
from jaxeeg.experiment.scores.results import baseline_name, summarise_level
from jaxeeg.experiment.studies.compare import compare_rows
from jaxeeg.experiment.studies.grids import Point

LEADERBOARD_FILE = "leaderboard.csv"
_KEY = ["subject", "trial", "window"]


def rank(reference: str, pairs: Sequence[tuple[Point, Run]]) -> pd.DataFrame:
    """Returns a row for each method and target: the best first, and adapted ones apart.

    Points that differ only in their seed are one method, whose predictions are pooled.

    Returns:
        target, method, adapted (what is read of a test subject), metric, score with its 95%
        interval low and high; difference from the reference on the windows that both scored, with
        difference_low, difference_high and p_corrected (Holm's, over the table); baseline and
        baseline_name; parameters (of its networks), seconds (to train all folds, for one seed),
        seeds, leaks and synthetic.
    """
    methods = collections.defaultdict(list)
    for point, run in pairs:
        methods[re.sub(r" seed=\d+", "", point.name)].append(run)
    rows = []
    for name, runs in methods.items():
        # Under a grid, each method meets the reference with the same values.
        own = [
            other
            for other in methods
            if other.partition(" ")[0] == reference and name.endswith(other[len(reference) :])
        ]
        rival = max(own, key=len, default=None)
        for target in runs[0].targets:
            rows.append(
                {"target": target.name, "method": name}
                | _row(runs, target, [] if rival in (name, None) else methods[rival])
            )
    table = pd.DataFrame(rows)
    tested = table["p_corrected"].notna()
    table.loc[tested, "p_corrected"] = holm(table.loc[tested, "p_corrected"].to_numpy(float))
    return table.sort_values(["target", "adapted", "order"], ignore_index=True).drop(
        columns="order"
    )


def _row(runs: Sequence[Run], target: Target, reference: Sequence[Run]) -> dict[str, Any]:
    rows, metric = _pooled(runs, target), scoring.headline_metric(target)
    level = summarise_level(rows, target)
    score, best, difference = level["scores"][metric], level["best_baseline"], [np.nan] * 4
    if reference and target in reference[0].targets:
        ours, theirs = (
            each.set_index(["seed", *_KEY, "stop"], drop=False)
            for each in (rows, _pooled(reference, target))
        )
        if len(both := ours.index.intersection(theirs.index)):
            common = (each.loc[both].reset_index(drop=True) for each in (ours, theirs))
            paired = compare_rows(next(common), next(common), target, seed=0)
            difference = [paired.mean, paired.low, paired.high, paired.p_value]
    folds = [run.folds() for run in runs]
    return {
        "adapted": runs[0].adapted,
        "metric": METRIC_NAMES[metric],
        "score": score,
        "low": level["interval"]["low"],
        "high": level["interval"]["high"],
        **dict(
            zip(
                ("difference", "difference_low", "difference_high", "p_corrected"),
                difference,
                strict=True,
            )
        ),
        "baseline": level["baselines"][best][metric],
        "baseline_name": baseline_name(best, metric),
        "parameters": sum(fit.get("n_parameters", 0) for fit in network_fits(folds[0][0]))
        or np.nan,
        "seconds": np.mean([sum(fold.get("seconds", np.nan) for fold in each) for each in folds]),
        "seeds": len(runs),
        "leaks": any(run.info["protocol"]["leaks"] for run in runs),
        "synthetic": runs[0].info["data"]["synthetic"],
        "order": -direction(metric) * score,
    }


def _pooled(runs: Sequence[Run], target: Target) -> pd.DataFrame:
    tables = [run.predictions().assign(seed=run.settings.seed) for run in runs]
    return scoring.target_rows(
        pd.concat(tables).round({"stop": 4}).sort_values([*_KEY, "seed"]), target
    )


def read_leaderboard(workdir: Path) -> pd.DataFrame:
    """Reads the table of `rank` from a sweep's work directory."""
    table = read_csv(workdir / LEADERBOARD_FILE)
    flags = {name: table[name] == "True" for name in ("leaks", "synthetic")}
    numeric = table.columns.difference(
        [*flags, "target", "method", "adapted", "metric", "baseline_name"]
    )
    return table.assign(
        **flags, **{name: pd.to_numeric(table[name], errors="coerce") for name in numeric}
    )


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Returns the table of `rank` in few columns, for people."""

    def between(low: str, high: str, form: str) -> list[str]:
        return [
            "" if pd.isna(a) else f"{a:{form}} to {b:{form}}"
            for a, b in table[[low, high]].to_numpy(float)
        ]

    def text(column: str, form: str) -> list[str]:
        return [
            "" if pd.isna(value) else f"{value:{form}}" for value in table[column].astype(float)
        ]

    marks = table["adapted"].map(lambda read: " (adapted)" * bool(read)) + table["leaks"].map(
        {True: " (leaks)", False: ""}
    )
    shown = pd.DataFrame(
        {
            "target": table["target"],
            "method": table["method"].str.replace(":adapted", "") + marks,
            "score": text("score", ".3f"),
            "95% interval": between("low", "high", ".3f"),
            "difference": text("difference", "+.3f"),
            "its interval": between("difference_low", "difference_high", "+.3f"),
            "p": text("p_corrected", ".2g"),
            "no EEG": text("baseline", ".3f"),
            "parameters": text("parameters", ",.0f"),
            "seconds": text("seconds", ",.0f"),
        }
    )
    return shown if shown["target"].nunique() > 1 else shown.drop(columns="target")
