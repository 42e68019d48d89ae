"""Every other format that MNE reads: EGI, Neuroscan, ANT, GDF, Curry, Nihon Kohden and more."""

from __future__ import annotations

import dataclasses
import glob
from pathlib import Path

import mne
import numpy as np

from jaxeeg.data.readers.contents import Contents, Hints
from jaxeeg.data.readers.mne_raw import raw_contents, reading, select_raw

FORMATS = {
    ".ahdr": "BrainVision",
    ".bin": "Artemis or FIL",
    ".cdt": "Curry",
    ".cef": "Curry",
    ".cnt": "CNT",
    ".con": "KIT",
    ".dap": "Curry",
    ".data": "Nicolet",
    ".dpa": "Curry",
    ".ds": "CTF",
    ".eeg": "Nihon Kohden",
    ".gdf": "GDF",
    ".lay": "Persyst",
    ".mefd": "MEF",
    ".mff": "EGI",
    ".nedf": "NEDF",
    ".ns3": "NSx",
    ".nxe": "eXimia",
    ".raw": "EGI",
    ".rs3": "Curry",
    ".sqd": "KIT",
}
_CNT_SETUP_BYTES, _CNT_CHANNEL_BYTES, _CNT_COUNT_AT = 900, 75, 370


def other_files(path: Path) -> list[Path]:
    """Returns the files in a folder format, or the file with those that share its name."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    alike = path.parent.glob(f"{glob.escape(path.stem)}.*")
    return [path, *sorted(file for file in alike if file != path and file.is_file())]


def read_other(path: Path, hints: Hints) -> Contents:
    """Opens a recording with the reader that MNE has for its suffix."""
    format = FORMATS.get(path.suffix.lower(), "BCI2000")
    with reading(path):
        if format == "CNT":
            raw = open_cnt(path)
        else:
            raw = mne.io.read_raw_egi(path) if format == "EGI" else mne.io.read_raw(path)
    selection = select_raw(path, raw, hints, typed=False)
    if format == "EGI" and len(raw.annotations):  # MNE gives each event as a channel too.
        selection = dataclasses.replace(selection, markers=())
    return raw_contents(path, raw, hints, format, selection, ["V"] * len(raw.ch_names))


def open_cnt(path: Path) -> mne.io.BaseRaw:
    """Opens a Neuroscan or ANT file. Neuroscan's header often miscounts the samples."""
    with path.open("rb") as stream:
        setup = stream.read(_CNT_SETUP_BYTES)
        if setup.startswith((b"RIFF", b"RF64")):
            return mne.io.read_raw_ant(path)
        n_channels = int.from_bytes(setup[_CNT_COUNT_AT : _CNT_COUNT_AT + 2], "little")
        first = _CNT_SETUP_BYTES + _CNT_CHANNEL_BYTES * n_channels
        stream.seek(first + (path.stat().st_size - first) // 16 * 4)
        content = stream.read(2**16)
    if len(content) < 4:
        raise ValueError("its header claims more channels than it has room for")
    # Nor does it give their width. The upper half of a 32-bit sample holds little but its sign.
    halves = np.abs(np.frombuffer(content, "<i2", len(content) // 4 * 2).astype(np.int64))
    wide = halves[1::2].mean() < 0.1 * halves[::2].mean() or halves[1::2].max() == 1
    data_format = "int32" if wide else "int16" if halves.any() else "auto"
    recount = path.stat().st_size < 2e9  # beyond which the header's offsets overflow
    return mne.io.read_raw_cnt(path, data_format=data_format, recompute_n_samples=recount)
