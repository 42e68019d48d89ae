"""The report of a sweep."""

from __future__ import annotations

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeeg._csv import read_csv
from jaxeeg._files import read_json
from jaxeeg.evaluation.metrics import METRIC_NAMES, direction
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, Run
from jaxeeg.experiment.scores.results import judge, notices
from jaxeeg.experiment.studies.choice import describe_choice
from jaxeeg.experiment.studies.leaderboard import read_leaderboard
from jaxeeg.report.leaderboard import leaderboard_section
from jaxeeg.report.page import Finding, Page, Plot, Section, Table
from jaxeeg.report.run_page import OUTCOMES, describe_data, provenance_tables
from jaxeeg.report.score_figures import plot_scores

_NUMBERS = ("score", "low", "high", "trivial", "baseline", "validation", "published")
_METRIC_KEYS = {name: key for key, name in METRIC_NAMES.items()}


def sweep_page(workdir: Path) -> Page:
    """Gathers the report of the finished sweep in `workdir`."""
    sweep = read_json(workdir / "sweep.json", version=FORMAT_VERSION)
    text = read_csv(workdir / "sweep.csv")
    rows = text.assign(
        **{name: pd.to_numeric(text[name], errors="coerce").astype(float) for name in _NUMBERS},
        leaks=text["leaks"] == "True",
        adapted=text.get("adapted", ""),
    )
    runs = {point["name"]: Run(workdir / point["folder"]) for point in sweep["points"]}
    first = next(iter(runs.values()))
    datasets = ", ".join(dict.fromkeys(run.info["data"]["name"] for run in runs.values()))
    protocols = ", ".join(rows["protocol"].unique())
    plots = [_plot(part) for _, part in rows.groupby(["target", "metric", "per"], sort=False)]
    caption = (
        "Low and high are the ends of the 95% interval, over subjects (over trials where there is "
        "one subject). The baseline is the best score in that metric without EEG. Validation is "
        "balanced accuracy or RMSE per window of validation data: the column to choose by."
    )
    page = Page(
        title=f"Sweep of {len(runs)} runs on {datasets}",
        subtitle=f"{describe_data(first)} These are the first run's sizes. Protocol: {protocols}.",
        notices=list(dict.fromkeys([*sweep["notices"], *notices(first.results)])),
        findings=[
            *map(_choice_finding, sweep.get("choices", [])),
            *(_finding(part, runs) for _, part in rows.groupby(["target", "adapted"], sort=False)),
        ],
        sections=[
            Section("Scores", plots, [Table("scores", caption, _shown(rows))]),
            Section("Config and versions of the first run", tables=provenance_tables(first)),
        ],
        leaks=bool(rows["leaks"].any()),
        synthetic=bool((rows["synthetic"] == "True").any()),
    )
    if not sweep.get("reference"):
        return page
    board = leaderboard_section(read_leaderboard(workdir), sweep["reference"])
    each_run = Section("Each run", tables=page.sections[0].tables)
    title, sections = f"Leaderboard on {datasets}", [board, each_run, *page.sections[1:]]
    return dataclasses.replace(page, title=title, findings=[], sections=sections)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    """Drops the columns that are empty or said elsewhere."""
    table = rows.drop(columns=["folder", "synthetic", "leaks"])
    table["protocol"] += rows["leaks"].map({True: " (leaks)", False: ""})
    return table.loc[:, (table.notna() & (table != "")).any()]


def _choice_finding(choice: dict[str, Any]) -> Finding:
    subject, (label, tone) = f"{choice['target']}: the sweep's choice", OUTCOMES[choice["outcome"]]
    return Finding(subject, f"{choice['score']:.3f}", label, tone, describe_choice(choice))


def _finding(rows: pd.DataFrame, runs: dict[str, Run]) -> Finding:
    """States the best point of one target, preferring those that do not leak."""
    metric = rows["metric"].iloc[0]
    rows = rows[rows["metric"] == metric]
    sound = rows[rows["leaks"] == rows["leaks"].min()]
    best = sound.loc[(direction(_METRIC_KEYS[metric]) * sound["score"]).idxmax()]
    outcome, _ = judge(runs[best["point"]].results, best["target"])
    beating = sum(
        judge(runs[name].results, best["target"])[0] == "better" for name in rows["point"]
    )
    interval = f" (95% interval {best['low']:.3f} to {best['high']:.3f})" * pd.notna(best["low"])
    among = " among those that do not leak" * (len(sound) < len(rows))
    return Finding(
        subject=f"{best['target']}: the best {'adapted ' * bool(best['adapted'])}test score",
        figure=f"{best['score']:.3f}",
        label="leaks" if best["leaks"] else f"{beating} of {len(rows)} beat the best baseline",
        tone=OUTCOMES[outcome][1],
        text=(
            f"The best run{among} is {best['point']}: {metric} {best['score']:.3f} per "
            f"{best['per']}{interval}, against {best['baseline']:.3f} without EEG "
            f"({best['baseline_name']}). The best of several test scores is optimistic: choose on "
            "validation data, and test a difference with jaxeeg compare."
        ),
    )


def _plot(rows: pd.DataFrame) -> Plot:
    target, metric, per = rows.iloc[0][["target", "metric", "per"]]
    draw = partial(
        plot_scores,
        [
            row.point + " (adapted)" * bool(row.adapted) + " (leaks)" * row.leaks
            for row in rows.itertuples()
        ],
        rows["score"],
        metric=f"{metric} per {per}",
        intervals=rows[["low", "high"]],
        baselines=rows["baseline"],
        published=rows["published"],
    )
    lines = " Lines are 95% intervals." * bool(rows["low"].notna().any())
    return Plot(f"sweep {target} {metric}", f"{target}: {metric} of each run.{lines}", draw)
