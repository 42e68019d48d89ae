"""MNE's own FIF files, continuous or in epochs."""

from __future__ import annotations

import dataclasses
import struct
from pathlib import Path

import mne

from jaxeeg.data.readers.contents import Contents, Hints
from jaxeeg.data.readers.mne_raw import read_epochs, read_raw, reading
from jaxeeg.errors import InputError

_TAG = struct.Struct(">iiii")  # kind, type, bytes of data, position of the next tag
_FOLLOWS, _LAST = 0, -1
_BLOCK_START, _BLOCK_END = 104, 105


def fif_files(path: Path) -> list[Path]:
    """Returns the parts into which the recording is split, usually one."""
    opened = _open(path)
    if isinstance(opened, mne.BaseEpochs):
        return [path, *sorted(path.parent.glob(f"{path.stem}-[0-9]*.fif"))]
    return [Path(str(name)) for name in opened.filenames]


def read_fif(path: Path, hints: Hints) -> Contents:
    """Opens a FIF recording or epochs file."""
    opened = _open(path)
    if isinstance(opened, mne.BaseEpochs):
        return read_epochs(path, opened, hints, "FIF epochs")
    contents = read_raw(path, opened, hints, "FIF")
    if all(_is_whole(Path(str(part))) for part in opened.filenames):
        return contents
    seconds = contents.n_times / contents.sfreq
    note = f"It breaks off before its end: {seconds:g} s are read, and whatever followed is lost."
    return dataclasses.replace(contents, warnings=[*contents.warnings, note])


def _open(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    _is_whole(path)
    with reading(path):
        try:
            return mne.io.read_raw_fif(path, allow_maxshield="yes")
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return mne.read_epochs(path, proj=False)


def _is_whole(path: Path) -> bool:
    """Follows the chain of tags. MNE says nothing when it breaks off, and follows a loop."""
    if path.suffix.lower() == ".gz":  # which has a checksum
        return True
    size, position, depth = path.stat().st_size, 0, 0
    with path.open("rb") as stream:
        while position + _TAG.size <= size:
            stream.seek(position)
            kind, _, length, following = _TAG.unpack(stream.read(_TAG.size))
            end = position + _TAG.size + length
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            backwards = following not in (_FOLLOWS, _LAST) and following < end
            if kind <= 0 or length < 0 or backwards or (end > size and not position):
                raise InputError(
                    f"{path} is damaged at byte {position:,}, or no FIF file. Copy or export it "
                    "again."
                )
            if following == _LAST or end >= size:
                return depth == 0 and end <= size
            position = following or end
    return False
