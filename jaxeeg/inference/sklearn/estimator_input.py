"""What scikit-learn's callers hand over as X, checked and in microvolts."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.utils import check_array

from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.errors import InputError

AXES = "(windows, channels, samples)"
_FAR = 100.0  # People and electrodes differ by a few times in amplitude, and units by 1,000.
_LEAST_MICROVOLTS = 1e-3
_SAMPLED_WINDOWS = 64


@dataclasses.dataclass(frozen=True)
class Layout:
    """All about an X but its rows.

    Attributes:
        shape: (channels, samples), or (features,) for a table.
        sfreq: The rate in Hz, if it is known.
        ch_names: The channels, if they are known.
        bads: Those that MNE marks as bad.
        columns: The names of a DataFrame's columns.
        amplitude: The median standard deviation of a channel, in µV; NaN for a table.
    """

    shape: tuple[int, ...]
    sfreq: float | None
    ch_names: tuple[str, ...]
    bads: tuple[str, ...]
    columns: tuple[Any, ...]
    amplitude: float

    def warn_of_slips(self, used: Sequence[str], fitted: Layout | None = None) -> None:
        """Warns of bad channels among those `used`, a wrong unit, and swapped axes."""
        if bads := [name for name in self.bads if name in used]:
            _warn(
                f'info["bads"] marks {", ".join(bads)} as bad, and the model uses them. Call '
                "interpolate_bads(), drop them, or name the good ones in data.channels."
            )
        if (
            fitted
            and self.amplitude > 0
            and not 1 / _FAR < fitted.amplitude / self.amplitude < _FAR
        ):
            _warn(
                f"X has an amplitude of {self.amplitude:.3g} µV, but was fitted on "
                f"{fitted.amplitude:.3g} µV. Arrays must be in microvolts: multiply volts, such as "
                "those of Epochs.get_data(), by 1e6."
            )
        if not fitted and 0 < self.amplitude < _LEAST_MICROVOLTS:
            _warn(
                f"X has an amplitude of {self.amplitude:.3g}, which looks like volts. Arrays must "
                "be in microvolts, and Epochs in volts."
            )
        if not fitted and not self.ch_names and self.shape[0] > self.shape[-1]:
            _warn(
                f"X has {self.shape[0]} channels of {self.shape[1]} samples. Are its axes swapped? "
                f"They must be {AXES}; give ch_names if they are."
            )


def unpack(
    x: Any, sfreq: float | None, ch_names: Sequence[str] | None, columns: Sequence[Any] = ()
) -> tuple[np.ndarray, Layout]:
    """Returns X as finite float32 numbers, and its layout.

    Args:
        x: An array, a DataFrame or MNE `Epochs`.
        sfreq: The rate in Hz, unless X says.
        ch_names: The channels, likewise.
        columns: The columns that a DataFrame must have; they are put in this order.
    """
    names, bads = () if ch_names is None else ch_names, []
    # Cross-validation hands `Epochs` on as a list of single ones.
    parts = x if isinstance(x, list) else [x]
    if parts and isinstance(parts[0], mne.BaseEpochs):
        info, picks = parts[0].info, mne.pick_types(parts[0].info, eeg=True, exclude=())
        sfreq, names = info["sfreq"], [info["ch_names"][k] for k in picks]
        bads = sorted({name for part in parts for name in part.info["bads"]})
        x = np.concatenate([part.get_data(names, verbose="error") for part in parts]) * 1e6
    if isinstance(x, pd.DataFrame):
        x = _in_order(x, list(columns)) if columns else x
        columns = tuple(x.columns)
    try:
        array = check_array(x, dtype=np.float32, allow_nd=True, ensure_all_finite=False)
    except ValueError as error:
        raise InputError(f"X must be {AXES} or (windows, features). {error}") from error
    if array.ndim > 3 or not array.size:
        raise InputError(f"X has shape {array.shape}. Give {AXES}.")
    if not np.isfinite(array).all():
        raise InputError("X holds NaN or infinite values. Leave those windows out.")
    amplitude = np.nan
    if array.ndim == 3:
        amplitude = float(np.median(array[:: 1 + len(array) // _SAMPLED_WINDOWS].std(axis=-1)))
    names, bad = (tuple(canonical_name(n) or n for n in each) for each in (names, bads))
    return array, Layout(array.shape[1:], sfreq, names, bad, tuple(columns), amplitude)


def _in_order(table: pd.DataFrame, columns: list[Any]) -> pd.DataFrame:
    if list(table.columns) == columns:
        return table
    if table.columns.has_duplicates or set(table.columns) != set(columns):
        odd = sorted(map(str, set(table.columns) ^ set(columns))) or ["repeated ones"]
        raise InputError(
            f"The feature names should match those that were passed during fit, but these differ: "
            f"{', '.join(odd[:10])}. Give the same columns, in any order."
        )
    return table[columns]


def _warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=5)
