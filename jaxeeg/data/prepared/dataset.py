"""Prepared data sets, found by name. TFDS is imported only when it is needed."""

from __future__ import annotations

import functools
import importlib.metadata
import logging
import math
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._files import read_json
from jaxeeg.buckets.mirror import home, local_path, pull
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, check_choice

INDEX_FILE = "trials.json"
INDEX_VERSION = 1
SPLIT = "train"  # the only TFDS split: folds are cut later, by a protocol
TRIAL_FIELDS = ("subject", "trial", "stimulus", "visit", "origin", "onset", "group")
# Fields that only the index holds, and only for the trials that have them.
NOTES = ("bad_spans", "bad_baseline", "bad_channels", "source_sfreq", "device")
_ENTRY_POINTS = "jaxeeg.datasets"
_log = logging.getLogger(__name__)

# Takes a row for each trial with a column for each label, and the kind of each label.
LabelCheck = Callable[[pd.DataFrame, Mapping[str, Label]], None]


class Dataset:
    """The trials of a prepared data set: a random-access source for Grain.

    Attributes:
        name: The data set's name.
        path: The TFDS folder that holds it.
        fingerprint: Identifies the source's content and the options, wherever the source is.
        sfreq: The sampling rate in Hz.
        ch_names: The rows of every signal.
        synthetic: Whether the signals are generated.
        notices: What a user should know, such as the trials that were left out.
        labels: The kind of each label.
        trials: A row a trial: subject, trial, stimulus, visit, origin, onset, group; the
            lengths in samples, n_times and n_baseline; source_sfreq and device.
        label_values: The same rows, a column a label; NaN or "" where one is missing.
        left_out: A row for each trial that was left out: subject, trial, origin and reason.
        stands_in_for: The fingerprint of an earlier release's records of the same files, if a
            resumed run asked for those and they are gone; else "".
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        index = read_json(self.path / INDEX_FILE, version=INDEX_VERSION)
        self.name: str = index["name"]
        self.fingerprint: str = index["fingerprint"]
        self.sfreq: float = index["sfreq"]
        self.ch_names: tuple[str, ...] = tuple(index["ch_names"])
        self.synthetic: bool = index["synthetic"]
        self.notices: tuple[str, ...] = tuple(index["notices"])
        self.labels = {
            name: Label(label["numeric"], label["scale"] and tuple(label["scale"]))
            for name, label in index["labels"].items()
        }
        self._rows = index["trials"]
        for row in self._rows:  # JSON holds NaN as null
            row["labels"] = {k: math.nan if v is None else v for k, v in row["labels"].items()}
            row["bad_spans"] = tuple(map(tuple, row.get("bad_spans", ())))
            row["bad_channels"] = tuple(row.get("bad_channels", ()))
        self.trials = pd.DataFrame(self._rows, columns=[*TRIAL_FIELDS, "n_times", "n_baseline"])
        self.trials["source_sfreq"] = [row.get("source_sfreq", self.sfreq) for row in self._rows]
        self.trials["device"] = [row.get("device", "") for row in self._rows]
        self.stands_in_for = ""
        self.label_values = pd.DataFrame([row["labels"] for row in self._rows], self.trials.index)
        self.left_out = pd.DataFrame(
            index.get("left_out", []), columns=["subject", "trial", "origin", "reason"]
        )

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Trial:
        """Reads one trial. Its arrays are read-only. Safe to call from several threads."""
        position = range(len(self))[operator.index(index)]
        row = self._rows[position]
        try:
            record = self._records[position]
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"The prepared data in {self.path} are damaged ({error}). "
                "Delete that folder and run again."
            ) from error
        return Trial(
            eeg=record["eeg"],
            baseline=record["baseline"],
            eog=_unflatten(record["eog"], row["n_times"]),
            baseline_eog=_unflatten(record["baseline_eog"], row["n_baseline"]),
            labels=dict(row["labels"]),
            **{name: row[name] for name in (*TRIAL_FIELDS, *NOTES) if name in row},
        )

    def __iter__(self) -> Iterator[Trial]:
        return (self[position] for position in range(len(self)))

    def __repr__(self) -> str:
        # Grain compares this text when it restores an iterator, so it names content, not a path.
        return f"Dataset({self.name!r}, {len(self)} trials, fingerprint={self.fingerprint!r})"

    def __reduce__(self) -> tuple[type[Dataset], tuple[Path]]:
        return Dataset, (self.path,)

    @functools.cached_property
    def _records(self) -> Any:
        import tensorflow_datasets as tfds

        return tfds.builder_from_directory(self.path).as_data_source(split=SPLIT)


def _unflatten(samples: np.ndarray, n_times: int) -> np.ndarray:
    return samples.reshape(samples.size // max(n_times, 1), n_times)


def default_data_dir() -> Path:
    """Returns where prepared data and caches go: $JAXEEG_DATA_DIR, or ~/.cache/jaxeeg."""
    return local_path(os.environ.get("JAXEEG_DATA_DIR") or home(), lasting=True)


def dataset_names() -> list[str]:
    """Returns the names of the installed data sets."""
    return sorted(importlib.metadata.entry_points(group=_ENTRY_POINTS).names)


@functools.cache  # Finding entry points reads every installed package's metadata.
def _builder_class(name: str) -> Any:
    check_choice("The data set's name", name, dataset_names())
    return importlib.metadata.entry_points(group=_ENTRY_POINTS)[name].load()


def load_dataset(
    name: str,
    source: str | os.PathLike[str] | None = None,
    *,
    data_dir: str | os.PathLike[str] | None = None,
    check_labels: LabelCheck | None = None,
    resumed: str = "",
    **options: Any,
) -> Dataset:
    """Returns a data set, preparing it first unless these files and options already were.

    Args:
        name: One of `dataset_names()`.
        source: The data set's folder, a parent of it, or its zip archive; or a manifest. By
            default the one last prepared with these options, except for "recordings".
        data_dir: Where prepared data go; by default `default_data_dir()`. It and `source` may be
            URLs.
        check_labels: Called with the labels as soon as some are known, to refuse them before
            the signals are read. Only data sets whose labels come from the user call it.
        resumed: The fingerprint that a run began with. If an earlier release prepared these very
            files under it, those records are returned.
        **options: The options of that data set, such as `subjects`.

    Raises:
        InputError: The name, an option or a file cannot be used.

    Examples:
        >>> dataset = load_dataset("synthetic", n_subjects=2, n_trials=4, seconds=2)
        >>> len(dataset), dataset.sfreq, dataset[0].eeg.shape
        (8, 128.0, (32, 256))
    """
    builder_class = _builder_class(name)
    folder = local_path(data_dir, lasting=True) if data_dir else default_data_dir()
    builder = builder_class(source=source, data_dir=folder, **options)
    builder.check_labels = check_labels
    earlier = builder.earlier_folder(resumed) if resumed else None
    if earlier and (pull(earlier) / INDEX_FILE).is_file():
        dataset = Dataset(earlier)
    else:
        dataset = Dataset(builder.prepare())
        dataset.stands_in_for = resumed if earlier and builder.labels_as_before else ""
    for notice in dataset.notices:
        _log.warning("%s", notice)
    return dataset
