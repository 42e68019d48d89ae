"""The marker and label columns of a text export."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Sequence

from jaxeeg.data.formats import delimited
from jaxeeg.data.readers.contents import Event
from jaxeeg.data.readers.markers import is_analogue
from jaxeeg.data.readers.selection import LABEL, is_marker_name

_MAX_CLASSES = 32
_HELD_ROWS = 32


class MarkerColumn:
    """Gathers the runs of rows with one value; each is an event.

    Attributes:
        name: The column's header.
        runs: The first row, the number of rows and the label of each run that is not empty.
        analogue: Whether the column turned out to hold a signal; it then has no runs.
    """

    def __init__(self, name: str) -> None:
        self.name, self.analogue = name, False
        self.runs: list[tuple[int, int, str]] = []
        self._labels: set[str] = set()
        self._n_rows = 0

    def add(self, cells: Sequence[str]) -> None:
        """Takes the column's next cells."""
        for cell, run in () if self.analogue else itertools.groupby(cells):
            length, label = sum(1 for _ in run), _label(cell)
            start, so_far, latest = self.runs[-1] if self.runs else (0, 0, "")
            if label and (latest, start + so_far) == (label, self._n_rows):
                self.runs[-1] = (start, so_far + length, label)
            elif label:
                self.runs.append((self._n_rows, length, label))
                self._labels.add(label)
            self._n_rows += length
        classes = LABEL.fullmatch(self.name) and len(self._labels) <= _MAX_CLASSES
        if not classes and is_analogue(len(self.runs), len(self._labels), self._n_rows):
            self.runs, self.analogue = [], True

    def events(self, sfreq: float) -> list[Event]:
        """Returns the events as if no sample were lost."""
        column, skipped = self.name.lower(), "" if self._zero_is_a_class() else "0"
        return [
            Event(row / sfreq, length / sfreq * (length > 1), label, column=column)
            for row, length, cell in self.runs
            # OpenViBE joins the codes of one sample with colons.
            for label in (cell.split(":") if column == "event id" else [cell])
            if label != skipped
        ]

    def _zero_is_a_class(self) -> bool:
        """Classes last; among pulses, and under a name such as "marker", 0 means none."""
        others = [length for _, length, label in self.runs if label != "0"]
        if is_marker_name(self.name) or not others:
            return bool(LABEL.fullmatch(self.name))
        return statistics.median(others) >= _HELD_ROWS or sum(others) >= 0.2 * self._n_rows


def _label(cell: str) -> str:
    """Returns "2" for 2.0, and "" for no value."""
    label = delimited.clean(cell)
    try:
        code = delimited.parse_number(label, ".,")
    except ValueError:
        return label
    return f"{code + 0.0:.15g}" if code == code else ""
