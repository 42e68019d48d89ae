"""A model's preprocessing, applied chunk by chunk to a signal of any rate that may have gaps."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np

from jaxeeg.data.preprocessing import filters
from jaxeeg.data.preprocessing.chain import CausalChain, Preprocessing, preprocess, preprocess_trial
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.data.schema import Trial

# A signal up to this long is taken whole by the steps that are fitted to it, as a trial is.
FITTED_SECONDS = 300.0
_BLOCK_SECONDS = 30.0


def causal_twin(settings: Preprocessing) -> Preprocessing:
    """Returns the nearest thing to `settings` that a live signal allows."""
    if settings.is_causal:
        return settings
    return dataclasses.replace(
        settings, preset="", causal=True, regress_eog=False, detect_bad=False
    )


class _Stage:
    """Turns consecutive (rows, samples) chunks into others; `last` releases what it holds back."""

    def __call__(self, chunk: np.ndarray, last: bool) -> np.ndarray:
        raise NotImplementedError


class _RateConverter(_Stage):
    """Changes the rate without shifting the signal, by holding its output back for a moment."""

    def __init__(self, up: int, down: int) -> None:
        self._resample, self._ratio = filters.CausalResampler(up, down), Fraction(up, down)
        self._delay = round(len(filters.resampling_kernel(up, down)) // 2 / down)
        self._to_drop, self._edge = self._delay, np.zeros((0, 1))

    def __call__(self, chunk: np.ndarray, last: bool) -> np.ndarray:
        out = self._resample(chunk) if chunk.size else chunk
        self._edge = chunk[:, -1:] if chunk.size else self._edge
        if last:
            padding = self._edge.repeat(math.ceil((self._delay + 1) / self._ratio), axis=1)
            out = np.hstack([out, self._resample(padding)[:, : self._delay]])
        dropped = min(self._to_drop, out.shape[1])
        self._to_drop -= dropped
        return out[:, dropped:]


class _Causal(_Stage):
    def __init__(self, chain: CausalChain) -> None:
        self._chain = chain

    def __call__(self, chunk: np.ndarray, last: bool) -> np.ndarray:
        return self._chain(chunk)


class _ZeroPhase(_Stage):
    """Filters in blocks, with margins wide enough to give what filtering the whole would."""

    def __init__(self, settings: Preprocessing, sfreq: float, ch_names: tuple[str, ...]) -> None:
        self._arguments, self._n_chans = (sfreq, ch_names, settings), len(ch_names)
        self._up, self._down = settings.resampling_ratio(sfreq)
        self._margin = round(settings.margin_seconds(sfreq) * sfreq)
        seconds = FITTED_SECONDS / 2 if settings.regress_eog else _BLOCK_SECONDS
        self._block = max(math.ceil(seconds * sfreq / self._down) * self._down, 2 * self._margin)
        self._held: np.ndarray | None = None
        self._done = 0  # leading samples of `_held` that only serve as margin

    def __call__(self, chunk: np.ndarray, last: bool) -> np.ndarray:
        held = chunk if self._held is None else np.hstack([self._held, chunk])
        out = [np.zeros((self._n_chans, 0), np.float32)]
        # A whole block stays behind, so that the last one is never too short to fit on.
        while held.shape[1] > (stop := self._done + self._block) + self._block:
            out.append(self._process(held[:, : stop + self._margin], stop))
            held, self._done = held[:, stop - self._margin :], self._margin
        if last:
            out.append(self._process(held, held.shape[1]))
        self._held = held
        return np.hstack(out)

    def _process(self, x: np.ndarray, stop: int) -> np.ndarray:
        out = preprocess(x[: self._n_chans], *self._arguments, eog=x[self._n_chans :])
        return out[:, self._done * self._up // self._down : -(-stop * self._up // self._down)]


@dataclasses.dataclass(frozen=True)
class Route:
    """How a signal becomes a model's input: to the training data's rate, then as in training.

    Attributes:
        settings: The preprocessing.
        ch_names: The model's channels. They are the first rows of a signal; EOG may follow.
        sfreq: The signal's rate in Hz.
        data_sfreq: The rate that the training data had before preprocessing.
    """

    settings: Preprocessing
    ch_names: tuple[str, ...]
    sfreq: float
    data_sfreq: float

    @property
    def interpolated(self) -> list[int]:
        """The rows that are rebuilt from their neighbours, so that their content is irrelevant."""
        bad = self.settings.bad_channels
        return pick_channels(self.ch_names, bad) if bad else []

    @property
    def ratio(self) -> Fraction:
        """Samples that come out for each that goes in."""
        conversion = Fraction(*filters.resampling_ratio(self.sfreq, self.data_sfreq))
        return conversion * Fraction(*self.settings.resampling_ratio(self.data_sfreq))

    def stages(self) -> list[_Stage]:
        """Returns the steps, in their initial state."""
        arguments = self.settings, self.data_sfreq, self.ch_names
        if self.settings.is_causal:
            return [*self._conversion(), _Causal(CausalChain(*arguments))]
        return [*self._conversion(), _ZeroPhase(*arguments)]

    def clean_baseline(self, baseline: np.ndarray, beside: np.ndarray) -> np.ndarray:
        """Cleans a whole (rows, samples) baseline, with the EOG weights of the signal `beside`."""
        for stage, twin in zip(self._conversion(), self._conversion(), strict=True):
            baseline, beside = stage(baseline, last=True), twin(beside, last=True)
        n = len(self.ch_names)
        trial = Trial(
            subject="",
            trial="",
            labels={},
            eeg=beside[:n],
            eog=beside[n:],
            baseline=baseline[:n],
            baseline_eog=baseline[n:],
        )
        return preprocess_trial(trial, self.data_sfreq, self.ch_names, self.settings).baseline

    def _conversion(self) -> list[_Stage]:
        up, down = filters.resampling_ratio(self.sfreq, self.data_sfreq)
        return [] if up == down else [_RateConverter(up, down)]


class Cleaner:
    """Follows a route. What is missing comes out as NaN and never enters a filter.

    After a gap the filters start afresh, as they do at the start of a training trial.

    Args:
        route: What to do.
        shortest: Between two gaps, fewer output samples than this are of no use.
    """

    def __init__(self, route: Route, shortest: int) -> None:
        self._fresh, self._ratio, self._n_chans = route.stages(), route.ratio, len(route.ch_names)
        self._shortest = math.floor((shortest - 2) / route.ratio)
        self._stages: list[_Stage] = []
        self._n_in = self._n_out = 0
        self._position = 0  # where the next output of `_stages` belongs

    def __call__(self, chunk: np.ndarray, last: bool = False) -> np.ndarray:
        """Takes the next (rows, samples) and returns the (channels, samples) that it completes."""
        out = [np.zeros((self._n_chans, 0), np.float32)]
        for start, stop, present in self._runs(chunk):
            if present and not self._stages:
                self._stages = copy.deepcopy(self._fresh)
            if present:
                out.append(self._pass(chunk[:, start:stop], last=False))
            else:
                out.append(self._end_run(chunk))
                self._position = math.floor((self._n_in + stop) * self._ratio)
                out.append(self._place(out[0]))
        self._n_in += chunk.shape[1]
        return np.hstack([*out, self._end_run(chunk)] if last else out)

    def _runs(self, chunk: np.ndarray) -> list[tuple[int, int, bool]]:
        present = np.isfinite(chunk).all(axis=0)
        missing = np.flatnonzero(~present)
        for k in np.flatnonzero(np.diff(missing) > 1):
            if missing[k + 1] - missing[k] <= self._shortest:
                present[missing[k] : missing[k + 1]] = False
        edges = [0, *(np.flatnonzero(np.diff(present)) + 1).tolist(), len(present)]
        return [(a, b, bool(present[a])) for a, b in itertools.pairwise(edges) if a < b]

    def _end_run(self, like: np.ndarray) -> np.ndarray:
        nothing = like[:, :0]
        out = self._pass(nothing, last=True) if self._stages else nothing[: self._n_chans]
        self._stages = []
        return out

    def _pass(self, x: np.ndarray, *, last: bool) -> np.ndarray:
        with np.errstate(over="ignore"):
            for stage in self._stages:
                x = stage(x, last)
        return self._place(x)

    def _place(self, x: np.ndarray) -> np.ndarray:
        """Returns what continues the output so far, given that `x` begins at `_position`."""
        ahead = self._position - self._n_out
        self._position += x.shape[1]
        if ahead > 0:
            x = np.pad(x, ((0, 0), (ahead, 0)), constant_values=np.nan)
        x = x[:, max(-ahead, 0) :]
        self._n_out += x.shape[1]
        return x
