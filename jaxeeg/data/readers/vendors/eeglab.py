"""EEGLAB data sets: a .set file, with its samples inside or in a .fdt file beside it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import mne
import numpy as np

from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.readers.contents import Contents, Hints
from jaxeeg.data.readers.mne_raw import raw_contents, read_epochs, reading, select_raw


def eeglab_files(path: Path) -> list[Path]:
    """Returns the .set file and, when there is one, the file of its samples."""
    name = _fields(path).get("data")
    beside = [path.parent / name, path.with_suffix(".fdt")] if isinstance(name, str) else []
    return [file.resolve() for file in [path, *filter(Path.is_file, beside)][:2]]


def read_eeglab(path: Path, hints: Hints) -> Contents:
    """Opens an EEGLAB data set, continuous or in epochs."""
    fields = _fields(path)
    with reading(path):
        if (n_epochs := int(np.ravel(fields.get("trials", 1))[0])) > 1:
            return read_epochs(path, _epochs(path, n_epochs), hints, "EEGLAB epochs", unit="uV")
        raw = mne.io.read_raw_eeglab(path)
    count, selection = len(raw.ch_names), select_raw(path, raw, hints, typed=False)
    return raw_contents(path, raw, hints, "EEGLAB", selection, ["uV"] * count, gains=[1e-6] * count)


def _epochs(path: Path, count: int) -> mne.BaseEpochs:
    try:
        return mne.read_epochs_eeglab(path)
    except (ValueError, TypeError, AttributeError, LookupError):  # MNE needs an event an epoch.
        events = np.column_stack([np.arange(count), np.zeros(count, int), np.ones(count, int)])
        return mne.read_epochs_eeglab(path, events=events, event_id={"epoch": 1})


def _fields(path: Path) -> dict[str, Any]:
    # SciPy trusts the sizes and type codes in a MATLAB file, so check them before it sees them.
    with matlab.open_matlab(SourceFile(path)) as root:
        variables = matlab.load(root)
    fields = variables["EEG"] if isinstance(variables.get("EEG"), dict) else variables
    large = isinstance(fields.get("data"), np.ndarray)
    return {name: fields[name] for name in ("trials", *["data"] * (not large)) if name in fields}
