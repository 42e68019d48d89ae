"""Which reader opens a path, and which files that reads."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path

from jaxeeg.data.formats.delimited import check_file
from jaxeeg.data.readers import bids
from jaxeeg.data.readers.arrays import read_npy
from jaxeeg.data.readers.contents import MAX_FILE_BYTES, Contents, Hints
from jaxeeg.data.readers.text.export import read_text
from jaxeeg.data.readers.variables import read_variables
from jaxeeg.data.readers.vendors import other
from jaxeeg.data.readers.vendors.brainvision import brainvision_files, read_brainvision
from jaxeeg.data.readers.vendors.edf import read_edf
from jaxeeg.data.readers.vendors.eeglab import eeglab_files, read_eeglab
from jaxeeg.data.readers.vendors.fif import fif_files, read_fif
from jaxeeg.data.readers.xdf import read_xdf
from jaxeeg.errors import InputError

_Reader = Callable[[Path, Hints], Contents]

_READERS: dict[str, _Reader] = {
    **dict.fromkeys((".edf", ".bdf"), read_edf),
    ".vhdr": read_brainvision,
    ".set": read_eeglab,
    **dict.fromkeys((".fif", ".fif.gz"), read_fif),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), read_xdf),
    ".npy": read_npy,
    **dict.fromkeys((".mat", ".npz"), read_variables),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".asc"), read_text),
    **dict.fromkeys(other.FORMATS, other.read_other),
}
_COMPANIONS: dict[_Reader, Callable[[Path], list[Path]]] = {
    read_brainvision: brainvision_files,
    read_eeglab: eeglab_files,
    read_fif: fif_files,
    other.read_other: other.other_files,
}
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".dat": (".vhdr", ".dap", ".lay"),
    ".fdt": (".set",),
}
_FOLDER_FORMATS = (".mff", ".ds", ".mefd")


def read_file(path: Path, hints: Hints) -> Contents:
    """Opens a recording, with what its BIDS sidecars say about its channels and events."""
    path = main_file(path)
    marked: list[str] = []
    if channels := bids.sidecar(path, "channels"):
        kinds, marked = bids.read_channels(channels)
        hints = dataclasses.replace(hints, kinds=kinds)
    contents = _reader(path)(path, hints)
    if events := bids.sidecar(path, "events"):
        contents = bids.with_events(contents, events)
    return dataclasses.replace(contents, bad_channels=[*contents.bad_channels, *marked])


def recording_files(path: Path) -> list[Path]:
    """Returns every file that `read_file` reads for `path`, so that a fingerprint covers them."""
    path = main_file(path)
    companions = _COMPANIONS.get(_reader(path))
    sidecars = [bids.sidecar(path, suffix) for suffix in ("channels", "events")]
    return [*(companions(path) if companions else [path]), *filter(None, sidecars)]


def main_file(path: Path) -> Path:
    """Returns the file to open: `path`, the header beside it, or a BIDS folder's one recording."""
    if path.is_dir() and path.suffix.lower() in _FOLDER_FORMATS:
        return path
    if path.is_dir():
        found = bids.find_recordings(path)
        if len(found) != 1:
            example = f", such as {found[0]}" if found else ""
            raise InputError(
                f"{path} is a folder with {len(found)} EEG-BIDS recordings. Name one file{example}."
            )
        path = found[0]
    check_file(path, MAX_FILE_BYTES)
    headers = [path.with_suffix(suffix) for suffix in _HEADERS.get(path.suffix.lower(), ())]
    return next(filter(Path.is_file, headers), path)


def _reader(path: Path) -> _Reader:
    suffix = "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()
    if suffix not in _READERS:
        raise InputError(
            f"{path} is not in a format that jaxeeg reads ({', '.join(_READERS)}). Unpack or "
            "export it, or open it with MNE in Python and pass the Raw object."
        )
    if suffix == ".dat":
        with path.open("rb") as stream:
            if stream.read(9).startswith((b"BCI2000V", b"HeaderLen")):
                return other.read_other
    return _READERS[suffix]
