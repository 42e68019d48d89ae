"""The table and the figure of a leaderboard."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxeeg.experiment.studies.leaderboard import readable
from jaxeeg.report.page import Plot, Section, Table
from jaxeeg.report.style import BLUE, INK, ORANGE, legend_above, literal, new_figure, styled


def leaderboard_section(table: pd.DataFrame, reference: str) -> Section:
    """Returns the section for the table of `rank`."""
    seeds = int(table["seeds"].max())
    caption = (
        f"{table['metric'].iloc[0].capitalize()} per window, pooled over {seeds} "
        f"seed{'s' * (seeds > 1)}. The difference is from {reference}, paired by subject, and p is "
        "corrected for all rows by Holm's method. Seconds are those of training all folds once. "
        "The best of many test scores is optimistic."
    )
    plots = [
        Plot(
            f"leaderboard {name}",
            f"{name}: lines are 95% intervals.",
            partial(_draw, rows, reference),
        )
        for name, rows in table.groupby("target", sort=False)
    ]
    return Section("Leaderboard", plots, [Table("leaderboard", caption, readable(table))])


@styled()
def _draw(rows: pd.DataFrame, reference: str) -> Figure:
    figure, is_adapted = new_figure(1.1 + 0.2 * len(rows)), (rows["adapted"] != "").to_numpy()
    places = np.arange(len(rows)) + 0.6 * is_adapted
    scores, differences = figure.subplots(1, 2, sharey=True)
    handles = {}
    for label, which, colour, marker in (
        ("not adapted", ~is_adapted, BLUE, "o"),
        ("adapted", is_adapted, ORANGE, "s"),
    ):
        for axes, centre, prefix in (
            ((scores, "score", ""), (differences, "difference", "difference_"))
            if which.any()
            else ()
        ):
            own = rows[which]
            axes.hlines(places[which], own[f"{prefix}low"], own[f"{prefix}high"], color=colour)
            (handles[label],) = axes.plot(
                own[centre], places[which], marker, color=colour, markersize=4.5
            )
    (handles["without EEG"],) = scores.plot(rows["baseline"], places, "|", color=INK, markersize=8)
    differences.axvline(0, color=INK, linewidth=0.8)
    scores.set_yticks(places, [literal(name, 34) for name in readable(rows)["method"]])
    scores.set(xlabel=rows["metric"].iloc[0], ylim=(places[-1] + 0.6, -0.6))
    differences.set_xlabel(literal(f"less {reference}", 30))
    for axes in (scores, differences):
        axes.grid(axis="x", linewidth=0.4, alpha=0.6)
    legend_above(figure, list(handles.values()), list(handles))
    return figure
