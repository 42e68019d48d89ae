"""What trigger channels and annotations say: events, and stretches that must not be used."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from jaxeeg.data.readers.contents import Event, check_event_count

_BLOCK_SAMPLES = 2**16
# As EEGLAB, MNE and BrainVision name a place where the recording was cut or resumed.
_SEAM = re.compile(r"boundary|edge([ _].*)?|new segment/?.*", re.IGNORECASE)
_BAD = re.compile(r"(comment/)?bad(?![a-z]).*", re.IGNORECASE)


def is_mark(event: Event) -> bool:
    """Whether an annotation marks damage or a seam, and so is nothing that happened."""
    lone = event.label.lower() == "bad" and not event.duration  # as likely a class
    named = _SEAM.fullmatch(event.label) or _BAD.fullmatch(event.label)
    return bool(named) and not (lone or event.column)


def bad_spans(events: Iterable[Event], sfreq: float) -> list[tuple[int, int]]:
    """Returns `Contents.bad_spans` for the annotations that mark damage."""
    spans = []
    for event in filter(is_mark, events):
        if not math.isfinite(event.onset + event.duration):
            continue
        if _SEAM.fullmatch(event.label):
            # EEGLAB puts it between two samples, and its duration is what was cut out.
            spans.append((math.ceil(event.onset * sfreq - 0.25),) * 2)
        else:
            spans.append(
                (round(event.onset * sfreq), round((event.onset + event.duration) * sfreq))
            )
    return [(start, stop) for start, stop in spans if stop > 0]


def is_analogue(n_changes: int, n_values: int, n_times: int) -> bool:
    """Whether a marker channel changes as a signal does, and not as codes do."""
    often = n_changes > 0.3 * n_times or (n_values > 256 and n_changes > 0.05 * n_times)
    return often and n_changes > 50


def analogue_warning(name: str) -> str:
    """Says that a marker channel is not used."""
    return f"Its channel {name} holds an analogue signal and not codes, so it gives no events."


class Triggers:
    """The trigger channels of a recording.

    Args:
        source: Names the recording in messages.
        names: The label of each trigger channel, by its position in the file.
        read: Returns samples (start, stop) of the channel at a position.
        n_times: The length of the recording.
        sfreq: Its rate in Hz.
    """

    def __init__(
        self,
        source: object,
        names: dict[int, str],
        read: Callable[[int, int, int], np.ndarray],
        n_times: int,
        sfreq: float,
    ) -> None:
        self._source, self._names, self._read = source, names, read
        self._n_times, self._sfreq = n_times, sfreq
        self._analogue = [channel for channel in names if self._holds_a_signal(channel)]
        self.warnings = [analogue_warning(names[channel]) for channel in self._analogue]

    def events(self) -> list[Event]:
        """Returns an event wherever a channel changes to a code other than zero."""
        coded = [channel for channel in self._names if channel not in self._analogue]
        return [event for channel in coded for event in self._events(channel)]

    def _codes(self, channel: int, start: int) -> np.ndarray:
        values = self._read(channel, start, min(start + _BLOCK_SAMPLES, self._n_times))
        with np.errstate(invalid="ignore"):
            codes = np.rint(np.nan_to_num(values)).astype(np.int64)
        # BioSemi keeps device flags in the higher bits.
        return codes & 0xFFFF if self._names[channel].lower() == "status" else codes

    def _holds_a_signal(self, channel: int) -> bool:
        codes = self._codes(channel, max(self._n_times - _BLOCK_SAMPLES, 0) // 2)
        return is_analogue(int(np.count_nonzero(np.diff(codes))), len(np.unique(codes)), len(codes))

    def _events(self, channel: int) -> list[Event]:
        changes: list[tuple[int, int]] = []
        for start in range(0, self._n_times, _BLOCK_SAMPLES):
            codes = self._codes(channel, start)
            before = changes[-1][1] if changes else codes[0] - 1
            changed = np.flatnonzero(np.diff(codes, prepend=before))
            changes += zip((start + changed).tolist(), codes[changed].tolist(), strict=True)
            check_event_count(self._source, len(changes) // 2)
        # Unconnected trigger inputs idle high.
        idle = 0xFF00 if all(code & 0xFF00 == 0xFF00 for _, code in changes) else 0
        column = self._names[channel].lower()
        coded = ((at, code & 0xFF if idle else code) for at, code in changes)
        return [Event(at / self._sfreq, 0.0, str(k), column=column) for at, k in coded if k]
