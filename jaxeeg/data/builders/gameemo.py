"""GAMEEMO, from its CSV files."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.sources import SourceFile, by_name, find_files
from jaxeeg.data.prepared.options import FileOptions
from jaxeeg.data.prepared.screening import Layout, LeftOut, Notice, Reading
from jaxeeg.data.recordings.montages import EMOTIV_CHANNELS
from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, check_choice

_SFREQ = 128.0
_GAMES: dict[str, dict[str, float | str]] = {
    "G1": {"emotion": "boring", "valence": 0.0, "arousal": 0.0},
    "G2": {"emotion": "calm", "valence": 1.0, "arousal": 0.0},
    "G3": {"emotion": "horror", "valence": 0.0, "arousal": 1.0},
    "G4": {"emotion": "funny", "valence": 1.0, "arousal": 1.0},
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class GameemoOptions(FileOptions):
    """Which signals to read.

    Attributes:
        release: "preprocessed" or "raw".
    """

    release: str = "preprocessed"

    def __post_init__(self) -> None:
        check_choice("release", self.release, ("preprocessed", "raw"))


class Gameemo(TrialBuilder):
    """GAMEEMO: 28 people play four computer games, five minutes each; 14 channels at 128 Hz."""

    Options = GameemoOptions
    EXPECTED = (
        "(S01)/Preprocessed EEG Data/.csv format/S01G1AllChannels.csv and so on "
        "(Raw EEG Data with the option release='raw')"
    )
    HOMEPAGE = "https://data.mendeley.com/datasets/b3pn4kwpmn/3"
    ACCESS = f"It is an open download: take version 3 from {HOMEPAGE}."
    CITATION = "Alakus et al., 2020. https://doi.org/10.1016/j.bspc.2020.101951"

    def find(self, source: Path) -> Files:
        copies: dict[str, list[SourceFile]] = {}
        for match, file in find_files(source, r".*G([1-4])(?!\d).*\.csv", hidden=".csv format"):
            place = "/".join(file.location.parts[-4:])
            # The folder comes first, since not every copy names its files alike.
            subject = re.search(r"\(S(\d+)\)/", place) or re.match(r"[Ss](\d+)", match[0])
            is_raw = bool(re.search(r"raw eeg data/|raw[^/]*$", place, re.IGNORECASE))
            if subject and is_raw == (self.options.release == "raw"):
                copies.setdefault(f"S{int(subject[1]):02d}G{match[1]}.csv", []).append(file)
        if not copies:
            raise self.not_found(source)
        chosen = self.options.select(sorted(name.partition("G")[0] for name in copies))
        # Some downloads hold a second copy in a folder inside the first.
        return by_name(
            (name, file)
            for name, files in copies.items()
            for file in files
            if name.partition("G")[0] in chosen and _depth(file) == min(map(_depth, files))
        )

    def describe(self, files: Files) -> Layout:
        sides = dict.fromkeys(("valence", "arousal"), Label(numeric=True, scale=(0.0, 1.0)))
        labels = {"emotion": Label(numeric=False), **sides}
        return Layout(sfreq=_SFREQ, ch_names=EMOTIV_CHANNELS, labels=labels)

    def read(self, files: Files) -> Iterator[Reading]:
        yield Notice(
            "GAMEEMO has one recording for each subject and class, so only splits by subject are "
            "valid. Its labels are the games' intended emotions, not the players' ratings."
        )
        for subject in dict.fromkeys(name.partition("G")[0] for name in files):
            for game, labels in _GAMES.items():
                name = f"{subject}{game}.csv"
                if name not in files:
                    yield LeftOut(subject=subject, trial=game, origin=name, reason="no EEG file")
                    continue
                with files[name].local() as path:
                    recording = open_recording(path, sfreq=_SFREQ, log_warnings=False)
                if missing := [c for c in EMOTIV_CHANNELS if c not in recording.ch_names]:
                    raise InputError(
                        f"{files[name]} lacks {', '.join(missing)}. Use the original files."
                    )
                yield from (Notice(f"{name}: {warning}") for warning in recording.warnings)
                # No stimulus is named: it would be the label. The group keeps a subject whole.
                yield Trial(
                    eeg=recording.read()[[recording.ch_names.index(c) for c in EMOTIV_CHANNELS]],
                    subject=subject,
                    trial=game,
                    labels=labels,
                    origin=name,
                    group=subject,
                )


def _depth(file: SourceFile) -> int:
    return len(file.location.parts)
