"""One pass over a data set's signals: which trials are copies, and what is flat."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path, PurePath

import numpy as np
import pandas as pd

from jaxeeg._files import digest, read_safetensors, write_safetensors
from jaxeeg._progress import progress
from jaxeeg.data.prepared.dataset import Dataset
from jaxeeg.errors import InputError
from jaxeeg.evaluation.landmarks import flat_stretches, landmarks, same_signal

_VERSION = 1  # part of the key: raise it whenever a survey's content changes
_MOST_PARTNERS = 8  # bounds the work where signals are periodic, or copied many times


@dataclasses.dataclass(frozen=True)
class Survey:
    """Tables of integers. The first column of each is a record.

    Attributes:
        marks: (n, 3) the hash and the sample of each of its `landmarks`.
        copies: (n, 2) a later record that shares signal with it, outside its own group.
        padding: (n, 3) the first and last-plus-one sample of a stretch where no channel moves.
        dead: (n, 2) a channel that never moves.
    """

    marks: np.ndarray
    copies: np.ndarray
    padding: np.ndarray
    dead: np.ndarray


def survey(dataset: Dataset, cache: Path) -> Survey:
    """Returns the survey of `dataset`, reading its signals unless the folder `cache` has it."""
    path = cache / f"{digest([_VERSION, dataset.fingerprint])}.safetensors"
    try:
        return Survey(**read_safetensors(path))
    except (InputError, OSError, TypeError):
        found = _read(dataset)
    write_safetensors(path, vars(found), {})
    return found


def _read(dataset: Dataset) -> Survey:
    marks, padding, dead = [], [], []
    with progress("Looking for shared signal", len(dataset)) as advance:
        for record in range(len(dataset)):
            eeg = dataset[record].eeg
            marks.append(np.column_stack(landmarks(eeg, dataset.sfreq, dataset.ch_names)))
            padding.append(flat_stretches(eeg, dataset.sfreq))
            dead.append(np.argwhere(np.ptp(eeg, axis=1) == 0))
            advance(1)
    table = _by_record(marks)
    return Survey(table, _copies(dataset, table), _by_record(padding), _by_record(dead))


def _by_record(tables: list[np.ndarray]) -> np.ndarray:
    records = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return np.column_stack([records, np.concatenate(tables)]).astype(np.int64)


def _copies(dataset: Dataset, marks: np.ndarray) -> np.ndarray:
    table = pd.DataFrame(marks, columns=["record", "hash", "sample"])
    table = table[table.duplicated("hash", keep=False)].sort_values(["hash", "record"])
    pairs = pd.concat(
        table.join(table.groupby("hash").shift(-step).add_suffix("_b")).dropna().astype(np.int64)
        for step in range(1, _MOST_PARTNERS + 1)
    )
    groups = group_numbers(dataset.trials)
    pairs = pairs[groups[pairs["record"]] != groups[pairs["record_b"]]]
    likely = (
        pairs.assign(lag=pairs["sample_b"] - pairs["sample"])
        .groupby(["record", "record_b", "lag"], as_index=False)
        .agg(votes=("sample", "size"), sample=("sample", "median"))
        .sort_values(["record", "votes"], ascending=[True, False])
        .drop_duplicates(["record", "record_b"])
        .groupby("record")
        .head(_MOST_PARTNERS)
    )
    read = functools.lru_cache(2)(lambda record: dataset[record].eeg)
    columns = likely[["record", "record_b", "lag", "sample"]].to_numpy(np.int64)
    found = [
        (a, b)
        for a, b, lag, at in columns.tolist()
        if same_signal(read(a), at, read(b), at + lag, dataset.sfreq)
    ]
    return np.array(found, np.int64).reshape(-1, 2)


def group_numbers(trials: pd.DataFrame) -> np.ndarray:
    """Returns (records,) integers, equal for the records of one subject that share a `group`."""
    own = np.where(trials["group"] == "", np.arange(len(trials)), -1)
    return trials.groupby(["subject", "group", own]).ngroup().to_numpy()


def window_facts(
    dataset: Dataset, found: Survey, windows: pd.DataFrame, sfreq: float
) -> pd.DataFrame:
    """Returns the table of `Facts` for `windows`, whose samples count at `sfreq` Hz."""
    trials, records = dataset.trials.reset_index(drop=True), windows["record"].to_numpy()
    unfiled = np.where(trials["origin"] == "", np.arange(len(trials)), -1)
    recording = trials.groupby(["subject", "origin", unfiled], sort=False).ngroup().to_numpy()
    dead = pd.Series(found.dead[:, 1]).groupby(found.dead[:, 0]).agg(lambda c: str(c.tolist()))
    kinds = trials[["device", "source_sfreq"]].assign(
        suffix=trials["origin"].map(lambda name: PurePath(name).suffix.lower()), dead=dead
    )
    device = kinds.groupby(list(kinds), dropna=False).ngroup()

    start, stop = (windows[end].to_numpy() / sfreq for end in ("start", "stop"))
    padded, of_record = np.zeros(len(windows)), windows.groupby("record").indices
    for record, first, last in found.padding.tolist():
        rows = of_record.get(record, [])
        ends = np.clip([start[rows], stop[rows]], first / dataset.sfreq, last / dataset.sfreq)
        padded[rows] += ends[1] - ends[0]
    table = windows.assign(
        recording=recording[records],
        time=trials["onset"].to_numpy(float)[records] + start,
        duration=(stop - start).round(6),
        padding=(padded / (stop - start)).round(3),
        device=device.to_numpy()[records],
    )
    listed = table.drop_duplicates("trial_index").sort_values(["visit", "recording", "time"])
    order = listed.set_index("trial_index").groupby("subject").cumcount()
    return table.assign(order=table["trial_index"].map(order))
