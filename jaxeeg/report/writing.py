"""Writing the report of whatever a work directory holds."""

from __future__ import annotations

import os
from pathlib import Path

from jaxeeg._files import write_text
from jaxeeg.buckets.mirror import local_path, push
from jaxeeg.errors import MissingFileError, check_choice
from jaxeeg.experiment.run.workdir import fetch_records
from jaxeeg.report.audit_page import audit_page
from jaxeeg.report.page import Page, export, render
from jaxeeg.report.run_page import run_page
from jaxeeg.report.style import FIGURE_FORMATS
from jaxeeg.report.sweep_page import sweep_page

_PAGES = {"config.json": run_page, "sweep.json": sweep_page, "audit.json": audit_page}


def write_report(workdir: str | os.PathLike[str]) -> Path:
    """Writes report.html into the work directory of a run, sweep or audit, and returns its path."""
    path = fetch_records(workdir) / "report.html"
    write_text(path, render(_page(path.parent)))
    push(path)
    return path


def export_report(
    workdir: str | os.PathLike[str], directory: str | os.PathLike[str], *, figures: str = "pdf"
) -> list[Path]:
    """Saves the parts of a report in `directory`, and returns their paths.

    Tables become CSV and LaTeX, and `figures` become "pdf", "svg" or "png".
    """
    check_choice("figures", figures, FIGURE_FORMATS)
    paths = export(_page(fetch_records(workdir)), folder := local_path(directory), figures)
    push(folder)
    return paths


def _page(workdir: Path) -> Page:
    for marker, make_page in _PAGES.items():
        if (workdir / marker).is_file():
            return make_page(workdir)
    raise MissingFileError(
        f"{workdir} holds no run and no finished sweep or audit. Give the --workdir of "
        "`jaxeeg train`, `sweep` or `audit`; if that command stopped early, give it again."
    )
