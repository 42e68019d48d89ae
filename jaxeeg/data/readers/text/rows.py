"""One pass over the rows of a text export, which turns them into samples, times and markers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxeeg.data.formats import delimited
from jaxeeg.data.readers.contents import check_event_count
from jaxeeg.data.readers.selection import Selection
from jaxeeg.data.readers.text.layout import Layout, is_comment
from jaxeeg.data.readers.text.spool import Spool
from jaxeeg.data.readers.text.timestamps import clock_seconds
from jaxeeg.errors import InputError

_BLOCK_CELLS = 100_000

_Row = tuple[int, list[str]]


class Rows:
    """The parsed rows of a text export.

    Attributes:
        samples: (rows, EEG and EOG channels), as written; NaN where there is no value.
        stamps: (rows, 1) timestamps; empty when the file has none.
        stamps_are_dates: Whether they were dates or times of day, and so are seconds now.
        markers: The first row, the number of rows and the label of each marker.
        n_incomplete: The number of rows in which a channel has no value.
        terminated: Whether the last line has its line end.
    """

    def __init__(self, path: Path, layout: Layout, selection: Selection) -> None:
        self._path, self._layout, self._selection = path, layout, selection
        self.samples = Spool(len(selection.signals), np.float32)
        self.stamps = Spool(1, np.float64)
        self.stamps_are_dates = False
        self.markers: list[tuple[int, int, str]] = []
        self.n_incomplete = 0
        self.terminated = True
        self._last_stamp: float | None = None
        self._open_markers: dict[int, int] = {}
        rows = self._sample_rows()
        while block := list(itertools.islice(rows, _BLOCK_CELLS // len(layout.columns))):
            self._add(block)

    def _lines(self) -> Iterator[str]:
        line = "\n"
        lines = delimited.read_lines(self._path)
        for line in itertools.islice(lines, self._layout.skip, None):
            yield "\n" if is_comment(line) else line
        self.terminated = line.endswith("\n")

    def _sample_rows(self) -> Iterator[_Row]:
        layout, eeg = self._layout, list(self._selection.eeg)
        width, count, n_blank = len(layout.columns), 0, 0
        # Mind Monitor gives each event a row of its own, which is no sample.
        elements = [
            i for i, column in enumerate(layout.columns) if column.name.lower() == "elements"
        ]
        rows = delimited.split_rows(self._path, self._lines(), layout.delimiter, layout.skip + 1)
        for number, cells in rows:
            if not (cells and delimited.clean(cells[0])) and not delimited.clean("".join(cells)):
                # Without a clock, only its place shows that a row of separators is a lost sample.
                n_blank += bool(count and len(cells) >= width and layout.time_column is None)
                continue
            if len(cells) not in layout.widths or any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{self._path}, row {number} has {len(cells)} cells where the others have "
                    f"{min(layout.widths)}. The file is cut short or damaged there: delete that "
                    "row, or export it again."
                )
            if elements and not any(cells[i].strip() for i in eeg):
                label = cells[elements[0]] if elements[0] < len(cells) else ""
                self.markers.append((count, 0, delimited.clean(label)))
                continue
            yield from itertools.repeat((number, [""] * width), n_blank)
            yield number, cells
            count, n_blank = count + n_blank + 1, 0

    def _add(self, block: list[_Row]) -> None:
        numbers = [number for number, _ in block]
        columns = list(itertools.zip_longest(*(cells for _, cells in block), fillvalue=""))
        signals = [self._numbers(columns[i], numbers, i) for i in self._selection.signals]
        samples = np.stack(signals, axis=1)
        self.n_incomplete += int(np.isnan(samples).any(axis=1).sum())
        if (time := self._layout.time_column) is not None:
            self.stamps.append(self._stamps(columns[time], numbers, time))
        for index in self._selection.markers:
            if index < len(columns):
                self._add_markers(index, columns[index])
        check_event_count(self._path, len(self.markers))
        self.samples.append(samples)

    def _numbers(self, cells: Sequence[str], numbers: list[int], column: int) -> np.ndarray:
        mark = self._layout.decimal_mark
        try:
            plain = cells if mark == "." else _with_points(cells, mark)
            values = np.array(plain, np.float64)
            if not (np.abs(values) > np.finfo(np.float32).max).any() and "_" not in "".join(cells):
                return values
        except ValueError:
            pass  # Go through the cells one by one, to read what is unusual or say what is wrong.
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i] = delimited.parse_number(delimited.clean(cell), mark)
                if abs(values[i]) > float(np.finfo(np.float32).max):
                    raise ValueError(f"{cell[:40]!r} is too large a number. Correct that cell.")
            except ValueError as error:
                name = self._layout.columns[column].name
                raise InputError(
                    f"{self._path}, row {numbers[i]}, column {name}: {error}"
                ) from None
        return values

    def _stamps(self, cells: Sequence[str], numbers: list[int], column: int) -> np.ndarray:
        if self._last_stamp is None:
            self.stamps_are_dates = not delimited.is_number(delimited.clean(cells[0]))
        if self.stamps_are_dates:
            stamps = clock_seconds(cells, self._last_stamp)
            self._check_dates(cells, numbers, stamps)
        else:
            stamps = self._numbers(cells, numbers, column)
        self._last_stamp = float(stamps[-1])
        return stamps

    def _check_dates(self, cells: Sequence[str], numbers: list[int], stamps: np.ndarray) -> None:
        """Refuses a stray cell among dates. When none is understood, the clock just goes unused."""
        wrong = [i for i in np.flatnonzero(np.isnan(stamps)).tolist() if cells[i].strip()]
        if wrong and not np.isnan(stamps[0]):
            raise InputError(
                f"{self._path}, row {numbers[wrong[0]]}: {cells[wrong[0]][:40]!r} is not a time. "
                "Correct that cell, or delete the row."
            )

    def _add_markers(self, column: int, cells: Sequence[str]) -> None:
        """A run of rows with one value is one marker, also across blocks."""
        row = len(self.samples)
        for cell, run in itertools.groupby(cells):
            length, label = sum(1 for _ in run), _marker_label(cell)
            latest = self._open_markers.pop(column, None)
            if latest is not None and self.markers[latest][2] == label:
                start, so_far, _ = self.markers[latest]
                self.markers[latest] = (start, so_far + length, label)
                self._open_markers[column] = latest
            elif label:
                self._open_markers[column] = len(self.markers)
                self.markers.append((row, length, label))
            row += length


def _with_points(cells: Sequence[str], mark: str) -> list[str]:
    joined = "\0".join(cells)
    if not mark or (mark == "," and "." in joined):
        raise ValueError("mixed decimal marks")
    return joined.replace(",", ".").split("\0")


def _marker_label(cell: str) -> str:
    """Returns "2" for 2.0, and "" for zero or no value."""
    label = delimited.clean(cell)
    try:
        code = delimited.parse_number(label, ".,")
    except ValueError:
        return label
    return f"{code:.15g}" if abs(code) > 0 else ""
