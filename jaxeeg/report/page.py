"""What a report consists of, and its two forms: one HTML file, or a folder of its parts."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

import jaxeeg
from jaxeeg._csv import write_csv
from jaxeeg._files import write_text
from jaxeeg.report.latex import to_latex
from jaxeeg.report.style import ORANGE, inline_svg, save_figure


@dataclasses.dataclass(frozen=True)
class Plot:
    """A figure that is drawn when needed. `name` becomes its file name."""

    name: str
    caption: str
    draw: Callable[[], Figure]
    wide: bool = False


@dataclasses.dataclass(frozen=True)
class Table:
    """A table. `name` becomes its file name; a `folded` one opens on a click."""

    name: str
    caption: str
    rows: pd.DataFrame
    folded: bool = False

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers."""
        return [dtype.kind in "iuf" for dtype in self.rows.dtypes]

    @property
    def cells(self) -> pd.DataFrame:
        """The rows as text for readers, with three decimals."""
        text = self.rows.astype(object).map(_cell)
        return text.rename(columns=lambda name: str(name).replace("_", " "))

    @property
    def compact(self) -> Table:
        """The table with text that is the same in every row moved to its caption, to fit phones."""
        text = self.rows.select_dtypes(exclude="number")
        same = [name for name in text if text[name].nunique(dropna=False) == 1]
        if self.folded or len(self.rows) < 2 or not same:
            return self
        shared = {name.replace("_", " "): _cell(text[name].iloc[0]) for name in same}
        facts = "; ".join(f"{name}: {value}" for name, value in shared.items() if value)
        caption = f"In every row, {facts}. {self.caption}" if facts else self.caption
        return Table(self.name, caption, self.rows.drop(columns=same))


@dataclasses.dataclass(frozen=True)
class Section:
    """Figures, then tables, under a heading. It is left out when it has neither."""

    title: str
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()


@dataclasses.dataclass(frozen=True)
class Finding:
    """A card at the top of the page. `tone` is "good", "doubtful" or "bad"."""

    subject: str
    figure: str
    label: str
    tone: str
    text: str


@dataclasses.dataclass(frozen=True)
class Page:
    """A whole report. `leaks` and `synthetic` are stamped on every exported part."""

    title: str
    subtitle: str
    notices: Sequence[str]
    findings: Sequence[Finding]
    sections: Sequence[Section]
    leaks: bool
    synthetic: bool

    @property
    def stamp(self) -> str:
        """What no part may be shown without."""
        return " ".join(["The split leaks."] * self.leaks + ["Synthetic data."] * self.synthetic)


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.2g}" if 0 < abs(value) < 0.001 else f"{value:.3f}"
    return str(value)


def render(page: Page) -> str:
    """Returns the page as HTML that needs no other file, no network and no script."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxeeg.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        page=page, svg=inline_svg, zip=zip, version=jaxeeg.__version__
    )


def export(page: Page, directory: Path, figure_format: str) -> list[Path]:
    """Writes every table as CSV and LaTeX, and every figure in `figure_format`."""
    paths: list[Path] = []
    for section in page.sections:
        for table in section.tables:
            paths.append(_new_path(directory, table.name, "csv", paths))
            write_csv(paths[-1], table.rows.assign(notice=page.stamp) if page.stamp else table.rows)
            paths.append(_new_path(directory, table.name, "tex", paths))
            write_text(paths[-1], to_latex(table.cells, table.numeric, page.stamp))
        for plot in section.plots:
            figure = plot.draw()
            if page.stamp:
                _stamp(figure, page.stamp)
            paths.append(_new_path(directory, plot.name, figure_format, paths))
            save_figure(figure, paths[-1])
    return paths


def _stamp(figure: Figure, text: str) -> None:
    strip = 0.16 / figure.get_figheight()
    if figure.get_layout_engine():  # Figures placed by hand leave the strip free themselves.
        figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
    figure.text(0.99, strip / 4, text, ha="right", fontsize=7, color=ORANGE)


def _new_path(directory: Path, name: str, suffix: str, taken: list[Path]) -> Path:
    """Returns a file name without the separators that a target's name may hold."""
    stem = re.sub(r"\W+", "-", name.lower()).strip("-")[:60]
    path = directory / f"{stem}.{suffix}"
    return path.with_stem(f"{stem}-{len(taken)}") if path in taken else path
