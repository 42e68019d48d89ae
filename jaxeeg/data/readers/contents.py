"""What a reader is told, what it hands back, and the limits that all readers keep."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxeeg.data.readers.selection import Selection
from jaxeeg.errors import InputError

MAX_FILE_BYTES = 64 * 2**30
MAX_CHANNELS = 2048
MAX_SAMPLES = 2**31
MAX_EVENTS = 1_000_000
SFREQ_RANGE = (20.0, 100_000.0)

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_UNIT_WORDS = {"micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v"}
# The micro sign, Greek mu, and what UTF-8 or Shift JIS make of them when read as Latin-1.
_MICRO_SIGNS = ("\xc2\xb5", "\xce\xbc", "\x83\xca", "\xb5", "\u03bc")


@dataclasses.dataclass(frozen=True)
class Event:
    """An annotation or marker.

    Attributes:
        onset: Seconds from the first sample.
        duration: Seconds; 0 for an instant.
        label: Its text or code.
        fields: The other columns of its row in a BIDS events table.
        column: The marker column or channel that holds it, in lower case.
        lead: For the event of an epoch, the seconds of that epoch before the onset.
    """

    onset: float
    duration: float
    label: str
    fields: Mapping[str, str] = dataclasses.field(default_factory=dict)
    column: str = ""
    lead: float = 0.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user, or a sidecar, says about a recording.

    Attributes:
        sfreq: The rate in Hz.
        ch_names: Names for the channels, as `select_channels` takes them.
        kinds: `Column.kind` by the file's own channel names.
        units: The unit of the stored numbers.
        variable: The MATLAB variable, .npz entry or XDF stream that holds the EEG.
        axes: What the axes of an array hold, in order: "epochs", "channels" and "samples".
        expected: Unnamed channels that are known to be electrodes, even if they stand still.
    """

    sfreq: float | None = None
    ch_names: Sequence[str] = ()
    kinds: Mapping[str, str] = dataclasses.field(default_factory=dict)
    units: str = ""
    variable: str = ""
    axes: Sequence[str] = ()
    expected: Sequence[str] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Contents:
    """An opened recording, before its units are applied.

    Attributes:
        format: Names the format or device.
        selection: Which channels are EEG and EOG, and which are dropped.
        sfreq: The rate in Hz.
        sfreq_source: "header", "timestamps" or "given".
        n_times: Samples, gaps included.
        read: Returns samples (start, stop) of the EEG and then the EOG channels, as stored.
        units: The unit that the file states for each of these channels; "" when it states none.
        find_events: Returns the annotations and markers.
        gaps: The (start, stop) samples that were lost; they read as NaN.
        bad_spans: The (start, stop) samples that the file marks as bad. An empty one is a seam:
            the samples to either side were not recorded one after the other.
        bad_channels: The file's own labels of the channels that it marks as bad.
        epochs: The (start, stop) samples and the class of each epoch, if the file holds epochs.
        warnings: What the user should know.
    """

    format: str
    selection: Selection
    sfreq: float
    sfreq_source: str = "header"
    n_times: int
    read: Callable[[int, int], np.ndarray]
    units: Sequence[str]
    find_events: Callable[[], Sequence[Event]] = tuple
    gaps: Sequence[tuple[int, int]] = ()
    bad_spans: Sequence[tuple[int, int]] = ()
    bad_channels: Sequence[str] = ()
    epochs: Sequence[tuple[int, int, str]] = ()
    warnings: Sequence[str] = ()


def microvolts_per(unit: str) -> float | None:
    """Returns the microvolts in one `unit`, however it is spelt; None when it is no voltage."""
    for sign in _MICRO_SIGNS:
        unit = unit.replace(sign, "u")
    unit = unit.strip("\0 ").lower()
    for word, letter in _UNIT_WORDS.items():
        unit = unit.replace(word, letter)
    return _MICROVOLTS.get(unit)


def check_channel_count(source: object, count: int) -> None:
    """Raises `InputError` for a number of channels that no recording has."""
    if not 0 < count <= MAX_CHANNELS:
        raise InputError(
            f"{source} has {count:,} channels; the limit is 1 to {MAX_CHANNELS:,}. It is damaged, "
            "or its channels and samples are swapped."
        )


def check_event_count(source: object, count: int) -> None:
    """Raises `InputError` for more markers than any experiment has."""
    if count > MAX_EVENTS:
        raise InputError(
            f"{source} has more than the limit of {MAX_EVENTS:,} markers. Export it without the "
            "marker channel, which seems to hold a signal."
        )


def check_stated_sfreq(source: object, stated: float, given: float | None) -> None:
    """Raises `InputError` when the rate that the user gave contradicts the header."""
    if given and not np.isclose(given, stated, rtol=1e-4):
        raise InputError(
            f"{source} was sampled at {stated:g} Hz by its header, but sfreq says {given:g} Hz. "
            "Leave sfreq out; to change the rate, use the resample setting."
        )
