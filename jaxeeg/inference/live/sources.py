"""Signals that arrive in time, and feeding them to a stream."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from jaxeeg.data.recordings.recording import Recording
from jaxeeg.errors import InputError
from jaxeeg.inference.live.streaming import Stream
from jaxeeg.inference.predictions import Prediction

# The most that waits to be read, or is handed on at once.
BUFFER_SECONDS = 30
POLL_SECONDS = 0.02
# After a delay this long, old windows are no longer worth computing.
_STALE_SECONDS = 2.0


class LiveSource(Protocol):
    """A signal that comes in chunks.

    Attributes:
        name: For messages.
        sfreq: Its rate in Hz.
        ch_names: Its EEG channels.
        waits: Whether it waits for its reader, which then cannot fall behind.
    """

    name: str
    sfreq: float
    ch_names: tuple[str, ...]
    waits: bool

    def chunks(self) -> Iterator[np.ndarray]:
        """Yields the (channels, samples) microvolts that have arrived; lost ones are NaN."""


class Replay:
    """A recording played at `speed` times its own pace; at 0, as fast as it is read."""

    def __init__(self, recording: Recording, *, speed: float = 1.0) -> None:
        if not 0 <= speed < math.inf:
            raise InputError(
                f"speed cannot be {speed:g}. Give 1 for real time, or 0 for no pauses."
            )
        self._recording, self._speed = recording, speed
        self.name, self.sfreq, self.ch_names = recording.name, recording.sfreq, recording.ch_names
        self.waits = not speed

    def chunks(self) -> Iterator[np.ndarray]:
        """Yields the samples that are due."""
        began, done = time.monotonic(), 0
        while done < self._recording.n_times:
            due = done + round(self.sfreq)
            if self._speed:
                time.sleep(POLL_SECONDS)
                due = int((time.monotonic() - began) * self._speed * self.sfreq)
            stop = min(due, done + round(BUFFER_SECONDS * self.sfreq))
            yield self._recording.read(done, stop)
            done = stop


def follow(
    stream: Stream, source: LiveSource, *, duration: float | None = None
) -> Iterator[list[Prediction]]:
    """Yields the predictions that each chunk completes, for `duration` seconds of signal.

    When the model or the caller falls behind a source, old windows are skipped.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"duration cannot be {duration:g}. Give a number of seconds above 0.")
    left, busy = None if duration is None else round(duration * source.sfreq), 0.0
    for chunk in source.chunks():
        began = time.monotonic()
        yield stream.push(chunk[:, :left], catch_up=busy > _STALE_SECONDS and not source.waits)
        busy = time.monotonic() - began
        if left is not None and (left := left - chunk.shape[1]) <= 0:
            break
    yield stream.flush()
