"""EDF and BDF files. MNE reads them, once their header has been checked against their size."""

from __future__ import annotations

import dataclasses
import math
import re
from pathlib import Path

import mne

from jaxeeg.data.readers.contents import Contents, Hints, check_channel_count, microvolts_per
from jaxeeg.data.readers.mne_raw import raw_contents, reading
from jaxeeg.data.readers.selection import Column, Selection, select_channels
from jaxeeg.errors import InputError

# Each field of the signal headers: its offset, in bytes a signal, and its width.
_LABEL, _UNIT, _SAMPLES = (0, 16), (96, 8), (216, 8)
_RANGES = ((104, 8), (112, 8), (120, 8), (128, 8))
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# MNE scales these spellings only, and takes any other unit for volts.
_MNE_GAINS = {"uV": 1e-6, "\xb5V": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}


@dataclasses.dataclass(frozen=True)
class _Header:
    sample_bytes: int
    n_records: int
    record_seconds: float
    discontinuous: bool
    labels: list[str]
    units: list[str]
    samples: list[int]
    calibrated: list[bool]

    @property
    def n_bytes(self) -> int:
        return 256 * (len(self.labels) + 1)

    @property
    def record_bytes(self) -> int:
        return sum(self.samples) * self.sample_bytes


def read_edf(path: Path, hints: Hints) -> Contents:
    """Opens an EDF, EDF+ or BDF file at the rate of its EEG channels."""
    header = _read_header(path)
    notes = _check_size(path, header)
    _check_continuous(path, header)
    signals = [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS]
    selection, off_rate = _select(path, header, signals, hints)
    # MNE would resample every channel to the highest rate in the file.
    excluded = {header.labels[signals[i]] for i in off_rate}
    kept = [i for i, signal in enumerate(signals) if header.labels[signal] not in excluded]
    if not set(selection.signals) <= set(kept):
        raise InputError(f"{path} has channels of one name at different rates. Export it again.")
    position = {old: new for new, old in enumerate(kept)}
    selection = dataclasses.replace(
        selection,
        eeg={position[i]: name for i, name in selection.eeg.items()},
        eog={position[i]: name for i, name in selection.eog.items()},
        markers=tuple(position[i] for i in selection.markers if i in position),
    )
    raw = _open(path, header, sorted(excluded), selection)
    units = [header.units[signals[i]] for i in kept]
    gains = [_MNE_GAINS.get(unit, 1.0) for unit in units]
    format = "BDF" if header.sample_bytes == 3 else "EDF"
    return raw_contents(path, raw, hints, format, selection, units, gains=gains, notes=notes)


def _open(path: Path, header: _Header, exclude: list[str], selection: Selection) -> mne.io.BaseRaw:
    reader = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    options = {"exclude": exclude, "stim_channel": list(selection.markers) or None}
    with reading(path):
        try:
            return reader(path, **options)
        except Exception:  # MNE raises a bare Exception for annotations that are not UTF-8.
            return reader(path, encoding="latin1", **options)


def _select(
    path: Path, header: _Header, signals: list[int], hints: Hints
) -> tuple[Selection, list[int]]:
    """Returns the selection among `signals`, and those of them that MNE must not read."""
    columns = [Column(header.labels[i], hints.kinds.get(header.labels[i], "")) for i in signals]
    selection = select_channels(path, columns, hints.ch_names)
    samples = [header.samples[i] for i in signals]
    rate = max(samples[i] for i in selection.eeg)
    for i in selection.eeg:
        unit = header.units[signals[i]]
        if samples[i] != rate:
            fault = "is sampled more slowly than the other EEG channels"
        elif not header.calibrated[signals[i]]:
            fault = "has an empty physical or digital range in the header"
        elif unit.strip("\0 ").lower() not in ("", "n/a") and not microvolts_per(unit):
            fault = f"is in {unit!r}, which is no voltage"
        else:
            continue
        name = columns[i].name
        raise InputError(f"{path}: channel {name} {fault}. Drop it with ch_names, as {name}=-.")
    eog = {i: name for i, name in selection.eog.items() if samples[i] == rate}
    off_rate = [
        i for i, n in enumerate(samples) if n > rate or (n < rate and i not in selection.markers)
    ]
    return dataclasses.replace(selection, eog=eog), off_rate


def _read_header(path: Path) -> _Header:
    with path.open("rb") as stream:
        main = stream.read(256).decode("latin-1")
        try:
            count = int(_digits(main[252:256]))
            check_channel_count(path, count)
            header = _parse_header(main, stream.read(256 * count).decode("latin-1"), count)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"{path} is cut short or has a damaged EDF/BDF header ({error}). "
                "Copy or export it again."
            ) from error
    if (header.sample_bytes == 3) != (path.suffix.lower() == ".bdf"):
        actual = "bdf" if header.sample_bytes == 3 else "edf"
        raise InputError(f"{path} starts as {actual.upper()} files do. Rename it to .{actual}.")
    return header


def _digits(field: str) -> str:
    return field.split("\0")[0].replace(",", ".")


def _parse_header(main: str, signals: str, count: int) -> _Header:
    def fields(offset: int, width: int) -> list[str]:
        starts = range(offset * count, (offset + width) * count, width)
        return [signals[start : start + width].strip(" \t\n\r\v\f") for start in starts]

    if len(signals) < 256 * count or int(_digits(main[184:192])) != 256 * (count + 1):
        raise ValueError(f"its length does not fit {count} signals")
    ranges = [[float(_digits(text)) for text in fields(*field)] for field in _RANGES]
    header = _Header(
        sample_bytes=3 if main.startswith("\xff") else 2,
        n_records=int(_digits(main[236:244])),
        record_seconds=float(_digits(main[244:252])),
        discontinuous=main[195:197] == "+D",
        labels=fields(*_LABEL),
        units=fields(*_UNIT),
        samples=[int(_digits(text)) for text in fields(*_SAMPLES)],
        calibrated=[
            0 < abs((high - low) * (top - bottom)) < math.inf
            for low, high, bottom, top in zip(*ranges, strict=True)
        ],
    )
    if min(header.samples) < 1 or not 0 < header.record_seconds < math.inf:
        raise ValueError("its records hold no samples or no time")
    return header


def _check_size(path: Path, header: _Header) -> list[str]:
    """Refuses a file of another size than its header claims; MNE would read it regardless."""
    size = path.stat().st_size
    if header.n_records == -1 and size >= header.n_bytes + header.record_bytes:
        return ["The header gives no length: the recording was not closed, and may be cut short."]
    claimed = header.n_bytes + max(header.n_records, 1) * header.record_bytes
    if size != claimed:
        fault = "is truncated" if size < claimed else "is damaged"
        raise InputError(
            f"{path} {fault}: its header claims {claimed:,} bytes ({header.n_records} records), "
            f"and it holds {size:,}. Copy or export it again."
        )
    return []


def _check_continuous(path: Path, header: _Header) -> None:
    """Refuses an EDF+D file with real pauses, across which MNE would misplace every event."""
    notes = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    if not (header.discontinuous and notes):
        return
    last = (path.stat().st_size - header.n_bytes) // header.record_bytes - 1
    offset = header.n_bytes + sum(header.samples[: notes[0]]) * header.sample_bytes
    starts = []
    with path.open("rb") as stream:
        for record in (0, last):
            stream.seek(offset + record * header.record_bytes)
            stamp = re.match(rb"[+-]\d+\.?\d*", stream.read(32))
            starts.append(float(stamp[0]) if stamp else math.nan)
    if not abs(starts[1] - starts[0] - last * header.record_seconds) < 0.01:
        raise InputError(
            f"{path} is a discontinuous EDF+ file with pauses in it. Export each continuous part "
            "as a file of its own."
        )
