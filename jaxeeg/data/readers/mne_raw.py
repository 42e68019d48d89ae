"""Recordings that MNE has opened."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence

import mne
import numpy as np

from jaxeeg.data.readers.contents import (
    Contents,
    Event,
    Hints,
    check_channel_count,
    check_event_count,
    check_stated_sfreq,
)
from jaxeeg.data.readers.selection import Column, Selection, select_channels
from jaxeeg.errors import InputError

_BLOCK_SAMPLES = 2**18
_KINDS = {"eeg": "eeg", "eog": "eog", "stim": "marker"}


@contextlib.contextmanager
def reading(source: object) -> Iterator[None]:
    """Silences MNE, and turns whatever it raises on a damaged file into an `InputError`."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"{source} cannot be read: {cause}. It may be damaged; copy or export it again."
        ) from error


def select_raw(source: object, raw: mne.io.BaseRaw, hints: Hints, *, typed: bool) -> Selection:
    """Selects channels; unless `typed`, MNE's "eeg" is only its default for the format."""
    check_channel_count(source, len(raw.ch_names))
    with reading(source):
        mne_types = raw.get_channel_types()
    columns = []
    for name, mne_type in zip(raw.ch_names, mne_types, strict=True):
        kind = _KINDS.get(mne_type, f"not EEG ({mne_type})")
        columns.append(Column(name, hints.kinds.get(name, kind if typed or kind != "eeg" else "")))
    return select_channels(source, columns, hints.ch_names)


def read_raw(source: object, raw: mne.io.BaseRaw, hints: Hints, format: str) -> Contents:
    """Wraps a `Raw` whose channel types can be believed and whose numbers are volts."""
    selection = select_raw(source, raw, hints, typed=True)
    return raw_contents(source, raw, hints, format, selection, ["V"] * len(raw.ch_names))


def raw_contents(
    source: object,
    raw: mne.io.BaseRaw,
    hints: Hints,
    format: str,
    selection: Selection,
    units: Sequence[str],
    *,
    gains: Sequence[float] | None = None,
    notes: Sequence[str] = (),
) -> Contents:
    """Wraps a `Raw`.

    Args:
        source: Names the recording in messages.
        raw: The recording.
        hints: What the user says about it.
        format: Names its format.
        selection: The use of the channels of `raw`.
        units: The unit that the file states for each channel of `raw`.
        gains: What MNE multiplied each channel by; undone, so that `units` can be overruled.
        notes: Warnings of the format's reader.
    """
    check_stated_sfreq(source, raw.info["sfreq"], hints.sfreq)
    picks = selection.signals
    divisors = np.ones((len(picks), 1)) if gains is None else np.array(gains)[picks, None]

    def read(start: int, stop: int) -> np.ndarray:
        with reading(source):
            return raw.get_data(picks, start, stop) / divisors

    marked = [name for i, name in selection.eeg.items() if raw.ch_names[i] in raw.info["bads"]]
    return Contents(
        format=format,
        selection=selection,
        sfreq=float(raw.info["sfreq"]),
        n_times=int(raw.n_times),
        read=read,
        units=[units[i] for i in picks],
        find_events=functools.partial(_events, source, raw, selection.markers),
        warnings=[*notes, *marked_bad_warning(marked)],
    )


def marked_bad_warning(names: Sequence[str]) -> list[str]:
    """Returns the warning, if any, about channels that a file marks as bad."""
    advice = "They are kept; name them in bad_channels to interpolate them."
    return [f"Channels marked as bad: {', '.join(names)}. {advice}"] if names else []


def _events(source: object, raw: mne.io.BaseRaw, markers: Sequence[int]) -> list[Event]:
    events = [
        Event(float(note["onset"] - raw.first_time), float(note["duration"]), label)
        for note in raw.annotations
        if (label := " ".join(note["description"].split()))
    ]
    for channel in markers:
        events += _triggers(source, raw, channel)
    return events


def _triggers(source: object, raw: mne.io.BaseRaw, channel: int) -> list[Event]:
    """Returns an event wherever a trigger channel changes to a code other than zero."""
    changes: list[tuple[int, int]] = []
    for start in range(0, raw.n_times, _BLOCK_SAMPLES):
        with reading(source):
            values = raw.get_data([channel], start, min(start + _BLOCK_SAMPLES, raw.n_times))[0]
            codes = np.rint(np.nan_to_num(values)).astype(np.int64)
        if raw.ch_names[channel].lower() == "status":
            codes &= 0xFFFF  # BioSemi keeps device flags in the higher bits.
        changed = np.flatnonzero(np.diff(codes, prepend=changes[-1][1] if changes else -1))
        changes += zip((start + changed).tolist(), codes[changed].tolist(), strict=True)
        check_event_count(source, len(changes) // 2)
    # Unconnected trigger inputs idle high.
    idle = 0xFF00 if all(code & 0xFF00 == 0xFF00 for _, code in changes) else 0
    sfreq = raw.info["sfreq"]
    return [Event(at / sfreq, 0.0, str(code - idle)) for at, code in changes if code != idle]
