"""The data set that a config names."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from jaxeeg.data.prepared.dataset import Dataset, default_data_dir, load_dataset
from jaxeeg.experiment.config import Settings


def data_dir(settings: Settings) -> Path:
    """Returns the folder for prepared data and caches."""
    return Path(settings.data.dir).expanduser() if settings.data.dir else default_data_dir()


def open_dataset(settings: Settings, **extra: Any) -> Dataset:
    """Returns the config's data set, preparing it first if need be; `extra` goes to `load_dataset`."""
    data = settings.data
    return load_dataset(
        data.name, data.source or None, data_dir=data_dir(settings), **data.options | extra
    )
