"""Running a sweep, and the one table that it ends in.

A sweep's work directory holds a run for each point under points/, and:

- sweep.json: `points`, each with `name`, `folder` and `overrides`; and the runs' `notices`.
- sweep.csv: a row for each point, target and metric, with the columns `point`, `target`,
  `metric`, `per`, `score`, `low` and `high` (the 95% interval, for the headline metric),
  `trivial`, `baseline` and `baseline_name` (the best without EEG), `validation` (the networks'
  headline score at their chosen epochs, over all targets), `published`, `chosen` (what the folds'
  searches chose most often), `protocol`, `leaks`, `synthetic` and `folder`.
"""

from __future__ import annotations

import collections
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._csv import write_csv
from jaxeeg._files import write_json
from jaxeeg.errors import InputError, check_choice
from jaxeeg.evaluation.metrics import METRIC_NAMES
from jaxeeg.experiment.fields import Config, flatten, to_settings
from jaxeeg.experiment.run.provenance import check_workdir
from jaxeeg.experiment.run.runner import run_experiment
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, Run
from jaxeeg.experiment.scores.results import LEVELS, score_table
from jaxeeg.experiment.studies.grids import Point, Sweep, load_sweep, show

_log = logging.getLogger(__name__)


def run_sweep(
    spec: str | os.PathLike[str],
    workdir: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    axes: Mapping[str, Iterable[Any]] | None = None,
) -> pd.DataFrame:
    """Runs the points of a sweep that `workdir` does not hold yet, and returns its table.

    Several processes can make this call on one work directory, and share its points and folds.

    Args:
        spec: A config with `get_sweep()`, or any config when `axes` are given.
        workdir: Where the runs and the table go.
        overrides: Fields to set in every point, by dotted name.
        axes: Fields to vary, with their values.
    """
    sweep, configs = load_sweep(spec, overrides or {}, axes or {})
    return run_points(sweep, configs, Path(workdir).expanduser())


def run_points(sweep: Sweep, configs: Sequence[Config], workdir: Path) -> pd.DataFrame:
    """Runs a loaded sweep; `configs` has one config for each point."""
    check_choice("The sweep's `per`", sweep.per, LEVELS)
    for metric in sweep.metrics:
        check_choice("A metric of the sweep", metric, METRIC_NAMES)
    if (workdir / "config.json").exists():
        raise InputError(f"{workdir} holds a single run. Choose another folder for the sweep.")
    folders = [workdir / "points" / point.folder for point in sweep.points]
    for config, folder in zip(configs, folders, strict=True):
        check_workdir(folder, to_settings(config))

    runs = []
    for k, (point, config, folder) in enumerate(zip(sweep.points, configs, folders, strict=True)):
        _log.info("Point %d of %d: %s", k + 1, len(folders), point.name)
        runs.append(run_experiment(config, folder, wait=False))
    # Only now is there nothing better to do than to wait for other workers.
    for run, config in zip(runs, configs, strict=True):
        if not run.finished:
            run_experiment(config, run.path)

    pairs = list(zip(sweep.points, runs, strict=True))
    table = pd.DataFrame([row for point, run in pairs for row in _rows(sweep, point, run)])
    write_csv(workdir / "sweep.csv", table)
    content = {
        "points": [
            {"name": point.name, "folder": f"points/{point.folder}", "overrides": point.overrides}
            for point in sweep.points
        ],
        "notices": list(dict.fromkeys(text for run in runs for text in run.info["notices"])),
    }
    write_json(workdir / "sweep.json", content, version=FORMAT_VERSION)
    return table


def _rows(sweep: Sweep, point: Point, run: Run) -> Iterator[dict[str, Any]]:
    scores = score_table(run.results).set_index(["target", "per", "metric"])
    folds, protocol, data = run.folds(), run.info["protocol"], run.info["data"]
    published = point.published if data["name"] == sweep.dataset else {}
    for target, summary in run.results["targets"].items():
        per = sweep.per if sweep.per in summary else "window"
        metrics = [metric for metric in sweep.metrics if metric in summary[per]["scores"]]
        for metric in metrics or [summary["metric"]]:
            yield {
                "point": point.name,
                "target": target,
                "metric": METRIC_NAMES[metric],
                "per": per,
                **scores.loc[target, per, METRIC_NAMES[metric]].to_dict(),
                "validation": _validation_score(folds) if metric == summary["metric"] else np.nan,
                "published": published.get(target, {}).get(metric, np.nan),
                "chosen": _usual_choice(folds),
                "protocol": protocol["name"],
                "leaks": protocol["leaks"],
                "synthetic": data["synthetic"],
                "folder": f"points/{point.folder}",
            }


def _validation_score(folds: list[dict[str, Any]]) -> float:
    scores = [
        epoch.get("validation_score")
        for fold in folds
        for epoch in fold.get("history", [])
        if epoch["epoch"] == fold["best_epoch"]
    ]
    return float(pd.Series(scores, dtype=float).mean())


def _usual_choice(folds: list[dict[str, Any]]) -> str:
    searched = [fold["chosen"] for fold in folds if fold.get("search")]
    choices = collections.Counter(
        " ".join(f"{name}={show(value)}" for name, value in flatten(chosen).items())
        for chosen in searched
    )
    return choices.most_common(1)[0][0] if choices else ""
