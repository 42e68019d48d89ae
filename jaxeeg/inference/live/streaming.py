"""Predictions for a signal as it arrives."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from jaxeeg.data.readers.contents import SFREQ_RANGE
from jaxeeg.errors import InputError
from jaxeeg.inference.adapting import Sitting
from jaxeeg.inference.cleaning import causal_twin
from jaxeeg.inference.mismatch import MismatchAlarm
from jaxeeg.inference.pipeline import Pipeline
from jaxeeg.inference.predictions import Prediction, Status
from jaxeeg.inference.reading import Opener, Source, sort_baseline
from jaxeeg.inference.windowing import Cutter, Layout, Screen, Window, make_layout

_BASELINE_SECONDS = 10.0
_log = logging.getLogger(__name__)


class Stream:
    """Takes chunks of a live signal and answers for each window as soon as it is complete.

    Everything is compiled when it is made. It keeps one window of signal, however long it runs.

    Args:
        pipeline: The trained model.
        sfreq: The signal's rate in Hz.
        ch_names: Its channels; by default those of the pipeline.
        hop: Seconds from one window to the next; by default as in training.
        baseline: For a model that subtracts one: how many seconds at the start are rest (by
            default `window.baseline_seconds`, or else 10), or a recording of rest.
        calibration: For an adapted model: for how many seconds to gather statistics before the
            first answer, or recordings to take them from. By default `adapt.seconds`; a running
            estimate needs none.
        allow_flat: Channels that may be flat, such as a recorded reference.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        *,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        hop: float | None = None,
        baseline: float | Source | None = None,
        calibration: float | Source | list[Source] | None = None,
        allow_flat: Sequence[str] | str = (),
    ) -> None:
        self._models = models = pipeline._models
        problem, low, high = models.problem, *SFREQ_RANGE
        if not low <= sfreq <= high:
            raise InputError(f"sfreq cannot be {sfreq:g}. Give {low:g} to {high:,.0f} Hz.")
        names = pipeline.ch_names if ch_names is None else tuple(ch_names)
        self._picks, self._n_chans = models.pick("The stream", names), len(names)
        models.warn_of_low_rate("The stream", sfreq)
        if not problem.settings.preprocess.is_causal:
            _log.warning(
                "This model was trained with non-causal preprocessing, which a live signal cannot "
                "have. Causal filters stand in, so predictions will differ from those of `jaxeeg "
                "predict`. Train with preprocess.causal=True, as the insight_live config does."
            )
        opener = Opener(
            models=models, sfreq=sfreq, ch_names=names, units="", allow_flat=allow_flat, live=True
        )
        undecided = baseline is None and not problem.settings.window.baseline_seconds
        if undecided and problem.settings.features.remove_baseline:
            baseline = _BASELINE_SECONDS
        layout, rest = self._plan(opener, hop, baseline)
        route = models.route(causal_twin(problem.settings.preprocess), sfreq)
        self._cutter = Cutter(problem, route, layout, Screen(models.run, route, allow_flat), rest)
        self._alarm = MismatchAlarm(models.run)
        self._sitting = Sitting.begin(opener, calibration, baseline)
        self._compile(layout)

    @property
    def resting(self) -> bool:
        """Whether a baseline is being recorded, for which the person should rest."""
        return self._cutter.resting and self._models.problem.settings.features.remove_baseline

    def push(self, chunk: np.ndarray, *, catch_up: bool = False) -> list[Prediction]:
        """Takes the next samples and returns the predictions for the windows that they complete.

        Args:
            chunk: (channels, samples) microvolts, of any length. Give lost samples as NaN.
            catch_up: Compute only the newest of those windows; the others are "skipped".
        """
        chunk = np.asarray(chunk)
        if chunk.ndim != 2 or len(chunk) != self._n_chans or chunk.dtype.kind not in "fiu":
            raise InputError(
                f"The chunk has shape {chunk.shape} and type {chunk.dtype}. Give real numbers as "
                f"({self._n_chans} channels, samples)."
            )
        windows = list(self._cutter(chunk[self._picks]))
        return [self._answer(w, skip=catch_up and w is not windows[-1]) for w in windows]

    def flush(self) -> list[Prediction]:
        """Ends the signal. Returns a last window if a change of rate was still holding it back."""
        nothing = np.zeros((len(self._picks), 0))
        return [self._answer(window, skip=False) for window in self._cutter(nothing, last=True)]

    def _answer(self, window: Window, *, skip: bool) -> Prediction:
        if window.status is Status.OK and skip:
            window = dataclasses.replace(window, status=Status.SKIPPED)
        if window.status is Status.OK:
            self._alarm(window.signal)
        # One at a time, since any other batch size would be compiled while the user waits.
        return self._sitting.predict([window])[0]

    def _plan(
        self, opener: Opener, hop: float | None, baseline: float | Source | None
    ) -> tuple[Layout, np.ndarray | None]:
        problem = self._models.problem
        lead, apart = sort_baseline(self._models, baseline)
        if isinstance(apart, tuple):
            raise InputError(
                "A stream cannot look ahead to a stretch of itself. Give as baseline how many "
                "seconds at its start are rest, or a recording."
            )
        layout = make_layout(problem, hop=hop, lead=lead, has_baseline=apart is not None)
        if apart is None:
            return layout, None
        reader = opener(apart)
        return layout, reader.baseline_features(layout.length, like=reader)

    def _compile(self, layout: Layout) -> None:
        problem, rng = self._models.problem, np.random.default_rng(0)
        shape = len(self._picks), max(layout.length, layout.lead)
        noise, rest = rng.standard_normal(shape, np.float32), None
        if problem.settings.features.remove_baseline:
            baseline = noise[:, : layout.lead or layout.length]
            rest = problem.front_end.of_baseline(baseline, layout.length)
        windows = [Window(0, noise[:, : layout.length], Status.OK, rest=rest)]
        self._models.predict(
            windows, self._models.adapter([windows]) if self._models.adaptation else None
        )
