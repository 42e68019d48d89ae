"""Whether a window can be used. Training and prediction both ask here."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxeeg.data.examples.windows import WindowSettings
from jaxeeg.data.preprocessing.bad_channels import FLAT_MICROVOLTS, interpolation
from jaxeeg.data.preprocessing.chain import Preprocessing
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.errors import InputError

# A volt: no amplifier records it, so such a sample is a transmission fault.
_OVERFLOW_MICROVOLTS = 1e6

REASONS = {
    "gap": "samples are missing",
    "bad": "marked as bad in the file",
    "flat": "flat signal",
    "overflow": "values beyond what EEG can be",
    "amplitude": "amplitude over window.reject_microvolts",
    "no_baseline": "the baseline has a gap, a flat electrode or a bad mark",
}

# "ok" or a key of REASONS, and the channels at fault unless all are.
Verdict = tuple[str, tuple[str, ...]]
OK: Verdict = ("ok", ())


def rebuilding(
    settings: Preprocessing, ch_names: tuple[str, ...], marked: Sequence[str]
) -> Preprocessing:
    """Returns `settings`, made to interpolate the `marked` channels too if the others allow it."""
    named = pick_channels(ch_names, settings.bad_channels) if settings.bad_channels else []
    rows = sorted({*named, *(row for row, name in enumerate(ch_names) if name in marked)})
    if len(rows) == len(named) or 2 * len(rows) > len(ch_names):
        return settings
    try:
        interpolation(ch_names, tuple(rows))
    except InputError:
        return settings
    return dataclasses.replace(settings, bad_channels=tuple(ch_names[row] for row in rows))


class Judge:
    """Finds the faults of one signal's windows.

    Args:
        ch_names: The channels, which are the first rows of a signal; EOG may follow.
        sfreq: Its rate in Hz, as recorded.
        settings: What to keep and to reject.
        rebuilt: The rows that will be interpolated, so that their content is irrelevant.
        allow_flat: The channels that may be flat, such as a recorded reference.
        bad_spans: The (start, stop) samples that its file marks as bad; an empty one is a seam.
        bad_channels: The channels that its file marks as bad.
    """

    def __init__(
        self,
        ch_names: tuple[str, ...],
        sfreq: float,
        settings: WindowSettings,
        *,
        rebuilt: Sequence[int] = (),
        allow_flat: Sequence[str] = (),
        bad_spans: Sequence[tuple[int, int]] = (),
        bad_channels: Sequence[str] = (),
    ) -> None:
        self._names, self._sfreq, self._settings = ch_names, sfreq, settings
        self._used = ~np.isin(np.arange(len(ch_names)), rebuilt)
        self._watched = self._used & ~np.isin(ch_names, allow_flat)
        self._marked = self._used & np.isin(ch_names, bad_channels)
        self._spans = np.reshape(bad_spans, (-1, 2))

    def recorded(self, raw: np.ndarray, start: int) -> Verdict:
        """Judges (rows, samples) from sample `start` on, where no filter has hidden a fault."""
        eeg, eog = raw[: len(self._names)], raw[len(self._names) :]
        missing = ~np.isfinite(eeg).all(axis=1) & self._used
        if missing.any() or not np.isfinite(eog).all():
            return self._verdict("gap", missing)
        if self._settings.keep_bad:
            return OK
        if self._is_marked(start, start + raw.shape[1]):
            return self._verdict("bad", self._marked)
        eeg = np.where(self._used[:, None], eeg, 0).astype(np.float64)
        if (huge := np.ptp(eeg, axis=1) > _OVERFLOW_MICROVOLTS).any():
            return self._verdict("overflow", huge)
        seconds = np.array_split(eeg, max(round(eeg.shape[1] / self._sfreq), 1), axis=1)
        spread = np.min([second.std(axis=1) for second in seconds], axis=0)
        if (flat := (spread < FLAT_MICROVOLTS) & self._watched).any():
            return self._verdict("flat", flat)
        return OK

    def cleaned(self, signal: np.ndarray) -> Verdict:
        """Judges a window of (channels, samples) after preprocessing."""
        if not np.isfinite(signal).all():
            return "gap", ()
        limit = self._settings.reject_microvolts
        if limit and (over := np.ptp(signal, axis=1) > limit).any():
            return self._verdict("amplitude", over)
        return OK

    def finds_nothing(self, eeg: np.ndarray, shortest: int) -> bool:
        """Whether `recorded` would pass every window of `shortest` samples or more, at a glance."""
        ranges = np.ptp(eeg, axis=1)[self._used]
        if self._is_marked(0, eeg.shape[1]) or not (ranges < _OVERFLOW_MICROVOLTS / 2).all():
            return False
        # A flat second holds a whole block, which cannot vary more than that second does.
        length = int(min(shortest, 0.7 * self._sfreq)) // 2
        if length < 2:
            return False
        blocks = eeg[self._watched, : eeg.shape[1] // length * length]
        squares = blocks.reshape(-1, length).var(axis=1) * length
        return bool((squares > 2 * self._sfreq * FLAT_MICROVOLTS**2).all())

    def _is_marked(self, start: int, stop: int) -> bool:
        overlaps = (self._spans[:, 0] < stop) & (start < self._spans[:, 1])
        return bool(self._marked.any() or overlaps.any())

    def _verdict(self, fault: str, rows: np.ndarray) -> Verdict:
        everywhere = rows[self._used].all()
        return fault, () if everywhere else tuple(self._names[k] for k in np.flatnonzero(rows))
