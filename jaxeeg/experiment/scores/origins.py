"""What weights were trained on. They carry it, so that no later run tests on it unawares."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import safetensors

from jaxeeg._csv import read_csv
from jaxeeg._files import plain, read_safetensors, write_safetensors
from jaxeeg.data.prepared.dataset import Dataset
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.scores.survey import Survey

METADATA_KEY = "trained_on"
_MARKS_A_RECORD = 24
_FEWEST_MATCHES = 3


@dataclasses.dataclass(frozen=True)
class Origin:
    """Some records of one data set. No signal can be rebuilt from it.

    Attributes:
        name: The data set's name; "" stands for data of which nothing is known.
        fingerprint: Its fingerprint.
        subjects: Whose records they are.
        records: Their numbers; None for all of those subjects'.
        marks: Some rows of `Survey.marks` for each, which find it in other data sets.
    """

    name: str = ""
    fingerprint: str = ""
    subjects: Sequence[str] = ()
    records: Sequence[int] | None = None
    marks: Sequence[Sequence[int]] = ()

    @classmethod
    def of(cls, dataset: Dataset, found: Survey, records: np.ndarray) -> Origin:
        """Describes some records of a data set."""
        records = np.unique(records)
        # A record's marks are sorted by hash, so the first are a sample from all over it.
        marks = pd.DataFrame(found.marks[np.isin(found.marks[:, 0], records)])
        return cls(
            dataset.name,
            dataset.fingerprint,
            dataset.trials["subject"].iloc[records].unique().tolist(),
            records.tolist(),
            marks.groupby(0).head(_MARKS_A_RECORD).to_numpy().tolist(),
        )

    def find(self, dataset: Dataset, found: Survey) -> np.ndarray:
        """Returns (records,) booleans: which of a data set's records hold these signals."""
        same = self.fingerprint == dataset.fingerprint
        if self.records is None:  # with only names to go by, a match must be taken at its word
            same |= self.name == dataset.name and not dataset.synthetic
            return dataset.trials["subject"].isin(self.subjects).to_numpy() & same
        if same:
            return np.isin(np.arange(len(dataset)), self.records)
        theirs, ours = (
            pd.DataFrame(np.array(marks, np.int64).reshape(-1, 3), columns=["record", "hash", "at"])
            for marks in (self.marks, found.marks)
        )
        both = theirs.merge(ours, on="hash")
        votes = both.groupby(["record_x", both["at_x"] - both["at_y"], "record_y"]).size()
        matched = votes[votes >= _FEWEST_MATCHES].index.get_level_values("record_y")
        return np.isin(np.arange(len(dataset)), matched)


def stamp(weights: Path, origins: Sequence[Origin]) -> None:
    """Notes in the header of a safetensors file all that it was trained on."""
    with safetensors.safe_open(weights, "numpy") as file:
        metadata = file.metadata() or {}
    text = json.dumps(plain([*map(vars, origins)]), separators=(",", ":"))
    write_safetensors(weights, read_safetensors(weights), metadata | {METADATA_KEY: text})


def read_origins(weights: Path) -> list[Origin]:
    """Returns all that a file of weights was trained on; a nameless `Origin` if it does not say."""
    try:
        with safetensors.safe_open(weights, "numpy") as file:
            text = (file.metadata() or {}).get(METADATA_KEY)
        if text is None:
            return _from_work_directory(weights)
        origins = [Origin(**fields) for fields in json.loads(text)]
        for origin in origins:
            np.array(origin.marks, np.int64).reshape(-1, 3)
    except (safetensors.SafetensorError, OSError, ValueError, TypeError, KeyError, OverflowError):
        return [Origin()]
    return origins


def _from_work_directory(weights: Path) -> list[Origin]:
    """Release 0.1.0 kept no origin in its weights, but the run around them may still be there."""
    for folder in weights.resolve().parents[:2]:  # an ensemble's members lie one level deeper
        run = folder.parent.parent if folder.parent.name == "folds" else folder.parent
        if not ((folder / "fold.json").is_file() and (run / "predictions.csv").is_file()):
            continue
        info, config = Run(run).info, Run(run).config
        subjects = set(read_csv(run / "predictions.csv")["subject"])
        if (folder / "predictions.csv").is_file():
            tested = set(read_csv(folder / "predictions.csv")["subject"])
            if not info["protocol"]["sees_subject"]:
                subjects -= tested
            elif info["protocol"]["per_subject"]:
                subjects = tested
        own = Origin(info["data"]["name"], info["data"]["fingerprint"], sorted(subjects))
        return [own, *[Origin()] * (config["model"]["weights"] not in ("", "random", "download"))]
    return [Origin()]
