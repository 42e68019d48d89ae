"""EDF and BDF files. MNE reads them, once their header has been checked."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path

import mne

from jaxeeg.data.readers.contents import Contents, Event, Hints, check_channel_count, microvolts_per
from jaxeeg.data.readers.markers import bad_spans
from jaxeeg.data.readers.mne_raw import cut_short, raw_contents, reading
from jaxeeg.data.readers.selection import Column, Selection, select_channels
from jaxeeg.data.readers.timeline import with_gaps
from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.errors import InputError

# Each field of the signal headers: its offset, in bytes a signal, and its width.
_LABEL, _UNIT, _SAMPLES = (0, 16), (96, 8), (216, 8)
_RANGES = ((104, 8), (112, 8), (120, 8), (128, 8))
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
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
    centred: list[bool]

    @property
    def n_bytes(self) -> int:
        return 256 * (len(self.labels) + 1)

    @property
    def record_bytes(self) -> int:
        return sum(self.samples) * self.sample_bytes


def read_edf(path: Path, hints: Hints) -> Contents:
    """Opens an EDF, EDF+ or BDF file at the rate of its EEG channels."""
    header = _read_header(path)
    n_records, notes = _count_records(path, header)
    signals = [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS]
    selection, rate = _select(path, header, signals, hints)
    # MNE would resample every channel to the highest rate in the file.
    slow = [i for i in selection.markers if header.samples[signals[i]] < rate]
    off_rate = [k for i, k in enumerate(signals) if header.samples[k] != rate and i not in slow]
    excluded = {header.labels[signal] for signal in off_rate}
    kept = [i for i, signal in enumerate(signals) if header.labels[signal] not in excluded]
    if not set(selection.signals) <= set(kept):
        raise InputError(f"{path} has channels of one name at different rates. Export it again.")
    if lost := [selection.labels[i] for i in selection.markers if i not in kept]:
        notes.append(f"{', '.join(lost)} is sampled faster than the EEG, and gives no events.")
    # MNE repeats the samples of a stim channel where it would filter others, and leaves BDF's
    # unscaled, which is right where the header just repeats the range of the amplifier. But it
    # truncates their values, so no other marker channel is declared as one.
    status = [i for i in selection.markers if selection.labels[i].lower() == "status"]
    status += [
        i for i in selection.markers if header.sample_bytes == 3 and header.centred[signals[i]]
    ]
    position = {old: new for new, old in enumerate(kept)}
    stim = sorted(position[i] for i in {*slow, *status} if i in position)
    raw = _open(path, header, sorted(excluded), stim)
    selection = dataclasses.replace(
        selection,
        eeg={position[i]: name for i, name in selection.eeg.items()},
        eog={position[i]: name for i, name in selection.eog.items()},
        markers=tuple(position[i] for i in selection.markers if i in position),
        labels=tuple(selection.labels[i] for i in kept),
        unknown=tuple(position[i] for i in selection.unknown if i in position),
    )
    units = [header.units[signals[i]] for i in kept]
    gains = [1.0 if i in stim else _MNE_GAINS.get(unit, 1.0) for i, unit in enumerate(units)]
    format = "BDF" if header.sample_bytes == 3 else "EDF"
    pauses, events = _pauses(path, header, n_records, rate) if header.discontinuous else ({}, [])
    if pauses:  # MNE closes the pauses, and so misplaces or drops the annotations after them.
        with reading(path):
            raw.set_annotations(None)
    stored = raw_contents(path, raw, hints, format, selection, units, gains=gains, notes=notes)
    if not pauses:
        return stored
    placed = with_gaps(stored, pauses)
    return dataclasses.replace(
        placed,
        find_events=lambda: [*events, *placed.find_events()],
        bad_spans=bad_spans(events, placed.sfreq),
    )


def _open(path: Path, header: _Header, exclude: list[str], stim: list[int]) -> mne.io.BaseRaw:
    reader = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    options = {"exclude": exclude, "stim_channel": stim or None}
    with reading(path):
        try:
            return reader(path, **options)
        except Exception:  # MNE raises a bare Exception for annotations that are not UTF-8.
            return reader(path, encoding="latin1", **options)


def _select(path: Path, header: _Header, signals: list[int], hints: Hints) -> tuple[Selection, int]:
    """Returns the selection among `signals`, and the samples that a record holds of its EEG."""
    columns = [Column(header.labels[i], hints.kinds.get(header.labels[i], "")) for i in signals]
    selection = select_channels(path, columns, hints.ch_names, signals=True)
    samples = [header.samples[i] for i in signals]
    units = {i: header.units[signals[i]].strip("\0 ") for i in selection.eeg}
    voltages = [i for i, unit in units.items() if microvolts_per(unit)]
    named = [i for i, name in selection.eeg.items() if canonical_name(name)]
    rate = max(samples[i] for i in named or voltages or selection.eeg)
    faults = {}
    for i, unit in units.items():
        if samples[i] != rate:
            faults[i] = "is sampled at another rate than the EEG"
        elif not header.calibrated[signals[i]]:
            faults[i] = "has an empty physical or digital range in the header"
        elif voltages and i not in voltages and unit.lower() not in ("", "n/a") and not hints.units:
            faults[i] = f"is in {unit!r}, which is no voltage"
    notes = [f"{columns[i].name} {fault}, and is left out." for i, fault in faults.items()]
    if len(faults) == len(selection.eeg):
        raise InputError(f"{path} has no usable EEG channel. {notes[0]} Export it again.")
    selection = dataclasses.replace(
        selection,
        eeg={i: name for i, name in selection.eeg.items() if i not in faults},
        eog={i: name for i, name in selection.eog.items() if samples[i] == rate},
        dropped=selection.dropped | {columns[i].name: fault for i, fault in faults.items()},
        warnings=(*selection.warnings, *notes),
    )
    return selection, rate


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
        centred=[abs(low + high) <= 1 for low, high in zip(*ranges[:2], strict=True)],
        calibrated=[
            0 < abs((high - low) * (top - bottom)) < math.inf
            for low, high, bottom, top in zip(*ranges, strict=True)
        ],
    )
    if min(header.samples) < 1 or not 0 < header.record_seconds < math.inf:
        raise ValueError("its records hold no samples or no time")
    return header


def _count_records(path: Path, header: _Header) -> tuple[int, list[str]]:
    """Returns the whole records in the file, which MNE reads, and how the header disagrees."""
    size, claimed = path.stat().st_size, header.n_records
    held, rest = divmod(size - header.n_bytes, header.record_bytes)
    seconds = held * header.record_seconds
    if held < 1:
        raise InputError(
            f"{path} is truncated: its {size:,} bytes hold no whole record. Copy it again."
        )
    if held < claimed:
        return held, [cut_short(seconds, claimed * header.record_seconds)]
    if held > claimed:
        return held, [
            f"Its header counts {max(claimed, 0)} records and it holds {held}, so it was not "
            f"closed and may be cut short. All {seconds:g} s are read; look at their end."
        ]
    return held, [f"{rest:,} bytes follow its last record, and are ignored."] if rest else []


def _pauses(
    path: Path, header: _Header, n_records: int, rate: int
) -> tuple[dict[int, int], list[Event]]:
    """Returns the samples missing before each record of an EDF+D file, and its annotations."""
    starts: list[float] = []
    events = []
    for content in _annotation_bytes(path, header, n_records):
        lists = _TIMED_TEXTS.findall(content)
        following = starts[-1] + header.record_seconds if starts else 0.0
        starts.append(float(lists[0][0]) if lists else following)
        for onset, duration, texts in lists:
            labels = (" ".join(_decoded(text).split()) for text in texts.split(b"\x14"))
            events += [
                Event(float(onset) - starts[0], float(duration or 0), k) for k in labels if k
            ]
    pauses, missing = {}, 0
    for record, start in enumerate(starts):
        late = round(((start - starts[0]) / header.record_seconds - record) * rate) - missing
        if late > 1:  # A single sample is the rounding of a timestamp.
            pauses[record * rate], missing = late, missing + late
    return pauses, events


def _annotation_bytes(path: Path, header: _Header, n_records: int) -> Iterator[bytes]:
    notes = [i for i, label in enumerate(header.labels) if label in _ANNOTATIONS]
    offsets = [header.n_bytes + sum(header.samples[:i]) * header.sample_bytes for i in notes]
    with path.open("rb") as stream:
        for record in range(n_records):
            parts = []
            for i, offset in zip(notes, offsets, strict=True):
                stream.seek(offset + record * header.record_bytes)
                parts.append(stream.read(header.samples[i] * header.sample_bytes))
            yield b"\0".join(parts)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
