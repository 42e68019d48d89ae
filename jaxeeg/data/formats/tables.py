"""Tables that people write: CSV or a spreadsheet, however it was saved."""

from __future__ import annotations

import dataclasses
import itertools
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxeeg.data.formats import delimited, spreadsheets
from jaxeeg.errors import InputError, did_you_mean

MAX_TABLE_BYTES = 64 * 2**20

_HEADER_ROWS = 50
_log = logging.getLogger(__name__)

_Row = tuple[int, list[str]]


@dataclasses.dataclass(frozen=True)
class Table:
    """The cells of a table, as text.

    Attributes:
        path: The file that was read.
        cells: The cells of each column, under its lower-cased header.
        rows: The number of each row in the file, from 1, for messages.
        decimal_mark: What the file's numbers use.
    """

    path: Path
    cells: Mapping[str, list[str]]
    rows: tuple[int, ...]
    decimal_mark: str = "."

    @property
    def columns(self) -> tuple[str, ...]:
        """The lower-cased headers, left to right."""
        return tuple(self.cells)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def where(self, index: int) -> str:
        """Names the file and row of entry `index`, to start a message."""
        return f"{self.path}, row {self.rows[index]}"

    def text(self, column: str) -> list[str]:
        """Returns a column as written, so "01" stays "01"; all "" when there is no such column."""
        return list(self.cells.get(column, [""] * len(self)))

    def numbers(self, column: str) -> np.ndarray:
        """Returns a column as float64, NaN where it is empty; an error names any other cell."""
        values = np.empty(len(self))
        for index, cell in enumerate(self.text(column)):
            try:
                values[index] = delimited.parse_number(cell, self.decimal_mark)
            except ValueError as error:
                raise InputError(f"{self.where(index)}, column {column}: {error}") from None
        return values


def read_table(
    path: str | os.PathLike[str], required: Sequence[str] = (), *, optional: Sequence[str] = ()
) -> Table:
    """Reads a CSV, TSV, .xlsx, .xls or .ods file. The content decides the format, not the name.

    Args:
        path: The file.
        required: Lower-case names of the columns it must have. The first row that holds them
            all, on any sheet, is the header; titles above it and empty rows are skipped.
        optional: Other names that, like `required`, also match with spaces or hyphens in place
            of underscores, and with a unit "(s)" or "(Hz)".
    """
    path = Path(path)
    delimited.check_file(path, MAX_TABLE_BYTES)
    content = path.read_bytes()
    if content.startswith(spreadsheets.SIGNATURES):
        grids = spreadsheets.read_sheets(path, content)
        sheets, delimiter = [_filled(enumerate(grid, 1)) for grid in grids], ","
    else:
        rows, delimiter = _text_rows(path, content, required)
        sheets = [rows]
    rows = max(sheets, key=lambda sheet: _header(sheet, required)[0][0], default=[])
    if not rows:
        raise InputError(f"{path} holds no table. Check that it is the right file.")
    rows = rows[_header(rows, required)[1] :]
    names = _column_names(path, rows[0], required, optional)
    body = [(number, cells) for number, cells in rows[1:] if cells != rows[0][1]]
    if not body:
        raise InputError(f"{path} has a header but no rows. Add rows below the header.")
    cells = _columns(path, names, body)
    mark = delimited.decimal_mark((cell for row in body for cell in row[1]), delimiter)
    return Table(path, cells, tuple(number for number, _ in body), mark)


def _text_rows(path: Path, content: bytes, required: Sequence[str]) -> tuple[list[_Row], str]:
    lines = list(itertools.islice(delimited.read_lines(path), spreadsheets.MAX_ROWS + 1))
    _check_code_page(path, content)
    spreadsheets.check_size(path, len(lines), 1)

    def fit(delimiter: str) -> tuple[int, int]:
        top = [(0, delimited.split_line(line, delimiter)) for line in lines[:_HEADER_ROWS]]
        found, width = _header(top, required)[0]
        return found, 0 if delimiter == " " else width

    delimiter = max(delimited.DELIMITERS, key=fit)
    return _filled(delimited.split_rows(path, lines, delimiter)), delimiter


def _check_code_page(path: Path, content: bytes) -> None:
    if (offset := delimited.legacy_offset(content)) is None:
        return
    # Western words have an accent here and there; in other scripts every letter is a high byte.
    for run in re.finditer(rb"[\x80-\xff]{4,}", content):
        if delimited.legacy_offset(run[0]) is not None:
            row = content.count(b"\n", 0, run.start()) + 1
            raise InputError(
                f"{path}, row {row} is in a code page that the file does not name, and it is not "
                "Western European. Save the table as CSV UTF-8, or as .xlsx."
            )
    _log.warning(
        "%s, row %d is not Unicode, so it is read as Windows-1252 (Western European). If its "
        "letters come out wrong, save the table as CSV UTF-8.",
        path,
        content.count(b"\n", 0, offset) + 1,
    )


def _filled(rows: Iterable[_Row]) -> list[_Row]:
    cleaned = ((number, [delimited.clean(cell) for cell in cells]) for number, cells in rows)
    return [(number, cells) for number, cells in cleaned if any(cells)]


def _key(header: str) -> str:
    """Returns what identifies a header: "Baseline Start (s)" is "baselinestart"."""
    return re.sub(r"[(\[](s|secs?|seconds|hz)[)\]]|[\s_#-]", "", header.lower())


def _header(rows: Sequence[_Row], required: Sequence[str]) -> tuple[tuple[int, int], int]:
    """Returns how well the likeliest header fits (required names, width) and its index."""
    wanted = {_key(name) for name in required}
    best, best_index = (0, 0), 0
    for index, (_, cells) in enumerate(rows[:_HEADER_ROWS]):
        fit = len(wanted & {_key(cell) for cell in cells}), sum(map(bool, cells))
        if wanted and fit[0] == len(wanted):
            return fit, index
        if fit > best:
            best, best_index = fit, index
    return best, best_index


def _column_names(
    path: Path, header: _Row, required: Sequence[str], optional: Sequence[str]
) -> list[str]:
    known = {_key(name): name for name in (*required, *optional)}
    names = [known.get(_key(cell), " ".join(cell.lower().split())) for cell in header[1]]
    named = [name for name in names if name]
    if missing := [name for name in required if name not in names]:
        raise InputError(
            f"{path} has no column {', '.join(map(repr, missing))}."
            f"{did_you_mean(missing[0], named)} Row {header[0]} reads: {', '.join(named)[:200]}. "
            f"The header must name {', '.join(required)}."
        )
    if len(set(named)) < len(named):
        twice = next(name for name in named if named.count(name) > 1)
        raise InputError(f"{path}, row {header[0]}: two columns are named {twice!r}. Rename one.")
    return names


def _columns(path: Path, names: list[str], body: list[_Row]) -> dict[str, list[str]]:
    spreadsheets.check_size(path, len(body), len(names))
    width = max((index + 1 for index, name in enumerate(names) if name), default=0)
    for number, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {number} has more cells than the {width} of the header. Name every "
                "column, and put quotes around a cell that holds the separator."
            )
    if short := [number for number, cells in body if len(cells) < width]:
        _check_short_rows(path, short, body[-1][0])
    padded = [cells + [""] * (width - len(cells)) for _, cells in body]
    return {name: [row[index] for row in padded] for index, name in enumerate(names) if name}


def _check_short_rows(path: Path, short: list[int], last: int) -> None:
    """People leave out the separators of empty last cells, but so does a broken download."""
    if short[-1] == last:
        *_, line = delimited.read_lines(path)
        if not line.endswith("\n"):
            raise InputError(
                f"{path}, row {last} ends before its last cells. If the file is not cut short, "
                "give that row a separator for each cell."
            )
    _log.warning("%s, row %d has fewer cells than the header; its last are empty.", path, short[0])
