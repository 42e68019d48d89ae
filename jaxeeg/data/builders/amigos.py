"""AMIGOS, in its preprocessed MATLAB release."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.sources import SourceFile, by_name, find_files
from jaxeeg.data.prepared.options import FileOptions
from jaxeeg.data.prepared.screening import Layout, LeftOut, Reading
from jaxeeg.data.recordings.montages import EMOTIV_CHANNELS
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, check_choice

_SFREQ = 128.0
_BASELINE, _SEGMENT = 640, 2560  # samples: 5 s and 20 s
_VIDEOS = {"all": slice(None), "short": slice(16), "long": slice(16, None)}
_VARIABLES = {"self": "labels_selfassessment", "external": "labels_ext_annotation"}
# In the order of the files' columns: arousal comes first here, unlike anywhere else.
_SELF_LABELS = dict.fromkeys(
    ("arousal", "valence", "dominance", "liking", "familiarity"), Label(True, (1.0, 9.0))
) | dict.fromkeys(
    ("neutral", "disgust", "happiness", "surprise", "anger", "fear", "sadness"),
    Label(True, (0.0, 1.0)),
)
_EXTERNAL_LABELS = dict.fromkeys(("valence", "arousal"), Label(True, (-1.0, 1.0)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class AmigosOptions(FileOptions):
    """Which ratings and videos to use.

    Attributes:
        labels: "self" for a trial a video, rated by the participant; "external" for a trial every
            20 s, rated by the data set's annotators from the face. It has no default.
        videos: "all", the 16 "short" ones or the 4 "long" ones.
    """

    labels: str = ""
    videos: str = "all"

    def __post_init__(self) -> None:
        if not self.labels:
            raise InputError(
                "AMIGOS has two sets of ratings, whose scores cannot be compared. Set its option "
                "labels to 'self' (the participants' own) or 'external' (annotators, every 20 s)."
            )
        check_choice("labels", self.labels, _VARIABLES)
        check_choice("videos", self.videos, _VIDEOS)


class Amigos(TrialBuilder):
    """AMIGOS: 40 people watch 16 short and 4 long videos; 14 channels at 128 Hz."""

    Options = AmigosOptions
    EXPECTED = "Data_Preprocessed_P01.mat to P40.mat, in folders or zip archives"
    HOMEPAGE = "https://www.eecs.qmul.ac.uk/mmv/datasets/amigos/"
    ACCESS = f"It is licensed: request it from its authors at {HOMEPAGE}."
    options: AmigosOptions

    def find(self, source: Path) -> Files:
        found = find_files(source, r"Data_Preprocessed_P(\d+)\.mat")
        named = [(f"P{int(match[1]):02d}", file) for match, file in found]
        if not named:
            raise self.not_found(source)
        chosen = self.options.select(subject for subject, _ in named)
        return by_name((f"Data_Preprocessed_{s}.mat", file) for s, file in named if s in chosen)

    def describe(self, files: Files) -> Layout:
        labels = _SELF_LABELS if self.options.labels == "self" else _EXTERNAL_LABELS
        return Layout(sfreq=_SFREQ, ch_names=EMOTIV_CHANNELS, labels=labels)

    def read(self, files: Files) -> Iterator[Reading]:
        for name, file in files.items():
            yield from self._read_subject(name, file)

    def _read_subject(self, name: str, file: SourceFile) -> Iterator[Reading]:
        names = ("joined_data", _VARIABLES[self.options.labels], "VideoIDs")
        cells = matlab.read_variables(file, *names)
        if not all(isinstance(c, list) for c in cells) or len({len(c) for c in cells}) > 1:
            raise InputError(
                f"In {file}, {', '.join(names)} are not cell arrays of one length. "
                "Use the data set's original files."
            )
        rate = _self_rated if self.options.labels == "self" else _segments
        videos = list(enumerate(zip(*cells, strict=True), 1))[_VIDEOS[self.options.videos]]
        for position, (signal, ratings, video) in videos:
            what = f"Cell {position} of {file}"
            stimulus = _video_name(video)
            whole = Trial(
                eeg=_eeg(matlab.numbers(signal, what), what),
                subject=name.removeprefix("Data_Preprocessed_").removesuffix(".mat"),
                trial=stimulus or f"cell{position}",
                stimulus=stimulus,
                labels={},
                origin=name,
            )
            ratings = matlab.numbers(ratings, what)
            # Without a signal or ratings, the trial is left out as it is, empty or unrated.
            yield from rate(whole, ratings, what) if whole.eeg.size and ratings.size else [whole]


def _video_name(cell: Any) -> str:
    if isinstance(cell, np.ndarray) and cell.size == 1:
        return f"{cell.item():g}"
    return cell.strip() if isinstance(cell, str) else ""


def _eeg(signal: np.ndarray, what: str) -> np.ndarray:
    if signal.size and (signal.ndim != 2 or signal.shape[1] not in (14, 17)):
        raise InputError(
            f"{what} has shape {signal.shape}, not (samples, 17). Use the original files."
        )
    return signal.T[: len(EMOTIV_CHANNELS)]


def _self_rated(whole: Trial, ratings: np.ndarray, what: str) -> Iterator[Reading]:
    if ratings.size != len(_SELF_LABELS):
        raise InputError(f"{what} has {ratings.size} self-ratings, not 12. Use the original files.")
    # The scales start at 1, so a row of zeros was never filled in.
    labels = dict(zip(_SELF_LABELS, ratings.ravel(), strict=True)) if ratings.any() else {}
    eeg, baseline = whole.eeg[:, _BASELINE:], whole.eeg[:, :_BASELINE]
    yield dataclasses.replace(whole, eeg=eeg, baseline=baseline, labels=labels)


def _segments(whole: Trial, ratings: np.ndarray, what: str) -> Iterator[Reading]:
    """Yields the stretches that were rated. The first and the last overlap their neighbours."""
    if ratings.shape[1:] != (3,):
        raise InputError(
            f"{what} has annotations of shape {ratings.shape}, not (segments, 3). "
            "Use the original files."
        )
    n_times = whole.eeg.shape[1]
    middle = list(range(_BASELINE, n_times - _SEGMENT + 1, _SEGMENT))
    starts = [0, *middle, n_times - _SEGMENT]
    if starts[-1] == starts[-2] and len(ratings) == len(starts) - 1:
        starts.pop()  # the video is a whole number of segments, and the last was rated once
    if len(ratings) != len(starts) or n_times < _SEGMENT:
        reason = "the number of annotations does not fit the signal's length"
        yield LeftOut(subject=whole.subject, trial=whole.trial, origin=whole.origin, reason=reason)
        return
    for number, (start, (_, valence, arousal)) in enumerate(zip(starts, ratings, strict=True), 1):
        yield dataclasses.replace(
            whole,
            eeg=whole.eeg[:, start : start + _SEGMENT],
            baseline=whole.eeg[:, :_BASELINE],
            trial=f"{whole.trial}-{number:02d}",
            labels={"valence": valence, "arousal": arousal},
            onset=start / _SFREQ,
            group=whole.trial,
        )
