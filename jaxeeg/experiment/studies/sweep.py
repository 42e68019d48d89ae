"""Running a sweep, and the one table that it ends in.

A sweep's work directory holds a run for each point under points/, and:

- sweep.json: `points`, each with `name`, `folder` and `overrides`; the runs' `notices`; and
  `choices`, from `honest_choices`.
- sweep.csv: a row for each point, target and metric, with the columns `point`, `target`,
  `metric`, `per`, `score`, `low` and `high` (the 95% interval, for the headline metric),
  `trivial`, `baseline` and `baseline_name` (the best without EEG), `validation` (the target's
  headline score per window of validation data), `published`, `chosen` (what the folds' searches
  chose most often), `protocol`, `adapted` (what is read of a test subject; such rows come last),
  `leaks`, `synthetic` and `folder`.
- leaderboard.csv, if the sweep has a `reference`: the table of `rank`.
"""

from __future__ import annotations

import collections
import functools
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._csv import write_csv
from jaxeeg._files import write_json
from jaxeeg.buckets.mirror import Place, push
from jaxeeg.errors import InputError, check_choice
from jaxeeg.evaluation.metrics import METRIC_NAMES
from jaxeeg.experiment.fields import Config, flatten, to_settings
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.run.frameworks import make_room_for_pytorch
from jaxeeg.experiment.run.provenance import check_workdir
from jaxeeg.experiment.run.runner import run_experiment, run_validated
from jaxeeg.experiment.run.unused import unused_fields
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, Run, fetch_records
from jaxeeg.experiment.scores.results import LEVELS, score_table
from jaxeeg.experiment.studies.choice import honest_choices, validation_scores
from jaxeeg.experiment.studies.grids import Point, Sweep, load_sweep, show
from jaxeeg.experiment.studies.leaderboard import LEADERBOARD_FILE, rank
from jaxeeg.experiment.study import Study

_NO_VALIDATION = (
    "Some points have a fold without validation data, so they cannot be chosen honestly. Raise "
    "split.validation, or add data."
)
_log = logging.getLogger(__name__)


def run_sweep(
    spec: str | os.PathLike[str],
    workdir: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    axes: Mapping[str, Iterable[Any]] | None = None,
    trust_code: bool = False,
    add: Iterable[str | os.PathLike[str] | Point] = (),
    wait: bool = True,
) -> pd.DataFrame:
    """Runs the points of a sweep that `workdir` does not hold yet, and returns its table.

    Several processes can make this call on one work directory, and share its points and folds.

    Args:
        spec: A config with `get_sweep()`, or any config when `axes` are given.
        workdir: The folder or URL for the runs and the table.
        overrides: Fields to set in every point, by dotted name.
        axes: Fields to vary, with their values.
        trust_code: Whether code that a JSON config names may be run.
        add: Further points: configs by name or file, or `Point`s.
        wait: Whether to wait for folds that other workers hold. Without that the table may be
            empty, and is then left to the last of them.
    """
    sweep, configs = load_sweep(spec, overrides or {}, axes or {}, trust_code=trust_code, add=add)
    return run_points(sweep, configs, workdir, wait=wait)


def run_points(
    sweep: Sweep, configs: Sequence[Config], place: Place, *, wait: bool = True
) -> pd.DataFrame:
    """Runs a loaded sweep; `configs` has one config for each point."""
    workdir = fetch_records(place)
    make_room_for_pytorch([to_settings(config) for config in configs])
    check_choice("The sweep's `per`", sweep.per, LEVELS)
    for metric in sweep.metrics:
        check_choice("A metric of the sweep", metric, METRIC_NAMES)
    if (workdir / "config.json").exists():
        raise InputError(f"{workdir} holds a single run. Choose another folder for the sweep.")
    folders = [workdir / "points" / point.folder for point in sweep.points]
    for config, folder in zip(configs, folders, strict=True):
        check_workdir(folder, to_settings(config))

    # A leaderboard's points are whole recipes, and their fields are no axes.
    idle = [] if sweep.reference else _idle_axes(sweep.points, configs)
    for text in idle:
        _log.warning("%s", text)

    finish = _run_plainly if sweep.reference else run_validated
    busy, refusals = [], {}
    for k, (point, config, folder) in enumerate(zip(sweep.points, configs, folders, strict=True)):
        _log.info("Point %d of %d: %s", k + 1, len(folders), point.name)
        try:
            if not finish(config, folder, wait=False):
                busy.append((config, folder))
        except InputError as error:
            # One method that cannot take a montage does not end a leaderboard.
            if not sweep.reference or point.name.split()[0] == sweep.reference or folder.exists():
                raise
            refusals[point.name] = f"{point.name} is left out: {error}"
            _log.warning("%s", refusals[point.name])
    # Only now is there nothing better to do than to wait for other workers.
    while busy:
        before, busy = busy, [each for each in busy if not finish(*each, wait=wait)]
        if len(busy) == len(before):
            return pd.DataFrame()

    pairs = [
        (point, Run(folder))
        for point, folder in zip(sweep.points, folders, strict=True)
        if point.name not in refusals
    ]
    table = pd.DataFrame([row for point, run in pairs for row in _rows(sweep, point, run)])
    table = table.sort_values("adapted", kind="stable", ignore_index=True)
    write_csv(workdir / "sweep.csv", table)
    if sweep.reference:
        write_csv(workdir / LEADERBOARD_FILE, rank(sweep.reference, pairs))
    notices = [*idle, *refusals.values()] + [
        text for _, run in pairs for text in run.info["notices"]
    ]
    notices += [_NO_VALIDATION] * bool(table["validation"].isna().any() and not sweep.reference)
    content = {
        "points": [
            {"name": point.name, "folder": f"points/{point.folder}", "overrides": point.overrides}
            for point, _ in pairs
        ],
        "notices": list(dict.fromkeys(notices)),
        "reference": sweep.reference,
        "choices": [] if sweep.reference else honest_choices({p.name: run for p, run in pairs}),
    }
    write_json(workdir / "sweep.json", content, version=FORMAT_VERSION)
    push(workdir)
    return table


def _run_plainly(config: Config, workdir: Path, *, wait: bool = True) -> bool:
    """A leaderboard chooses nothing, so its methods are not fitted again for validation scores."""
    return run_experiment(config, workdir, wait=wait).finished


def _idle_axes(points: Sequence[Point], configs: Sequence[Config]) -> list[str]:
    """Returns a sentence for each field that the sweep varies and none of its points reads."""

    @functools.cache
    def unused(k: int) -> dict[str, bool]:
        return unused_fields(make_learner(Study(to_settings(configs[k])).problem))

    fields = dict.fromkeys(field for point in points for field in point.overrides)
    return [
        f"The sweep varies {field}, which none of its runs reads, so its values score alike. "
        "Vary another field, or choose the parts that read it."
        for field in fields
        if len({show(point.overrides.get(field)) for point in points}) > 1
        and all(field in unused(k) for k in range(len(points)))
    ]


def _rows(sweep: Sweep, point: Point, run: Run) -> Iterator[dict[str, Any]]:
    scores = score_table(run.results).set_index(["target", "per", "metric"])
    folds, protocol, data = run.folds(), run.info["protocol"], run.info["data"]
    published = point.published if data["name"] == sweep.dataset else {}
    validation = {target.name: validation_scores(run, target)[0] for target in run.targets}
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
                "validation": validation[target],
                "published": published.get(target, {}).get(metric, np.nan),
                "chosen": _usual_choice(folds),
                "protocol": protocol["name"],
                "adapted": run.adapted,
                "leaks": protocol["leaks"],
                "synthetic": data["synthetic"],
                "folder": f"points/{point.folder}",
            }


def _usual_choice(folds: list[dict[str, Any]]) -> str:
    searched = [fold["chosen"] for fold in folds if fold.get("search")]
    choices = collections.Counter(
        " ".join(f"{name}={show(value)}" for name, value in flatten(chosen).items())
        for chosen in searched
    )
    return choices.most_common(1)[0][0] if choices else ""
