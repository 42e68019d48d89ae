"""Text exports: Muse, OpenBCI, BrainFlow, Emotiv, OpenViBE and plain tables of samples."""

from __future__ import annotations

import codecs
import itertools
from pathlib import Path

import numpy as np

from jaxeeg.data.formats.delimited import detect_encoding
from jaxeeg.data.readers import timestamps
from jaxeeg.data.readers.contents import Contents, Event, Hints, check_stated_sfreq
from jaxeeg.data.readers.markers import analogue_warning
from jaxeeg.data.readers.selection import Column, Selection, select_channels
from jaxeeg.data.readers.text import unnamed
from jaxeeg.data.readers.text.layout import Layout, find_layout, sample_rows
from jaxeeg.data.readers.text.lines import Lines
from jaxeeg.data.readers.text.rows import Rows
from jaxeeg.data.readers.timeline import with_gaps
from jaxeeg.data.recordings.montages import MONTAGES
from jaxeeg.errors import InputError

_MUSE_RATES, _OPENBCI_RATES = (220.0, 256.0), (125.0, 200.0, 250.0)


def read_text(path: Path, hints: Hints) -> Contents:
    """Parses a text export once, into a temporary file that later reads draw on."""
    source = Lines(path)
    layout = find_layout(source, hints)
    selection = _select(source, layout, hints)
    if layout.sfreq:
        check_stated_sfreq(path, layout.sfreq, hints.sfreq)
    known = layout.sfreq or hints.sfreq
    if layout.time_column is None and not known:
        raise InputError(
            f"{path} states no sampling rate and has no timestamps. Give sfreq, in Hz."
        )
    rows = Rows(source, layout, selection)
    counted = timestamps.count_losses(rows.counter.read(0, len(rows.counter))[:, 0])
    timing = timestamps.Timing(known or 0.0, counted.lost)
    if layout.time_column is not None:
        stamps = rows.stamps.read(0, len(rows.stamps))[:, 0]
        unit = "date" if rows.stamps_are_dates else layout.time_unit
        is_muse = set(selection.eeg.values()) == set(MONTAGES["muse"])
        rates = _OPENBCI_RATES if layout.format == "BrainFlow" else _MUSE_RATES * is_muse
        timing = timestamps.place(path, stamps, unit, counted, known, rates)
    events = [Event(row / timing.sfreq, 0.0, label) for row, label in rows.elements if label]
    events += [event for marker in rows.markers.values() for event in marker.events(timing.sfreq)]
    samples = rows.samples
    stored = Contents(
        format=layout.format,
        selection=selection,
        sfreq=timing.sfreq,
        sfreq_source="header" if layout.sfreq else "given" if known else "timestamps",
        n_times=len(samples),
        read=lambda start, stop: samples.read(start, stop).T,
        units=[layout.units[i] for i in selection.signals],
        find_events=lambda: events,
        warnings=[
            *timing.warnings,
            *_completeness_warnings(layout, selection, rows),
            *(analogue_warning(marker.name) for marker in rows.markers.values() if marker.analogue),
            *_code_page_warning(path, events),
        ],
    )
    return with_gaps(stored, timing.lost)


def _select(source: Lines, layout: Layout, hints: Hints) -> Selection:
    columns = list(layout.columns)
    if layout.time_column is not None:
        columns[layout.time_column] = Column(columns[layout.time_column].name, unnamed.CLOCK)
    selection = select_channels(source.path, columns, hints.ch_names)
    blank = [i for i, column in enumerate(columns) if column == Column("")]
    if selection.markers or not (doubtful := {*selection.unknown, *blank} - {*selection.signals}):
        return selection
    # People name the column of their classes after what they study.
    rows = sample_rows(source, layout.skip, layout.delimiter)
    cells = list(itertools.zip_longest(*rows, fillvalue=""))
    for i in doubtful:
        values = unnamed.column_values(cells[i]) if i < len(cells) and len(rows) > 20 else None
        if values is None or not unnamed.holds_codes(values):
            continue
        if i in blank or 1 < len(np.unique(values)) <= 32:
            columns[i] = Column(selection.labels[i], "marker")
    return select_channels(source.path, columns, hints.ch_names)


def _code_page_warning(path: Path, events: list[Event]) -> list[str]:
    if all(event.label.isascii() for event in events):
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
    if rows.trailing:
        notes.append(
            f"It is cut short or ends in other text: its last {len(rows.trailing)} row(s), from "
            f"row {rows.trailing[0]}, are no whole samples and are lost."
        )
    elif not rows.terminated and min(layout.widths) - 1 in (*selection.signals, layout.time_column):
        notes.append("Its last line has no line end, so the last number may be cut short.")
    return notes
