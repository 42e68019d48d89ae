"""Cleaning EEG: bad channels, reference, filters, eye artefacts and rate, in that order."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxeeg.data.preprocessing import filters
from jaxeeg.data.preprocessing.bad_channels import amplitudes, flat_and_noisy, interpolation
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError, check_choice

PRESETS: dict[str, dict[str, Any]] = {
    "deap": {
        "reference": "average",
        "highpass": 4.0,
        "lowpass": 45.0,
        "regress_eog": True,
        "resample": 128.0,
    },
    "wcnn_svm": {"reference": "average", "highpass": 0.5, "lowpass": 45.0, "notch": 50.0},
}
_RANGES_HZ = {
    "resample": (1.0, 20_000.0),
    "highpass": (0.01, 10_000.0),
    "lowpass": (0.1, 10_000.0),
    "notch": (2.0, 10_000.0),
}
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Preprocessing:
    """What to do to a signal before it is cut into windows. The defaults do nothing.

    Attributes:
        preset: "deap" or "wcnn_svm"; fills the fields that are left at their defaults.
        resample: The new rate in Hz; 0 keeps the rate.
        highpass: The lower edge of the pass band in Hz; 0 for none.
        lowpass: The upper edge of the pass band in Hz; 0 for none.
        notch: The mains frequency to remove, in Hz; 0 for none.
        reference: "average" subtracts the mean of all channels.
        regress_eog: Subtracts what the EOG channels explain, fitted on each signal alone.
        bad_channels: Channels to interpolate from their neighbours.
        detect_bad: Also interpolates the channels that are flat or noisy in each signal.
        causal: Uses past samples only, as a live stream must.
    """

    preset: str = ""
    resample: float = 0.0
    highpass: float = 0.0
    lowpass: float = 0.0
    notch: float = 0.0
    reference: str = ""
    regress_eog: bool = False
    bad_channels: tuple[str, ...] = ()
    detect_bad: bool = False
    causal: bool = False

    def __post_init__(self) -> None:
        if self.preset:
            check_choice("The preprocessing preset", self.preset, PRESETS)
            for name, value in PRESETS[self.preset].items():
                object.__setattr__(self, name, getattr(self, name) or value)
        named: Any = self.bad_channels  # A list after JSON, one string from a command line.
        names = named.split(",") if isinstance(named, str) else named
        object.__setattr__(self, "bad_channels", tuple(n.strip() for n in names if n.strip()))
        self._check()

    def _check(self) -> None:
        if self.reference:
            check_choice("The reference", self.reference, ["average"])
        for name, (low, high) in _RANGES_HZ.items():
            if (value := getattr(self, name)) and not low <= value <= high:
                raise InputError(f"{name} cannot be {value}. Give {low:g} to {high:g} Hz, or 0.")
        if self.lowpass and self.highpass >= self.lowpass:
            raise InputError(
                f"highpass ({self.highpass:g} Hz) must be below lowpass ({self.lowpass:g} Hz): "
                "they are the lower and upper edge of the band that is kept."
            )
        if self.causal and (self.regress_eog or self.detect_bad):
            raise InputError(
                "regress_eog (part of the deap preset) and detect_bad look at the whole signal, "
                "so they cannot be causal. Turn them off, or turn causal off."
            )

    @property
    def is_causal(self) -> bool:
        """Whether no output sample depends on a later input sample."""
        looks_ahead = self.resample or any(self._cutoffs) or self.regress_eog or self.detect_bad
        return self.causal or not looks_ahead

    @property
    def _cutoffs(self) -> tuple[float, float, float]:
        return self.highpass, self.lowpass, self.notch

    def output_sfreq(self, sfreq: float) -> float:
        """Returns the rate in Hz of what comes out when `sfreq` goes in."""
        return float(self.resample or sfreq)

    def resampling_ratio(self, sfreq: float) -> tuple[int, int]:
        """Returns (up, down): every `down` samples that go in give `up` samples."""
        return filters.resampling_ratio(sfreq, self.output_sfreq(sfreq))

    def margin_seconds(self, sfreq: float) -> float:
        """Returns how far the zero-phase filters and the resampling reach to either side.

        A piece that is processed with this margin, and starts at a multiple of `down` samples
        (`resampling_ratio`), equals that piece of the whole signal processed at once. The margin
        is such a multiple itself. This does not cover `regress_eog` and `detect_bad`, which are
        fitted to what they are given, nor causal settings, which need a `CausalChain`.
        """
        _check_rate(self, sfreq)
        up, down = self.resampling_ratio(sfreq)
        reach = len(filters.fir_kernel(sfreq, *self._cutoffs)) // 2
        if up != down:
            reach += math.ceil(len(filters.resampling_kernel(up, down)) / 2 / up)
        return math.ceil(reach / down) * down / sfreq


def spell_out_preset(fields: Mapping[str, Any], preset: str) -> dict[str, Any]:
    """Returns the fields of a `Preprocessing` with the steps of `preset` for those of its own."""
    old, new = (vars(Preprocessing(name)) for name in (fields["preset"], preset))
    own = {name: value for name, value in fields.items() if value != old[name]}
    return new | own | {"preset": ""}


def preprocess(
    eeg: np.ndarray,
    sfreq: float,
    ch_names: Sequence[str],
    settings: Preprocessing,
    *,
    eog: np.ndarray | None = None,
) -> np.ndarray:
    """Applies `settings` to one signal.

    Args:
        eeg: (channels, samples) microvolts. Filters refuse NaN outside the bad channels.
        sfreq: Its rate in Hz.
        ch_names: Its channels.
        settings: What to do.
        eog: (EOG channels, samples) beside `eeg`, for `regress_eog`.

    Returns:
        (channels, samples) float32 at `settings.output_sfreq(sfreq)`.
    """
    return _preprocess_alike([(eeg, eog)], sfreq, tuple(ch_names), settings)[0]


def preprocess_trial(
    trial: Trial, sfreq: float, ch_names: Sequence[str], settings: Preprocessing
) -> Trial:
    """Applies `settings` to a trial's signal and baseline; the result carries no EOG.

    The bad channels and EOG weights of the signal serve for the baseline too.
    """
    parts = [(trial.eeg, trial.eog), (trial.baseline, trial.baseline_eog)]
    try:
        eeg, baseline = _preprocess_alike(parts, sfreq, tuple(ch_names), settings)
    except InputError as error:
        raise InputError(f"Subject {trial.subject}, trial {trial.trial}: {error}") from error
    none = np.zeros((0, 0), np.float32)
    return dataclasses.replace(trial, eeg=eeg, baseline=baseline, eog=none, baseline_eog=none)


def find_bad_channels(
    eeg: np.ndarray, sfreq: float, ch_names: Sequence[str], settings: Preprocessing
) -> tuple[str, ...]:
    """Returns the channels that `settings` interpolate in (channels, samples) `eeg`."""
    bad = set(pick_channels(ch_names, settings.bad_channels) if settings.bad_channels else ())
    if settings.detect_bad and eeg.size:
        flat, noisy = flat_and_noisy(amplitudes(eeg, sfreq))
        bad.update(np.flatnonzero(flat | noisy).tolist())
    return tuple(ch_names[index] for index in sorted(bad))


class CausalChain:
    """Preprocesses a signal chunk by chunk; any chunking equals `preprocess` of the whole."""

    def __init__(self, settings: Preprocessing, sfreq: float, ch_names: Sequence[str]) -> None:
        if not settings.is_causal:
            raise InputError(
                "This preprocessing uses later samples, which a live signal does not have yet. "
                "Train with causal preprocessing."
            )
        _check_rate(settings, sfreq)
        self._settings, self._ch_names = settings, tuple(ch_names)
        self._bad = find_bad_channels(np.zeros((0, 0)), sfreq, ch_names, settings)
        self._stages: list[Callable[[np.ndarray], np.ndarray]] = []
        if any(settings._cutoffs):
            self._stages.append(filters.CausalFilter(sfreq, *settings._cutoffs))
        up, down = settings.resampling_ratio(sfreq)
        if up != down:
            self._stages.append(filters.CausalResampler(up, down))

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Takes the next (channels, samples) and returns the float32 samples that it completes."""
        x = _mix_channels(chunk, self._ch_names, self._bad, self._settings)
        if self._stages and x.size:
            _check_finite(x)
            for stage in self._stages:
                x = stage(x)
        return x.astype(np.float32)


def _preprocess_alike(
    parts: Sequence[tuple[np.ndarray, np.ndarray | None]],
    sfreq: float,
    ch_names: tuple[str, ...],
    settings: Preprocessing,
) -> list[np.ndarray]:
    """Processes (eeg, eog) pairs with what is fitted on the first; empty ones pass through."""
    if settings.is_causal:
        return [CausalChain(settings, sfreq, ch_names)(x) if x.size else x for x, _ in parts]
    _check_rate(settings, sfreq)
    bad = find_bad_channels(parts[0][0], sfreq, ch_names, settings)
    if bad:
        _log.debug("Interpolating %s", ", ".join(bad))
    kernel = filters.fir_kernel(sfreq, *settings._cutoffs)
    weights, results = None, []
    for eeg, eog in parts:
        if not eeg.size:
            results.append(eeg)
            continue
        x = _check_finite(_mix_channels(eeg, ch_names, bad, settings))
        x = filters.filter_zero_phase(x, kernel)
        if settings.regress_eog:
            eyes = filters.filter_zero_phase(_checked_eog(eog, x.shape[1]), kernel)
            eyes = eyes - eyes.mean(axis=1, keepdims=True)
            if weights is None:
                weights = np.linalg.lstsq(eyes.T, x.T, rcond=1e-6)[0].T
            x = x - weights @ eyes
        results.append(filters.resample(x, *settings.resampling_ratio(sfreq)).astype(np.float32))
    return results


def _mix_channels(
    eeg: np.ndarray, ch_names: tuple[str, ...], bad: Sequence[str], settings: Preprocessing
) -> np.ndarray:
    """Returns a float64 copy with bad channels interpolated and the reference applied."""
    x = np.array(eeg, np.float64)
    if x.ndim != 2 or len(x) != len(ch_names):
        raise InputError(
            f"The signal has shape {x.shape}. Give ({len(ch_names)} channels, samples)."
        )
    if bad:
        rows = tuple(ch_names.index(name) for name in bad)
        good, weights = interpolation(ch_names, rows)
        x[list(rows)] = weights @ x[good]
    if settings.reference:
        if len(x) < 2:
            raise InputError("The average reference would erase a lone channel. Turn it off.")
        x -= x.mean(axis=0)
    return x


def _check_rate(settings: Preprocessing, sfreq: float) -> None:
    notch_edge = settings.notch and settings.notch * 1.0025 + 1
    edges = {"highpass": settings.highpass, "lowpass": settings.lowpass, "notch": notch_edge}
    for name, edge in edges.items():
        if edge >= sfreq / 2:
            raise InputError(
                f"{name} is {getattr(settings, name):g} Hz, but a signal sampled at {sfreq:g} Hz "
                f"ends at {sfreq / 2:g} Hz. Lower it, or set it to 0."
            )


def _check_finite(x: np.ndarray) -> np.ndarray:
    if not np.isfinite(x).all():
        raise InputError(
            "The signal holds NaN or infinite values, which filtering would spread. Cut around "
            "them, or name their channel in bad_channels."
        )
    return x


def _checked_eog(eog: np.ndarray | None, n_times: int) -> np.ndarray:
    if eog is None or eog.ndim != 2 or not eog.size or eog.shape[1] != n_times:
        raise InputError(
            "regress_eog (part of the deap preset) needs EOG channels as long as the signal, and "
            "there are none. Set the other steps one by one, without it."
        )
    return _check_finite(np.asarray(eog, np.float64))
