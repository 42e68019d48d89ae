"""SEED-V, from its raw Neuroscan files."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.sources import by_name, find_files
from jaxeeg.data.prepared.options import FileOptions
from jaxeeg.data.prepared.screening import Layout, LeftOut, Notice, Reading
from jaxeeg.data.recordings.montages import SEED_CHANNELS
from jaxeeg.data.recordings.recording import Recording, open_recording
from jaxeeg.data.recordings.resampled import read_at_rate
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError

_CLASSES = ("disgust", "fear", "sad", "neutral", "happy")
_LATER_CODES = (2, 1, 3, 0, 4, 4, 0, 3, 2, 1, 3, 4, 1, 2, 0)
_CODES = {1: (4, 1, 3, 2, 0) * 3, 2: _LATER_CODES, 3: _LATER_CODES}
# Seconds from the start of a visit's file, alike for all subjects.
_STARTS = {
    1: (30, 132, 287, 555, 773, 982, 1271, 1628, 1730, 2025, 2227, 2435, 2667, 2932, 3204),
    2: (30, 299, 548, 646, 836, 1000, 1091, 1392, 1657, 1809, 1966, 2186, 2333, 2490, 2741),
    3: (30, 353, 478, 674, 825, 908, 1200, 1346, 1451, 1711, 2055, 2307, 2457, 2726, 2888),
}
_STOPS = {
    1: (102, 228, 524, 742, 920, 1240, 1568, 1697, 1994, 2166, 2401, 2607, 2901, 3172, 3359),
    2: (267, 488, 614, 773, 967, 1059, 1331, 1622, 1777, 1908, 2153, 2302, 2428, 2709, 2817),
    3: (321, 418, 643, 764, 877, 1147, 1284, 1418, 1679, 1996, 2275, 2425, 2664, 2857, 3066),
}
_MAX_MISSING_CHANNELS = 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class SeedVOptions(FileOptions):
    """The rate to keep.

    Attributes:
        resample: The rate of the records in Hz, unless the files' is lower; 0 keeps theirs.
    """

    resample: float = 200.0

    def __post_init__(self) -> None:
        if self.resample and not self.resample >= 20:
            raise InputError(f"resample cannot be {self.resample:g}. Give 20 Hz or more, or 0.")


class SeedV(TrialBuilder):
    """SEED-V: 16 people watch 15 other film clips on each of 3 visits; 62 channels."""

    Options = SeedVOptions
    EXPECTED = "EEG_raw/<subject>_<visit>_<yyyymmdd>.cnt"
    HOMEPAGE = "https://bcmi.sjtu.edu.cn/home/seed/seed-v.html"
    ACCESS = f"It is licensed: request it from its authors at {HOMEPAGE}."

    def find(self, source: Path) -> Files:
        found = find_files(source, r"(\d+)_([123])_\d{8}(_repaired)?\.cnt")
        if not found:
            raise self.not_found(source)
        named = [(f"s{int(match[1]):02d}_{match[2]}.cnt", match[3], f) for match, f in found]
        chosen = self.options.select(sorted(name.partition("_")[0] for name, _, _ in named))
        # One visit comes twice, and its repaired copy is reported to lack a channel.
        originals = {name for name, repaired, _ in named if not repaired}
        return by_name(
            (name, file)
            for name, repaired, file in named
            if name.partition("_")[0] in chosen and not (repaired and name in originals)
        )

    def describe(self, files: Files) -> Layout:
        with next(iter(files.values())).local() as path:
            stored = open_recording(path, log_warnings=False).sfreq
        self._sfreq = min(self.options.resample or stored, stored)
        labels = {"emotion": Label(numeric=False)}
        n_trials = len(_LATER_CODES) * len(files)
        return Layout(sfreq=self._sfreq, ch_names=SEED_CHANNELS, labels=labels, n_trials=n_trials)

    def read(self, files: Files) -> Iterator[Reading]:
        for name, file in files.items():
            with file.local() as path:
                yield from _trials(open_recording(path, log_warnings=False), name, self._sfreq)


def _trials(recording: Recording, name: str, sfreq: float) -> Iterator[Reading]:
    subject, visit = name.partition("_")[0], int(name.removesuffix(".cnt")[-1])
    missing = tuple(channel for channel in SEED_CHANNELS if channel not in recording.ch_names)
    if len(missing) > _MAX_MISSING_CHANNELS:
        raise InputError(f"{recording.name} lacks {', '.join(missing)}. Use the original files.")
    if missing:
        yield Notice(f"{name} lacks {', '.join(missing)}, which counts as a bad channel there.")
    yield from (Notice(f"{name}: {warning}") for warning in recording.warnings)
    present = [row for row, channel in enumerate(SEED_CHANNELS) if channel not in missing]
    clips = zip(_STARTS[visit], _STOPS[visit], _CODES[visit], strict=True)
    for number, (start, stop, code) in enumerate(clips, 1):
        trial = f"{visit}-{number:02d}"
        if stop > recording.duration:
            yield LeftOut(subject=subject, trial=trial, origin=name, reason="runs past an end")
            continue
        span = round(start * recording.sfreq), round(stop * recording.sfreq)
        signal, eog = read_at_rate(recording, span, [SEED_CHANNELS[row] for row in present], sfreq)
        eeg = np.zeros((len(SEED_CHANNELS), signal.shape[1]), np.float32)
        eeg[present] = signal
        yield Trial(
            eeg=eeg,
            eog=eog,
            subject=subject,
            trial=trial,
            stimulus=trial,
            visit=visit,
            labels={"emotion": _CLASSES[code]},
            origin=name,
            onset=float(start),
            bad_channels=(*missing, *recording.bad_channels),
            source_sfreq=recording.sfreq,
        )
