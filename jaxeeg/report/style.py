"""The look of every figure, and saving one. Figures are made without pyplot, so none stays open."""

from __future__ import annotations

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullLocator

from jaxeeg._files import atomic_path
from jaxeeg.errors import check_choice

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, YELLOW, SKY = PALETTE = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
)  # fmt: skip
GREY, INK = "#7a828c", "#1f2630"
# Inches. One column of a paper, and legible when scaled to a phone.
WIDTH = 4.4
FIGURE_FORMATS = ("pdf", "svg", "png")

_RC: Any = {
    "axes.edgecolor": GREY,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxeeg",
    "text.parse_math": True,  # `literal` relies on it.
    "text.usetex": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Applies the style, as a context or as a decorator."""
    with mpl.rc_context(_RC), warnings.catch_warnings():
        # A browser has fonts for the scripts that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height: float = 3.0, width: float = WIDTH) -> Figure:
    """Returns an empty figure; sizes are in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: object, limit: int = 24) -> str:
    """Returns a user's text on one line of at most `limit` characters, never read as mathtext."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    if len(line) > limit:
        line = f"{line[: limit // 2]}…{line[-((limit - 1) // 2) :]}"
    return line.replace("$", r"\$")


def legend_above(figure: Figure, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """Adds a legend where it can hide no data."""
    names = [literal(label, 32) for label in labels]
    columns = max(1, int(figure.get_figwidth() * 15) // (max(map(len, names)) + 8))
    figure.legend(handles, names, loc="outside upper center", ncols=columns, columnspacing=1.2)


def frequency_axis(axes: Axes) -> None:
    """Makes the vertical axis logarithmic, marked in plain Hz."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high > 100 * low else (1, 2, 5)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")


@styled()
def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Writes a figure atomically as PDF, SVG or PNG, by the suffix of `path`."""
    check_choice("The figure's file type", Path(path).suffix[1:].lower(), FIGURE_FORMATS)
    with atomic_path(Path(path)) as partial:
        figure.savefig(partial, dpi=200)


@styled()
def inline_svg(figure: Figure, prefix: str) -> str:
    """Returns an <svg> element whose ids start with `prefix`, so that several can share a page."""
    stream = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(stream, format="svg", dpi=130, metadata=metadata)
    element = stream.getvalue()[stream.getvalue().index("<svg") :]

    def rename(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", tag[0])

    return re.sub(r"<[^>]*>", rename, element)
