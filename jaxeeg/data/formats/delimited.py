"""Delimited text as people save it: any encoding, separator and decimal mark."""

from __future__ import annotations

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxeeg.errors import InputError, MissingFileError

DELIMITERS = (",", ";", "\t", "|", " ")
MAX_LINE_CHARACTERS = 1_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Invisible characters go; no-break spaces and full-width letters and digits become plain ones.
_PLAIN = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a")),
    **dict.fromkeys(map(ord, "\xa0\u202f\u3000"), ord(" ")),
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
}
_AS_WINDOWS_1252 = "jaxeeg.windows_1252"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# "1,234" and "1.234": three decimals, or a group of thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,'\u2019 ])\d{3}((?P=group)\d{3})*"
    r"((?!(?P=group))[.,]\d+)?"
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


def check_file(path: Path, max_bytes: int) -> None:
    """Raises `InputError` unless `path` is a readable file of 1 to `max_bytes` bytes."""
    try:
        if not path.exists():
            raise MissingFileError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of one file.")
        path.open("rb").close()
    except MissingFileError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from error
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if size > max_bytes:
        raise InputError(
            f"{path} holds {size / 2**20:,.0f} MiB, over the limit of {max_bytes // 2**20:,} MiB. "
            "Check that it is the right file, or split it."
        )


def detect_encoding(start: bytes) -> str:
    """Returns the Unicode encoding of text that begins with `start`; UTF-8 without any sign."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1:400:2]), ("utf-16-be", start[:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def legacy_offset(start: bytes) -> int | None:
    """Returns where text that begins with `start` first shows a code page; None for Unicode."""
    if detect_encoding(start) != "utf-8":
        return None
    try:
        start.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def read_lines(
    path: Path, limit: int = MAX_LINE_CHARACTERS, *, padded: bool = False
) -> Iterator[str]:
    """Yields the lines of a text file, refusing binary content and endless lines.

    Bytes that are not UTF-8 are read as Windows-1252. With `padded`, the file may end in zero
    bytes, as a crash leaves them; the last line then has no line end.
    """
    with path.open("rb") as start:
        encoding = detect_encoding(start.read(400))
    errors = _AS_WINDOWS_1252 if encoding.startswith("utf-8") else "strict"
    number = 0
    try:
        with path.open(encoding=encoding, errors=errors) as stream:
            while line := stream.readline(limit):
                number += 1
                if padded and line.endswith("\0") and number > 1 and not stream.read(1):
                    line = line.rstrip("\0")
                if "\0" in line or len(line) == limit:
                    raise InputError(
                        f"{path}, row {number} is not a line of text: it holds zero bytes or over "
                        f"{limit:,} characters. Export the file again."
                    )
                yield line
    except UnicodeError as error:
        raise InputError(
            f"{path} is cut short or damaged {encoding} text. Export it again."
        ) from error


def split_rows(
    path: Path, lines: Iterable[str], delimiter: str, first_row: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Yields the cells of each row, with the number of the line on which the row starts."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    # Strict parsing would refuse a space after a closing quote, so an unclosed quote is found
    # by the closing row that it swallows.
    reader = csv.reader(_with_closing_row(lines), delimiter=delimiter, skipinitialspace=True)
    row = start = first_row
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            start, row = row, first_row + reader.line_num
            if cells and cells[-1].endswith("\0"):
                break
            yield start, cells
    except csv.Error:
        start = row
    raise InputError(f'{path}, row {start} opens a quote (") and never closes it. Mend that row.')


def _with_closing_row(lines: Iterable[str]) -> Iterator[str]:
    yield from lines
    yield "\0"


def split_line(line: str, delimiter: str) -> list[str]:
    """Returns the cleaned cells of one line, to try a delimiter on it."""
    text = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [clean(cell) for cell in cells]


def clean(cell: str) -> str:
    """Returns `cell` without padding and invisible characters, its accents composed."""
    if cell.isascii():  # as nearly all are, and translating is slow
        return cell.replace("\x1a", "").strip()
    return unicodedata.normalize("NFC", cell.translate(_PLAIN).strip())


def is_missing(cell: str) -> bool:
    """Whether a cleaned cell is one of the usual ways to write "no value"."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cleaned cell is a number, whichever its decimal mark."""
    cell = cell.replace("\u2212", "-")
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Returns the decimal mark that `cells` use, or "" when they use both."""
    marks = set()
    for cell in cells:
        cell = cell.replace("\u2212", "-")
        if _NUMBER.fullmatch(cell):
            marks |= set() if _AMBIGUOUS.fullmatch(cell) else {".", ","} & set(cell)
        elif grouped := _GROUPED.fullmatch(cell):
            marks |= ({".", ","} & set(cell)) - {grouped["group"]}
    if len(marks) > 1:
        return ""
    # Spreadsheets separate with semicolons where the decimal mark is a comma, but people who
    # choose semicolons also type points, so without evidence both are decimal marks there.
    return marks.pop() if marks else ".," if delimiter == ";" else "."


def parse_number(cell: str, mark: str) -> float:
    """Returns the number in a cleaned cell, NaN for no value; `mark` is from `decimal_mark`.

    Raises:
        ValueError: With the cause and the remedy, for the caller to say where.
    """
    if is_missing(cell):
        return math.nan
    text = cell.replace("\u2212", "-")
    if _AMBIGUOUS.fullmatch(text) and text[-4] not in mark:
        raise ValueError(
            f"{cell!r} could hold decimals or thousands. Use one decimal mark throughout the "
            "file, preferably a point, and no thousands separator."
        )
    if not _NUMBER.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            raise ValueError(f"{cell[:40]!r} is not a number. Correct that cell.")
        text = text.replace(grouped["group"], "")
    value = float(text.replace(",", "."))
    if math.isinf(value):
        raise ValueError(f"{cell[:40]!r} is too large a number. Correct that cell.")
    return value
