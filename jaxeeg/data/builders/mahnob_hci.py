"""The emotion elicitation experiment of MAHNOB-HCI."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.biosemi import Bdf, onsets, open_bdf
from jaxeeg.data.formats.sources import SourceFile, by_name, find_files
from jaxeeg.data.prepared.screening import Layout, LeftOut, Notice, Reading
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from jaxeeg.data.schema import Label, Trial

MAX_XML_BYTES = 2**20
_XML = "session.xml"
_PADDING_SECONDS = 30
_SHORTEST_CLIP_SECONDS = 5
_RATINGS = {
    "valence": "feltVlnc",
    "arousal": "feltArsl",
    "control": "feltCtrl",
    "predictability": "feltPred",
}
_EMOTIONS = {
    0: "neutral",
    1: "anger",
    2: "disgust",
    3: "fear",
    4: "joy",
    5: "sadness",
    6: "surprise",
    11: "amusement",
    12: "anxiety",
}


class _Session(NamedTuple):
    subject: str
    stimulus: str
    labels: dict[str, float | str]


class MahnobHci(TrialBuilder):
    """MAHNOB-HCI: 27 people watch 20 film clips; 32 channels at 256 Hz, unprocessed."""

    EXPECTED = "Sessions/<n>/ folders with session.xml and Part_<s>_S_Trial<k>_emotion.bdf"
    HOMEPAGE = "https://mahnob-db.eu/hci-tagging/"
    ACCESS = f"It is licensed: request it from its authors at {HOMEPAGE}."

    def find(self, source: Path) -> Files:
        found = find_files(source, r"session\.xml|Part_(\d+)_[SN]_Trial\d+_emotion\.bdf")
        recorded = {f.location.parent: f"s{int(match[1]):02d}" for match, f in found if match[1]}
        if not recorded:
            raise self.not_found(source)
        sessions = {f.location.parent: _read_session(f) for match, f in found if not match[1]}
        # A folder with neither ratings nor EEG belongs to the data set's other experiment.
        subjects = recorded | {
            folder: session.subject
            for folder, session in sessions.items()
            if session.labels or folder in recorded
        }
        chosen = self.options.select(sorted(subjects.values()))
        return by_name(
            (f"{file.location.parent.name}/{match[0] if match[1] else _XML}", file)
            for match, file in found
            if subjects.get(file.location.parent) in chosen
        )

    def describe(self, files: Files) -> Layout:
        self._folders: dict[str, list[str]] = collections.defaultdict(list)
        for name in files:
            self._folders[str(PurePosixPath(name).parent)].append(name)
        self._sfreq = 256.0
        # Unrated recordings are never read, so they have no say in the rate either.
        for folder in self._folders:
            session, recordings = self._contents(folder, files)
            if session and session.labels and recordings:
                with open_bdf(files[recordings[0]]) as bdf:
                    self._sfreq = bdf.sfreq
                break
        labels = dict.fromkeys(_RATINGS, Label(True, (1.0, 9.0))) | {"emotion": Label(False)}
        return Layout(
            sfreq=self._sfreq, ch_names=DEAP_CHANNELS, labels=labels, n_trials=len(self._folders)
        )

    def read(self, files: Files) -> Iterator[Reading]:
        for folder, names in self._folders.items():
            session, recordings = self._contents(folder, files)
            if not session:
                subject = f"s{int(PurePosixPath(names[0]).name.split('_')[1]):02d}"
                yield LeftOut(subject=subject, trial=folder, origin=names[0], reason="unrated")
            elif not session.labels or not recordings:
                reason = "no EEG file" if session.labels else "unrated"
                yield LeftOut(subject=session.subject, trial=folder, origin=names[0], reason=reason)
            else:
                for name in recordings:
                    with open_bdf(files[name], self._sfreq) as bdf:
                        yield from _cut(bdf, session, folder, name)

    def _contents(self, folder: str, files: Files) -> tuple[_Session | None, list[str]]:
        xml = f"{folder}/{_XML}"
        recordings = [name for name in self._folders[folder] if name != xml]
        return _read_session(files[xml]) if xml in files else None, recordings


def _cut(bdf: Bdf, session: _Session, folder: str, origin: str) -> Iterator[Reading]:
    padding = round(_PADDING_SECONDS * bdf.sfreq)
    # The pulses' value differs between copies; the upper byte holds device flags.
    pulses = onsets(bdf.triggers() & 0xFFFF != 0).tolist()
    if len(pulses) == 2 and pulses[1] - pulses[0] >= _SHORTEST_CLIP_SECONDS * bdf.sfreq:
        start, stop = pulses
    else:
        start = min(padding, bdf.n_times)
        stop = max(start, bdf.n_times - padding)
        yield Notice(
            f"{origin} lacks the two pulses that mark its clip, "
            f"so {_PADDING_SECONDS} s were cut from each end instead."
        )
    yield Trial(
        eeg=bdf.read(DEAP_CHANNELS, start, stop),
        baseline=bdf.read(DEAP_CHANNELS, max(0, start - padding), start),
        subject=session.subject,
        trial=folder,
        stimulus=session.stimulus,
        labels=session.labels,
        origin=origin,
        onset=start / bdf.sfreq,
    )


def _read_session(file: SourceFile) -> _Session:
    with file.open() as stream:  # which reports a ValueError as damage to the file
        content = stream.read(MAX_XML_BYTES + 1)
        if len(content) > MAX_XML_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_XML_BYTES >> 20} MiB")
        try:
            root = ElementTree.fromstring(content)
        except (ElementTree.ParseError, LookupError) as error:
            raise ValueError(error) from error
        person = root.find("{*}subject")
        if person is None or "id" not in person.attrib:
            raise ValueError("it names no subject")
        given = {key: value for key, value in root.attrib.items() if value.strip()}
        labels: dict[str, float | str] = {
            name: float(given[key]) for name, key in _RATINGS.items() if key in given
        }
        if labels and "feltEmo" in given:
            labels["emotion"] = _EMOTIONS.get(int(given["feltEmo"]), given["feltEmo"])
        return _Session(f"s{int(person.attrib['id']):02d}", given.get("mediaFile", ""), labels)
