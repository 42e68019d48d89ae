"""Lab Streaming Layer: EEG in, predictions out."""

from __future__ import annotations

import itertools
import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxeeg._extras import import_extra
from jaxeeg.data.readers.contents import microvolts_per
from jaxeeg.data.readers.selection import Column, select_channels
from jaxeeg.errors import InputError
from jaxeeg.inference.live.sources import BUFFER_SECONDS, POLL_SECONDS
from jaxeeg.inference.pipeline import Pipeline
from jaxeeg.inference.predictions import Prediction, output_names

_SEARCH_SECONDS = 0.5
_CONNECT_SECONDS = 5.0
_SILENCE_SECONDS = 2.0
# Timestamps that are later than expected by this much show lost samples. The limit grows from the
# first value to the second with the jitter of the sender's clock.
_GAP_SECONDS = (0.04, 0.5)
_log = logging.getLogger(__name__)


class GapFinder:
    """Tells lost samples from jitter, which makes timestamps early as often as late."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._jitter = sfreq, 0.0
        self._previous: float | None = None

    def __call__(self, stamps: np.ndarray) -> np.ndarray:
        """Returns how many samples were lost before each of the next timestamps, in seconds."""
        previous = stamps[0] - 1 / self._sfreq if self._previous is None else self._previous
        late = np.diff(stamps, prepend=previous) - 1 / self._sfreq
        self._previous, self._jitter = stamps[-1], max(self._jitter, -late.min())
        limit = max(np.clip(3 * self._jitter, *_GAP_SECONDS), 0.5 / self._sfreq)
        return np.where(late > limit, np.rint(late * self._sfreq), 0).astype(int)


class LslSource:
    """An LSL stream. While it is silent or lost it gives NaN, and is looked for again.

    Args:
        name: The stream's name; by default the only one of type EEG.
        ch_names: Names for its unnamed channels.
        units: "V", "mV", "uV" or "nV", if it states none or the wrong one.
        timeout: Seconds to wait for it to appear.
    """

    waits = False

    def __init__(
        self,
        name: str = "",
        *,
        ch_names: Sequence[str] | None = None,
        units: str = "",
        timeout: float = 10.0,
    ) -> None:
        self._lsl = import_extra("pylsl", "lsl")
        self._errors = self._lsl.util.LostError, self._lsl.util.TimeoutError
        found = self._find(name, timeout)
        self.name, self.sfreq = found.name(), found.nominal_srate()
        if not self.sfreq or found.channel_format() == self._lsl.cf_string:
            raise InputError(f"The stream {self.name!r} is no sampled signal. Name the EEG stream.")
        try:
            self._inlet, self._layout = self._connect(found)
        except self._errors as error:
            raise InputError(
                f"The stream {self.name!r} does not answer. Check its program and the firewall."
            ) from error
        labels, kinds, stated = zip(*self._layout, strict=True)
        columns = [
            Column(label or f"EEG {k + 1}", kind.lower() or ("" if label else "eeg"))
            for k, (label, kind) in enumerate(zip(labels, kinds, strict=True))
        ]
        selection = select_channels(f"The stream {self.name!r}", columns, ch_names or ())
        self._rows, self.ch_names = list(selection.eeg), tuple(selection.eeg.values())
        scales = [microvolts_per(units or stated[row]) or 1.0 for row in self._rows]
        self._scales = np.array(scales)[:, None]

    def chunks(self) -> Iterator[np.ndarray]:
        """Yields the (channels, samples) microvolts that have arrived, for ever."""
        gaps, heard, filled = GapFinder(self.sfreq), time.monotonic(), 0
        while True:
            samples, stamps = self._pull()
            if len(stamps):
                lost = gaps(stamps)
                if filled:  # the silence already stands in the signal, and the clock may be new
                    _log.info("The stream %r is back.", self.name)
                    lost[0] = 0
                heard, filled = time.monotonic(), 0
                yield from self._with_gaps(samples, lost)
            elif (silence := time.monotonic() - heard) > _SILENCE_SECONDS or self._inlet is None:
                if not filled:
                    _log.warning("The stream %r is lost. Waiting for it to return.", self.name)
                count = max(round(silence * self.sfreq) - filled, 1)
                filled += count
                yield self._missing(count)

    def _with_gaps(self, samples: np.ndarray, lost: np.ndarray) -> Iterator[np.ndarray]:
        if lost.any():
            _log.warning("The stream %r lost %.2f s.", self.name, lost.sum() / self.sfreq)
        signal = samples.T[self._rows] * self._scales
        edges = sorted({0, *np.flatnonzero(lost).tolist(), len(lost)})
        pieces = [
            piece
            for a, b in itertools.pairwise(edges)
            for piece in (self._missing(lost[a]), signal[:, a:b])
        ]
        yield np.hstack(pieces)

    def _missing(self, count: int) -> np.ndarray:
        # A clock that is set forward by years must not fill the memory.
        count = min(count, round(BUFFER_SECONDS * self.sfreq))
        return np.full((len(self._rows), count), np.nan, np.float32)

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        """Waits a moment for a sample, and returns all that are there with their timestamps."""
        samples, stamps = [], []
        try:
            if self._inlet is None:
                self._reconnect()
            else:
                samples, stamps = self._inlet.pull_chunk(timeout=POLL_SECONDS, max_samples=1)
                if stamps and (waiting := self._inlet.samples_available()):
                    more, later = self._inlet.pull_chunk(max_samples=waiting)
                    samples, stamps = samples + more, stamps + later
        except self._errors:
            self._inlet = None
        return np.array(samples, np.float64), np.array(stamps)

    def _find(self, name: str, timeout: float) -> Any:
        deadline = time.monotonic() + timeout
        while True:
            streams = self._lsl.resolve_streams(_SEARCH_SECONDS)
            found = [
                s for s in streams if (s.name() == name if name else s.type().upper() == "EEG")
            ]
            if found or not time.monotonic() < deadline:
                break
        if len(found) == 1:
            return found[0]
        wanted = f"named {name!r}" if name else "of type EEG"
        seen = ", ".join(f"{s.name()!r} ({s.type()})" for s in streams) or "none"
        raise InputError(
            f"There are {len(found) or 'no'} LSL streams {wanted}; in sight: {seen}. Start the "
            "headset's LSL program and name its stream, or replay a file."
        )

    def _connect(self, found: Any) -> tuple[Any, list[tuple[str, ...]]]:
        """Returns an inlet, and each channel's label, type and unit."""
        # The inlet drops its oldest samples when full, which then shows as a gap.
        inlet = self._lsl.StreamInlet(found, max_buflen=BUFFER_SECONDS, recover=False)
        info = inlet.info(_CONNECT_SECONDS)
        channel, layout = info.desc().child("channels").child("channel"), []
        for _ in range(info.channel_count()):
            layout.append(tuple(channel.child_value(key) for key in ("label", "type", "unit")))
            channel = channel.next_sibling()
        return inlet, layout

    def _reconnect(self) -> None:
        for found in self._lsl.resolve_streams(_SEARCH_SECONDS):
            if (found.name(), found.nominal_srate()) == (self.name, self.sfreq):
                inlet, layout = self._connect(found)
                if layout == self._layout:
                    self._inlet = inlet
                    return


class LslOutlet:
    """Publishes a sample for each window: a channel for each output, NaN without an answer."""

    def __init__(self, name: str, pipeline: Pipeline) -> None:
        lsl, labels = import_extra("pylsl", "lsl"), output_names(pipeline.targets)
        info = lsl.StreamInfo(
            name, "Predictions", len(labels), lsl.IRREGULAR_RATE, "float32", f"jaxeeg-{name}"
        )
        info.set_channel_labels(labels)
        for notice in pipeline.notices:
            info.desc().append_child_value("notice", notice)
        self._outlet = lsl.StreamOutlet(info)

    def __call__(self, prediction: Prediction) -> None:
        """Sends one prediction, stamped with the present time."""
        self._outlet.push_sample(prediction.outputs.tolist())
