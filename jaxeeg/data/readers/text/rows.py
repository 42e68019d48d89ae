"""One pass over the rows of a text export, which turns them into samples, times and markers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from jaxeeg.data.formats import delimited
from jaxeeg.data.readers.contents import check_event_count
from jaxeeg.data.readers.selection import Selection
from jaxeeg.data.readers.text.clocks import clock_seconds
from jaxeeg.data.readers.text.layout import Layout, is_lone_code
from jaxeeg.data.readers.text.lines import Lines, is_comment
from jaxeeg.data.readers.text.marks import MarkerColumn
from jaxeeg.data.readers.text.spool import Spool
from jaxeeg.errors import InputError

_BLOCK_CELLS = 100_000
_MAX_TRAILING_ROWS = 20

_Row = tuple[int, list[str]]


class Rows:
    """The parsed rows of a text export.

    Attributes:
        samples: (rows, EEG and EOG channels), as written; NaN where there is no value.
        stamps: (rows, 1) timestamps, NaN where there is none; empty when the file has none.
        stamps_are_dates: Whether they were dates or times of day, and so are seconds now.
        counter: (rows, 1) values of the sample counter; empty when the file has none.
        markers: The marker columns, by position.
        elements: The row and label of each event that has a row of its own.
        n_incomplete: The number of rows in which a channel has no value.
        trailing: The numbers of the last rows in the file, if they are no whole samples.
        terminated: Whether the last line has its line end.
    """

    def __init__(self, source: Lines, layout: Layout, selection: Selection) -> None:
        self._source, self._layout, self._selection = source, layout, selection
        self._path = source.path
        self.samples = Spool(len(selection.signals), np.float32)
        self.stamps, self.counter = Spool(1, np.float64), Spool(1, np.float64)
        self.stamps_are_dates = False
        self.markers = {i: MarkerColumn(layout.columns[i].name) for i in selection.markers}
        if not self.markers:  # People add a column of markers, and no name for it.
            self.markers[len(layout.columns)] = MarkerColumn(f"column {len(layout.columns) + 1}")
        self._first_unnamed: _Row | None = None
        self.elements: list[tuple[int, str]] = []
        self.n_incomplete = 0
        self.trailing: list[int] = []
        self.terminated = True
        self._last_stamp: float | None = None
        rows = self._sample_rows()
        while block := list(itertools.islice(rows, _BLOCK_CELLS // len(layout.columns))):
            self._add(block)
        if self._first_unnamed:
            # One longer row is more likely damage, and a signal there means that names are shifted.
            unnamed = self.markers[len(layout.columns)]
            if sum(length for _, length, _ in unnamed.runs) < 2:
                raise self._misfit(*self._first_unnamed)

    def _misfit(self, number: int, cells: list[str]) -> InputError:
        usual = min(*self._layout.widths, len(self._layout.columns))
        return InputError(
            f"{self._path}, row {number} has {len(cells)} cells where {usual} are expected. Name "
            "every column; or if the file is damaged there, delete that row."
        )

    def _lines(self) -> Iterator[str]:
        before = "\n"
        for line in itertools.islice(self._source, self._layout.skip, None):
            self.terminated = line.endswith("\n")
            yield (
                "\n"
                if is_comment(line)
                else line
                if self.terminated
                else self._mended(line, before)
            )
            before = line

    def _mended(self, line: str, before: str) -> str:
        """Empties the last cell of the file if it is plainly cut: half a time, or no number."""
        layout = self._layout
        head, delimiter, cell = line.rpartition(layout.delimiter)
        position = len(delimited.split_line(line, layout.delimiter)) - 1
        if position == layout.time_column:
            cut = len(cell.strip()) < len(before.rpartition(layout.delimiter)[2].strip())
        else:
            cut = position in self._selection.signals and cell.strip()[-1:] in ("-", "+", "e", "E")
        return f"{head}{delimiter}nan" if cut else line

    def _sample_rows(self) -> Iterator[_Row]:
        layout, eeg = self._layout, list(self._selection.eeg)
        width, count, n_blank = len(layout.columns), 0, 0
        widths = {n for n in layout.widths if n > max(eeg)} or {width}
        # Mind Monitor gives each event a row of its own, which is no sample.
        elements = [
            i for i, column in enumerate(layout.columns) if column.name.lower() == "elements"
        ]
        misfits: list[_Row] = []
        rows = delimited.split_rows(self._path, self._lines(), layout.delimiter, layout.skip + 1)
        for number, cells in rows:
            if not (cells and delimited.clean(cells[0])) and not delimited.clean("".join(cells)):
                # Without a clock, only its place shows that a row of separators is a lost sample.
                n_blank += bool(count and len(cells) >= width and layout.time_column is None)
                continue
            fits = len(cells) in widths and not "".join(cells[width:]).strip()
            if not fits and width in self.markers and cells[width:] and is_lone_code(cells[width:]):
                fits, self._first_unnamed = True, self._first_unnamed or (number, cells)
            misfits += [] if fits else [(number, cells)]
            if misfits and (fits or not count or len(misfits) > _MAX_TRAILING_ROWS):
                raise self._misfit(*misfits[0])
            if not fits:
                continue
            if elements and not any(cells[i].strip() for i in eeg):
                label = cells[elements[0]] if elements[0] < len(cells) else ""
                self.elements.append((count, delimited.clean(label)))
                continue
            yield from itertools.repeat((number, [""] * width), n_blank)
            yield number, cells
            count, n_blank = count + n_blank + 1, 0
        self.trailing = [number for number, _ in misfits]

    def _add(self, block: list[_Row]) -> None:
        numbers, layout = [number for number, _ in block], self._layout
        columns = list(itertools.zip_longest(*(cells for _, cells in block), fillvalue=""))
        columns += [("",) * len(block)] * (len(layout.columns) + 1 - len(columns))
        signals = [self._numbers(columns[i], numbers, i) for i in self._selection.signals]
        samples = np.stack(signals, axis=1)
        self.n_incomplete += int(np.isnan(samples).any(axis=1).sum())
        if (time := layout.time_column) is not None:
            self.stamps.append(self._stamps(columns[time], numbers, time))
        if (counter := layout.counter_column) is not None:
            try:
                self.counter.append(self._numbers(columns[counter], numbers, counter))
            except InputError:  # then it is no counter, and goes unused
                self.counter.append(np.full(len(block), np.nan))
        for index, marker in self.markers.items():
            marker.add(columns[index])
            check_event_count(self._path, (len(marker.runs) + len(self.elements)) // 2)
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
        cells = ["" if delimited.is_missing(cell.strip()) else cell for cell in cells]
        if self._last_stamp is None and (first := delimited.clean(next(filter(None, cells), ""))):
            self.stamps_are_dates = not delimited.is_number(first)
        if self.stamps_are_dates:
            stamps = clock_seconds(cells, self._last_stamp)
            self._check_dates(cells, numbers, stamps)
        else:
            stamps = self._numbers(cells, numbers, column)
        if (present := stamps[np.isfinite(stamps)]).size:
            self._last_stamp = float(present[-1])
        return stamps

    def _check_dates(self, cells: Sequence[str], numbers: list[int], stamps: np.ndarray) -> None:
        """Refuses a stray cell among dates. When none is understood, the clock just goes unused."""
        wrong = [i for i in np.flatnonzero(np.isnan(stamps)).tolist() if cells[i]]
        if wrong and np.isfinite(stamps).any():
            raise InputError(
                f"{self._path}, row {numbers[wrong[0]]}: {cells[wrong[0]][:40]!r} is not a time. "
                "Correct that cell, or delete the row."
            )


def _with_points(cells: Sequence[str], mark: str) -> list[str]:
    joined = "\0".join(cells)
    if not mark or (mark == "," and "." in joined):
        raise ValueError("mixed decimal marks")
    return joined.replace(",", ".").split("\0")
