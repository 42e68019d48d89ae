"""The CSV files that jaxeeg writes: text in them never runs as a spreadsheet formula."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeeg._files import atomic_path

# Leading apostrophes are matched too, so that reading can undo the guard exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _guard(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def to_csv(table: pd.DataFrame, *, header: bool = True) -> str:
    """Returns `table` as CSV, with an apostrophe before text that starts like a formula."""
    guarded = table.copy()
    for name in table.select_dtypes(exclude="number").columns:
        guarded[name] = table[name].map(_guard)
    # With CRLF as the line end, a cell that holds either character is quoted.
    return guarded.rename(columns=_guard).to_csv(index=False, header=header, lineterminator="\r\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Writes `to_csv(table)` atomically, as UTF-8."""
    with atomic_path(path) as partial:
        partial.write_bytes(to_csv(table).encode())


def read_csv(path: Path) -> pd.DataFrame:
    """Reads what `write_csv` wrote. Every cell comes back as text, so "01" stays "01"."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    return table.map(_unguard).rename(columns=_unguard) if b"'" in path.read_bytes() else table
