"""Reading a recording as a model needs it, a piece at a time."""

from __future__ import annotations

import dataclasses
import functools
import logging
import math
import numbers
import os
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import mne
import numpy as np

from jaxeeg.data.examples.faults import rebuilding
from jaxeeg.data.preprocessing.chain import find_bad_channels
from jaxeeg.data.recordings.recording import Recording, open_recording
from jaxeeg.errors import InputError
from jaxeeg.inference.cleaning import FITTED_SECONDS, Route, causal_twin
from jaxeeg.inference.predictions import Status
from jaxeeg.inference.trained import TrainedModels
from jaxeeg.inference.windowing import Cutter, Layout, Screen, Window, make_layout

Source: TypeAlias = str | os.PathLike[str] | np.ndarray | mne.io.BaseRaw | Recording
Span: TypeAlias = tuple[float, float | None]

_CHUNK_SECONDS = 30
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Opener:
    """Opens all the recordings of one call alike. The attributes are those of `predict`."""

    models: TrainedModels
    sfreq: float | None
    ch_names: Sequence[str] | str | None
    units: str
    allow_flat: Sequence[str] | str
    live: bool = False

    def __call__(self, source: Source, span: Span | None = None) -> Reader:
        """Opens a source, or the part of it between two times in seconds."""
        sfreq, ch_names = self.sfreq, self.ch_names
        if not isinstance(source, np.ndarray):
            # Beside a stream, only arrays share its rate and channels.
            sfreq, ch_names = (None, None) if self.live else (sfreq, ch_names)
        elif ch_names is None and source.ndim == 2:
            known = self.models.problem.ch_names, self.models.run.info["data"]["ch_names"]
            ch_names = next((names for names in known if len(names) == len(source)), None)
        recording = open_recording(
            source,
            sfreq=sfreq,
            ch_names=ch_names,
            units=self.units,
            expected=self.models.problem.ch_names,
        )
        return Reader(self, recording, span)


class Reader:
    """A stretch of a recording, in the model's channels.

    Attributes:
        recording: All of it.
        offset: Where the stretch begins, in seconds.
        n_times: Its samples, at the recording's rate.
    """

    def __init__(self, opener: Opener, recording: Recording, span: Span | None) -> None:
        self._opener, self._models, self.recording = opener, opener.models, recording
        self._picks = self._models.pick(recording.name, recording.ch_names)
        self._first, stop = _samples(recording, span)
        names = zip(self._models.problem.ch_names, self._picks, strict=True)
        self._marked = [k for k, row in names if recording.ch_names[row] in recording.bad_channels]
        self.offset, self.n_times = self._first / recording.sfreq, stop - self._first

    @functools.cached_property
    def route(self) -> Route:
        """The model's preprocessing, as far as this recording allows it."""
        problem, recording = self._models.problem, self.recording
        self._models.warn_of_low_rate(recording.name, recording.sfreq)
        settings = dataclasses.replace(problem.settings.preprocess, preset="")
        settings = causal_twin(settings) if self._opener.live else settings
        if settings.regress_eog and not recording.eog_names:
            _log.warning("%s has no EOG, so blinks stay in it, unlike in training.", recording.name)
            settings = dataclasses.replace(settings, regress_eog=False)
        if not problem.settings.window.keep_bad:
            settings = rebuilding(settings, problem.ch_names, self._marked)
        if settings.detect_bad:
            head = self._read(0, round(FITTED_SECONDS * recording.sfreq), eog=False)
            bad = find_bad_channels(head, recording.sfreq, problem.ch_names, settings)
            settings = dataclasses.replace(settings, detect_bad=False, bad_channels=bad)
            if bad:
                _log.info("%s: interpolating %s", recording.name, ", ".join(bad))
        return self._models.route(settings, recording.sfreq)

    def plan(
        self, hop: float | None, baseline: float | Span | Source | None
    ) -> tuple[Layout, np.ndarray | None]:
        """Returns where the windows lie, and the baseline's features if it is given apart."""
        problem = self._models.problem
        lead, apart = sort_baseline(self._models, baseline)
        layout = make_layout(problem, hop=hop, lead=lead, has_baseline=apart is not None)
        if problem.settings.features.remove_baseline and apart is None and not layout.lead:
            raise InputError(
                "This model subtracts the features of a resting baseline. Give one as baseline: "
                "START:STOP in seconds of this recording, or another recording."
            )
        layout = self._fitted(layout)
        if apart is None:
            return layout, None
        if isinstance(apart, tuple):
            rest = self._opener(self.recording, apart)
        else:
            rest = self._opener(apart)
        return layout, rest.baseline_features(layout.length, like=self)

    def windows(self, layout: Layout, rest: np.ndarray | None) -> Iterator[Window]:
        """Yields every window, in order."""
        screen = self._screen(self.route)
        cutter = Cutter(self._models.problem, self.route, layout, screen, rest)
        size, eog = round(_CHUNK_SECONDS * self.recording.sfreq), self.route.settings.regress_eog
        for start in range(0, self.n_times, size):
            yield from cutter(
                self._read(start, start + size, eog=eog), start + size >= self.n_times
            )

    def baseline_features(self, length: int, like: Reader) -> np.ndarray:
        """Returns the mean features of this stretch, cleaned as the signal `like` is."""
        route = dataclasses.replace(like.route, sfreq=self.recording.sfreq)
        screen, eog = self._screen(route), route.settings.regress_eog
        baseline = beside = screen.admit(self._read(0, self.n_times, eog=eog))
        status, channels = screen(baseline)
        if status is not Status.OK:
            where = ", ".join(channels) or "all channels"
            raise InputError(
                f"The baseline from {self.recording.name} cannot be used ({status}: {where}). "
                "Choose a stretch of rest in which every electrode works."
            )
        if eog and like.recording.sfreq == route.sfreq:
            head = screen.admit(like._read(0, round(FITTED_SECONDS * route.sfreq), eog=True))
            beside = head if np.isfinite(head).all() and len(head) == len(baseline) else baseline
        cleaned = route.clean_baseline(baseline, beside)
        return self._models.problem.front_end.of_baseline(cleaned, length)

    def _screen(self, route: Route) -> Screen:
        spans = [(a - self._first, b - self._first) for a, b in self.recording.bad_spans]
        return Screen(self._models.run, route, self._opener.allow_flat, spans, self._marked)

    def _fitted(self, layout: Layout) -> Layout:
        """Shortens the window of a model of whole trials to a shorter recording."""
        problem = self._models.problem
        length = math.floor(self.n_times * self.route.ratio) - layout.lead
        if length >= layout.length:
            return layout
        window, front_end = problem.settings.window, problem.front_end
        if window.seconds or window.trial_seconds or 4 * length < layout.length:
            takes_it = False
        elif front_end.keeps_samples:
            takes_it = self._models.learner.takes_lengths
        else:
            takes_it = front_end.window_shape(len(self._picks), length) == problem.window_shape
        if not takes_it:
            raise InputError(
                f"{self.recording.name} gives {self.n_times / self.recording.sfreq:g} s, but the "
                f"model needs {(layout.lead + layout.length) / problem.sfreq:g} s for a window. "
                "Give a longer recording, or train with a lower window.seconds."
            )
        seconds = length / problem.sfreq, layout.length / problem.sfreq
        _log.info("The one window lasts %g s; the longest training trial lasted %g s.", *seconds)
        return dataclasses.replace(layout, length=length)

    def _read(self, start: int, stop: int, *, eog: bool) -> np.ndarray:
        span = self._first + start, self._first + min(stop, self.n_times)
        eeg = self.recording.read(*span)[self._picks]
        return np.vstack([eeg, self.recording.read_eog(*span)]) if eog else eeg


def sort_baseline(
    models: TrainedModels, baseline: float | Span | Source | None
) -> tuple[float | None, Span | Source | None]:
    """Returns a baseline as (seconds at the start of the signal, anything else); one is None."""
    if baseline is not None and not models.problem.settings.features.remove_baseline:
        _log.warning("This model takes no baseline, so the one given is ignored.")
        return None, None
    if isinstance(baseline, numbers.Real | float):
        return float(baseline), None
    return None, tuple(baseline) if isinstance(baseline, list) else baseline


def _samples(recording: Recording, span: Span | None) -> tuple[int, int]:
    start, stop = (0.0, None) if span is None else span
    stop = recording.duration if stop is None else stop
    if 0 <= start < stop < recording.duration + 0.5 / recording.sfreq:
        first, last = (round(seconds * recording.sfreq) for seconds in (start, stop))
        if first < last:
            return first, last
    raise InputError(
        f"{recording.name} has no stretch from {start:g} to {stop:g} s. Give a start and a later "
        f"stop between 0 and {recording.duration:g} s."
    )
