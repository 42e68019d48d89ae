"""Trials that share signal, which keeping trials whole does not stop from leaking."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from jaxeeg._progress import progress
from jaxeeg.data.prepared.dataset import Dataset
from jaxeeg.experiment.study import Study

COLUMNS = ["subject", "trial", "other_subject", "other_trial", "shared", "crosses"]
_RUN_SAMPLES = 32
_KEPT_BITS = 4  # One run in sixteen is kept.


def find_overlaps(studies: Sequence[Study]) -> pd.DataFrame:
    """Lists the pairs of trials that share signal and lie on both sides of a split.

    Args:
        studies: The splits to check, all of one data set.

    Returns:
        A row for each pair: the two trials, what they have `shared`, and the protocols that the
        pair `crosses`.
    """
    dataset = studies[0].dataset
    pairs = dict.fromkeys(_same_signal(dataset), "same signal")
    pairs |= dict.fromkeys(_same_stretch(dataset), "overlapping stretches of one file")
    sides = {study.protocol.name: _sides(study) for study in studies} if pairs else {}
    names = dataset.trials[["subject", "trial"]].to_numpy()
    rows = [
        (*names[a], *names[b], shared, ", ".join(crossed))
        for (a, b), shared in sorted(pairs.items())
        if (crossed := _crossed(sides, a, b))
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _sides(study: Study) -> np.ndarray:
    """Returns (records, 2, folds) booleans: whether a record is tested, and whether it is seen."""
    folds, records = study.folds(), study.windows["record"].to_numpy()
    sides = np.zeros((len(study.dataset), 2, len(folds)), bool)
    for index, fold in enumerate(folds):
        sides[records[fold.test], 0, index] = sides[records[fold.seen], 1, index] = True
    return sides


def _crossed(sides: Mapping[str, np.ndarray], a: int, b: int) -> list[str]:
    return [protocol for protocol, side in sides.items() if (side[a] & side[b, ::-1]).any()]


def _same_signal(dataset: Dataset) -> Iterator[tuple[int, int]]:
    hashes = []
    with progress("Looking for shared signal", len(dataset)) as advance:
        for record in range(len(dataset)):
            hashes.append(landmarks(dataset[record].eeg))
            advance(1)
    owners = np.repeat(np.arange(len(dataset)), [len(each) for each in hashes])
    table = pd.DataFrame({"hash": np.concatenate(hashes), "record": owners})
    shared = table[table.duplicated("hash", keep=False)]
    for records in set(shared.groupby("hash")["record"].agg(tuple)):
        yield from itertools.combinations(records, 2)


def landmarks(eeg: np.ndarray) -> np.ndarray:
    """Returns hashes of short runs of a (channels, samples) signal.

    Runs are chosen by their own hash, not by position, so that two copies of a stretch give the
    same ones however they were cut. Runs that are mostly flat say nothing and are left out.
    """
    if eeg.shape[1] < _RUN_SAMPLES:
        return np.zeros(0, np.uint64)
    weights = np.random.default_rng(0).integers(0, 2**64, len(eeg) + _RUN_SAMPLES, np.uint64) | 1
    samples = weights[_RUN_SAMPLES:] @ eeg.astype(np.float32).view(np.uint32).astype(np.uint64)
    hashes = sliding_window_view(samples, _RUN_SAMPLES) @ weights[:_RUN_SAMPLES]
    moving = sliding_window_view(np.diff(samples) != 0, _RUN_SAMPLES - 1).mean(axis=1) > 0.5
    return np.unique(hashes[moving & (hashes >> (64 - _KEPT_BITS) == 0)])


def _same_stretch(dataset: Dataset) -> Iterator[tuple[int, int]]:
    """Finds overlaps by position, which also holds where each trial was filtered on its own."""
    trials = dataset.trials.reset_index(drop=True)
    for _, part in trials[trials["origin"] != ""].groupby("origin"):
        # A file that holds each trial as an array of its own gives all of them the onset 0.
        if part["onset"].any():
            starts = part["onset"].to_numpy()
            lasts = starts + (part["n_times"].to_numpy() - 1) / dataset.sfreq
            overlap = (starts[:, None] < lasts) & (starts < lasts[:, None])
            yield from ((part.index[a], part.index[b]) for a, b in np.argwhere(np.triu(overlap, 1)))
