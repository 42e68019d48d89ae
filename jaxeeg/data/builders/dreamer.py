"""DREAMER, whose 23 subjects share one MATLAB file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.sources import SourceFile, by_name, find_files
from jaxeeg.data.prepared.screening import Layout, Reading
from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError

_FILE = "DREAMER.mat"
_SCORES = {"valence": "ScoreValence", "arousal": "ScoreArousal", "dominance": "ScoreDominance"}


class Dreamer(TrialBuilder):
    """DREAMER: 23 people watch 18 film clips; 14 channels at 128 Hz, unfiltered."""

    EXPECTED = "DREAMER.mat, its folder or a zip archive of it"

    def find(self, source: Path) -> Files:
        if source.is_file() and source.suffix.lower() == ".mat":
            return {_FILE: SourceFile(source)}
        files = by_name((_FILE, file) for _, file in find_files(source, r"DREAMER\.mat"))
        if not files:
            raise self.not_found(source)
        return files

    def describe(self, files: Files) -> Layout:
        with matlab.open_matlab(files[_FILE]) as root:
            header: dict[str, Any] = {
                name: sum(1 for _ in node.children()) if name == "Data" else matlab.load(node)
                for name, node in _fields(root)
            }
            if not {"Data", "EEG_SamplingRate", "EEG_Electrodes"} <= header.keys():
                raise ValueError("it holds no DREAMER struct with data, rate and electrodes")
            sfreq = float(matlab.numbers(header["EEG_SamplingRate"], str(files[_FILE])).item())
            if not 1 <= sfreq <= 1e6:
                raise ValueError(f"it gives a rate of {sfreq} Hz")
            names = [str(name).strip() for name in header["EEG_Electrodes"]]
        self._subjects = self.options.select(f"s{n + 1:02d}" for n in range(header["Data"]))
        return Layout(
            sfreq=sfreq,
            ch_names=tuple(canonical_name(name) or name for name in names),
            labels=dict.fromkeys(_SCORES, Label(numeric=True, scale=(1.0, 5.0))),
            n_trials=18 * len(self._subjects),
        )

    def read(self, files: Files) -> Iterator[Reading]:
        with matlab.open_matlab(files[_FILE]) as root:
            people = (n for k, data in _fields(root) if k == "Data" for _, n in data.children())
            for number, person in enumerate(people, 1):
                if (subject := f"s{number:02d}") in self._subjects:
                    yield from _trials(subject, matlab.load(person), files[_FILE])


def _fields(root: Any) -> Iterator[tuple[str, Any]]:
    for name, node in root.children():
        if name == "DREAMER":
            yield from node.children()


def _trials(subject: str, person: Any, file: SourceFile) -> Iterator[Trial]:
    what = f"Subject {subject} of {file}"
    scores = [matlab.numbers(person[field], what).ravel() for field in _SCORES.values()]
    columns = [person["EEG"]["stimuli"], person["EEG"]["baseline"], *scores]
    if len({len(column) for column in columns}) > 1:
        raise InputError(
            f"{what} has unequal numbers of clips, baselines and scores. Use the original file."
        )
    for clip, (eeg, baseline, *ratings) in enumerate(zip(*columns, strict=True), 1):
        yield Trial(
            eeg=matlab.numbers(eeg, what).T,
            baseline=matlab.numbers(baseline, what).T,
            subject=subject,
            trial=f"{clip:02d}",
            stimulus=f"{clip:02d}",
            labels=dict(zip(_SCORES, ratings, strict=True)),
            origin=_FILE,
        )
