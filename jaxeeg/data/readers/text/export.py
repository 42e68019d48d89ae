"""Text exports: Muse, Mind Monitor, OpenBCI, Emotiv and plain tables of samples."""

from __future__ import annotations

import bisect
import codecs
import dataclasses
from pathlib import Path

import numpy as np

from jaxeeg.data.formats.delimited import detect_encoding
from jaxeeg.data.readers.contents import (
    SFREQ_RANGE,
    Contents,
    Event,
    Hints,
    check_stated_sfreq,
)
from jaxeeg.data.readers.selection import Column, Selection, select_channels
from jaxeeg.data.readers.text import timestamps
from jaxeeg.data.readers.text.layout import Layout, find_layout
from jaxeeg.data.readers.text.rows import Rows
from jaxeeg.data.readers.text.spool import Spool
from jaxeeg.errors import InputError

_RATE_TOLERANCE = 0.02


class _Timeline:
    """Places rows in time: the samples lost in each pause are skipped, and read as NaN."""

    def __init__(self, samples: Spool, pauses: dict[int, float], sfreq: float) -> None:
        self._samples = samples
        self._rows = [0, *pauses, len(samples)]
        lost = np.cumsum([0, *(round(seconds * sfreq) for seconds in pauses.values())]).tolist()
        self._starts = [row + shift for row, shift in zip(self._rows, lost, strict=False)]
        self._stops = [row + shift for row, shift in zip(self._rows[1:], lost, strict=True)]
        self.n_times = self._stops[-1]
        self.gaps = list(zip(self._stops, self._starts[1:], strict=False))

    def sample(self, row: int) -> int:
        run = min(bisect.bisect_right(self._rows, row), len(self._starts)) - 1
        return self._starts[run] + row - self._rows[run]

    def read(self, start: int, stop: int) -> np.ndarray:
        signal = np.full((self._samples.read(0, 0).shape[1], stop - start), np.nan, np.float32)
        runs = range(
            bisect.bisect_right(self._stops, start), bisect.bisect_left(self._starts, stop)
        )
        for run in runs:
            first, last = max(start, self._starts[run]), min(stop, self._stops[run])
            row = self._rows[run] + first - self._starts[run]
            signal[:, first - start : last - start] = self._samples.read(row, row + last - first).T
        return signal


def read_text(path: Path, hints: Hints) -> Contents:
    """Parses a text export once, into a temporary file that later reads draw on."""
    layout = find_layout(path)
    if layout.sfreq:
        check_stated_sfreq(path, layout.sfreq, hints.sfreq)
    columns = list(layout.columns)
    if layout.time_column is not None:
        columns[layout.time_column] = Column(columns[layout.time_column].name, "timestamps")
    selection = select_channels(path, columns, hints.ch_names)
    if layout.time_column is None and not (layout.sfreq or hints.sfreq):
        raise InputError(
            f"{path} states no sampling rate and has no timestamps. Give sfreq, in Hz."
        )
    rows = Rows(path, layout, selection)
    timing, sfreq_source, notes = _timing(path, layout, rows, hints)
    timeline = _Timeline(rows.samples, timing.pauses, timing.sfreq)

    def find_events() -> list[Event]:
        events = []
        for row, length, label in rows.markers:
            start = timeline.sample(row)
            span = timeline.sample(row + length - 1) + 1 - start if length > 1 else 0
            events.append(Event(start / timing.sfreq, span / timing.sfreq, label))
        return [event for event in events if event.label]

    return Contents(
        format=layout.format,
        selection=selection,
        sfreq=timing.sfreq,
        sfreq_source=sfreq_source,
        n_times=timeline.n_times,
        read=timeline.read,
        units=[layout.units[i] for i in selection.signals],
        find_events=find_events,
        gaps=timeline.gaps,
        warnings=[
            *notes,
            *_completeness_warnings(layout, selection, rows),
            *_code_page_warning(path, rows),
        ],
    )


def _timing(
    path: Path, layout: Layout, rows: Rows, hints: Hints
) -> tuple[timestamps.Timing, str, list[str]]:
    """Returns the rate and pauses, where the rate came from, and warnings."""
    known = timestamps.Timing(layout.sfreq or hints.sfreq or 0.0, {})
    source = "header" if layout.sfreq else "given"
    if not len(rows.stamps):
        return known, source, []
    try:
        measured = timestamps.analyse(
            rows.stamps, "s" if rows.stamps_are_dates else layout.time_unit
        )
    except timestamps.UnusableTimestamps as error:
        doubt = str(error)
    else:
        if rows.stamps_are_dates and measured.sfreq < SFREQ_RANGE[0]:
            raise InputError(
                f"{path} has {measured.sfreq:g} rows a second, so it is a summary and not raw EEG. "
                "Record every sample (in Mind Monitor, set Recording Interval to Constant)."
            )
        if not known.sfreq and measured.sfreq >= SFREQ_RANGE[0]:
            return measured, "timestamps", []
        if abs(measured.sfreq - known.sfreq) <= _RATE_TOLERANCE * known.sfreq:
            return dataclasses.replace(measured, sfreq=known.sfreq), source, []
        doubt = f"give {measured.sfreq:g} Hz"
        if not (rows.stamps_are_dates or layout.time_unit):
            doubt += " if they are seconds"
    if not known.sfreq:
        raise InputError(
            f"{path} states no sampling rate, and its timestamps {doubt}. Give sfreq, in Hz."
        )
    note = f"Its timestamps {doubt}, so the rows are taken as {known.sfreq:g} Hz without gaps."
    return known, source, [note]


def _code_page_warning(path: Path, rows: Rows) -> list[str]:
    if all(label.isascii() for *_, label in rows.markers):
        return []
    try:
        with path.open("rb") as stream:
            decoder = codecs.getincrementaldecoder(detect_encoding(stream.peek()))()
            while block := stream.read(2**20):
                decoder.decode(block)
    except UnicodeError:
        return [
            "Its markers are not Unicode, so they are read as Windows-1252 (Western European). "
            "If their letters come out wrong, save the file as UTF-8."
        ]
    return []


def _completeness_warnings(layout: Layout, selection: Selection, rows: Rows) -> list[str]:
    notes = []
    if rows.n_incomplete:
        notes.append(f"{rows.n_incomplete:,} rows lack a value, which reads as NaN.")
    if layout.n_rows and layout.n_rows > len(rows.samples):
        notes.append(
            f"Its header states {layout.n_rows:,} samples, and it holds {len(rows.samples):,}: "
            "it may be cut short."
        )
    if not rows.terminated and len(layout.columns) - 1 in (*selection.signals, layout.time_column):
        notes.append("Its last line has no line end, so the last number may be cut short.")
    return notes
