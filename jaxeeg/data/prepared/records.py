"""Writes trials as a TFDS data set, with an index that describes them without their signals."""

from __future__ import annotations

import dataclasses
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core import file_adapters

from jaxeeg._files import plain, read_json, write_json
from jaxeeg.data.prepared.dataset import INDEX_FILE, INDEX_VERSION, NOTES, SPLIT, TRIAL_FIELDS
from jaxeeg.data.prepared.screening import Layout, Screen
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError

# The formats that TFDS reads without TensorFlow. ArrayRecord has no Windows build.
FILE_FORMAT = tfds.core.FileFormat("parquet" if sys.platform == "win32" else "array_record")
_SIGNALS = ("eeg", "baseline", "eog", "baseline_eog")


class LocalInfo(tfds.core.DatasetInfo):
    """A `DatasetInfo` that never looks itself up on Google Cloud Storage."""

    def initialize_from_bucket(self) -> None:
        """Leaves the info as it is."""


def label_keys(names: Iterable[str]) -> dict[str, str]:
    """Returns each label's key in a record: its name, or `label_N` where that cannot be."""
    keys = {name: name for name in names}
    for position, name in enumerate(keys):
        if name in (*_SIGNALS, *TRIAL_FIELDS) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            key = f"label_{position}"
            while key in keys:
                key += "_"
            keys[name] = key
    return keys


def record_features(layout: Layout) -> tfds.features.FeaturesDict:
    """Returns the TFDS features of a record."""

    def raw(shape: tuple[int | None, ...], dtype: type, doc: str | None = None) -> Any:
        # Raw bytes decode far faster than lists of floats, and keep float64 exact.
        return tfds.features.Tensor(shape=shape, dtype=dtype, encoding="bytes", doc=doc)

    signal = (len(layout.ch_names), None)
    # The number of EOG channels may differ between trials, and TFDS cannot decode an empty
    # tensor that has two free axes.
    flat = "Microvolts, channel after channel; may be empty."
    features = {name: tfds.features.Text() for name in TRIAL_FIELDS} | {
        "eeg": raw(signal, np.float32, "Microvolts during the stimulus."),
        "baseline": raw(signal, np.float32, "Microvolts before the stimulus; may be empty."),
        "eog": raw((None,), np.float32, flat),
        "baseline_eog": raw((None,), np.float32, flat),
        "visit": tfds.features.Scalar(np.int64),
        "onset": raw((), np.float64, "Seconds from the start of `origin`."),
    }
    for name, key in label_keys(layout.labels).items():
        features[key] = raw((), np.float64) if layout.labels[name].numeric else tfds.features.Text()
    return tfds.features.FeaturesDict(features)


def write_dataset(
    folder: Path,
    info: LocalInfo,
    layout: Layout,
    screen: Screen,
    trials: Iterable[Trial],
    about: Mapping[str, Any],
) -> None:
    """Writes `trials` in order, holding one at a time, then `info` and the index.

    TFDS's own writer is not used: it keeps a gigabyte of records, and later all, in memory.
    """
    keys = label_keys(layout.labels)
    rows: list[dict[str, Any]] = []

    def serialized() -> Iterator[tuple[int, bytes]]:
        for trial in trials:
            row = {name: getattr(trial, name) for name in TRIAL_FIELDS}
            record = row | {keys[name]: value for name, value in trial.labels.items()}
            record |= {"eeg": trial.eeg, "baseline": trial.baseline}
            record |= {"eog": trial.eog.ravel(), "baseline_eog": trial.baseline_eog.ravel()}
            record["onset"] = float(trial.onset)
            lengths = {"n_times": trial.eeg.shape[1], "n_baseline": trial.baseline.shape[1]}
            notes = {name: value for name in NOTES if (value := plain(getattr(trial, name)))}
            rows.append(row | lengths | notes | {"labels": trial.labels})
            yield len(rows), info.features.serialize_example(record)

    folder.mkdir(parents=True)
    template = tfds.core.ShardedFileTemplate(
        data_dir=folder,
        dataset_name=info.name,
        split=SPLIT,
        filetype_suffix=FILE_FORMAT.file_suffix,
    )
    shard = Path(template.sharded_filepath(shard_index=0, num_shards=1))
    file_adapters.ADAPTER_FOR_FORMAT[FILE_FORMAT].write_examples(shard, serialized())
    size = shard.stat().st_size
    split = tfds.core.SplitInfo(
        name=SPLIT, shard_lengths=[len(rows)], num_bytes=size, filename_template=template
    )
    metadata = {
        **about,
        "sfreq": float(layout.sfreq),
        "ch_names": layout.ch_names,
        "labels": {name: dataclasses.asdict(label) for name, label in layout.labels.items()},
        "label_keys": keys,
        "notices": screen.notices,
        "left_out": [dataclasses.asdict(trial) for trial in screen.left_out],
    }
    info.set_splits(tfds.core.SplitDict([split]))
    info.metadata.update(plain(metadata))
    info.write_to_directory(folder)
    sizes = {file.name: file.stat().st_size for file in folder.iterdir()}
    index = metadata | {"sizes": sizes, "trials": rows}
    write_json(folder / INDEX_FILE, index, version=INDEX_VERSION)


def is_complete(folder: Path) -> bool:
    """Whether `folder` holds every file that `write_dataset` wrote, at its full size."""
    try:
        sizes = read_json(folder / INDEX_FILE, version=INDEX_VERSION)["sizes"]
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (InputError, OSError):
        return False
