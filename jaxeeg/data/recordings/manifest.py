"""The list of someone's recordings: a manifest table, a pattern of paths or an EEG-BIDS folder."""

from __future__ import annotations

import collections
import dataclasses
import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

from jaxeeg.buckets.mirror import pull, url_of
from jaxeeg.data.formats.sources import natural_order
from jaxeeg.data.formats.tables import Table, read_table
from jaxeeg.data.readers import bids
from jaxeeg.data.recordings.labels import (
    Participants,
    holds_numbers,
    label_column,
    spelling_notices,
)
from jaxeeg.data.recordings.patterns import match_files, split_pattern
from jaxeeg.errors import InputError, MissingFileError, did_you_mean

_REQUIRED = ("file", "subject")
_NUMBERS = ("start", "stop", "baseline_start", "baseline_stop", "sfreq")
_OPTIONAL = ("trial", "stimulus", "visit", *_NUMBERS)
_NAMES = tuple(f"manifest.{suffix}" for suffix in ("csv", "tsv", "xlsx", "xls", "ods"))
# As labels, these would silently leave every trial uncut.
_MISTAKEN = {"start": ("begin", "onset", "start_time"), "stop": ("end", "stop_time", "end_time")}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Entry:
    """One row: a stretch of a file. Times are seconds, and None means "not given".

    Attributes:
        where: Names the row in messages.
        origin: The file as the list names it, with forward slashes.
        labels: Numbers (NaN when missing) and categories ("" when missing).
    """

    where: str
    path: Path
    origin: str
    subject: str
    trial: str
    stimulus: str = ""
    visit: int = 1
    start: float | None = None
    stop: float | None = None
    baseline_start: float | None = None
    baseline_stop: float | None = None
    sfreq: float | None = None
    labels: Mapping[str, float | str]


@dataclasses.dataclass(frozen=True)
class Manifest:
    """What a source lists.

    Attributes:
        entries: Its rows.
        tables: The files that they came from.
        notices: What to tell the user.
        pattern: The pattern of paths that they came from.
        by_visit: Whether a BIDS participant has several rows that differ.
        fault: Why nothing can be prepared from it; "" when something can.
    """

    entries: list[Entry]
    tables: list[Path]
    notices: list[str] = dataclasses.field(default_factory=list)
    pattern: str = ""
    by_visit: bool = False
    fault: str = ""


def read_manifest(source: Path, *, categories: Sequence[str] = (), pattern: str = "") -> Manifest:
    """Reads a manifest, a folder that holds one, or an EEG-BIDS folder.

    Args:
        source: The table or folder, or a path that ends in a pattern.
        categories: Lower-case names of label columns to keep as text although they hold numbers.
        pattern: Takes the files of the folder that match it, and their labels from their paths.
    """
    if not pattern:
        source, pattern = split_pattern(source)
    if pattern:
        table, notices = match_files(source, pattern)
        found = _from_table(table, categories)
        return Manifest(found.entries, [], [*notices, *found.notices], pattern)
    if not source.is_dir():
        table = read_table(source, _REQUIRED, optional=_OPTIONAL)
        if url_of(source):
            _fetch_listed(source.parent, table.text("file"))
        return _from_table(table, categories)
    tables = sorted(path for path in source.iterdir() if path.name.lower() in _NAMES)
    if len(tables) > 1:
        names = " and ".join(path.name for path in tables)
        raise InputError(f"{source} holds {names}. Give the path of the one to use.")
    if tables:
        return read_manifest(tables[0], categories=categories)
    if recordings := bids.find_recordings(source):
        return _from_bids(source, recordings, categories)
    raise MissingFileError(
        f"{source} holds no manifest.csv and is no EEG-BIDS folder. Write a manifest.csv there, "
        "with the columns file and subject, and one for each label. Or end the path in a "
        "pattern, such as {subject}/{mood}_{trial}.edf."
    )


def _fetch_listed(folder: Path, files: Sequence[str]) -> None:
    """Fetches a bucket's recordings, with the headers and sidecars whose names begin as theirs."""
    paths = [Path(os.path.normpath(folder / file.replace("\\", "/"))) for file in files]
    if paths := [path for path in paths if url_of(path.parent)]:
        top = Path(os.path.commonpath([path.parent for path in paths]))
        names = (path.relative_to(top).with_suffix("").as_posix() for path in paths)
        stems = tuple({name.casefold().removesuffix("_eeg") for name in names})
        pull(top, lambda name: name.casefold().startswith(stems))


def _from_table(table: Table, categories: Sequence[str]) -> Manifest:
    path = table.path
    _check_columns(table)
    _check_subjects(table)
    names = [name for name in table.columns if name not in (*_REQUIRED, *_OPTIONAL)]
    labels = {name: label_column(table, name, categories) for name in names}
    numbers = {name: table.numbers(name).tolist() for name in _NUMBERS}
    trials, stimuli, visits = table.text("trial"), table.text("stimulus"), _visits(table)
    entries = []
    for i, (file, subject) in enumerate(zip(*map(table.text, _REQUIRED), strict=True)):
        origin = file.replace("\\", "/")
        entry = Entry(
            where=table.where(i),
            path=_locate(table.where(i), path.parent, origin),
            origin=origin,
            subject=subject,
            trial=trials[i],
            stimulus=stimuli[i],
            visit=visits[i],
            labels={name: values[i] for name, values in labels.items()},
            **{
                name: None if math.isnan(column[i]) else column[i]
                for name, column in numbers.items()
            },
        )
        _check_times(entry)
        entries.append(entry)
    notices = [
        notice for name, values in labels.items() for notice in spelling_notices(name, values)
    ]
    return Manifest(_named(entries), [path], notices)


def _check_columns(table: Table) -> None:
    for meant, mistakes in _MISTAKEN.items():
        for name in table.columns:
            timed = name.replace(" ", "_") in mistakes and holds_numbers(table.text(name))
            if timed and meant not in table:
                raise InputError(
                    f"{table.path} has a column {name!r}, which would be taken for a label. Rename "
                    f"it to {meant!r} if trials {meant} there, or else to another name."
                )
    for name in _REQUIRED:
        if "" in (cells := table.text(name)):
            raise InputError(
                f"{table.where(cells.index(''))} has no {name}. Fill it in, or delete the row."
            )


def _check_subjects(table: Table) -> None:
    """Refuses "1" beside "01": one person under two names would be in training and test alike."""
    subjects, first = table.text("subject"), dict[str, int]()
    for index, subject in enumerate(subjects):
        other = first.setdefault(re.sub(r"(?<!\d)0+(?=\d)|\s", "", subject.casefold()), index)
        if subjects[other] != subject:
            raise InputError(
                f"{table.where(index)} names the subject {subject!r}, and {table.where(other)} "
                f"names {subjects[other]!r}. Spell one person one way, and two clearly apart."
            )


def _visits(table: Table) -> list[int]:
    """Returns visits as numbered, or numbers named ones ("pre", "post") as they first appear."""
    cells = [cell or "1" for cell in table.text("visit")]
    if all(re.fullmatch(r"0*[1-9]\d{0,8}", cell, re.ASCII) for cell in cells):
        return [int(cell) for cell in cells]
    numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells), 1)}
    return [numbers[cell] for cell in cells]


def _locate(where: str, folder: Path, origin: str) -> Path:
    """Finds a file as Windows and macOS would: whatever its case or the form of its accents."""

    def fold(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold()

    path = folder / os.path.expanduser(origin)  # noqa: PTH111 (pathlib raises on "~draft.edf")
    try:
        if path.exists():
            return path
        found = Path(path.anchor)
        for part in path.parts[bool(path.anchor) :]:
            if not (found / part).exists():
                names = [child.name for child in found.iterdir()]
                alike = [name for name in names if fold(name) == fold(part)]
                if len(alike) != 1:
                    hint = did_you_mean(part, names)
                    break
                part = alike[0]
            found /= part
        else:
            return found
    except (OSError, ValueError):
        hint = ""
    if PureWindowsPath(origin).drive and os.name != "nt":
        hint = " It is a path on a Windows drive."
    raise MissingFileError(
        f"{where}: the file {origin[:200]!r} does not exist.{hint} Give its path from the "
        f"manifest's folder, {folder}."
    )


def _check_times(entry: Entry) -> None:
    if (entry.baseline_start is None) != (entry.baseline_stop is None):
        raise InputError(f"{entry.where}: give both baseline_start and baseline_stop, or neither.")
    for prefix in ("", "baseline_"):
        start, stop = getattr(entry, f"{prefix}start") or 0.0, getattr(entry, f"{prefix}stop")
        if start < 0 or (stop is not None and stop <= start):
            raise InputError(
                f"{entry.where}: {prefix}start must be 0 or more, and {prefix}stop must be later. "
                "Both are seconds from the start of the file."
            )


def _named(entries: list[Entry]) -> list[Entry]:
    """Gives each entry a trial name that is unique within its subject."""
    names = [entry.trial or entry.path.stem for entry in entries]
    counts = collections.Counter(zip((entry.subject for entry in entries), names, strict=True))
    seen: collections.Counter[tuple[str, str]] = collections.Counter()
    named: dict[tuple[str, str], Entry] = {}
    several_visits = len({entry.visit for entry in entries}) > 1
    for entry, name in zip(entries, names, strict=True):
        key = (entry.subject, name)
        seen[key] += 1
        if counts[key] > 1 and not entry.trial:
            name = f"{name}-{seen[key]}"
        elif counts[key] > 1 and several_visits:
            name = f"visit{entry.visit}-{name}"
        if twin := named.get((entry.subject, name)):
            raise InputError(
                f"{entry.where}: subject {entry.subject} already has a trial {key[1]!r} "
                f"({twin.where}). Rename one, or tell them apart with a visit column."
            )
        named[entry.subject, name] = dataclasses.replace(entry, trial=name)
    return list(named.values())


def _from_bids(folder: Path, recordings: list[Path], categories: Sequence[str]) -> Manifest:
    tables = [path for path in [folder / "participants.tsv"] if path.is_file()]
    people = Participants(tables[0], categories) if tables else None
    keys = [bids.entities(path) for path in recordings]
    sessions = sorted({key.get("ses", "") for key in keys}, key=natural_order)
    entries = [
        Entry(
            where=str(path),
            path=path,
            origin=path.relative_to(folder).as_posix(),
            subject=key["sub"],
            trial=path.stem.partition("_")[2].removesuffix("_eeg"),
            visit=sessions.index(key.get("ses", "")) + 1,
            labels={
                **(people.labels(key["sub"], key.get("ses", "")) if people else {}),
                "task": key.get("task", ""),
            },
        )
        for path, key in zip(recordings, keys, strict=True)
    ]
    by_visit, fault = (people.by_visit, people.fault) if people else (False, "")
    return Manifest(_named(entries), tables, by_visit=by_visit, fault=fault)
