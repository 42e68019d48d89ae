"""Anyone's own recordings, listed in a manifest, named by a pattern or laid out as EEG-BIDS."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tensorflow_datasets as tfds

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.delimited import parse_number
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.prepared.options import StrictOptions
from jaxeeg.data.prepared.screening import MAX_TRIAL_BYTES, Layout, LeftOut, Notice, Reading
from jaxeeg.data.readers.files import main_file, recording_files
from jaxeeg.data.recordings.cutting import (
    EVENT_LABEL,
    Cut,
    EventCuts,
)
from jaxeeg.data.recordings.labels import holds_numbers
from jaxeeg.data.recordings.manifest import Entry, read_manifest
from jaxeeg.data.recordings.recording import Recording, open_recording
from jaxeeg.data.recordings.resampled import read_at_rate
from jaxeeg.data.recordings.survey import (
    check_events,
    common_channels,
    notices,
    some,
    survey,
)
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, check_choice

_SCALE = re.compile(r"(.+?) *= *(-?\d+(?:\.\d+)?) *\.\. *(-?\d+(?:\.\d+)?)")


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecordingsOptions(StrictOptions, EventCuts):
    """The options of `recordings`, beside those for events.

    Attributes:
        sfreq: The rate in Hz of files that state none and have no `sfreq` in the manifest.
        ch_names: Names for unnamed channels, as `open_recording` takes them.
        units: The unit of the stored numbers, as `open_recording` takes it.
        categories: Label columns that are classes, although they hold numbers.
        scales: The rating scale of numeric labels, each as "valence=1..9".
        pattern: Takes files and labels from paths in the source, as in
            "{subject}/{mood}_{trial}.edf", in place of a manifest.
        variable: The MATLAB variable, .npz entry or XDF stream that holds the EEG.
        axes: What the axes of arrays hold, as `open_recording` takes them.
    """

    sfreq: float = 0.0
    ch_names: tuple[str, ...] = ()
    units: str = ""
    categories: tuple[str, ...] = ()
    scales: tuple[str, ...] = ()
    pattern: str = ""
    variable: str = ""
    axes: tuple[str, ...] = ()


class Recordings(TrialBuilder):
    """Anyone's recordings: listed in a manifest, named by a pattern or laid out as EEG-BIDS."""

    VERSION = tfds.core.Version("2.0.0")
    EARLIER_VERSIONS = ("1.0.0",)
    Options = RecordingsOptions
    EXPECTED = (
        "a manifest table, a folder holding manifest.csv, an EEG-BIDS folder, or a path that "
        "ends in a pattern such as {subject}/{mood}_{trial}.edf"
    )
    _remembers_source = False  # the one last prepared may be another study altogether

    def find(self, source: Path) -> Files:
        self._categories = [name.lower() for name in self.options.categories]
        manifest = read_manifest(source, categories=self._categories, pattern=self.options.pattern)
        self._manifest, self.labels_as_before = manifest, not manifest.by_visit
        subjects = set(self.options.select(entry.subject for entry in manifest.entries))
        entries = [entry for entry in manifest.entries if entry.subject in subjects]
        if not self.options.events:  # which add labels, and may leave rows without a trial
            self._show_labels([Cut(entry=entry, span=(0, 0)) for entry in entries], final=False)
        self._by_file: dict[Path, list[Entry]] = collections.defaultdict(list)
        for entry in entries:
            self._by_file[main_file(entry.path).resolve()].append(entry)
        files = {f"table {k}": SourceFile(path) for k, path in enumerate(manifest.tables)}
        for first, *_ in self._by_file.values():
            for k, path in enumerate(recording_files(first.path)):
                # The names make the fingerprint, and a pattern decides the labels.
                files[f"{manifest.pattern}{first.origin} {k} {path.suffix}"] = SourceFile(path)
        return files

    def describe(self, files: Files) -> Layout:
        if self._manifest.fault:
            raise InputError(self._manifest.fault)
        self._surveys = survey(list(self._by_file.values()), self._open, self.options)
        cuts = [cut for found in self._surveys for cut in found.cuts]
        check_events(self.options, self._surveys)
        self._layout = Layout(
            sfreq=min(found.sfreq for found in self._surveys),
            ch_names=common_channels(self._surveys),
            labels=self._show_labels(cuts, final=True),
            n_trials=len(cuts),
        )
        return self._layout

    def read(self, files: Files) -> Iterator[Reading]:
        yield from map(Notice, [*self._manifest.notices, *notices(self._surveys, self._layout)])
        dead = collections.defaultdict(list)
        for found in self._surveys:
            recording, still = self._open(found.entries, **found.overrides), []
            for cut in found.cuts:
                entry = cut.entry
                if cut.fault:
                    yield LeftOut(
                        subject=entry.subject,
                        trial=entry.trial,
                        origin=entry.origin,
                        reason=cut.fault,
                    )
                    continue
                yield (trial := _trial(recording, cut, self._layout))
                if trial.eeg.size:
                    still.append(~(np.ptp(trial.eeg, axis=1) > 0))
            if still and (names := np.array(self._layout.ch_names)[np.all(still, axis=0)]).size:
                dead[", ".join(names)].append(found.origin)
        yield from (
            Notice(f"{some(v)}: Bad channel, flat throughout: {k}.") for k, v in dead.items()
        )

    def _open(self, entries: list[Entry], **overrides: Any) -> Recording:
        rates = {entry.sfreq for entry in entries if entry.sfreq is not None}
        if len(rates) > 1:
            raise InputError(
                f"{entries[0].where}: the rows of {entries[0].origin} disagree about its sfreq. "
                "Give one rate for a file."
            )
        names = ("ch_names", "units", "variable", "axes")
        return open_recording(
            entries[0].path,
            sfreq=rates.pop() if rates else self.options.sfreq,
            log_warnings=False,
            **{name: getattr(self.options, name) for name in names} | overrides,
        )

    def _show_labels(self, cuts: Sequence[Cut], *, final: bool) -> dict[str, Label]:
        """Returns the kinds of the labels, once the caller has had the chance to refuse them."""
        kinds = self._label_kinds(cuts)
        for name in self._categories if final else ():
            check_choice("A name in categories", name, kinds)
        kinds = _with_scales(kinds, self.options.scales, cuts)
        if self.check_labels and not self._manifest.fault:
            rows = [_labels(cut, kinds) for cut in cuts if not cut.fault]
            if rows:
                self.check_labels(pd.DataFrame(rows, columns=list(kinds)), kinds)
        return kinds

    def _label_kinds(self, cuts: Sequence[Cut]) -> dict[str, Label]:
        rows = [entry.labels for entry in self._manifest.entries]
        kinds = {name: Label(not isinstance(v, str)) for row in rows for name, v in row.items()}
        if self.options.events and EVENT_LABEL in kinds:
            raise InputError(
                f"The events give the label {EVENT_LABEL!r}, and the manifest has a column of "
                "that name. Rename the column."
            )
        column = self.options.event_column.strip().lower()
        for name in dict.fromkeys(name for cut in cuts for name in cut.event_labels):
            codes = name in (EVENT_LABEL, "trial_type", "value", column, *self._categories)
            cells = (cut.event_labels.get(name, "") for cut in cuts)
            kinds.setdefault(name, Label(not codes and holds_numbers(cells)))
        return kinds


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


def _trial(recording: Recording, cut: Cut, layout: Layout) -> Trial:
    entry = cut.entry
    if 4 * len(recording.ch_names) * (cut.span[1] - cut.span[0]) > MAX_TRIAL_BYTES:
        raise InputError(
            f"{entry.where} makes a trial over the limit of {MAX_TRIAL_BYTES / 1e9:g} GB. "
            "Cut it into several rows with start and stop."
        )
    eeg, eog = read_at_rate(recording, cut.span, layout.ch_names, layout.sfreq)
    baseline, baseline_eog = read_at_rate(recording, cut.baseline, layout.ch_names, layout.sfreq)
    (first, last), sfreq = cut.span, recording.sfreq
    spans = [(a - first, b - first) for a, b in recording.bad_spans if a < last and first < b]
    return Trial(
        eeg=eeg,
        baseline=baseline,
        eog=eog,
        baseline_eog=baseline_eog,
        subject=entry.subject,
        trial=entry.trial,
        stimulus=entry.stimulus,
        visit=entry.visit,
        labels=_labels(cut, layout.labels),
        origin=entry.origin,
        onset=cut.span[0] / recording.sfreq,
        group=cut.group,
        bad_spans=tuple((a / sfreq, b / sfreq) for a, b in spans),
        bad_baseline=any(
            a < cut.baseline[1] and cut.baseline[0] < b for a, b in recording.bad_spans
        )
        and bool(baseline.size),
        bad_channels=tuple(name for name in recording.bad_channels if name in layout.ch_names),
        source_sfreq=sfreq,
        device=f"{recording.format}, {len(recording.ch_names)} channels",
    )
