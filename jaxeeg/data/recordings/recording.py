"""One continuous recording, from a file, an array or MNE: EEG channels, in microvolts."""

from __future__ import annotations

import functools
import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from jaxeeg.data.preprocessing.bad_channels import amplitudes
from jaxeeg.data.readers.arrays import read_array
from jaxeeg.data.readers.contents import (
    MAX_SAMPLES,
    SFREQ_RANGE,
    Contents,
    Event,
    Hints,
    microvolts_per,
)
from jaxeeg.data.readers.files import read_file
from jaxeeg.data.readers.mne_raw import read_epochs, read_raw
from jaxeeg.errors import InputError

_PLAUSIBLE_MICROVOLTS = (0.5, 1000.0)
_PROBE_SECONDS = 10
_BLOCK_VALUES = 2**18
_log = logging.getLogger(__name__)


class Recording:
    """A recording that is read piece by piece. `open_recording` makes one.

    Attributes:
        name: Its path, or what it was made from.
        format: Its file format or device.
        sfreq: The rate in Hz.
        sfreq_source: Where the rate came from: "header", "timestamps" or "given".
        n_times: The number of samples, gaps included.
        ch_names: The EEG channels, in canonical spelling where they are electrodes.
        eog_names: The EOG channels.
        dropped: Why each channel that is not EEG was left out, by its label.
        units: The unit of the stored numbers, such as "uV".
        units_source: Where that came from: "header", "given" or "assumed".
        gaps: The (start, stop) samples that were lost; they read as NaN.
        bad_spans: The (start, stop) samples that the file marks as bad. An empty one is a seam
            between samples that were not recorded one after the other.
        bad_channels: The EEG channels that the file marks as bad.
        epochs: The (start, stop) samples and the class of each epoch, if it holds epochs.
        reordered: Whether `ch_names` overruled the order of the file's own names.
        warnings: What the user should know about it.
    """

    def __init__(self, name: str, contents: Contents, units: str = "") -> None:
        self.name, self.format = name, contents.format
        self.sfreq, self.sfreq_source = float(contents.sfreq), contents.sfreq_source
        self.n_times = contents.n_times
        self.ch_names = tuple(contents.selection.eeg.values())
        self.eog_names = tuple(contents.selection.eog.values())
        self.dropped = contents.selection.dropped
        self.gaps = tuple(contents.gaps)
        self.bad_spans = tuple(sorted(set(contents.bad_spans)))
        self.epochs = tuple(contents.epochs)
        selection = contents.selection
        self.reordered = selection.reordered
        marked = [
            k for i, k in selection.eeg.items() if selection.labels[i] in contents.bad_channels
        ]
        self.bad_channels = tuple(marked)
        self._contents = contents
        _check_sfreq(name, self.sfreq)
        if not 0 < self.n_times <= MAX_SAMPLES:
            raise InputError(
                f"{name} spans {self.n_times:,} samples; the limit is 1 to {MAX_SAMPLES:,}. Its "
                "header or timestamps are damaged: export it again."
            )
        stated = [microvolts_per(units or unit) for unit in contents.units]
        self._scales = np.array([scale or 1.0 for scale in stated])[:, None]
        n_eeg = len(self.ch_names)
        self.units = ", ".join(dict.fromkeys(map(_unit_name, self._scales[:n_eeg, 0])))
        self.units_source = "given" if units else "header" if all(stated[:n_eeg]) else "assumed"
        self.warnings = (
            *contents.selection.warnings,
            *contents.warnings,
            *self._unknown_warning(),
            *self._gap_warning(),
            *self._marks_warnings(),
            *self._amplitude_warning(),
        )

    def __repr__(self) -> str:
        size = f"{len(self.ch_names)} channels, {self.duration:g} s at {self.sfreq:g} Hz"
        return f"<Recording {self.name}: {size}>"

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.n_times / self.sfreq

    @functools.cached_property
    def events(self) -> tuple[Event, ...]:
        """The annotations and markers, in order of onset."""
        dated = (event for event in self._all_events if math.isfinite(event.onset))
        return tuple(sorted(dated, key=lambda event: event.onset))

    @property
    def undated_events(self) -> tuple[Event, ...]:
        """The rows of a BIDS events table whose onset is n/a."""
        return tuple(event for event in self._all_events if not math.isfinite(event.onset))

    @functools.cached_property
    def _all_events(self) -> Sequence[Event]:
        return self._contents.find_events()

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Returns samples `start` to `stop`, as a slice would, as (channels, samples) float32 µV.

        NaN in the file stays NaN, and lost samples are NaN.
        """
        return self.read_with_eog(start, stop)[: len(self.ch_names)]

    def read_eog(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Returns the EOG channels as `read` returns the EEG; no rows when there are none."""
        if not self.eog_names:
            return np.zeros((0, len(range(self.n_times)[start:stop])), np.float32)
        return self.read_with_eog(start, stop)[len(self.ch_names) :]

    def read_with_eog(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Returns the rows of `read` and then those of `read_eog`, in one pass over the file."""
        start, stop, _ = slice(start, stop).indices(self.n_times)
        signal = np.empty((len(self._scales), max(stop - start, 0)), np.float32)
        # Readers work in float64, with copies: small blocks keep those in the processor's cache.
        length = max(_BLOCK_VALUES // len(signal), 1)
        for first in range(start, stop, length):
            block = self._contents.read(first, min(first + length, stop))
            with np.errstate(over="ignore", invalid="ignore"):
                signal[:, first - start :][:, :length] = block * self._scales
        signal[np.isinf(signal)] = np.nan
        return signal

    def _unknown_warning(self) -> list[str]:
        selection = self._contents.selection
        if not (names := [selection.labels[i] for i in selection.unknown]):
            return []
        return [
            f"Left out for want of an electrode name: {', '.join(names)[:200]}. With ch_names, "
            f"{names[0]}={names[0]} keeps one as EEG and {names[0]}=label reads it as classes."
        ]

    def _marks_warnings(self) -> list[str]:
        notes = []
        if self.bad_channels:
            notes.append(f"Channels marked as bad: {', '.join(self.bad_channels)}.")
        if spans := [stop - start for start, stop in self.bad_spans if stop > start]:
            seconds = sum(spans) / self.sfreq
            notes.append(f"{len(spans)} stretch(es) marked as bad, {seconds:.2f} s in all.")
        return notes

    def _gap_warning(self) -> list[str]:
        if not self.gaps:
            return []
        lost = sum(stop - start for start, stop in self.gaps) / self.sfreq
        return [
            f"It has {len(self.gaps)} gap(s), {lost:.2f} s in all, the first at "
            f"{self.gaps[0][0] / self.sfreq:.2f} s. The lost samples read as NaN."
        ]

    def _amplitude_warning(self) -> list[str]:
        length = round(_PROBE_SECONDS * self.sfreq)
        start = max(self.n_times - length, 0) // 2
        levels = amplitudes(self.read(start, start + length), self.sfreq)
        levels = levels[levels > 0]  # A railed or dead channel says nothing of the unit.
        low, high = _PLAUSIBLE_MICROVOLTS
        if not levels.size or low <= (typical := np.median(levels)) <= high:
            return []
        return [
            f"Its amplitude is about {typical:.3g} µV when read as {self.units}, which is "
            f"implausible for EEG ({low:g} to {high:g} µV). If its numbers are in another unit, "
            "give units: V, mV, uV or nV."
        ]


def open_recording(
    source: str | os.PathLike[str] | np.ndarray | mne.io.BaseRaw | mne.BaseEpochs | Recording,
    *,
    sfreq: float | None = None,
    ch_names: Sequence[str] | str | None = None,
    units: str = "",
    variable: str = "",
    axes: Sequence[str] | str = (),
    expected: Sequence[str] = (),
    log_warnings: bool = True,
) -> Recording:
    """Opens a recording without loading it.

    Args:
        source: A file, an array of (channels, samples) or (epochs, channels, samples), or MNE's
            `Raw` or `Epochs`. A `Recording` is returned as it is.
        sfreq: The rate in Hz, for a source that has neither a header nor usable timestamps.
        ch_names: Names for unnamed channels, in order: one for each EEG channel, or for each
            channel of the file. Or "old=new" for single channels. The name "-" drops one.
        units: "V", "mV", "uV" or "nV", when the source states no unit or the wrong one. Without
            any statement, numbers are microvolts.
        variable: The MATLAB variable, .npz entry or XDF stream, when several could be the EEG.
        axes: What an array's axes hold, such as "channels,samples,epochs".
        expected: Channels of a file without names, such as "column 14", that are electrodes even
            if they stand still.
        log_warnings: Whether to log `Recording.warnings`.
    """
    if isinstance(source, Recording):
        return source
    if units and not microvolts_per(units):
        raise InputError(f"units cannot be {units!r}. Choose from: V, mV, uV, nV.")
    if sfreq:
        _check_sfreq("The recording", sfreq)
    if isinstance(ch_names, str):
        ch_names = ch_names.split(",") if ch_names else None
    hints = Hints(
        sfreq=sfreq,
        ch_names=() if ch_names is None else tuple(ch_names),
        units=units,
        variable=variable,
        axes=axes.replace(",", " ").split() if isinstance(axes, str) else axes,
        expected=expected,
    )
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        contents = read_file(Path(source).expanduser(), hints)
    elif isinstance(source, mne.io.BaseRaw):
        name = "The MNE Raw"
        contents = read_raw(name, source, hints, "MNE Raw")
    elif isinstance(source, mne.BaseEpochs):
        name = "The MNE Epochs"
        contents = read_epochs(name, source, hints, "MNE Epochs")
    else:
        name = "The array"
        contents = read_array(name, np.asarray(source), hints)
    recording = Recording(name, contents, units)
    for warning in recording.warnings if log_warnings else ():
        _log.warning("%s: %s", name, warning)
    return recording


def _check_sfreq(name: str, sfreq: float) -> None:
    low, high = SFREQ_RANGE
    if not low <= sfreq <= high:
        raise InputError(
            f"{name} cannot be EEG at {sfreq:g} Hz: the limits are {low:g} and {high:,.0f} Hz. "
            "Check sfreq, or the file's header."
        )


def _unit_name(microvolts: float) -> str:
    return next(unit for unit in ("uV", "mV", "V", "nV") if microvolts_per(unit) == microvolts)
