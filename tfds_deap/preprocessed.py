"""DEAP's preprocessed release: s01.dat or s01.mat, at 128 Hz."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.pickles import read_arrays
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.prepared.screening import Notice, Reading
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError
from tfds_deap.ratings import RATINGS, Rating

SFREQ = 128.0
_SHAPE = (40, 40, 8064)
_BASELINE = 384
_TOLERANCE = 0.011  # the table has two decimals


def read_preprocessed(
    files: Mapping[str, SourceFile], table: Mapping[int, list[Rating]] | None
) -> Iterator[Reading]:
    """Yields the trials of `files`, named as "s01.dat". The table, if any, mends their labels."""
    n_wrong = n_repaired = 0
    for name, file in files.items():
        subject = name.partition(".")[0]
        data, labels = _read_file(file)
        if table is not None:
            labels, changed = _repair(labels, table.get(int(subject[1:]), []), file)
            n_repaired += changed
        n_wrong += int((labels < 1).any(axis=1).sum())
        if (labels > 9).any():
            yield Notice(f"{name} has ratings above 9, the end of DEAP's scale.")
        yield from _trials(name, subject, data, labels)
    if n_wrong:
        yield Notice(
            f"This looks like the circulating copy of DEAP with wrong labels: {n_wrong} trials "
            "have a rating below 1. In that copy, valence and arousal of about a third of all "
            "trials are 9 minus the true rating, and most of those look valid. Scores on it mean "
            "little. Set the option ratings to participant_ratings.csv or .xls to repair it."
        )
    if n_repaired:
        yield Notice(
            f"The files had wrong labels in {n_repaired} trials, as a circulating copy of DEAP "
            "does. They were repaired from the table participant_ratings."
        )


def _read_file(file: SourceFile) -> tuple[np.ndarray, np.ndarray]:
    read = read_arrays if file.location.suffix.lower() == ".dat" else matlab.read_variables
    data, labels = (matlab.numbers(array, str(file)) for array in read(file, "data", "labels"))
    if (
        data.ndim != 3
        or data.shape[1] not in (len(DEAP_CHANNELS), _SHAPE[1])
        or labels.shape != (len(data), len(RATINGS))
    ):
        raise InputError(
            f"{file} holds data of shape {data.shape} and labels of shape {labels.shape}; DEAP's "
            f"are {_SHAPE} and (40, 4). Use the data set's original files."
        )
    with np.errstate(invalid="ignore"):
        return data, labels.astype(float)


def _trials(name: str, subject: str, data: np.ndarray, labels: np.ndarray) -> Iterator[Reading]:
    # Some copies hold exactly the 60 s of video.
    start = 0 if data.shape[2] == _SHAPE[2] - _BASELINE else _BASELINE
    if data.shape[::2] != _SHAPE[::2]:
        yield Notice(
            f"There are files with {len(data)} trials of {data.shape[2]} samples, where DEAP has "
            f"40 of 8064. Row i was taken as video i, and the first {start} samples as baseline."
        )
    for video, (signals, ratings) in enumerate(zip(data, labels, strict=True), 1):
        eeg = signals[: len(DEAP_CHANNELS)]
        yield Trial(
            eeg=eeg[:, start:],
            baseline=eeg[:, :start],
            subject=subject,
            trial=f"{video:02d}",
            stimulus=f"{video:02d}",
            labels=dict(zip(RATINGS, ratings, strict=True)),
            origin=name,
        )


def _repair(labels: np.ndarray, rows: list[Rating], file: SourceFile) -> tuple[np.ndarray, int]:
    """Returns the labels with the table's values wherever they differ, and in how many trials."""
    by_video = {row.video: row.values for row in rows}
    if missing := [video for video in range(1, len(labels) + 1) if video not in by_video]:
        raise InputError(
            f"The table participant_ratings has no row for Experiment_id {missing[0]} of the "
            f"participant in {file}. Use the data set's complete table."
        )
    true = np.reshape([by_video[video + 1] for video in range(len(labels))], labels.shape)
    differs = ~np.isclose(true, labels, rtol=0, atol=_TOLERANCE) & ~np.isnan(true)
    # The faulty copy has dominance and liking right, so they prove that the rows were matched.
    foreign = (differs & ~np.isnan(labels))[:, 2:].any(axis=1)
    if foreign.any():
        raise InputError(
            f"The table participant_ratings does not belong to {file}: dominance or liking differ "
            f"for Experiment_id {np.argmax(foreign) + 1}. Use the data set's original files."
        )
    return np.where(differs, true, labels), int(differs.any(axis=1).sum())
