"""Which reader opens a path, and which files that reads."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

from jaxeeg.data.formats.delimited import check_file
from jaxeeg.data.readers import bids
from jaxeeg.data.readers.arrays import read_npy
from jaxeeg.data.readers.brainvision import brainvision_files, read_brainvision
from jaxeeg.data.readers.contents import MAX_FILE_BYTES, Contents, Hints
from jaxeeg.data.readers.edf import read_edf
from jaxeeg.data.readers.eeglab import eeglab_files, read_eeglab
from jaxeeg.data.readers.fif import fif_files, read_fif
from jaxeeg.data.readers.mne_raw import marked_bad_warning
from jaxeeg.data.readers.text.export import read_text
from jaxeeg.errors import InputError

_READERS: dict[str, Callable[[Path, Hints], Contents]] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".vhdr": read_brainvision,
    ".set": read_eeglab,
    ".fif": read_fif,
    ".npy": read_npy,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".asc"), read_text),
}
_COMPANIONS = {".vhdr": brainvision_files, ".set": eeglab_files, ".fif": fif_files}
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def read_file(path: Path, hints: Hints) -> Contents:
    """Opens a recording, with what its BIDS sidecars say about its channels and events."""
    path = main_file(path)
    marked: list[str] = []
    if channels := bids.sidecar(path, "channels"):
        kinds, marked = bids.read_channels(channels)
        hints = dataclasses.replace(hints, kinds=kinds)
    contents = _READERS[path.suffix.lower()](path, hints)
    if events := bids.sidecar(path, "events"):
        find_events = functools.partial(bids.read_events, events)
        contents = dataclasses.replace(contents, find_events=find_events)
    return dataclasses.replace(contents, warnings=[*contents.warnings, *marked_bad_warning(marked)])


def recording_files(path: Path) -> list[Path]:
    """Returns every file that `read_file` reads for `path`, so that a fingerprint covers them."""
    path = main_file(path)
    companions = _COMPANIONS.get(path.suffix.lower())
    sidecars = [bids.sidecar(path, suffix) for suffix in ("channels", "events")]
    return [*(companions(path) if companions else [path]), *filter(None, sidecars)]


def main_file(path: Path) -> Path:
    """Returns the file to open: `path`, the header beside it, or a BIDS folder's one recording."""
    if path.is_dir():
        found = bids.find_recordings(path)
        if len(found) != 1:
            example = f", such as {found[0]}" if found else ""
            raise InputError(
                f"{path} is a folder with {len(found)} EEG-BIDS recordings. Name one file{example}."
            )
        path = found[0]
    check_file(path, MAX_FILE_BYTES)
    suffix = path.suffix.lower()
    if suffix in _HEADERS and (header := path.with_suffix(_HEADERS[suffix])).is_file():
        return header
    if suffix not in _READERS:
        raise InputError(
            f"{path} is not in a format that jaxeeg reads ({', '.join(_READERS)}). Unpack or "
            "export it, or open it with MNE in Python and pass the Raw object."
        )
    return path
