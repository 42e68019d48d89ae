"""Figures of scores and predictions."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxeeg.errors import InputError
from jaxeeg.report.style import BLUE, GREY, INK, ORANGE, legend_above, literal, new_figure, styled

_MAX_NAMED_SUBJECTS = 40
_MAX_WRITTEN_CLASSES = 10
_MAX_TIMELINE_POINTS = 4000


@styled()
def plot_subject_scores(
    subjects: Sequence[str], scores: ArrayLike, baselines: ArrayLike, *, metric: str
) -> Figure:
    """Draws each subject's (n_subjects,) score beside that of a baseline, in rising order."""
    order = np.argsort(np.asarray(scores), kind="stable")
    model, baseline = np.asarray(scores)[order], np.asarray(baselines)[order]
    figure, places = new_figure(), np.arange(len(order))
    axes = figure.subplots()
    axes.vlines(places, baseline, model, color=GREY, linewidth=0.6)
    marks = axes.plot(places, baseline, "_", color=INK, markersize=5)
    dots = axes.plot(places, model, "o", color=BLUE, markersize=4)
    names = [literal(subjects[k], 12) for k in order] if len(order) <= _MAX_NAMED_SUBJECTS else []
    upright = sum(map(len, names)) > 40
    size = 6.5 if len(names) > 20 else 8
    axes.set_xticks(places[: len(names)], names, rotation=90 * upright, fontsize=size)
    axes.set(xlabel="subject", ylabel=metric, xlim=(-0.8, len(order) - 0.2))
    legend_above(figure, dots + marks, ["model", "without EEG"])
    return figure


@styled()
def plot_confusion(counts: ArrayLike, classes: Sequence[str]) -> Figure:
    """Draws a (true, predicted) confusion matrix, shaded by the share of each true class."""
    table = np.asarray(counts)
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
    figure, places = new_figure(), np.arange(len(classes))
    axes, names = figure.subplots(), [literal(name, 14) for name in classes]
    mesh = axes.pcolormesh(places, places, shares, cmap="Blues", vmin=0, vmax=1)
    size = 8 if len(classes) <= 5 else 6
    if len(classes) <= _MAX_WRITTEN_CLASSES:
        for (row, column), share in np.ndenumerate(shares):
            text, colour = f"{share:.0%}\n{table[row, column]:,}", "white" if share > 0.55 else INK
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=size)
    axes.set_xticks(places, names, rotation=90 * (sum(map(len, names)) > 30), fontsize=size)
    axes.set_yticks(places, names, fontsize=size)
    axes.set(xlabel="predicted", ylabel="true", ylim=(len(classes) - 0.5, -0.5))
    figure.colorbar(mesh, label="share of the true class")
    return figure


@styled()
def plot_scatter(y_true: ArrayLike, y_pred: ArrayLike, *, name: str) -> Figure:
    """Draws (n,) predicted against true values of the target `name`."""
    figure = new_figure()
    axes, true, predicted = figure.subplots(), np.asarray(y_true), np.asarray(y_pred)
    axes.plot(true, predicted, "o", color=BLUE, **_dots(len(true)))
    axes.axline((true.mean(), true.mean()), slope=1, color=GREY, linestyle="--", linewidth=0.8)
    ends = np.concatenate([axes.get_xlim(), axes.get_ylim()])
    span = ends.min(), ends.max()
    axes.set(xlim=span, ylim=span, xlabel=f"true {literal(name)}", ylabel="predicted")
    return figure


@styled()
def plot_valence_arousal(y_true: ArrayLike, y_pred: ArrayLike, *, midpoint: float | None) -> Figure:
    """Draws (n, 2) true and predicted points in the plane of valence and arousal."""
    figure = new_figure()
    axes, true, predicted = figure.subplots(), np.asarray(y_true), np.asarray(y_pred)
    if midpoint is not None:
        axes.axhline(midpoint, color=GREY, linewidth=0.6)
        axes.axvline(midpoint, color=GREY, linewidth=0.6)
    dots = axes.plot(*true.T, "o", color=GREY, **_dots(len(true)))
    dots += axes.plot(*predicted.T, "o", color=BLUE, **_dots(len(true)))
    axes.set(xlabel="valence", ylabel="arousal")
    legend_above(figure, dots, ["true", "predicted"])
    return figure


def _dots(count: int) -> dict[str, Any]:
    size = 4 if count < 300 else 2.5
    return {"markersize": size, "markeredgewidth": 0, "alpha": 0.6, "rasterized": count > 1500}


@styled()
def plot_learning_curves(fits: Sequence[Mapping[str, Any]]) -> Figure:
    """Draws the losses in each fit's `history`, and marks its `best_epoch`."""
    figure, handles = new_figure(), {}
    axes = figure.subplots()
    for fit in fits:
        history = pd.DataFrame(fit["history"]).set_index("epoch")
        losses = history.reindex(columns=["train_loss", "validation_loss"]).astype(float)
        line: dict[str, Any] = {"alpha": 0.7, "linewidth": 1, "marker": "." * (len(history) == 1)}
        (handles["training"],) = axes.plot(losses["train_loss"], color=BLUE, **line)
        if losses["validation_loss"].notna().any():
            (handles["validation"],) = axes.plot(losses["validation_loss"], color=ORANGE, **line)
            kept = losses["validation_loss"].reindex([fit["best_epoch"]])
            (handles["epoch kept"],) = axes.plot(kept, "o", color=INK, markersize=3.5, zorder=3)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="epoch", ylabel="loss")
    legend_above(figure, list(handles.values()), list(handles))
    return figure


@styled()
def plot_scores(
    names: Sequence[str],
    scores: ArrayLike,
    *,
    metric: str,
    intervals: ArrayLike | None = None,
    baselines: ArrayLike | None = None,
    published: ArrayLike | None = None,
) -> Figure:
    """Draws a row for each named score: accuracy by brain region, or the points of a sweep.

    Args:
        names: What each row is.
        scores: (n,) the scores.
        metric: The label of their axis.
        intervals: (n, 2) low and high ends; NaN where there is none.
        baselines: (n,) the scores without EEG.
        published: (n,) a paper's figures; NaN where there is none.
    """
    wrapped = [textwrap.wrap(name, 30, max_lines=4, placeholder="…") for name in names]
    row_height = 0.08 + 0.14 * max(map(len, wrapped))
    figure, places = new_figure(1.1 + row_height * len(names)), np.arange(len(names))
    axes, handles = figure.subplots(), {}
    if intervals is not None:
        axes.hlines(places, *np.asarray(intervals, float).T, color=BLUE)
    series = {
        "model": (scores, "o", BLUE),
        "without EEG": (baselines, "|", INK),
        "published": (published, "D", ORANGE),
    }
    for label, (values, marker, colour) in series.items():
        if values is not None and np.isfinite(np.asarray(values, float)).any():
            size = 8 if marker == "|" else 4.5
            (handles[label],) = axes.plot(values, places, marker, color=colour, markersize=size)
    axes.set_yticks(places, ["\n".join(literal(line, 30) for line in name) for name in wrapped])
    axes.set(xlabel=literal(metric, 48), ylim=(len(names) - 0.5, -0.5))
    axes.grid(axis="x", linewidth=0.4, alpha=0.6)
    legend_above(figure, list(handles.values()), list(handles))
    return figure


@styled()
def plot_timeline(predictions: pd.DataFrame) -> Figure:
    """Draws what a model says over the course of a recording, a panel for each target.

    Args:
        predictions: A row for each window and target, with `start` and `stop` in seconds,
            `target`, `y_pred`, and for classification a `score_<class>` for each class.
    """
    if predictions.empty:
        raise InputError("There are no predictions to draw. Give a longer recording.")
    targets = predictions.groupby("target", sort=False)
    figure = new_figure(0.6 + 1.8 * len(targets), width=8)
    panels = figure.subplots(len(targets), sharex=True, squeeze=False)[:, 0]
    for axes, (name, rows) in zip(panels, targets, strict=True):
        scores = rows.filter(regex="^score_").dropna(axis=1, how="all")
        curves = scores if len(scores.columns) else rows[["y_pred"]]
        curves = curves.astype(float).assign(time=(rows["start"] + rows["stop"]) / 2)
        run = -(-len(rows) // _MAX_TIMELINE_POINTS)
        curves = curves.groupby(np.arange(len(rows)) // run).mean().set_index("time")
        lines = axes.plot(curves.index, curves.to_numpy(), marker="." * (len(curves) < 100))
        axes.set_title(literal(name, 60) + f" (means of {run} windows)" * (run > 1), loc="left")
        axes.set_ylabel("score" if len(scores.columns) else "prediction")
        if len(scores.columns):
            classes = [literal(column.removeprefix("score_")) for column in scores.columns]
            axes.legend(lines, classes, loc="upper left", bbox_to_anchor=(1, 1))
    panels[-1].set_xlabel("time (s)")
    return figure
