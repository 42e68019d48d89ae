"""EEGLAB recordings: a .set file, with its samples inside or in a .fdt file beside it."""

from __future__ import annotations

from pathlib import Path

import mne

from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.readers.contents import Contents, Hints
from jaxeeg.data.readers.mne_raw import raw_contents, reading, select_raw
from jaxeeg.errors import InputError


def eeglab_files(path: Path) -> list[Path]:
    """Returns the .set file and, when there is one, the file of its samples."""
    return list(dict.fromkeys([path.resolve(), Path(str(_open(path).filenames[0])).resolve()]))


def read_eeglab(path: Path, hints: Hints) -> Contents:
    """Opens a continuous EEGLAB data set."""
    raw = _open(path)
    count, data = len(raw.ch_names), Path(str(raw.filenames[0]))
    claimed = 4 * count * int(raw.n_times)
    if data.suffix.lower() == ".fdt" and data.stat().st_size != claimed:
        raise InputError(
            f"{data} is truncated or damaged: {path.name} claims {claimed:,} bytes, and it holds "
            f"{data.stat().st_size:,}. Copy or export the recording again."
        )
    selection = select_raw(path, raw, hints, typed=False)
    return raw_contents(path, raw, hints, "EEGLAB", selection, ["uV"] * count, gains=[1e-6] * count)


def _open(path: Path) -> mne.io.BaseRaw:
    # SciPy trusts the sizes and type codes in a MATLAB file, so check them before it sees them.
    with matlab.open_matlab(SourceFile(path)) as variables:
        for _, variable in variables.children():
            matlab.load(variable)
    with reading(path):
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "trials" not in str(error):
                raise
            raise InputError(
                f"{path} holds epochs. Save the continuous data set, and cut trials from its "
                "events with the events option."
            ) from error
