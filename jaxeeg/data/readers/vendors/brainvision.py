"""BrainVision recordings: a .vhdr header, its data file and its marker file."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath

import mne

from jaxeeg.data.formats.delimited import check_file, read_lines
from jaxeeg.data.readers.contents import MAX_FILE_BYTES, Contents, Hints, check_channel_count
from jaxeeg.data.readers.mne_raw import cut_short, raw_contents, reading, select_raw
from jaxeeg.errors import InputError, MissingFileError

_MAX_TEXT_BYTES = 64 * 2**20
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_UNITS = {0: "V", 3: "mV", 6: "uV", 9: "nV"}


def brainvision_files(path: Path) -> list[Path]:
    """Returns the header, the data file and, when there is one, the marker file."""
    header = _text(path)
    data = path.parent / _setting(header, "DataFile")
    if not data.is_file() and path.with_suffix(".eeg").is_file():
        data = path.with_suffix(".eeg")  # People rename the three files, but not inside them.
    if not data.is_file():
        raise MissingFileError(
            f"{path} names the data file {PureWindowsPath(data).name!r}, which is not beside it. "
            "Copy it there, or correct the line DataFile= if the files were renamed."
        )
    markers = [path.parent / _setting(header, "MarkerFile"), path.with_suffix(".vmrk")]
    return [path, data, *[file for file in markers if file.is_file()][:1]]


def read_brainvision(path: Path, hints: Hints) -> Contents:
    """Opens a BrainVision recording by its header."""
    _, data, *marker_files = brainvision_files(path)
    header = _text(path)
    check_file(data, MAX_FILE_BYTES)
    with reading(path):
        n_channels = int(_setting(header, "NumberOfChannels"))
        check_channel_count(path, n_channels)
        markers = marker_files[0].absolute() if marker_files else False
        names = {"data_fname": data.absolute(), "marker_fname": markers}
        raw = mne.io.read_raw_brainvision(path, eog=(), overrides=names)
        marked = [
            int(position)
            for file in marker_files
            for position in re.findall(r"(?m)^Mk\d+=[^,\n]*,[^,\n]*,(\d+)", _text(file))
        ]
        claimed = int(_setting(header, "DataPoints") or raw.n_times)
    # MNE takes the length from the size of the data file, whatever else says otherwise.
    binary = _setting(header, "DataFormat").upper() == "BINARY"
    frame_bytes = n_channels * _SAMPLE_BYTES.get(_setting(header, "BinaryFormat"), 0)
    sound = claimed == raw.n_times and (not binary or data.stat().st_size == claimed * frame_bytes)
    if not sound and _setting(header, "DataOrientation").upper() == "VECTORIZED":
        raise InputError(
            f"{data} is truncated or damaged: it stores channel after channel, and its size does "
            f"not fit those that {path.name} gives. Copy or export the recording again."
        )
    sfreq = raw.info["sfreq"]
    notes = [] if marker_files else ["Its marker file (.vmrk) is missing, so it has no events."]
    if claimed > raw.n_times:
        notes.append(cut_short(raw.n_times / sfreq, claimed / sfreq))
    elif not sound:
        notes.append(
            f"The size of {data.name} does not fit its header, so it may be cut short. Its "
            f"{raw.n_times / sfreq:g} s of whole samples are read."
        )
    if late := [position for position in marked if position > raw.n_times + 1]:
        notes.append(
            f"{len(late)} marker(s) lie after its end, up to {max(late) / sfreq:g} s, and are "
            "lost. It may be cut short."
        )
    gains = [channel["range"] for channel in raw.info["chs"]]
    units = [_unit(gain) for gain in gains]
    selection = select_raw(path, raw, hints, typed=False)
    return raw_contents(path, raw, hints, "BrainVision", selection, units, gains=gains, notes=notes)


def _unit(gain: float) -> str:
    return min(_UNITS.items(), key=lambda item: abs(gain * 10 ** item[0] - 1))[1]


def _text(path: Path) -> str:
    check_file(path, _MAX_TEXT_BYTES)
    return "".join(read_lines(path))


def _setting(header: str, name: str) -> str:
    found = re.search(rf"(?mi)^{name}[ \t]*=([^\0\n]{{0,250}})", header)
    return found[1].strip() if found else ""
