"""SEED and SEED-IV, from their 200 Hz signal files."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.examples.splits import PREDEFINED_COLUMN
from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.sources import SourceFile, by_name, find_files
from jaxeeg.data.prepared.screening import Layout, Reading
from jaxeeg.data.recordings.montages import SEED_CHANNELS
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError

_RECORDING = r"(\d+)_(\d{8})\.mat"
_LABEL_FILE = "label.mat"
_LAYOUT = Layout(
    sfreq=200.0,
    ch_names=SEED_CHANNELS,
    labels={"emotion": Label(numeric=False), PREDEFINED_COLUMN: Label(numeric=False)},
)
_SEED_CLASSES = {-1: "negative", 0: "neutral", 1: "positive"}
_SEED_SEQUENCE = (1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1)
_SEED_IV_CLASSES = ("neutral", "sad", "fear", "happy")
_SEED_IV_SEQUENCES = {
    "1": (1, 2, 3, 0, 2, 0, 0, 1, 0, 1, 2, 1, 1, 1, 2, 3, 2, 2, 3, 3, 0, 3, 0, 3),
    "2": (2, 1, 3, 0, 0, 2, 0, 2, 3, 3, 2, 3, 2, 0, 1, 1, 2, 1, 0, 3, 0, 1, 3, 1),
    "3": (1, 2, 2, 1, 3, 3, 3, 1, 1, 2, 1, 0, 2, 3, 3, 0, 2, 3, 0, 0, 2, 0, 1, 0),
}


class Seed(TrialBuilder):
    """SEED: 15 people watch the same 15 film clips on 3 visits; 62 channels at 200 Hz."""

    EXPECTED = "Preprocessed_EEG/<subject>_<yyyymmdd>.mat"
    HOMEPAGE = "https://bcmi.sjtu.edu.cn/~seed/"
    ACCESS = f"It is licensed: request it from its authors at {HOMEPAGE}."

    def find(self, source: Path) -> Files:
        recordings = _signal_files(source, "Preprocessed_EEG")
        if not recordings:
            raise self.not_found(source)
        chosen = self.options.select(sorted(_subject(f.location.name) for f in recordings))
        folders = {file.location.parent for file in recordings}
        labels = [f for _, f in find_files(source, r"label\.mat") if f.location.parent in folders]
        named = [(f.location.name, f) for f in recordings if _subject(f.location.name) in chosen]
        return by_name(named + [(_LABEL_FILE, file) for file in labels[:1]])

    def describe(self, files: Files) -> Layout:
        return _LAYOUT

    def read(self, files: Files) -> Iterator[Reading]:
        codes = _read_codes(files[_LABEL_FILE]) if _LABEL_FILE in files else _SEED_SEQUENCE
        emotions = [_SEED_CLASSES[code] for code in codes]
        visits: collections.Counter[str] = collections.Counter()
        for name, file in files.items():  # in natural order, so each subject's by date
            if name != _LABEL_FILE:
                visits[_subject(name)] += 1
                yield from _trials(name, file, visits[_subject(name)], emotions, n_train=9)


class SeedIv(TrialBuilder):
    """SEED-IV: 15 people watch 24 other film clips on each of 3 visits; 62 channels at 200 Hz."""

    EXPECTED = "eeg_raw_data/<1, 2 or 3>/<subject>_<yyyymmdd>.mat"
    HOMEPAGE = "https://bcmi.sjtu.edu.cn/~seed/"
    ACCESS = f"It is licensed: request it from its authors at {HOMEPAGE}."

    def find(self, source: Path) -> Files:
        # The labels depend on the visit, which only the folder's name tells.
        named = [
            (f"{file.location.parent.name}/{file.location.name}", file)
            for file in _signal_files(source, "eeg_raw_data")
            if file.location.parent.name in _SEED_IV_SEQUENCES
        ]
        if not named:
            raise self.not_found(source)
        chosen = self.options.select(sorted(_subject(name) for name, _ in named))
        return by_name((name, file) for name, file in named if _subject(name) in chosen)

    def describe(self, files: Files) -> Layout:
        return _LAYOUT

    def read(self, files: Files) -> Iterator[Reading]:
        for name, file in files.items():
            visit = name[0]
            emotions = [_SEED_IV_CLASSES[code] for code in _SEED_IV_SEQUENCES[visit]]
            yield from _trials(name, file, int(visit), emotions, n_train=16, clips=f"{visit}-")


def _signal_files(source: Path, folder: str) -> list[SourceFile]:
    """Lists the recordings. The download's feature folders reuse their names."""
    files = [file for _, file in find_files(source, _RECORDING)]
    in_place = [file for file in files if folder in file.location.parts[-3:]]
    others = [file for file in files if "feature" not in "/".join(file.location.parts[-3:]).lower()]
    return in_place or others or files


def _subject(name: str) -> str:
    return f"s{int(name.split('/')[-1].split('_')[0]):02d}"


def _read_codes(file: SourceFile) -> Sequence[int]:
    codes = matlab.numbers(matlab.read_variables(file, "label")[0], str(file)).ravel().tolist()
    if len(codes) != len(_SEED_SEQUENCE) or not set(codes) <= _SEED_CLASSES.keys():
        raise InputError(f"{file} does not hold 15 labels of -1, 0 or 1. Use the original file.")
    return codes


def _trials(
    name: str, file: SourceFile, visit: int, emotions: list[str], *, n_train: int, clips: str = ""
) -> Iterator[Trial]:
    signals = _read_signals(file, len(emotions))
    for number, emotion in enumerate(emotions, 1):
        yield Trial(
            eeg=signals[number],
            subject=_subject(name),
            trial=f"{visit}-{number:02d}",
            stimulus=f"{clips}{number:02d}",
            visit=visit,
            labels={
                "emotion": emotion,
                PREDEFINED_COLUMN: "train" if number <= n_train else "test",
            },
            origin=name,
        )


def _read_signals(file: SourceFile, n_trials: int) -> dict[int, np.ndarray]:
    """Returns the signals by the number that ends their name: as text, 10 would precede 2."""
    names, signals = [], []
    with matlab.open_matlab(file) as root:
        for name, node in root.children():
            names.append(name)
            if match := re.fullmatch(r".*eeg_?(\d+)", name, re.IGNORECASE):
                signal = matlab.numbers(matlab.load(node), f"{name} of {file}")
                signals.append((int(match[1]), signal))
    if not signals:
        raise InputError(
            f"{file} holds {', '.join(names[:3]) or 'nothing'} and no signal such as ww_eeg1. If "
            "these are features, give the folder Preprocessed_EEG or eeg_raw_data as the source."
        )
    if sorted(number for number, _ in signals) != list(range(1, n_trials + 1)):
        raise InputError(
            f"{file} holds {len(signals)} signals, not those numbered 1 to {n_trials}. "
            "Check that it is complete: seed has 15 a file and seed_iv has 24."
        )
    return dict(signals)
