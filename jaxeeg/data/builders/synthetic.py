"""Generated EEG in the shape of DEAP, with a known effect planted in it."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.fft

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.prepared.screening import Layout, Notice, Reading
from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.data.recordings.montages import DEAP_CHANNELS, REGIONS
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError

SFREQ = 128.0
RATINGS = ("valence", "arousal", "dominance", "liking")
# Each band lies inside one level of a dyadic wavelet transform, clear of the other.
PLANTED_BANDS = {"valence": (9.0, 13.0), "arousal": (19.0, 27.0)}
_BASELINE_SAMPLES = 384
_BACKGROUND_MICROVOLTS = 10.0
_RHYTHM_MICROVOLTS = 5.0  # at a rating of 5
_DOUBLINGS = 2.0  # of a rhythm's amplitude, from a rating of 5 to one of 9, at effect=1


@dataclasses.dataclass(frozen=True, kw_only=True)
class SyntheticOptions:
    """The size of the data set and the strength of its effect.

    Attributes:
        n_subjects: How many people.
        n_trials: How many videos each of them rates.
        seconds: The length of a trial, without its 3 s baseline.
        effect: Scales the planted effect; at 0 the signals say nothing about the ratings.
        seed: Fixes everything random.
        channels: Electrode names; empty for DEAP's 32.
        jitter: Each trial is shorter by a random share of `seconds`, up to this one.
    """

    n_subjects: int = 32
    n_trials: int = 40
    seconds: float = 60.0
    effect: float = 1.0
    seed: int = 0
    channels: tuple[str, ...] = ()
    jitter: float = 0.0

    def __post_init__(self) -> None:
        ranges = {
            "n_subjects": (1, 100_000),
            "n_trials": (1, 100_000),
            "seconds": (0.25, 86_400),
            "effect": (0, 10),
            "seed": (0, math.inf),
            "jitter": (0, 0.9),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"The option {name} must be from {low} to {high}, not {getattr(self, name)}."
                )
        names = tuple(canonical_name(name) or name for name in self.channels)
        if len(set(names)) < len(names):
            raise InputError(f"The option channels names a channel twice: {', '.join(names)}.")
        object.__setattr__(self, "channels", names or tuple(DEAP_CHANNELS))


class Synthetic(TrialBuilder):
    """Synthetic EEG, for trying out and testing a pipeline. It was recorded from nobody.

    The background is 1/f noise whose slope and gains differ between subjects. Every channel also
    carries a 9-13 Hz and a 19-27 Hz rhythm. In the frontal channels only, and only during the
    stimulus, the first grows with valence and the second with arousal.
    """

    Options = SyntheticOptions
    SYNTHETIC = True
    options: SyntheticOptions

    def default_source(self) -> Path:
        return Path(os.devnull)

    def find(self, source: Path) -> Files:
        if source != self.default_source():
            raise InputError(
                f"The data set synthetic is generated and cannot read {source}. "
                "Remove the source, or name the data set that it holds (data.name)."
            )
        return {}

    def describe(self, files: Files) -> Layout:
        return Layout(
            sfreq=SFREQ,
            ch_names=self.options.channels,
            labels=dict.fromkeys(RATINGS, Label(numeric=True, scale=(1.0, 9.0))),
            n_trials=self.options.n_subjects * self.options.n_trials,
        )

    def read(self, files: Files) -> Iterator[Reading]:
        yield Notice("The data are synthetic: scores on them say nothing about real EEG.")
        frontal = np.isin(self.options.channels, REGIONS["frontal"])
        if not frontal.any():
            yield Notice(
                f"None of the channels is frontal ({', '.join(REGIONS['frontal'])}), "
                "so the synthetic signals carry no effect."
            )
        for subject in range(1, self.options.n_subjects + 1):
            yield from _subject_trials(subject, frontal, self.options)


def _subject_trials(
    subject: int, frontal: np.ndarray, options: SyntheticOptions
) -> Iterator[Trial]:
    traits = np.random.default_rng([options.seed, subject, 0])
    slope = traits.uniform(0.8, 1.2)
    rating_bias = traits.normal(0, 0.25, len(RATINGS))
    gains = np.exp(traits.normal(0, 0.1) + traits.normal(0, 0.05, (len(frontal), 1)))
    resting = np.ones((len(PLANTED_BANDS), len(frontal)))
    for video in range(1, options.n_trials + 1):
        rng = np.random.default_rng([options.seed, subject, video])
        ratings = _felt_ratings(subject, video, options.seed) + rating_bias + rng.normal(0, 0.5, 4)
        ratings = np.clip(ratings, 1, 9).round(2)
        growth = 2 ** (options.effect * _DOUBLINGS * (ratings[:2, None] - 5) / 4)
        n_times = round(options.seconds * SFREQ * (1 - options.jitter * rng.random()))
        yield Trial(
            eeg=gains * _noise(rng, n_times, slope, np.where(frontal, growth, 1.0)),
            baseline=gains * _noise(rng, _BASELINE_SAMPLES, slope, resting),
            subject=f"s{subject:02d}",
            trial=f"{video:02d}",
            stimulus=f"{video:02d}",
            labels=dict(zip(RATINGS, ratings, strict=True)),
        )


def _felt_ratings(subject: int, video: int, seed: int) -> np.ndarray:
    """Returns ratings before bias and noise. Every four videos cover the four quadrants once."""
    rng, block = np.random.default_rng([seed, 0, video]), 1 + (video - 1) // 4
    # Were all subjects to agree, no model could beat the baseline that only knows the video.
    taste = 0 if (subject + block) % 2 else subject
    order = np.random.default_rng([seed, taste, 0, block]).permutation(4)
    quadrant = np.array(divmod(order[(video - 1) % 4], 2))
    valence, arousal = (2 * quadrant - 1) * rng.uniform(2.0, 3.2, 2)
    dominance, liking = np.array([0.4, 0.7]) * valence + rng.normal(0, 1, 2)
    return 5 + np.array([valence, arousal, dominance, liking])


def _noise(rng: np.random.Generator, n_times: int, slope: float, rhythms: np.ndarray) -> np.ndarray:
    """Returns (channels, n_times) Gaussian noise; `rhythms` is (bands, channels) of gains."""
    n_fft = scipy.fft.next_fast_len(max(n_times, _BASELINE_SAMPLES), real=True)
    freqs = scipy.fft.rfftfreq(n_fft, 1 / SFREQ)
    background = np.where(freqs > 0, np.maximum(freqs, 2.0) ** -slope, 0.0)
    power = _BACKGROUND_MICROVOLTS**2 * background / background.sum()
    for (low, high), gain in zip(PLANTED_BANDS.values(), rhythms, strict=True):
        band = (freqs >= low) & (freqs <= high)
        power = power + (_RHYTHM_MICROVOLTS * gain[:, None]) ** 2 * band / band.sum()
    white = rng.standard_normal((len(power), n_fft), dtype=np.float32)
    spectrum = scipy.fft.rfft(white) * np.sqrt(power * n_fft / 2).astype(np.float32)
    return scipy.fft.irfft(spectrum, n_fft)[:, :n_times]
