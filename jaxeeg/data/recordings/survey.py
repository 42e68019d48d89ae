"""The first pass over a study's files: what each holds, and how they fit together."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxeeg.data.prepared.screening import Layout
from jaxeeg.data.recordings.cutting import (
    ALL_EVENTS,
    Cut,
    EventCuts,
    cut_recording,
    event_key,
    labels_by_column,
)
from jaxeeg.data.recordings.manifest import Entry
from jaxeeg.data.recordings.recording import Recording
from jaxeeg.errors import InputError

_NAMED = 3


@dataclasses.dataclass(frozen=True, kw_only=True)
class Survey:
    """What the first pass learns of one file.

    Attributes:
        entries: The rows that name it.
        overrides: The arguments of `open_recording` in which it differs from the other files.
        event_labels: The labels of its events by column; under "", those that are being used.
    """

    entries: list[Entry]
    overrides: Mapping[str, Any]
    sfreq: float
    ch_names: tuple[str, ...]
    dropped: Mapping[str, str]
    reordered: bool
    warnings: tuple[str, ...]
    event_labels: Mapping[str, set[str]]
    cuts: list[Cut]

    @property
    def origin(self) -> str:
        """The file as the manifest names it."""
        return self.entries[0].origin


def survey(
    files: Sequence[list[Entry]], open_file: Callable[..., Recording], options: EventCuts
) -> list[Survey]:
    """Looks at each file, and again at those that the others show to have been misread."""

    def look(entries: list[Entry], **overrides: Any) -> Survey:
        recording = open_file(entries, **overrides)
        labels: dict[str, set[str]] = collections.defaultdict(set)
        for event in (*recording.events, *recording.undated_events) if options.events else ():
            for column, label in {
                **labels_by_column(event),
                "": options.event_label(event),
            }.items():
                labels[column] |= {label} - {""}
        return Survey(
            entries=entries,
            overrides=overrides,
            sfreq=recording.sfreq,
            ch_names=recording.ch_names,
            dropped=recording.dropped,
            reordered=recording.reordered,
            warnings=recording.warnings,
            event_labels=labels,
            cuts=cut_recording(recording, entries, options),
        )

    surveys = [look(entries) for entries in files]
    counts = collections.Counter(name for found in surveys for name in found.ch_names)
    usual = tuple(name for name, count in counts.items() if 2 * count >= len(surveys))
    mixed = not all(found.reordered for found in surveys)
    for position, found in enumerate(surveys):
        if found.reordered and mixed:
            # The names were meant for the other files; this one has its own, in another order.
            surveys[position] = look(found.entries, ch_names=())
        elif found.dropped.keys() & set(usual):
            # Without a header, a dead electrode at the edge looks like an idle marker column.
            surveys[position] = look(found.entries, expected=usual)
    return surveys


def check_events(options: EventCuts, surveys: Sequence[Survey]) -> None:
    """Refuses events that no file has, and points to the column that holds them."""
    columns: dict[str, set[str]] = collections.defaultdict(set)
    for found in surveys:
        for column, labels in found.event_labels.items():
            columns[column] |= labels
    used = sorted(columns.pop("", ()))
    if options.event_column and options.event_column.strip().lower() not in columns:
        raise InputError(
            f"event_column cannot be {options.event_column!r}. The events have the columns: "
            f"{', '.join(columns) or 'none'}."
        )
    for item in options.events:
        wanted = {event_key(item), event_key(item.rpartition("=")[0])}
        if wanted & set(map(event_key, used)) or (item == ALL_EVENTS and used):
            continue
        holding = [name for name, labels in columns.items() if wanted & set(map(event_key, labels))]
        if holding:
            raise InputError(
                f"events names {item!r}, which is in the column {holding[0]!r} of the events. Set "
                f"the option event_column={holding[0]!r}."
            )
        others = f" The option event_column chooses among {', '.join(columns)}." * (
            len(columns) > 1
        )
        raise InputError(
            f"events names {item!r}, but no recording has such an event. "
            f"Their events are: {', '.join(used)[:500] or 'none'}.{others}"
        )


def common_channels(surveys: Sequence[Survey]) -> tuple[str, ...]:
    """Returns the channels that all files have, in the first one's order."""
    common = surveys[0].ch_names
    for found in surveys[1:]:
        shared = tuple(name for name in common if name in found.ch_names)
        if not shared:
            raise InputError(
                f"{found.origin} ({', '.join(found.ch_names)[:200]}) shares no channel with the "
                f"files before it ({', '.join(common)[:200]}). Name the channels alike with "
                "ch_names, or put these files in separate manifests."
            )
        common = shared
    return common


def notices(surveys: Sequence[Survey], layout: Layout) -> list[str]:
    """Returns each thing to be said once, with the files that it is about."""
    about = collections.defaultdict(list)
    for found in surveys:
        texts = list(found.warnings)
        if found.sfreq != layout.sfreq:
            texts.append(
                f"Resampled from {found.sfreq:g} Hz to the lowest rate, {layout.sfreq:g} Hz."
            )
        if extra := [name for name in found.ch_names if name not in layout.ch_names]:
            texts.append(f"Left out {', '.join(extra)}, which other files lack.")
        if "ch_names" in found.overrides:
            texts.append("Its own channel names are kept, in another order than ch_names.")
        if not found.cuts:
            texts.append("None of the wanted events, so no trials.")
        if any(cut.group for cut in found.cuts):
            texts.append(
                "Trials that overlap, or that a gap split, count as one when trials are held out."
            )
        for text in texts:
            about[text].append(found.origin)
    return [f"{some(origins)}: {text}" for text, origins in about.items()]


def some(names: Sequence[str]) -> str:
    """Lists the first few names, and counts the rest."""
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
