"""The report of one run."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeeg.data.examples.targets import Target
from jaxeeg.data.recordings.montages import REGIONS
from jaxeeg.evaluation.metrics import METRIC_NAMES
from jaxeeg.experiment.fields import flatten
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.scores import scoring
from jaxeeg.experiment.scores.results import baseline_name, judge, notices, score_table, state_score
from jaxeeg.report import score_figures as figures
from jaxeeg.report.page import Finding, Page, Plot, Section, Table
from jaxeeg.report.signal_section import signal_section

OUTCOMES = {  # The label and the tone of each outcome of `judge`.
    "better": ("beats the best baseline", "good"),
    "partly": ("beats the trivial baseline only", "doubtful"),
    "unclear": ("not established", "doubtful"),
    "no better": ("no better than the baseline", "bad"),
    "leaks": ("leaks", "bad"),
}


def run_page(workdir: Path) -> Page:
    """Gathers the report of the finished run in `workdir`."""
    run = Run(workdir)
    results, protocol, data = run.results, run.info["protocol"], run.info["data"]
    over = results["targets"][run.targets[0].name]["window"]["interval"]["over"]
    scores = (
        f"Low and high are the ends of the 95% interval over {over}. A trial's prediction is the "
        "vote or mean of its windows. Trivial is the score of the training majority or mean, and "
        "baseline the best score in that metric without EEG."
    )
    return Page(
        title=f"{run.method} on {data['name']}",
        subtitle=f"{describe_data(run)} {_describe_protocol(run)}",
        notices=notices(results),
        findings=[_finding(results, target) for target in run.targets],
        sections=[
            Section("Scores", tables=[Table("scores", scores, score_table(results))]),
            _predictions_section(run),
            _training_section(run.folds()),
            signal_section(run),
            Section("Config and versions", tables=provenance_tables(run)),
        ],
        leaks=protocol["leaks"],
        synthetic=data["synthetic"],
    )


def describe_data(run: Run) -> str:
    """Returns a sentence on the size of a run's data."""
    data, model = run.info["data"], run.info["input"]
    return (
        f"Subjects: {data['n_subjects']}. Trials: {data['n_trials']:,}. Windows: "
        f"{data['n_windows']:,} of {model['n_times'] / model['sfreq']:.4g} s, "
        f"{len(model['ch_names'])} channels at {model['sfreq']:g} Hz."
    )


def _describe_protocol(run: Run) -> str:
    protocol = run.info["protocol"]
    held_out = (
        "shuffled windows" if protocol["held_out"] == "windows" else f"whole {protocol['held_out']}"
    )
    subjects = "seen in training" if protocol["sees_subject"] else "new to the model"
    return f"Protocol: {protocol['name']}, which holds out {held_out}; subjects are {subjects}."


def _finding(results: Mapping[str, Any], target: Target) -> Finding:
    summary, (outcome, reason) = results["targets"][target.name], judge(results, target.name)
    score, (label, tone) = state_score(summary), OUTCOMES[outcome]
    return Finding(
        subject=f"{target.name} ({target.description})",
        figure=f"{summary['window']['scores'][summary['metric']]:.3f}",
        label=label,
        tone=tone,
        text=f"{score[0].upper()}{score[1:]} {reason}",
    )


def _predictions_section(run: Run) -> Section:
    plots, tables, images = [], [], run.image_predictions()
    predictions = None if all(target.classes for target in run.targets) else run.predictions()
    trials = {}
    for target in run.targets:
        name, summary = target.name, run.results["targets"][target.name]
        plots.append(_subjects_plot(name, summary))
        if predictions is None or target.classes:
            caption = f"{name}: held-out windows by true and predicted class."
            draw = partial(figures.plot_confusion, **summary["confusion"])
            plots.append(Plot(f"confusion {name}", caption, draw))
        else:
            rows = trials[name] = scoring.trial_rows(
                scoring.target_rows(predictions, target), target
            )
            caption = f"{name}: a point for each held-out trial; the dashed line is perfect."
            draw = partial(figures.plot_scatter, rows["y_true"], rows["y_pred"], name=name)
            plots.append(Plot(f"scatter {name}", caption, draw))
        if images is not None:
            plots += _region_plots(scoring.target_rows(images, target), target)
        tables += [_breakdown_table(name, summary, over) for over in ("subjects", "folds")]
    if {"valence", "arousal"} <= trials.keys():
        plots.append(_plane_plot(trials, next(t for t in run.targets if t.name == "valence")))
    return Section("Held-out predictions", plots, tables)


def _subjects_plot(name: str, summary: Mapping[str, Any]) -> Plot:
    metric, each = summary["metric"], pd.DataFrame(summary["subjects"]["each"])
    baseline = baseline_name(summary["window"]["best_baseline"], metric)
    columns = each["subject"].tolist(), each[metric], each["baseline"]
    return Plot(
        f"subjects {name}",
        f"{name}: each subject's score per window, beside the baseline ({baseline}).",
        partial(figures.plot_subject_scores, *columns, metric=METRIC_NAMES[metric]),
    )


def _breakdown_table(name: str, summary: Mapping[str, Any], over: str) -> Table:
    metric, breakdown = summary["metric"], summary[over]
    rows = pd.DataFrame(breakdown["each"]).rename(columns={"n": "windows"})
    caption = f"{name} by {over[:-1]}: {METRIC_NAMES[metric]} {breakdown['mean'][metric]:.3f}"
    if len(rows) > 1:
        caption += f" pooled, with an SD of {breakdown['sd'][metric]:.3f} over {len(rows)} {over}"
    caption += ". Where one lacks a class, its own score is of the others" * (metric != "rmse")
    return Table(f"{over} {name}", caption, rows, folded=True)


def _plane_plot(trials: Mapping[str, pd.DataFrame], valence: Target) -> Plot:
    both = trials["valence"].merge(trials["arousal"], on=["subject", "trial"])
    true, predicted = both[["y_true_x", "y_true_y"]], both[["y_pred_x", "y_pred_y"]]
    draw = partial(figures.plot_valence_arousal, true, predicted, midpoint=valence.midpoint)
    return Plot("valence arousal", "Held-out trials in the plane of valence and arousal.", draw)


def _region_plots(images: pd.DataFrame, target: Target) -> list[Plot]:
    region_of = {channel: region for region, channels in REGIONS.items() for channel in channels}
    rows = images.assign(region=images["channel"].map(region_of)).dropna(subset="region")
    if rows.empty:
        return []
    model, trivial = (
        scoring.headline(scoring.tally(rows, target, by="region", column=column), target)
        for column in ("y_pred", "trivial")
    )
    names = [region.replace("_", " ") for region in pd.unique(rows["region"])]
    metric = METRIC_NAMES[scoring.headline_metric(target)]
    caption = f"{target.name}: held-out images, by the brain region of their channel."
    draw = partial(figures.plot_scores, names, model, metric=metric, baselines=trivial)
    return [Plot(f"regions {target.name}", caption, draw)]


def _training_section(folds: list[dict[str, Any]]) -> Section:
    plots = []
    for member in folds[0].get("members", [""]):
        fits = [fold["members"][member] if member else fold for fold in folds]
        if fits[0].get("history"):
            caption = f"Learning curves{f' of {member}' if member else ''}, one for each fold."
            draw = partial(figures.plot_learning_curves, fits)
            plots.append(Plot(f"learning curves {member}", caption, draw))
    rows = [
        {"fold": fold["fold"], **{f"{part} windows": n for part, n in fold["sizes"].items()}}
        | ({"epoch kept": fold["best_epoch"]} if "best_epoch" in fold else {})
        | _texts(fold.get("chosen", {}))
        for fold in folds
    ]
    tables = [Table("folds", "Sizes and choices of each fold", pd.DataFrame(rows), folded=True)]
    searches = [
        {"fold": fold["fold"], **_texts(candidate), "score": candidate["score"]}
        for fold in folds
        for candidate in fold.get("search", [])
    ]
    if searches:
        caption = "Candidates searched, with their scores on validation data"
        tables.append(Table("search", caption, pd.DataFrame(searches), folded=True))
    return Section("Training", plots, tables)


def provenance_tables(run: Run) -> list[Table]:
    """Returns the tables that say how to repeat a run."""
    facts = run.info["versions"] | {key: run.info[key] for key in ("devices", "data")}
    return [
        Table(name, caption, pd.DataFrame(_texts(fields).items(), columns=["name", "value"]), True)
        for name, caption, fields in (
            ("config", "Config", run.config),
            ("versions", "Versions, devices and data", facts),
        )
    ]


def _texts(fields: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in flatten(fields).items()
    }
