"""FACED, from its processed files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.examples.splits import PREDEFINED_COLUMN
from jaxeeg.data.formats.pickles import read_arrays
from jaxeeg.data.formats.sources import by_name, find_files
from jaxeeg.data.prepared.screening import Layout, Notice, Reading
from jaxeeg.data.preprocessing.bad_channels import amplitudes
from jaxeeg.data.recordings.montages import FACED_CHANNELS
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError

_SFREQ = 250.0
_SHAPE = (28, len(FACED_CHANNELS), 7500)
_NEGATIVE = ("anger", "disgust", "fear", "sadness")
_POSITIVE = ("amusement", "inspiration", "joy", "tenderness")
_CLIPS = [
    *((emotion, "negative") for emotion in _NEGATIVE for _ in range(3)),
    *[("neutral", "")] * 4,
    *((emotion, "positive") for emotion in _POSITIVE for _ in range(3)),
]
_FOLD_COLUMN = "customary_fold"
_MAX_MICROVOLTS = 1000.0


class Faced(TrialBuilder):
    """FACED: 123 people watch the same 28 clips of nine emotions; 32 channels at 250 Hz."""

    EXPECTED = "Processed_data/sub000.pkl to sub122.pkl"
    HOMEPAGE = "https://doi.org/10.7303/syn50614194"
    ACCESS = f"Download Processed_data from {HOMEPAGE}, with a Synapse account."
    CITATION = "Chen et al., Scientific Data, 2023. https://doi.org/10.1038/s41597-023-02650-w"

    def find(self, source: Path) -> Files:
        found = [(match[1].lower(), f) for match, f in find_files(source, r"(sub\d{3})\.pkl")]
        # Some loaders give the feature files these names too.
        signals = [(s, f) for s, f in found if f.location.parent.name.upper() not in ("DE", "PSD")]
        if not signals:
            raise self.not_found(source)
        chosen = self.options.select(sorted(subject for subject, _ in signals))
        return by_name((f"{subject}.pkl", file) for subject, file in signals if subject in chosen)

    def describe(self, files: Files) -> Layout:
        names = ("emotion", "valence", PREDEFINED_COLUMN, _FOLD_COLUMN)
        labels = dict.fromkeys(names, Label(numeric=False))
        n_trials = len(_CLIPS) * len(files)
        return Layout(sfreq=_SFREQ, ch_names=FACED_CHANNELS, labels=labels, n_trials=n_trials)

    def read(self, files: Files) -> Iterator[Reading]:
        for name, file in files.items():
            subject, (clips,) = name.removesuffix(".pkl"), read_arrays(file)
            if clips.ndim != 3 or clips.shape[:2] != _SHAPE[:2]:
                raise InputError(
                    f"{file} holds an array of shape {clips.shape}; FACED's signals are {_SHAPE}. "
                    "Give the folder Processed_data, not EEG_Features."
                )
            if (level := np.median(amplitudes(clips[0], _SFREQ))) > _MAX_MICROVOLTS:
                yield Notice(
                    f"{subject} has an amplitude of about {level:,.0f} µV, far beyond EEG. It is "
                    "kept as released: leave it out with the option subjects, or z-score each "
                    "subject or example."
                )
            for clip, (eeg, (emotion, valence)) in enumerate(zip(clips, _CLIPS, strict=True), 1):
                yield Trial(
                    eeg=eeg,
                    subject=subject,
                    trial=f"{clip:02d}",
                    stimulus=f"{clip:02d}",
                    labels={"emotion": emotion, "valence": valence, **_splits(int(subject[3:]))},
                    origin=name,
                )


def _splits(number: int) -> dict[str, str]:
    side = "train" if number < 80 else "validation" if number < 100 else "test"
    return {PREDEFINED_COLUMN: side, _FOLD_COLUMN: str(min(number // 12, 9) + 1)}
