"""The figure and the report of a leakage audit."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.studies.audit import WINDOWS, read_audit
from jaxeeg.report.page import Finding, Page, Plot, Section, Table
from jaxeeg.report.run_page import describe_data, provenance_tables
from jaxeeg.report.style import BLUE, INK, ORANGE, legend_above, new_figure, styled

_SERIES = {"true": ("true labels", BLUE), "shuffled": ("random labels", ORANGE)}
_BAR = 0.38


@styled()
def plot_audit(rows: pd.DataFrame) -> Figure:
    """Draws one target's rows of an audit's table, a panel for each treatment of the baseline."""
    treatments = rows.groupby("remove_baseline")
    figure = new_figure(3.2, width=max(4.4, 3.8 * len(treatments)))
    panels = figure.subplots(1, len(treatments), sharey=True, squeeze=False)[0]
    for axes, (removed, part) in zip(panels, treatments, strict=True):
        handles = _draw_bars(axes, part)
        axes.set_title(f"{'with' if removed else 'without'} baseline removal")
    panels[0].set_ylabel(f"{rows['metric'].iloc[0]} per window")
    legend_above(figure, list(handles.values()), list(handles))
    return figure


def _draw_bars(axes: Axes, rows: pd.DataFrame) -> dict[str, object]:
    handles: dict[str, object] = {}
    for side, (labels, (name, colour)) in zip((-0.5, 0.5), _SERIES.items(), strict=True):
        part = rows[rows["labels"] == labels]
        places = np.arange(len(part)) + side * _BAR
        handles[name] = bars = axes.bar(places, part["score"], _BAR, color=colour)
        axes.bar_label(bars, fmt="%.2f", label_type="center", color="white", fontsize=8)
        axes.vlines(places, part["low"], part["high"], color=INK, linewidth=1)
        ends = places - _BAR / 2, places + _BAR / 2
        level = axes.hlines(part["baseline"], *ends, color=INK, linestyles=":", linewidth=1.2)
    names = [split.replace(" ", "\n") for split in part["split"]]
    true = rows[rows["labels"] == "true"]  # with these, a recording may have a single label
    leaks = true.get("leaks", true["split"] == WINDOWS)
    axes.set_xticks(
        range(len(names)), [n + "\n(leaks)" * x for n, x in zip(names, leaks, strict=True)]
    )
    return handles | {"without EEG": level}


def audit_page(workdir: Path) -> Page:
    """Gathers the report of the finished audit in `workdir`."""
    audit = read_audit(workdir)
    first = Run(workdir / audit.folders[0])
    plots = [
        Plot(
            f"audit {target}",
            f"{target}: one method under each split. Random labels are the true ones shuffled "
            "among the trials, so any skill on them is leakage. Vertical lines are 95% intervals.",
            partial(plot_audit, rows),
            wide=rows["remove_baseline"].nunique() > 1,
        )
        for target, rows in audit.table.groupby("target", sort=False)
    ]
    caption = (
        "Scores per window. Low and high are the ends of the 95% interval, over subjects (over "
        "trials where there is one subject). The baseline is the best score without EEG."
    )
    tables = [Table("audit scores", caption, audit.table)]
    if len(audit.overlaps):
        caption = "Trials that share signal and lie on both sides of a split."
        tables.append(Table("shared signal", caption, audit.overlaps))
    return Page(
        title=f"Leakage audit of {first.method} on {first.info['data']['name']}",
        subtitle=f"{describe_data(first)} {audit.overlap_sentence}",
        notices=audit.notices,
        findings=[
            Finding(name, f"{gain:+.3f}", "gained by leakage", "bad" if gain > 0 else "good", text)
            for (name, gain), text in zip(audit.leakage.items(), audit.sentences, strict=True)
        ],
        sections=[
            Section("Scores", plots, tables),
            Section("Config and versions of the first run", tables=provenance_tables(first)),
        ],
        leaks=False,  # Each bar and row names its own split.
        synthetic=first.info["data"]["synthetic"],
    )
