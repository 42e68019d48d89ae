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
        self._rounded: set[int] = set()
        self._analogue = [channel for channel in names if self._holds_a_signal(channel)]
        self.warnings = [analogue_warning(names[channel]) for channel in self._analogue]

    def events(self) -> list[Event]:
        """Returns an event wherever a channel changes to a code other than zero."""
        coded = [channel for channel in self._names if channel not in self._analogue]
        return [event for channel in coded for event in self._events(channel)]

    def _levels(self, channel: int, start: int) -> np.ndarray:
        values = self._read(channel, start, min(start + _BLOCK_SAMPLES, self._n_times))
        levels = np.nan_to_num(np.asarray(values, np.float64), posinf=0, neginf=0)
        if self._names[channel].lower() == "status":
            return np.rint(levels) % 2**16  # BioSemi keeps device flags in the higher bits.
        return np.rint(levels) if channel in self._rounded else levels

    def _holds_a_signal(self, channel: int) -> bool:
        """Also notes a channel whose codes only carry noise, which rounding removes."""

        def varies(x: np.ndarray) -> bool:
            return is_analogue(int(np.count_nonzero(np.diff(x))), len(np.unique(x)), len(x))

        levels = self._levels(channel, max(self._n_times - _BLOCK_SAMPLES, 0) // 2)
        if not varies(levels):
            return False
        self._rounded.add(channel)
        return varies(np.rint(levels)) or not np.ptp(np.rint(levels))

    def _events(self, channel: int) -> list[Event]:
        changes: list[tuple[int, float]] = []
        for start in range(0, self._n_times, _BLOCK_SAMPLES):
            levels = self._levels(channel, start)
            before = changes[-1][1] if changes else np.inf
            changed = np.flatnonzero(np.diff(levels, prepend=before))
            changes += zip((start + changed).tolist(), levels[changed].tolist(), strict=True)
            check_event_count(self._source, len(changes) // 2)
        labels, column = _labels({level for _, level in changes}), self._names[channel].lower()
        coded = ((at, labels[level]) for at, level in changes)
        return [Event(at / self._sfreq, 0.0, k, column=column) for at, k in coded if k != "0"]


def _labels(levels: set[float]) -> dict[float, str]:
    """Names the levels of a trigger channel by their codes; "0" is the one at which it idles."""
    codes = {level: round(level) for level in levels}
    if len(set(codes.values())) < len(levels):  # They were scaled as a voltage is.
        idle = min(levels, key=abs)
        return {level: f"{level - idle:.4g}" for level in levels}
    # Unconnected trigger inputs idle high.
    mask = 0xFF if all(code & 0xFF00 == 0xFF00 for code in codes.values()) else -1
    return {level: str(code & mask) for level, code in codes.items()}
