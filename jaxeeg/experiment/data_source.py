"""The data set that a config names, on disk or in memory."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jaxeeg._files import digest, write_text
from jaxeeg.buckets.mirror import local_path
from jaxeeg.data.memory import TrialArrays, as_trial_arrays
from jaxeeg.data.prepared.dataset import Dataset, default_data_dir, load_dataset
from jaxeeg.errors import InputError

if TYPE_CHECKING:
    from jaxeeg.experiment.config import Settings

_IN_MEMORY = "<memory>"


class InMemory(str):
    """A `data.source` that is an object. A work directory records only that it was one."""

    data: TrialArrays | pd.DataFrame

    @classmethod
    def of(cls, value: Any) -> InMemory:
        """Wraps `TrialArrays`, `Epochs` or a DataFrame that is a manifest."""
        source = cls(_IN_MEMORY)
        data = value if isinstance(value, pd.DataFrame) else as_trial_arrays(value)
        if data is None:
            hint = " An array needs its labels and rate." if isinstance(value, np.ndarray) else ""
            raise InputError(
                f"data.source cannot be a {type(value).__name__}.{hint} Give a path, "
                "jaxeeg.data.TrialArrays(eeg, table, sfreq=...), Epochs or a DataFrame of files."
            )
        source.data = data
        return source

    @property
    def dataset_name(self) -> str:
        """The `data.name` that reads it."""
        return "recordings" if isinstance(self.data, pd.DataFrame) else "memory"

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def data_dir(settings: Settings) -> Path:
    """Returns the folder for prepared data and caches."""
    return local_path(settings.data.dir, lasting=True) if settings.data.dir else default_data_dir()


def open_dataset(settings: Settings, **extra: Any) -> Dataset:
    """Returns the config's data set, preparing it first if need be; `extra` goes to its builder."""
    data, folder = settings.data, data_dir(settings)
    source: str | Path | None = data.source or None
    if isinstance(data.source, InMemory):
        if isinstance(held := data.source.data, pd.DataFrame):
            source = _written(held, folder / "manifests")
        else:
            source, extra = None, {**extra, "trials": held}
    elif source == _IN_MEMORY:
        raise InputError(
            "This run's data were given in memory. Set data.source to them again, from Python."
        )
    return load_dataset(data.name, source, data_dir=folder, **data.options | extra)


def _written(manifest: pd.DataFrame, folder: Path) -> Path:
    """Saves a manifest, whose relative paths start at the current folder."""

    def absolute(file: Any) -> Any:
        return Path(file).expanduser().absolute() if isinstance(file, str | os.PathLike) else file

    table = manifest.reset_index(drop=not any(manifest.index.names)).convert_dtypes()
    for column in table.columns:
        if str(column).strip().lower() == "file":
            table[column] = table[column].map(absolute)
    text = table.to_csv(index=False)
    path = folder / f"{digest(text)}.csv"
    if not path.exists():
        write_text(path, text)
    return path
