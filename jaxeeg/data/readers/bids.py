"""EEG-BIDS: finding the recordings of a folder, and the sidecars of a recording."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

from jaxeeg.data.formats.delimited import check_file, is_missing
from jaxeeg.data.formats.tables import MAX_TABLE_BYTES, Table, read_table
from jaxeeg.data.readers.contents import Contents, Event
from jaxeeg.data.readers.markers import bad_spans
from jaxeeg.errors import InputError

_RECORDING = re.compile(r"sub-[^_]+_.*eeg\.(edf|bdf|vhdr|set|fif|cnt|gdf|mff|xdf)", re.IGNORECASE)
_KINDS = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "marker"}
_LABEL_COLUMNS = ("trial_type", "value")


def find_recordings(folder: Path) -> list[Path]:
    """Returns the EEG files of a BIDS data set, or of one subject or session of it."""
    patterns = ("sub-*/eeg/*", "sub-*/ses-*/eeg/*", "ses-*/eeg/*", "eeg/*", "*")
    files = (file for pattern in patterns for file in folder.glob(pattern))
    return sorted(file for file in files if _is_recording(file))


def _is_recording(path: Path) -> bool:
    return bool(_RECORDING.fullmatch(path.name)) and path.stem.endswith("_eeg")


def entities(path: Path) -> dict[str, str]:
    """Returns the pairs in a file's name: "sub-01_task-rest_eeg.edf" has sub 01 and task rest."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def sidecar(path: Path, suffix: str) -> Path | None:
    """Returns the "channels" or "events" table of a recording: its own, or the one it inherits."""
    if not _is_recording(path):
        return None
    own = entities(path).items()
    for folder in path.absolute().parents[:4]:
        tables = [*folder.glob(f"*_{suffix}.tsv"), *folder.glob(f"{suffix}.tsv")]
        if fitting := [table for table in tables if entities(table).items() <= own]:
            return max(fitting, key=lambda table: len(entities(table)))
        if not re.fullmatch(r"eeg|(sub|ses)-.+", folder.name):
            break
    return None


def read_channels(path: Path) -> tuple[dict[str, str], list[str]]:
    """Returns `Column.kind` by channel name, and the EEG channels that are marked as bad."""
    table = read_table(path, ("name", "type"))
    kinds = {
        name: _KINDS.get(kind.upper(), f"not EEG ({kind.lower()})")
        for name, kind in zip(table.text("name"), table.text("type"), strict=True)
        if not is_missing(kind)
    }
    statuses = zip(table.text("name"), table.text("status"), strict=True)
    return kinds, [
        name for name, status in statuses if status == "bad" and kinds.get(name) == "eeg"
    ]


def with_events(contents: Contents, path: Path) -> Contents:
    """Puts the events of a table in place of the file's own. What either marks as bad is bad."""
    try:
        events = read_events(path)
    except InputError as error:  # which matters only to those who ask for the events
        notes = [*contents.warnings, f"Its events cannot be read. {error}"]
        return dataclasses.replace(contents, find_events=lambda: read_events(path), warnings=notes)
    end, notes = contents.n_times / contents.sfreq, list(contents.warnings)
    if strays := [event for event in events if not 0 <= event.onset < end]:
        named = ", ".join(f"{event.label} at {event.onset:g}" for event in strays[:5])
        notes.append(
            f"{len(strays)} of its {len(events)} events have no onset within its {end:g} s: "
            f"{named.replace('at nan', 'at n/a')}{', ...' * (len(strays) > 5)}."
        )
    spans = [*contents.bad_spans, *bad_spans(events, contents.sfreq)]
    return dataclasses.replace(
        contents, find_events=lambda: events, bad_spans=spans, warnings=notes
    )


def read_events(path: Path) -> list[Event]:
    """Returns the rows of an events table, labelled by `trial_type` or `value`; n/a is NaN."""
    check_file(path, MAX_TABLE_BYTES)
    if len(path.read_bytes().strip().splitlines()) < 2:
        return []
    table = read_table(path, ("onset",))
    onsets, durations = table.numbers("onset"), table.numbers("duration")
    events = []
    for index, (onset, duration) in enumerate(zip(onsets, durations, strict=True)):
        fields = row_values(table, index, skip=("onset", "duration", "sample"))
        label = next((fields[name] for name in _LABEL_COLUMNS if fields.get(name)), "event")
        events.append(Event(float(onset), float(duration > 0 and duration), label, fields))
    return events


def row_values(table: Table, index: int, *, skip: tuple[str, ...]) -> dict[str, str]:
    """Returns a row of a BIDS table by column, with "" for "n/a"."""
    cells = {name: table.cells[name][index] for name in table.columns if name not in skip}
    return {name: "" if cell.lower() == "n/a" else cell for name, cell in cells.items()}
