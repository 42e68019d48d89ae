"""Several trials, in the forms that a run takes from Python, to be predicted one by one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxeeg.data.memory import TrialArrays, as_trial_arrays
from jaxeeg.errors import InputError


class OneTrial(NamedTuple):
    """A trial's names, its signal, and the options of `Pipeline.iter_predict` that it brings."""

    subject: str
    trial: str
    signal: Any
    options: dict[str, Any]
    visit: int = 1

    @property
    def owner(self) -> tuple[str, int]:
        """Trials that share this are adapted to together."""
        return self.subject, self.visit


def several_trials(source: Any, options: Mapping[str, Any]) -> list[OneTrial] | None:
    """Returns the trials of `TrialArrays`, `Epochs`, a 3-D array or a manifest; else None."""
    if isinstance(source, pd.DataFrame):
        return _listed(source)
    if isinstance(source, np.ndarray) and source.ndim == 3:
        return [OneTrial("", str(k), signal, {}) for k, signal in enumerate(source, start=1)]
    if (arrays := as_trial_arrays(source)) is None:
        return None
    return _held(arrays, options)


def _held(arrays: TrialArrays, options: Mapping[str, Any]) -> list[OneTrial]:
    shared: dict[str, Any] = {"sfreq": arrays.sfreq, "units": "uV"}
    if arrays.is_named and options.get("ch_names") is None:
        shared["ch_names"] = arrays.ch_names
    return [
        OneTrial(
            t.subject,
            t.trial,
            t.eeg,
            shared | ({"baseline": t.baseline} if t.baseline.size else {}),
            t.visit,
        )
        for t in arrays
    ]


def _listed(manifest: pd.DataFrame) -> list[OneTrial]:
    table = manifest.rename(columns=lambda name: str(name).strip().lower()).convert_dtypes()
    if "file" not in table or table.empty:
        raise InputError(
            "A DataFrame is read as a manifest, and this one lists no file. Give it a column "
            "`file`; or give samples as a (channels, samples) array."
        )
    trials = []
    for number, cells in enumerate(table.to_dict("records"), start=1):
        row = {name: cell for name, cell in cells.items() if not pd.isna(cell)}
        options = {"sfreq": row["sfreq"]} if "sfreq" in row else {}
        for option, prefix in (("span", ""), ("baseline", "baseline_")):
            if row.keys() & {f"{prefix}start", f"{prefix}stop"}:
                options[option] = (row.get(f"{prefix}start", 0.0), row.get(f"{prefix}stop"))
        trials.append(
            OneTrial(
                str(row.get("subject", "")),
                str(row.get("trial", number)),
                row["file"],
                options,
                row.get("visit", 1),
            )
        )
    return trials
