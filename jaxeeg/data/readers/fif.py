"""MNE's own FIF files."""

from __future__ import annotations

import struct
from pathlib import Path

import mne

from jaxeeg.data.readers.contents import Contents, Hints
from jaxeeg.data.readers.mne_raw import read_raw, reading
from jaxeeg.errors import InputError

_TAG = struct.Struct(">iiii")  # kind, type, bytes of data, position of the next tag
_FOLLOWS, _LAST = 0, -1
_BLOCK_START, _BLOCK_END = 104, 105


def fif_files(path: Path) -> list[Path]:
    """Returns the parts into which the recording is split, usually one."""
    return [Path(str(name)) for name in _open(path).filenames]


def read_fif(path: Path, hints: Hints) -> Contents:
    """Opens a continuous FIF recording."""
    return read_raw(path, _open(path), hints, "FIF")


def _open(path: Path) -> mne.io.BaseRaw:
    _check_tags(path)
    with reading(path):
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
    for part in raw.filenames[1:]:
        _check_tags(Path(str(part)))
    return raw


def _check_tags(path: Path) -> None:
    """Follows the chain of tags; MNE reads a truncated file as far as it goes."""
    size, position, depth = path.stat().st_size, 0, 0
    with path.open("rb") as stream:
        while position + _TAG.size <= size:
            stream.seek(position)
            kind, _, length, following = _TAG.unpack(stream.read(_TAG.size))
            end = position + _TAG.size + length
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if kind <= 0 or length < 0 or end > size:
                break
            if depth == 0 and position and (following == _LAST or end == size):
                return
            if following != _FOLLOWS and following < end:
                break
            position = following or end
    raise InputError(
        f"{path} is truncated, damaged or no FIF file: it breaks off at byte {position:,}. "
        "Copy or export it again."
    )
