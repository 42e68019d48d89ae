"""The layout of a text export, from its first lines: separator, columns, rate and device."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import re
import statistics
from pathlib import Path

from jaxeeg.data.formats import delimited
from jaxeeg.data.formats.delimited import is_number
from jaxeeg.data.readers.contents import Hints, check_channel_count
from jaxeeg.data.readers.selection import Column, looks_like_channel
from jaxeeg.data.readers.text import unnamed
from jaxeeg.data.readers.text.lines import (
    HEAD_LINES,
    Lines,
    find_delimiter,
    is_comment,
    spread_sample,
)
from jaxeeg.errors import InputError

_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling|sfreq|srate|fs)[ (\[]*(?:hz)?[)\]]?"
    r"[\s:=,;\"]+(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?hz))?)(?![\d.]* ?khz)",
    re.IGNORECASE,
)
_OPENVIBE_RATE = re.compile(r"\btime:(\d+(?:\.\d+)?)hz", re.IGNORECASE)
_COUNTER = re.compile(
    r"(sample|packet|package)[ _]?(index|id|num(ber)?|count(er)?)|counter", re.IGNORECASE
)
_TIME = re.compile(
    r"(?:unix|lsl|date)?[ _]?(?:time[ _]?(?:stamps?)?|times|t|secs?|seconds|time:[\d.]+hz)"
    r"(?:[ _(\[]+(s|sec|seconds|ms|us|µs|ns)[)\]]?)?",
    re.IGNORECASE,
)
_CODE = re.compile(r"\d{1,5}(\.0+)?|[^\W\d].*")
_UNIT = re.compile(r"(?:[(\[]\s*([^()\[\]]+?)\s*[)\]]|[ _]([uµμmn]?V))$")
# A format is known by something in its preamble or header.
_DEVICES = {
    "OpenBCI": "%openbci",
    "Emotiv": r"labels:|eeg\.counter|counter\W+interpolated",
    "Mind Monitor": "raw_tp9",
    "OpenViBE": r"time:[\d.]+hz",
    "muse-lsl": r"timestamps\W+tp9",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """How to read a text export.

    Attributes:
        format: The device or program that wrote it, or "text".
        delimiter: What separates its cells.
        decimal_mark: As `delimited.decimal_mark` gives it.
        skip: The number of lines before the first row of data.
        columns: Its columns.
        units: The unit that each column states; "" when none.
        widths: The numbers of cells that a row may have.
        sfreq: The rate that its preamble states, in Hz.
        n_rows: The number of samples that its preamble states.
        time_column: The position of its timestamps.
        time_unit: The unit that their header states; "" when none.
        counter_column: The position of its sample counter.
    """

    format: str
    delimiter: str
    decimal_mark: str
    skip: int
    columns: list[Column]
    units: list[str]
    widths: frozenset[int]
    sfreq: float | None
    n_rows: int | None
    time_column: int | None
    time_unit: str
    counter_column: int | None


def find_layout(source: Lines, hints: Hints) -> Layout:
    """Works out the layout of a text export."""
    path, lines = source.path, list(itertools.islice(source, HEAD_LINES))
    delimiter = find_delimiter(
        [text for text in lines if text.strip() and not is_comment(text)][-10:]
    )
    rows = [delimited.split_line(line, delimiter) for line in lines]
    first = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(
            f"{path} has no rows of numbers in its first {HEAD_LINES} lines. A text recording "
            "has a row for each sample and a column for each channel."
        )
    data = [row for row in rows[first:] if _is_data(row)]
    # The usual width decides, so that a damaged first row is reported like any other.
    width = statistics.mode(map(len, data))
    usual = next(row for row in data if len(row) == width)
    check_channel_count(path, width)
    preamble = "".join(lines[:first])
    names, stated_units, skip = _header(rows[:first], preamble, usual)
    columns, program = [Column(name) for name in names], ""
    if not names:
        data = sample_rows(source, first, delimiter) or data
    # Some devices write their other sensors on some rows only.
    counts = collections.Counter(map(len, data))
    widths = {n for n, count in counts.items() if count >= 3 or n == width}
    data = [row for row in data if len(row) in widths]
    if not names:
        word = "row" if source.turned else "column"
        columns, program = unnamed.unnamed_columns(preamble, data, word, hints)
    matches = [_UNIT.search(column.name) for column in columns]
    units = [(found[1] or found[2]) if found else "" for found in matches]
    time_column, time_unit = _time_column(columns, stated_units)
    rate = _RATE.search(preamble) or _OPENVIBE_RATE.search(preamble)
    count = re.search(r"\bsamples: ?(\d+)", preamble)
    devices = (name for name, mark in _DEVICES.items() if re.search(mark, preamble.lower()))
    format = next(devices, program or "text")
    counters = [
        i
        for i, column in enumerate(columns)
        # Emotiv fills in what is lost, and puts the battery's charge into its counter.
        if column.kind == unnamed.COUNTER
        or (_COUNTER.fullmatch(column.name) and format != "Emotiv")
    ]
    return Layout(
        format=format,
        delimiter=delimiter,
        decimal_mark=delimited.decimal_mark(itertools.chain(*data), delimiter),
        skip=first if skip is None else skip,
        columns=columns,
        units=[a or b for a, b in zip(units, stated_units or units, strict=False)],
        widths=_widths(path, first, columns, max(data, key=len)) | widths,
        sfreq=float(rate[1].replace(",", ".")) if rate else None,
        n_rows=int(count[1]) if count else None,
        time_column=time_column,
        time_unit=time_unit,
        counter_column=counters[0] if counters else None,
    )


def sample_rows(source: Lines, skip: int, delimiter: str) -> list[list[str]]:
    """Returns the cells of some rows of data from all over the file."""
    lines = spread_sample(itertools.islice(source, skip, None))
    return [row for line in lines if _is_data(row := delimited.split_line(line, delimiter))]


def _is_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or is_comment(filled[0]) or _RATE.search(" ".join(filled[:2])):
        return False
    if _is_counting(filled) or looks_like_channel(filled[0]):
        return False
    return 2 * sum(is_number(cell) or cell.lower() == "nan" for cell in filled) >= len(filled)


def _is_counting(row: list[str]) -> bool:
    """Whether `row` is 0, 1, 2, ..., which is how pandas heads columns that have no names."""
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and all(cell == str(i) for i, cell in enumerate(filled))


def _header(
    above: list[list[str]], preamble: str, data: list[str]
) -> tuple[list[str], list[str], int | None]:
    """Returns the column names, the row of units under them, and the lines that they end."""
    if labels := re.search(r"\blabels: ?([\w .]+)", preamble):  # Emotiv TestBench
        return labels[1].split(), [], None
    rows = {i: [row[0].lstrip("#% "), *row[1:]] for i, row in enumerate(above) if any(row)}
    width = max(i for i, cell in enumerate(data) if cell) + 1
    fits = {
        i: (sum(map(looks_like_channel, row)), sum(map(bool, row)), i) for i, row in rows.items()
    }
    # A title has one cell, and a comment is the header only when it is as wide as the data.
    likely = [
        i
        for i, (known, filled, _) in fits.items()
        if filled >= width
        or (not is_comment(above[i][0]) and (known > 1 or 1 < filled >= width - 1))
    ]
    if not likely:
        return [], [], None
    best = max(likely, key=fits.__getitem__)
    if _is_counting(rows[best]):
        return [], [], best + 1
    names = rows[best][: max(width, max(i for i, name in enumerate(rows[best]) if name) + 1)]
    below = [cell.strip("()[] ") for cell in rows.get(best + 1, [])]
    # Times and events hold digits, and units do not.
    if below and not any(character.isdigit() for character in "".join(below)):
        return names, below + [""] * (len(names) - len(below)), best + 2
    return names, [], best + 1


def is_lone_code(cells: list[str]) -> bool:
    """Whether the cells beyond a row's columns are one marker: a small whole number or a word."""
    return bool(_CODE.fullmatch(cells[0].strip())) and not "".join(cells[1:]).strip()


def _widths(path: Path, first: int, columns: list[Column], data: list[str]) -> frozenset[int]:
    # Mind Monitor and OpenViBE leave their last column out of the rows in which it is empty.
    optional = columns[-1].name.lower() in ("elements", "sampling rate")
    extra = data[len(columns) :]
    if len(data) < len(columns) - optional or (any(extra) and not is_lone_code(extra)):
        raise InputError(
            f"{path}: the rows from {first + 1} on have {len(data)} cells, but the header names "
            f"{len(columns)} columns. Give every column a name, and every row a cell for each."
        )
    return frozenset({len(data), len(columns), len(columns) - optional})


def _time_column(columns: list[Column], units: list[str]) -> tuple[int | None, str]:
    names = [column.name.lower() for column in columns]
    if "time_stamp_ms" in names:  # Emotiv splits its clock over two columns, and states the rate.
        return None, ""
    for index, name in enumerate(names):
        if columns[index].kind == unnamed.CLOCK:
            return index, ""
        if found := _TIME.fullmatch(name):
            return index, (found[1] or (units[index] if units else "")).lower()
    return None, ""
