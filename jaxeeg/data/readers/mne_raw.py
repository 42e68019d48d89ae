"""Recordings and epochs that MNE has opened."""

from __future__ import annotations

import bisect
import contextlib
import warnings
from collections.abc import Iterator, Sequence

import mne
import numpy as np

from jaxeeg.data.readers.contents import (
    Contents,
    Event,
    Hints,
    check_channel_count,
    check_stated_sfreq,
)
from jaxeeg.data.readers.markers import Triggers, bad_spans
from jaxeeg.data.readers.selection import Column, Selection, select_channels
from jaxeeg.data.readers.timeline import as_epochs, end_to_end
from jaxeeg.errors import InputError, MissingExtraError

_KINDS = {"eeg": "eeg", "eog": "eog", "stim": "marker"}


@contextlib.contextmanager
def reading(source: object) -> Iterator[None]:
    """Silences MNE, and turns whatever it raises on a damaged file into an `InputError`."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(
            f"{source} does not fit into the memory that this process may use. Allow more, or "
            "export it as EDF or FIF, which are read piece by piece."
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        if isinstance(error, ImportError) or "pip install" in str(error):
            raise MissingExtraError(
                f"{source} needs a package that is not installed ({cause}). "
                "Run `pip install '.[formats]'` in jaxeeg's folder."
            ) from error
        raise InputError(
            f"{source} cannot be read: {cause}. It may be damaged; copy or export it again."
        ) from error


def select_raw(
    source: object, raw: mne.io.BaseRaw | mne.BaseEpochs, hints: Hints, *, typed: bool
) -> Selection:
    """Selects channels; unless `typed`, MNE's "eeg" is only its default for the format."""
    check_channel_count(source, len(raw.ch_names))
    with reading(source):
        mne_types = raw.get_channel_types()
    columns = []
    for name, mne_type in zip(raw.ch_names, mne_types, strict=True):
        kind = _KINDS.get(mne_type, f"not EEG ({mne_type})")
        columns.append(Column(name, hints.kinds.get(name, kind if typed or kind != "eeg" else "")))
    return select_channels(source, columns, hints.ch_names, signals=True)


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
    """Wraps a `Raw`, as far as its file holds samples.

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
    sfreq = float(raw.info["sfreq"])
    check_stated_sfreq(source, sfreq, hints.sfreq)
    divisors = np.ones(len(raw.ch_names)) if gains is None else np.array(gains)

    def read(picks: list[int], start: int, stop: int) -> np.ndarray:
        with reading(source):
            return raw.get_data(picks, start, stop) / divisors[picks, None]

    def fails(sample: int) -> bool:
        try:
            read(selection.signals, sample, sample + 1)
        except InputError:
            return True
        return False

    n_times = int(raw.n_times)
    if n_times and fails(n_times - 1):
        read(selection.signals, 0, 1)
        n_times = bisect.bisect_left(range(n_times), True, key=fails)
        notes = [*notes, cut_short(n_times / sfreq, raw.n_times / sfreq)]
    names = {i: raw.ch_names[i] for i in selection.markers if n_times}
    triggers = Triggers(source, names, lambda i, a, b: read([i], a, b)[0], n_times, sfreq)
    annotations = [
        Event(float(note["onset"] - raw.first_time), float(note["duration"]), label)
        for note in raw.annotations
        if (label := " ".join(note["description"].split()))
    ]
    return Contents(
        format=format,
        selection=selection,
        sfreq=sfreq,
        n_times=n_times,
        read=lambda start, stop: read(selection.signals, start, stop),
        units=[units[i] for i in selection.signals],
        find_events=lambda: [*annotations, *triggers.events()],
        bad_spans=bad_spans(annotations, sfreq),
        bad_channels=list(raw.info["bads"]),
        warnings=[*notes, *triggers.warnings],
    )


def cut_short(held: float, claimed: float) -> str:
    """Returns the warning for a file that holds fewer seconds than it claims."""
    return (
        f"It is cut short: {held:g} s of {claimed:g} s are read, and the last "
        f"{claimed - held:g} s are lost with their events."
    )


def read_epochs(
    source: object, epochs: mne.BaseEpochs, hints: Hints, format: str, *, unit: str = "V"
) -> Contents:
    """Lays epochs end to end. `unit` is "V", or "uV" for a format that stores microvolts."""
    sfreq, length = float(epochs.info["sfreq"]), len(epochs.times)
    check_stated_sfreq(source, sfreq, hints.sfreq)
    selection = select_raw(source, epochs, hints, typed=unit == "V")
    with reading(source):
        epochs = epochs if epochs.preload else epochs.copy().drop_bad()
    if not len(epochs):
        raise InputError(f"{source} holds no epochs. Save it again before they are all dropped.")

    def read_epoch(index: int, start: int, stop: int) -> np.ndarray:
        with reading(source):
            signal = epochs.get_data(selection.signals, item=[index])[0, :, start:stop]
        return signal if unit == "V" else signal * 1e6

    names = {code: name for name, code in epochs.event_id.items()}
    lengths = [length] * len(epochs)
    joined = Contents(
        format=format,
        selection=selection,
        sfreq=sfreq,
        n_times=sum(lengths),
        read=end_to_end(lengths, read_epoch),
        units=[unit] * len(selection.signals),
        bad_channels=list(epochs.info["bads"]),
    )
    labels = [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    return as_epochs(joined, lengths, labels, -float(epochs.tmin))
