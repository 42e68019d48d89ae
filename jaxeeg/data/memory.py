"""Trials that a program already holds, as arrays or as MNE `Epochs`."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from jaxeeg._files import digest
from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError, check_choice

_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_DEFAULTS = {
    "subject": "1",
    "trial": "",
    "stimulus": "",
    "visit": 1,
    "group": "",
    "origin": "",
    "onset": 0.0,
}
_QUIETEST_MICROVOLTS = 1e-2


class TrialArrays:
    """Trials in memory, for a config's `data.source` or for `Pipeline.predict`.

    Args:
        eeg: (trials, channels, samples), or a list of (channels, samples) of any lengths.
        table: A DataFrame or a dict of columns, with a row for each trial. `subject`, `trial`,
            `stimulus`, `visit` and `group` mean what they do in a `Trial`; all other columns are
            labels. Rows that share a subject and a `trial` are pieces of one trial, and splits
            keep them together. Numbers are ratings, unless a column holds just two.
        sfreq: The rate in Hz.
        ch_names: The electrodes, if they are known.
        units: Those of `eeg` and `baseline`: "V", "mV", "uV" or "nV".
        baseline: Each trial's rest, in the form of `eeg`.

    Examples:
        >>> eeg = np.random.default_rng(0).normal(0, 20, (4, 2, 256))
        >>> table = {"subject": [1, 1, 2, 2], "mood": ["calm", "tense", "calm", "tense"]}
        >>> len(TrialArrays(eeg, table, sfreq=128, ch_names=["F3", "F4"]))
        4
    """

    def __init__(
        self,
        eeg: np.ndarray | Sequence[np.ndarray],
        table: pd.DataFrame | Mapping[str, Any] | None = None,
        *,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        units: str = "uV",
        baseline: np.ndarray | Sequence[np.ndarray] | None = None,
    ) -> None:
        check_choice("units", units, _MICROVOLTS)
        self._eeg, self._baseline, self._scale = eeg, baseline, _MICROVOLTS[units]
        shapes = {np.shape(trial)[:-1] for trial in (*eeg, *(() if baseline is None else baseline))}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not 0 < sfreq < np.inf:
            raise InputError(
                "Give eeg as (trials, channels, samples), or as a list of (channels, samples) with "
                "the same channels, and sfreq in Hz."
            )
        if baseline is not None and len(baseline) != len(eeg):
            raise InputError(f"There are {len(baseline)} baselines for {len(eeg)} trials.")
        self.is_named = ch_names is not None
        names = [f"EEG {k + 1}" for k in range(shape[0])] if ch_names is None else ch_names
        self.sfreq = float(sfreq)
        self.ch_names = tuple(canonical_name(name) or name for name in names)
        if len(set(self.ch_names)) != shape[0] or len(self.ch_names) != shape[0]:
            raise InputError(
                f"There are {len(set(self.ch_names))} different ch_names for {shape[0]} channels. "
                "Give one for each, and eeg as (trials, channels, samples)."
            )
        if 0 < np.nanstd(eeg[0]) * self._scale < _QUIETEST_MICROVOLTS:
            raise InputError(
                f"eeg is far too small to be in {units}. If it is in volts, give units='V'."
            )
        self._table, self._values = _columns(table, len(eeg))

    @classmethod
    def from_epochs(cls, epochs: Any) -> TrialArrays:
        """Takes the EEG of MNE `Epochs`, or of a list or a dict of them with one for each subject.

        `metadata` is the table, and the names of the events are the label `event`. Channels that
        any of them marks as bad are left out. Epochs that overlap in time stay together.
        """
        if isinstance(epochs, mne.BaseEpochs):
            epochs = [epochs]
        parts = dict(epochs) if isinstance(epochs, Mapping) else dict(enumerate(epochs, start=1))
        good = [[e.ch_names[k] for k in mne.pick_types(e.info, eeg=True)] for e in parts.values()]
        names = [name for name in good[0] if all(name in each for each in good)]
        rates = {each.info["sfreq"] for each in parts.values()}
        if len(rates) > 1 or not names:
            raise InputError(
                "These Epochs differ in rate, or share no good EEG channel. Make them alike."
            )
        # Reading drops the epochs that MNE rejects, so it comes before the table.
        eeg = [trial for e in parts.values() for trial in e.get_data(names, verbose="error")]
        table = pd.concat(
            [_epochs_table(e, str(name)) for name, e in parts.items()], ignore_index=True
        )
        return cls(eeg, table, sfreq=rates.pop(), ch_names=names, units="V")

    def __len__(self) -> int:
        return len(self._eeg)

    def __repr__(self) -> str:
        return (
            f"<TrialArrays: {len(self)} trials, {len(self.ch_names)} channels, {self.sfreq:g} Hz>"
        )

    def __iter__(self) -> Iterator[Trial]:
        """Yields each trial, in float32 microvolts."""
        values = {name: column.tolist() for name, column in self._values.items()}
        for k, row in enumerate(self._table.to_dict("records")):
            signals = {"eeg": self._eeg} | (
                {} if self._baseline is None else {"baseline": self._baseline}
            )
            arrays = {
                name: (np.asarray(a[k]) * self._scale).astype(np.float32)
                for name, a in signals.items()
            }
            yield Trial(
                **arrays, **row, labels={name: column[k] for name, column in values.items()}
            )

    @property
    def labels(self) -> dict[str, Label]:
        """The kind of each label."""
        return {name: Label(column.dtype == float) for name, column in self._values.items()}

    def fingerprint(self) -> str:
        """Identifies the content as it is now."""
        samples = hashlib.sha256()
        for trial in self:
            for signal in (trial.eeg, trial.baseline):
                samples.update(repr(signal.shape).encode() + signal.tobytes())
        tables = [self._table.to_dict("list"), {k: v.tolist() for k, v in self._values.items()}]
        return digest([samples.hexdigest(), self.sfreq, self.ch_names, tables])


def as_trial_arrays(value: Any) -> TrialArrays | None:
    """Returns `TrialArrays` for those or for `Epochs` in any container, and otherwise None."""
    if isinstance(value, TrialArrays):
        return value
    parts = (
        value.values()
        if isinstance(value, Mapping)
        else value
        if isinstance(value, list | tuple)
        else [value]
    )
    are_epochs = [isinstance(part, mne.BaseEpochs) for part in parts]
    return TrialArrays.from_epochs(value) if are_epochs and all(are_epochs) else None


def _columns(table: Any, n_trials: int) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """Returns the fields of each `Trial`, and each label as floats or as text."""
    try:
        given = pd.DataFrame(index=range(n_trials)) if table is None else pd.DataFrame(table)
    except ValueError as error:
        raise InputError(
            f"The table cannot be read ({error}). Give a row for each trial."
        ) from error
    given = given.reset_index(drop=True).rename(columns=_column_name)
    if len(given) != n_trials:
        raise InputError(
            f"The table has {len(given)} rows for {n_trials} trials. Give one for each."
        )
    if "subject" in given and (_text(given["subject"]) == "").any():
        raise InputError("Some trials have no subject. Fill in that column.")
    fields = pd.DataFrame(
        {name: given.get(name, default) for name, default in _DEFAULTS.items()}, given.index
    )
    for name, default in _DEFAULTS.items():
        is_text = isinstance(default, str)
        fields[name] = (
            _text(fields[name]) if is_text else fields[name].fillna(default).astype(type(default))
        )
    numbers = (fields.groupby("subject").cumcount() + 1).astype(str)
    fields["trial"] = fields["trial"].mask(fields["trial"] == "", numbers)
    if fields["visit"].nunique() > 1:  # Trials are often counted anew at each visit.
        fields["trial"] = fields["visit"].astype(str) + "-" + fields["trial"]
    pieces = fields.groupby(["subject", "trial"])
    is_piece = pieces["trial"].transform("size") > 1
    fields["group"] = fields["group"].mask(is_piece & (fields["group"] == ""), fields["trial"])
    fields["trial"] = fields["trial"].mask(
        is_piece, fields["trial"] + "/" + (pieces.cumcount() + 1).astype(str)
    )
    return fields, {name: _label(given[name]) for name in given if name not in _DEFAULTS}


def _column_name(name: Any) -> str:
    return lowered if (lowered := str(name).strip().lower()) in _DEFAULTS else str(name)


def _label(column: pd.Series) -> pd.Series:
    is_rating = pd.api.types.is_any_real_numeric_dtype(column) and column.nunique() != 2
    return column.astype(float) if is_rating else _text(column)


def _text(column: pd.Series) -> pd.Series:
    def spell(value: Any) -> str:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return pd.Series(["" if pd.isna(v) else spell(v) for v in column], column.index, object)


def _epochs_table(epochs: Any, name: str) -> pd.DataFrame:
    table = pd.DataFrame(
        epochs.metadata, index=None if epochs.metadata is not None else range(len(epochs))
    )
    table = table.reset_index(drop=True).rename(columns=_column_name)
    events = {code: event for event, code in epochs.event_id.items()}
    added: dict[str, Any] = {
        "subject": name,
        "event": [events[code] for code in epochs.events[:, 2]],
    }
    samples = epochs.events[:, 0]
    # `EpochsArray` numbers its events 0, 1, 2, ... when it is not told their times.
    if not (np.diff(np.sort(samples)) == 1).any():
        onsets = samples / np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0]
        order = np.argsort(onsets)
        apart = (
            np.diff(onsets[order], prepend=-np.inf)
            > epochs.tmax - epochs.tmin - 1e-9 - 0.5 / epochs.info["sfreq"]
        )
        chains = pd.Series(np.cumsum(apart)[np.argsort(order)])
        if "trial" not in table:
            added["group"] = (name + ":" + chains.astype(str)).where(
                chains.duplicated(keep=False), ""
            )
    return table.assign(**{key: value for key, value in added.items() if key not in table})
