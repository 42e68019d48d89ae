"""Spreadsheet files (.xlsx, .xls, .ods) as grids of text."""

from __future__ import annotations

import io
import re
import zipfile
from pathlib import Path

from python_calamine import CalamineWorkbook

from jaxeeg.errors import InputError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000

_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(\s[^<>]*)?/?>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,18})')


def read_sheets(path: Path, content: bytes) -> list[list[list[str]]]:
    """Returns the rows of each sheet in `content`, the bytes of `path`, from cell A1."""
    try:
        if content.startswith(b"PK"):
            content = _checked_archive(path, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        for sheet in sheets:
            check_size(path, sheet.total_height, sheet.total_width)
        grids = [sheet.to_python(skip_empty_area=False) for sheet in sheets]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the Rust reader is no `Exception`.
        raise InputError(
            f"{path} is a damaged or protected spreadsheet ({error}). Save it again, or as CSV."
        ) from error
    return [[[_cell_text(value) for value in row] for row in grid] for grid in grids]


def _checked_archive(path: Path, content: bytes) -> bytes:
    """Checks an .xlsx or .ods file, and returns it with its error cells (#DIV/0!) made text."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. "
                "Save the table alone, as CSV."
            )
        with zipfile.ZipFile(checked := io.BytesIO(), "w") as copy:
            for name in dict.fromkeys(archive.namelist()):
                part = archive.read(name)
                # The reader lays out every cell of a sheet's extent, and aborts without memory.
                check_size(path, *_xlsx_extent(part))
                check_size(path, *_ods_extent(part))
                # The reader would return these cells as empty.
                copy.writestr(name, re.sub(rb'(c r="[^<>]{1,80} t=)"e"', rb'\1"str"', part))
    return checked.getvalue()


def _xlsx_extent(sheet: bytes) -> tuple[int, int]:
    """Returns the rows and columns that an .xlsx sheet spans."""
    height = width = 0
    for cell in re.finditer(rb'c r="([A-Z]{1,3})(\d{1,9})"[^<>/]{0,80}>', sheet):
        column = sum((letter - 64) * 26**i for i, letter in enumerate(cell[1][::-1]))
        height, width = max(height, int(cell[2])), max(width, column)
    return height, width


def _ods_extent(sheets: bytes) -> tuple[int, int]:
    """Returns the most rows and columns that the filled cells of an .ods sheet span."""
    height = width = row = column = 0
    for tag in _ODS_TAG.finditer(sheets):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(tag[0])) else 1
        if tag[1] == b"-cell":
            column += repeats
            if b"value" in tag[0] or b"formula" in tag[0]:
                height, width = max(height, row), max(width, column)
        else:
            row, column = row + repeats if tag[1] else 0, 0
    return height, width


def check_size(path: Path, n_rows: int, n_columns: int) -> None:
    """Raises `InputError` for a table that is larger than any list of trials."""
    if n_rows > MAX_ROWS or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{path} is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Check that "
            "it is the right file, and clear any stray cell far from the table."
        )


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # The digits that a spreadsheet shows; 3.0 is "3".
    return str(value).upper() if isinstance(value, bool) else str(value)
