"""Anyone's own recordings, listed in a manifest or laid out as EEG-BIDS."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.delimited import parse_number
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.prepared.options import StrictOptions
from jaxeeg.data.prepared.screening import MAX_TRIAL_BYTES, Layout, LeftOut, Notice, Reading
from jaxeeg.data.preprocessing import filters
from jaxeeg.data.readers.files import main_file, recording_files
from jaxeeg.data.recordings.cutting import (
    ALL_EVENTS,
    EVENT_LABEL,
    Cut,
    EventCuts,
    cut_recording,
    event_key,
)
from jaxeeg.data.recordings.manifest import Entry, holds_numbers, read_manifest
from jaxeeg.data.recordings.recording import Recording, open_recording
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, check_choice

_SCALE = re.compile(r"(.+?) *= *(-?\d+(?:\.\d+)?) *\.\. *(-?\d+(?:\.\d+)?)")
_NAMED = 3


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecordingsOptions(StrictOptions, EventCuts):
    """The options of `recordings`, beside those for events.

    Attributes:
        sfreq: The rate in Hz of files that state none and have no `sfreq` in the manifest.
        ch_names: Names for unnamed channels, as `open_recording` takes them.
        units: The unit of the stored numbers, as `open_recording` takes it.
        categories: Label columns that are classes, although they hold numbers.
        scales: The rating scale of numeric labels, each as "valence=1..9".
    """

    sfreq: float = 0.0
    ch_names: tuple[str, ...] = ()
    units: str = ""
    categories: tuple[str, ...] = ()
    scales: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Survey:
    """What the first pass learns of one file."""

    entries: list[Entry]
    sfreq: float
    ch_names: tuple[str, ...]
    warnings: tuple[str, ...]
    event_labels: set[str]
    cuts: list[Cut]

    @property
    def origin(self) -> str:
        return self.entries[0].origin


class Recordings(TrialBuilder):
    """Anyone's recordings, listed in a manifest table or laid out as an EEG-BIDS folder."""

    Options = RecordingsOptions
    EXPECTED = "a manifest table, a folder holding manifest.csv, or an EEG-BIDS folder"
    _remembers_source = False  # the one last prepared may be another study altogether

    def find(self, source: Path) -> Files:
        self._categories = [name.lower() for name in self.options.categories]
        self._manifest = read_manifest(source, categories=self._categories)
        subjects = set(self.options.select(entry.subject for entry in self._manifest.entries))
        self._by_file: dict[Path, list[Entry]] = collections.defaultdict(list)
        for entry in self._manifest.entries:
            if entry.subject in subjects:
                self._by_file[main_file(entry.path).resolve()].append(entry)
        files = {f"table {k}": SourceFile(path) for k, path in enumerate(self._manifest.tables)}
        for first, *_ in self._by_file.values():
            for k, path in enumerate(recording_files(first.path)):
                files[f"{first.origin} {k} {path.suffix}"] = SourceFile(path)
        return files

    def describe(self, files: Files) -> Layout:
        self._surveys = [self._survey(entries) for entries in self._by_file.values()]
        cuts = [cut for survey in self._surveys for cut in survey.cuts]
        _check_events(self.options, self._surveys)
        self._layout = Layout(
            sfreq=min(survey.sfreq for survey in self._surveys),
            ch_names=_common_channels(self._surveys),
            labels=_with_scales(self._label_kinds(cuts), self.options.scales, cuts),
            n_trials=len(cuts),
        )
        return self._layout

    def read(self, files: Files) -> Iterator[Reading]:
        yield from map(Notice, [*self._manifest.notices, *_notices(self._surveys, self._layout)])
        for survey in self._surveys:
            recording = self._open(survey.entries)
            for cut in survey.cuts:
                entry = cut.entry
                if cut.fault:
                    yield LeftOut(
                        subject=entry.subject,
                        trial=entry.trial,
                        origin=entry.origin,
                        reason=cut.fault,
                    )
                else:
                    yield _trial(recording, cut, self._layout)

    def _open(self, entries: list[Entry]) -> Recording:
        rates = {entry.sfreq for entry in entries if entry.sfreq is not None}
        if len(rates) > 1:
            raise InputError(
                f"{entries[0].where}: the rows of {entries[0].origin} disagree about its sfreq. "
                "Give one rate for a file."
            )
        return open_recording(
            entries[0].path,
            sfreq=rates.pop() if rates else self.options.sfreq,
            ch_names=self.options.ch_names,
            units=self.options.units,
            log_warnings=False,
        )

    def _survey(self, entries: list[Entry]) -> _Survey:
        recording = self._open(entries)
        return _Survey(
            entries=entries,
            sfreq=recording.sfreq,
            ch_names=recording.ch_names,
            warnings=recording.warnings,
            event_labels={e.label for e in recording.events} if self.options.events else set(),
            cuts=cut_recording(recording, entries, self.options),
        )

    def _label_kinds(self, cuts: Sequence[Cut]) -> dict[str, Label]:
        rows = [entry.labels for entry in self._manifest.entries]
        kinds = {name: Label(not isinstance(v, str)) for row in rows for name, v in row.items()}
        if self.options.events and EVENT_LABEL in kinds:
            raise InputError(
                f"The events give the label {EVENT_LABEL!r}, and the manifest has a column of "
                "that name. Rename the column."
            )
        for name in dict.fromkeys(name for cut in cuts for name in cut.event_labels):
            codes = name in (EVENT_LABEL, "trial_type", "value", *self._categories)
            cells = (cut.event_labels.get(name, "") for cut in cuts)
            kinds.setdefault(name, Label(not codes and holds_numbers(cells)))
        for name in self._categories:
            check_choice("A name in categories", name, kinds)
        return kinds


def _check_events(options: EventCuts, surveys: Sequence[_Survey]) -> None:
    found = sorted(set().union(*(survey.event_labels for survey in surveys)))
    keys = set(map(event_key, found))
    for item in options.events:
        wanted = {event_key(item), event_key(item.rpartition("=")[0])}
        if not (wanted & keys or (item == ALL_EVENTS and found)):
            raise InputError(
                f"events names {item!r}, but no recording has such an event. "
                f"Their events are: {', '.join(found)[:500] or 'none'}."
            )


def _common_channels(surveys: Sequence[_Survey]) -> tuple[str, ...]:
    common = surveys[0].ch_names
    for survey in surveys[1:]:
        shared = tuple(name for name in common if name in survey.ch_names)
        if not shared:
            raise InputError(
                f"{survey.origin} ({', '.join(survey.ch_names)[:200]}) shares no channel with the "
                f"files before it ({', '.join(common)[:200]}). Name the channels alike with "
                "ch_names, or put these files in separate manifests."
            )
        common = shared
    return common


def _with_scales(
    kinds: dict[str, Label], scales: Sequence[str], cuts: Sequence[Cut]
) -> dict[str, Label]:
    for scale in scales:
        if not (parts := _SCALE.fullmatch(scale)) or float(parts[2]) >= float(parts[3]):
            raise InputError(f"scales cannot hold {scale!r}. Write each as valence=1..9.")
        name, low, high = parts[1].lower(), float(parts[2]), float(parts[3])
        check_choice("A label in scales", name, [k for k, kind in kinds.items() if kind.numeric])
        for cut in cuts:
            value = float(_labels(cut, kinds).get(name, "nan"))
            if value < low or value > high:
                raise InputError(
                    f"{cut.entry.where}: {name} is {value:g}, outside its scale of {low:g} to "
                    f"{high:g}. Correct it, or leave the cell empty when there is no rating."
                )
        kinds = kinds | {name: Label(numeric=True, scale=(low, high))}
    return kinds


def _labels(cut: Cut, kinds: Mapping[str, Label]) -> dict[str, float | str]:
    added = {
        name: parse_number(cell, ".,") if kinds[name].numeric else cell
        for name, cell in cut.event_labels.items()
        if name not in cut.entry.labels
    }
    return {**cut.entry.labels, **added}


def _notices(surveys: Sequence[_Survey], layout: Layout) -> list[str]:
    """Returns each thing to be said once, with the files that it is about."""
    about = collections.defaultdict(list)
    for survey in surveys:
        texts = list(survey.warnings)
        if survey.sfreq != layout.sfreq:
            texts.append(
                f"Resampled from {survey.sfreq:g} Hz to the lowest rate, {layout.sfreq:g} Hz."
            )
        if extra := [name for name in survey.ch_names if name not in layout.ch_names]:
            texts.append(f"Left out {', '.join(extra)}, which other files lack.")
        if not survey.cuts:
            texts.append("None of the wanted events, so no trials.")
        if any(cut.group for cut in survey.cuts):
            texts.append("Trials that overlap, or that a gap split, stay together in every split.")
        for text in texts:
            about[text].append(survey.origin)
    return [f"{_some(origins)}: {text}" for text, origins in about.items()]


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def _trial(recording: Recording, cut: Cut, layout: Layout) -> Trial:
    entry = cut.entry
    if 4 * len(recording.ch_names) * (cut.span[1] - cut.span[0]) > MAX_TRIAL_BYTES:
        raise InputError(
            f"{entry.where} makes a trial over the limit of {MAX_TRIAL_BYTES / 1e9:g} GB. "
            "Cut it into several rows with start and stop."
        )
    rows = [recording.ch_names.index(name) for name in layout.ch_names]
    up, down = filters.resampling_ratio(recording.sfreq, layout.sfreq)

    def at_rate(signal: np.ndarray) -> np.ndarray:
        length = round(signal.shape[1] * up / down)
        if not signal.size:
            return np.zeros((len(signal), length), np.float32)
        return filters.resample(signal, up, down)[:, :length]

    return Trial(
        eeg=at_rate(recording.read(*cut.span)[rows]),
        baseline=at_rate(recording.read(*cut.baseline)[rows]),
        eog=at_rate(recording.read_eog(*cut.span)),
        baseline_eog=at_rate(recording.read_eog(*cut.baseline)),
        subject=entry.subject,
        trial=entry.trial,
        stimulus=entry.stimulus,
        visit=entry.visit,
        labels=_labels(cut, layout.labels),
        origin=entry.origin,
        onset=cut.span[0] / recording.sfreq,
        group=cut.group,
    )
