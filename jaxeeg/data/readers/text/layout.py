"""The layout of a text export, from its first lines: separator, columns, rate and device."""

from __future__ import annotations

import dataclasses
import itertools
import re
import statistics
from pathlib import Path

import numpy as np

from jaxeeg.data.formats import delimited
from jaxeeg.data.formats.delimited import is_missing, is_number
from jaxeeg.data.readers.contents import check_channel_count
from jaxeeg.data.readers.selection import Column, looks_like_channel
from jaxeeg.errors import InputError

_HEAD_LINES = 600
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling|sfreq|srate|fs)[ (\[]*(?:hz)?[)\]]?"
    r"[\s:=,;\"]+(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?hz))?)(?![\d.]* ?khz)",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?:unix|lsl|date)?[ _]?(?:time[ _]?(?:stamps?)?|times|t|secs?|seconds)"
    r"(?:[ _(\[]+(s|sec|seconds|ms|us|µs|ns)[)\]]?)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?:[(\[]\s*([^()\[\]]+?)\s*[)\]]|[ _]([uµμmn]?V))$")
# A format is known by something in its preamble or header.
_DEVICES = {
    "OpenBCI": "%openbci",
    "Emotiv": r"labels:|eeg\.counter",
    "Mind Monitor": "raw_tp9",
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


def find_layout(path: Path) -> Layout:
    """Works out the layout of a text export."""
    lines = list(itertools.islice(delimited.read_lines(path), _HEAD_LINES))
    body = [line for line in lines if line.strip() and not is_comment(line)][-10:]
    delimiter = max(delimited.DELIMITERS, key=lambda option: _numeric_margin(body, option))
    rows = [delimited.split_line(line, delimiter) for line in lines]
    first = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(
            f"{path} has no rows of numbers in its first {_HEAD_LINES} lines. A text recording "
            "has a row for each sample and a column for each channel."
        )
    data = [row for row in rows[first:] if _is_data(row)]
    # The usual width decides, so that a damaged first row is reported like any other.
    width = statistics.mode(map(len, data))
    data = [row for row in data if len(row) == width]
    check_channel_count(path, width)
    preamble = "".join(lines[:first])
    names, stated_units, skip = _header(rows[:first], preamble, data[0])
    columns = [Column(name) for name in names] or _unnamed_columns(preamble, data)
    matches = [_UNIT.search(column.name) for column in columns]
    units = [(found[1] or found[2]) if found else "" for found in matches]
    time_column, time_unit = _time_column(columns, stated_units)
    rate, count = _RATE.search(preamble), re.search(r"\bsamples: ?(\d+)", preamble)
    return Layout(
        format=next(
            (k for k, mark in _DEVICES.items() if re.search(mark, preamble.lower())), "text"
        ),
        delimiter=delimiter,
        decimal_mark=delimited.decimal_mark(itertools.chain(*data), delimiter),
        skip=first if skip is None else skip,
        columns=columns,
        units=[a or b for a, b in zip(units, stated_units or units, strict=False)],
        widths=_widths(path, first, columns, data[0]),
        sfreq=float(rate[1].replace(",", ".")) if rate else None,
        n_rows=int(count[1]) if count else None,
        time_column=time_column,
        time_unit=time_unit,
    )


def is_comment(text: str) -> bool:
    """Whether a line, or its first cell, starts a comment."""
    return text.startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(text)


def _numeric_margin(lines: list[str], delimiter: str) -> int:
    cells = [cell for line in lines for cell in delimited.split_line(line, delimiter)]
    return sum(1 if is_number(cell) else -1 for cell in cells if not is_missing(cell))


def _is_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or is_comment(filled[0]) or _RATE.search(" ".join(filled[:2])):
        return False
    numbers = [cell for cell in filled if is_number(cell) or cell.lower() == "nan"]
    named = any(looks_like_channel(cell) for cell in filled[:1])
    return 2 * len(numbers) >= len(filled) and not _is_counting(filled) and not named


def _is_counting(row: list[str]) -> bool:
    """Whether `row` is 0, 1, 2, ..., which is how pandas heads columns that have no names."""
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and filled == [str(i) for i in range(len(filled))]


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


def _widths(path: Path, first: int, columns: list[Column], data: list[str]) -> frozenset[int]:
    # Mind Monitor leaves the last column out of every row that is no event.
    optional = columns[-1].name.lower() == "elements"
    if len(data) < len(columns) - optional or any(data[len(columns) :]):
        raise InputError(
            f"{path}: the rows from {first + 1} on have {len(data)} cells, but the header names "
            f"{len(columns)} columns. Give every column a name, and every row a cell for each."
        )
    return frozenset({len(data), len(columns), len(columns) - optional})


def _unnamed_columns(preamble: str, data: list[list[str]]) -> list[Column]:
    width = max(i for i, cell in enumerate(data[0]) if cell) + 1
    if "%openbci" in preamble.lower():
        return _openbci_columns(preamble, data[0][:width])
    values = zip(*(row[:width] for row in data if len(row) >= width), strict=True)
    return [Column(f"column {i + 1}", _kind_by_values(cells)) for i, cells in enumerate(values)]


def _openbci_columns(preamble: str, row: list[str]) -> list[Column]:
    """Names the columns of OpenBCI GUI 4 and older: index, EEG, three sensors, then clocks."""
    n_numbers = len(list(itertools.takewhile(is_number, row)))
    stated = re.search(r"number of channels\D{0,5}(\d{1,3})", preamble.lower())
    n_eeg = int(stated[1]) if stated else next((n for n in (16, 8) if n < n_numbers), 4)
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg))]
    names += [f"Aux {i}" for i in range(n_numbers - len(names))]
    names += ["Timestamp", *(f"Timestamp {i + 2}" for i in range(len(row)))]
    return [Column(name) for name in names[: len(row)]]


def _kind_by_values(cells: tuple[str, ...]) -> str:
    """Tells counters, clocks and markers from EEG where no header does."""
    try:
        values = np.array([delimited.parse_number(cell, ".,") for cell in cells])
    except ValueError:
        return "" if is_number(cells[0]) else "not numbers"
    steps = np.diff(values)
    if len(steps) < 20:
        return ""
    if np.mean(steps >= 0) > 0.95 and np.mean(steps > 0) > 0.1:
        return "a counter or clock"
    if np.mean(steps == 0) > 0.8:
        return "a marker or an idle sensor"
    return ""


def _time_column(columns: list[Column], units: list[str]) -> tuple[int | None, str]:
    names = [column.name.lower() for column in columns]
    if "time_stamp_ms" in names:  # Emotiv splits its clock over two columns, and states the rate.
        return None, ""
    for index, name in enumerate(names):
        if found := _TIME.fullmatch(name):
            return index, (found[1] or (units[index] if units else "")).lower()
    return None, ""
