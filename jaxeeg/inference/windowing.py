"""Cutting a signal that arrives in chunks into windows, and judging whether each can be used."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxeeg.data.examples.faults import OK, Judge
from jaxeeg.data.examples.windows import to_samples
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.inference.cleaning import Cleaner, Route
from jaxeeg.inference.predictions import Status


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where windows lie, in samples at the model's rate.

    Attributes:
        length: Of a window.
        hop: From the start of one window to the next.
        lead: The baseline at the start of each trial, which no window covers; 0 for none.
        trial: The length of the trials that the signal is cut into; 0 makes it one trial.
    """

    length: int
    hop: int
    lead: int
    trial: int


def make_layout(
    problem: Problem, *, hop: float | None, lead: float | None, has_baseline: bool
) -> Layout:
    """Returns the layout of training, changed as a user asks.

    Args:
        problem: What the model was trained for.
        hop: Seconds from one window to the next.
        lead: Seconds of rest at the start of the signal.
        has_baseline: Whether a baseline was given apart from the signal.
    """
    window, sfreq = problem.settings.window, problem.sfreq
    for name, seconds in (("hop", hop), ("baseline", lead)):
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"{name} cannot be {seconds:g}. Give a number of seconds above 0.")
    trained_lead = 0.0 if has_baseline else window.baseline_seconds
    trials_matter = trained_lead or problem.settings.features.normalise == "trial"
    keeps_trials = not lead and (not hop or trials_matter)
    return Layout(
        length=problem.n_times,
        hop=to_samples(hop or window.hop, sfreq) or problem.n_times,
        lead=to_samples(lead or trained_lead, sfreq),
        trial=to_samples(window.trial_seconds, sfreq) if keeps_trials else 0,
    )


@dataclasses.dataclass(frozen=True)
class Window:
    """A stretch of cleaned signal.

    Attributes:
        start: Its first sample, at the model's rate.
        signal: (channels, samples) microvolts.
        status: Whether it can be used.
        channels: Those to blame if not.
        trial: The first sample of its trial.
        rest: The features to subtract from its own, if the model wants that.
    """

    start: int
    signal: np.ndarray
    status: Status
    channels: tuple[str, ...] = ()
    trial: int = 0
    rest: np.ndarray | None = None


class Screen:
    """Judges a signal's windows by the rule of training.

    Args:
        run: The run that the model comes from.
        route: How the signal is cleaned.
        allow_flat: Channels that may be flat, beside those that were so throughout training.
        bad_spans: The (start, stop) samples that the signal's file marks as bad.
        bad_channels: The channels that it marks as bad.
    """

    def __init__(
        self,
        run: Run,
        route: Route,
        allow_flat: Sequence[str] | str,
        bad_spans: Sequence[tuple[int, int]] = (),
        bad_channels: Sequence[str] = (),
    ) -> None:
        names, self._interpolated = route.ch_names, route.interpolated
        allowed = [names[row] for row in pick_channels(names, allow_flat)] if allow_flat else []
        self._judge = Judge(
            names,
            route.sfreq,
            run.settings.window,
            rebuilt=self._interpolated,
            allow_flat=[*allowed, *run.info["data"].get("always_flat", ())],
            bad_spans=bad_spans,
            bad_channels=bad_channels,
        )

    def admit(self, chunk: np.ndarray) -> np.ndarray:
        """Returns (rows, samples) as float32, with zeros in the rows that will be interpolated."""
        with np.errstate(over="ignore"):
            chunk = np.array(chunk, np.float32)
        chunk[self._interpolated] = 0
        return chunk

    def __call__(
        self, raw: np.ndarray, start: int = 0, cleaned: np.ndarray | None = None
    ) -> tuple[Status, tuple[str, ...]]:
        """Returns the status of (rows, samples) from `start` on, and the channels at fault."""
        verdict = self._judge.recorded(raw, start)
        if verdict == OK and cleaned is not None:
            verdict = self._judge.cleaned(cleaned)
        return Status(verdict[0]), verdict[1]


class _Tape:
    """The recent part of a signal, addressed by sample numbers that count from its start."""

    def __init__(self) -> None:
        self._held, self._first, self.end = np.zeros((0, 0), np.float32), 0, 0

    def append(self, chunk: np.ndarray) -> None:
        self._held = np.hstack([self._held, chunk]) if self._held.size else chunk
        self.end += chunk.shape[1]

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._held[:, start - self._first : stop - self._first]

    def forget(self, before: int) -> None:
        before = min(before, self.end)
        self._held, self._first = self._held[:, before - self._first :], before


class Cutter:
    """Turns chunks of a recorded signal into windows. How it is chunked makes no difference.

    Attributes:
        resting: Whether the samples to come are those of a baseline.
    """

    def __init__(
        self,
        problem: Problem,
        route: Route,
        layout: Layout,
        screen: Screen,
        rest: np.ndarray | None,
    ) -> None:
        self._problem, self._layout, self._screen, self._rest = problem, layout, screen, rest
        self._cleaner = Cleaner(route, min(layout.length, layout.lead or layout.length))
        self._ratio, self._raw, self._clean = route.ratio, _Tape(), _Tape()
        self._begin_trial(0)

    def __call__(self, chunk: np.ndarray, last: bool = False) -> Iterator[Window]:
        """Takes the next (rows, samples) and yields the windows that it completes."""
        chunk, layout = self._screen.admit(chunk), self._layout
        self._raw.append(chunk)
        self._clean.append(self._cleaner(chunk, last))
        available = min(self._clean.end, math.floor(self._raw.end * self._ratio))
        while self._next + (layout.lead if self.resting else layout.length) <= available:
            yield from self._take_baseline() if self.resting else [self._take_window()]
        self._clean.forget(self._next)
        self._raw.forget(math.floor(self._next / self._ratio))

    def _begin_trial(self, start: int) -> None:
        self._trial = self._next = start
        self.resting = self._layout.lead > 0

    def _take_baseline(self) -> Iterator[Window]:
        lead = self._cut(self._layout.lead)
        self._next, self.resting = self._next + self._layout.lead, False
        if not self._problem.settings.features.remove_baseline:
            return
        self._rest = None
        if lead.status is Status.OK:
            self._rest = self._problem.front_end.of_baseline(lead.signal, self._layout.length)
        elif not self._layout.trial:  # no later trial would bring another, so try again
            self._begin_trial(self._next)
            yield dataclasses.replace(lead, status=Status.NO_BASELINE)

    def _take_window(self) -> Window:
        layout, window = self._layout, self._cut(self._layout.length)
        self._next += layout.hop
        if layout.trial and self._next + layout.length > self._trial + layout.trial:
            self._begin_trial(self._trial + layout.trial)
        lacks_rest = self._problem.settings.features.remove_baseline and self._rest is None
        if lacks_rest and window.status is Status.OK:
            return dataclasses.replace(window, status=Status.NO_BASELINE)
        return window

    def _cut(self, length: int) -> Window:
        start, stop = self._next, self._next + length
        first = math.floor(start / self._ratio)
        raw = self._raw.read(first, math.ceil(stop / self._ratio))
        signal = self._clean.read(start, stop).copy()
        status, channels = self._screen(raw, first, None if self.resting else signal)
        if status is Status.OK and not np.isfinite(signal).all():
            status = Status.GAP
        return Window(start, signal, status, channels, self._trial, self._rest)
