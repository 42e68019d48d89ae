"""PhysioNet's EEG During Mental Arithmetic Tasks: open data, for trying a method on real EEG."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxeeg._files import file_lock
from jaxeeg._progress import progress
from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.download import download
from jaxeeg.data.formats.sources import by_name, find_files
from jaxeeg.data.prepared.options import LOCATION, StrictOptions
from jaxeeg.data.prepared.screening import Layout, LeftOut, Notice, Reading
from jaxeeg.data.recordings.recording import Recording, open_recording
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, MissingFileError

CHANNELS = (
    *("Fp1", "Fp2", "F3", "F4", "F7", "F8", "T7", "T8", "C3", "C4"),
    *("P7", "P8", "P3", "P4", "O1", "O2", "Fz", "Cz", "Pz"),
)
_SUBJECTS = tuple(f"Subject{number:02d}" for number in range(36))
_TASKS = {"1": "rest", "2": "arithmetic"}
_CHECKSUMS = "SHA256SUMS.txt"
_PADDING_SECONDS = 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class EegmatOptions(StrictOptions):
    """Where the data come from when no source is given.

    Attributes:
        url: The address of the folder that holds the files.
    """

    url: str = dataclasses.field(
        default="https://physionet.org/files/eegmat/1.0.0/", metadata=LOCATION
    )


class Eegmat(TrialBuilder):
    """EEGMAT: 36 people at rest, then doing mental arithmetic; 19 channels at 500 Hz.

    By I. Zyma, S. Tukaev, I. Seleznov, K. Kiyono, A. Popov, M. Chernykh and O. Shpenkov, under
    ODC-By 1.0. The label names a task, not an emotion, and rest was always recorded first.
    """

    Options = EegmatOptions
    EXPECTED = "Subject00_1.edf to Subject35_2.edf, in a folder or zip archive"
    HOMEPAGE = "https://physionet.org/content/eegmat/1.0.0/"
    CITATION = "Zyma et al., Data 4(1):14, 2019."
    options: EegmatOptions

    def default_source(self) -> Path:
        folder = self.downloads / self.name
        names = [f"{s}_{part}.edf" for s in self.options.select(_SUBJECTS) for part in _TASKS]
        if not all((folder / name).exists() for name in names):
            with file_lock(folder / ".lock"):
                _fetch(self.options.url.rstrip("/"), names, folder)
        return folder

    def find(self, source: Path) -> Files:
        found = find_files(source, r"Subject(\d\d)_([12])\.edf")
        if not found:
            raise self.not_found(source)
        chosen = self.options.select(f"Subject{match[1]}" for match, _ in found)
        named = [(f"Subject{match[1]}", match[2], file) for match, file in found]
        return by_name((f"{s}_{part}.edf", file) for s, part, file in named if s in chosen)

    def describe(self, files: Files) -> Layout:
        with next(iter(files.values())).local() as path:
            self._sfreq = open_recording(path, log_warnings=False).sfreq
        return Layout(sfreq=self._sfreq, ch_names=CHANNELS, labels={"task": Label(numeric=False)})

    def read(self, files: Files) -> Iterator[Reading]:
        for subject in dict.fromkeys(name.partition("_")[0] for name in files):
            for part, task in _TASKS.items():
                name = f"{subject}_{part}.edf"
                if name not in files:
                    yield LeftOut(subject=subject, trial=part, origin=name, reason="no EEG file")
                    continue
                with files[name].local() as path:
                    recording = open_recording(path, log_warnings=False)
                    eeg = _read_eeg(recording, self._sfreq)
                yield from (Notice(f"{name}: {warning}") for warning in recording.warnings)
                # No stimulus is named: it would be the label, and give the answer away.
                yield Trial(
                    eeg=eeg, subject=subject, trial=part, labels={"task": task}, origin=name
                )


def _read_eeg(recording: Recording, sfreq: float) -> np.ndarray:
    path = recording.name
    if recording.sfreq != sfreq:
        raise InputError(
            f"{path} is sampled at {recording.sfreq:g} Hz and the first file at {sfreq:g} Hz. "
            "Keep different copies of eegmat in different folders."
        )
    if missing := [name for name in CHANNELS if name not in recording.ch_names]:
        raise InputError(f"{path} lacks {', '.join(missing)}. Use the data set's original files.")
    eeg = recording.read()[[recording.ch_names.index(name) for name in CHANNELS]]
    # The distributed files end in padding, during which all channels mostly stand still.
    padding = round(_PADDING_SECONDS * sfreq)
    still = ~np.diff(eeg[:, -padding:]).any(axis=0)
    return eeg[:, :-padding] if still.sum() > padding / 3 else eeg


def _fetch(url: str, names: list[str], folder: Path) -> None:
    missing = [name for name in names if not (folder / name).exists()]
    if not missing:
        return
    checksums = {}
    with contextlib.suppress(MissingFileError):  # a mirror may not have them
        download(f"{url}/{_CHECKSUMS}", folder / _CHECKSUMS)
        text = (folder / _CHECKSUMS).read_text(encoding="latin-1")
        checksums = {m[2]: m[1] for m in re.finditer(r"^([0-9a-fA-F]{64}) +\*?(\S+)", text, re.M)}
    with progress("Downloading eegmat", len(missing)) as advance:
        for name in missing:
            download(f"{url}/{name}", folder / name, checksums.get(name, ""))
            advance(1)
