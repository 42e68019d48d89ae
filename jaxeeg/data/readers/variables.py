"""Recordings saved as variables, in a MATLAB or .npz file: the signal, and what describes it."""

from __future__ import annotations

import dataclasses
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.readers.arrays import array_contents, find_axes, in_order
from jaxeeg.data.readers.contents import Contents, Hints, check_channel_count, check_stated_sfreq
from jaxeeg.data.readers.mne_raw import reading
from jaxeeg.data.readers.selection import LABEL, Column
from jaxeeg.data.readers.text.unnamed import kinds_by_values
from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.errors import InputError

_RATE = re.compile(r"fs|sf|srate|sfreq|fsample|(eeg_?)?sampl(e|ing)_?(rate|freq\w*)", re.IGNORECASE)
_NAMES = re.compile(r"chan|^ch_?names|^clab$|electrode|^labels?$", re.IGNORECASE)
_MIN_SAMPLES = 32
_PROBE_SAMPLES = 2**14


def read_variables(path: Path, hints: Hints) -> Contents:
    """Loads the signal among a file's variables, with any rate, names and classes beside it."""
    from_matlab = path.suffix.lower() == ".mat"
    variables = dict(_flatten("", _load_matlab(path) if from_matlab else _load_npz(path)))
    variables |= _stacked(variables)
    name = _choose(path, variables, hints.variable)
    source, value = f"{path} ({name})", variables.pop(name)
    if isinstance(value, list):  # FieldTrip's trials, which may differ in length
        axes, notes = find_axes(source, value[0].shape, hints)
        epochs = [in_order(epoch, axes)[0] for epoch in value]
    else:
        axes, notes = find_axes(source, value.shape, hints, matlab=from_matlab)
        epochs = list(in_order(value, axes))
    n_channels, lengths = len(epochs[0]), [epoch.shape[1] for epoch in epochs]
    check_channel_count(source, n_channels)
    if any(len(epoch) != n_channels for epoch in epochs):
        raise InputError(f"{source} has epochs of different channels. Save each as a file.")
    stated = _rate(variables)
    if stated:
        check_stated_sfreq(source, stated, hints.sfreq)
    beside = {key.rpartition(".")[2]: item for key, item in variables.items()}
    columns = [Column(label) for label in _names(variables, n_channels)]
    if not columns:
        probe = epochs[0][:, :: max(lengths[0] // _PROBE_SAMPLES, 1)].astype(np.float64)
        labels = [str(number + 1) for number in range(n_channels)]
        columns = list(map(Column, labels, kinds_by_values(list(probe), labels, hints)))
    classes = _classes(beside, len(epochs)) if len(epochs) > 1 else []
    found = array_contents(
        source,
        columns,
        lengths,
        lambda epoch, start, stop: epochs[epoch][:, start:stop],
        stated or hints.sfreq,
        hints,
        classes,
    )
    return dataclasses.replace(
        found,
        format="MATLAB" if from_matlab else "array",
        sfreq_source="header" if stated else "given",
        warnings=[*found.warnings, *notes],
    )


def _load_matlab(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        if 0 in stream.read(4):  # Level 4, which devices still write, has no text at its start.
            with reading(path):
                return dict(scipy.io.loadmat(path))
    with reading(path), matlab.open_matlab(SourceFile(path)) as root:
        return dict(matlab.load(root))


def _load_npz(path: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is cut short or no .npz file. Save or copy it again.")
    variables = {}
    with reading(path), np.load(path, allow_pickle=False) as archive:
        for name in archive:
            try:
                value = archive[name]
            except ValueError:  # an array of Python objects, which is never unpickled
                continue
            variables[name] = value.astype(str).tolist() if value.dtype.kind in "SU" else value
    return variables


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yields what structs hold under dotted names; a field of a struct array becomes a list."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(f"{name}.{key}" if name else key, item)
    else:
        yield name, value


def _stacked(variables: dict[str, Any]) -> dict[str, Any]:
    """Joins variables that are each one electrode's samples."""
    rows = {
        electrode: value.ravel()
        for name, value in variables.items()
        if (electrode := canonical_name(name.rpartition(".")[2])) and isinstance(value, np.ndarray)
        if value.size == max(value.shape, default=0) >= _MIN_SAMPLES
    }
    if len(rows) < 2 or len({len(row) for row in rows.values()}) > 1:
        return {}
    return {"electrodes.data": np.stack(list(rows.values())), "electrodes.names": list(rows)}


def _size(value: Any) -> tuple[bool, int]:
    """Ranks a value as a signal: arrays of several channels first, then by size."""
    parts = value if isinstance(value, list) else [value]
    if not parts or not all(isinstance(p, np.ndarray) and p.dtype.kind in "fiu" for p in parts):
        return False, 0
    if any(max(p.shape, default=0) < _MIN_SAMPLES for p in parts):
        return False, 0
    if isinstance(value, list) and any(p.ndim != 2 for p in parts):
        return False, 0
    return parts[0].size > max(parts[0].shape), sum(part.size for part in parts)


def _choose(path: Path, variables: dict[str, Any], wanted: str) -> str:
    sizes = {name: size for name, value in variables.items() if (size := _size(value))[1]}
    several, largest = max(sizes.values(), default=(False, 0))
    likely = [name for name, size in sizes.items() if size >= (several, largest / 4)]
    named = [name for name in likely if re.search(r"(^|\.)(eeg_?)?(eeg|data)$", name, re.I)]
    fitting = [name for name in sizes if name == wanted] if wanted else named or likely
    if len(fitting) == 1:
        return fitting[0]
    if not sizes:
        raise InputError(
            f"{path} holds no array of samples, only {', '.join(variables)[:200] or 'nothing'}. "
            "Save the signal as a plain numeric array; objects such as tables cannot be read."
        )
    raise InputError(
        f"Say which variable of {path} holds the EEG, with the option variable. "
        f"Choose from: {', '.join(sizes)[:400]}."
    )


def _rate(variables: dict[str, Any]) -> float | None:
    rates = {
        float(value.item())
        for name, value in variables.items()
        if _RATE.fullmatch(name.rpartition(".")[2]) and isinstance(value, np.ndarray)
        if value.size == 1 and value.dtype.kind in "fiu"
    }
    return rates.pop() if len(rates) == 1 else None


def _names(variables: dict[str, Any], count: int) -> list[str]:
    for name, value in variables.items():
        texts = isinstance(value, list) and all(isinstance(item, str) for item in value)
        if texts and any(map(_NAMES.search, name.split("."))) and len(set(value)) == count:
            return [item.strip() for item in value] if len(value) == count else []
    return []


def _classes(variables: dict[str, Any], count: int) -> list[str]:
    for name, value in variables.items():
        if LABEL.fullmatch(name) or name == "trialinfo":
            if isinstance(value, np.ndarray) and value.size == count:
                return [f"{code:.15g}" for code in value.ravel().tolist()]
            texts = isinstance(value, list) and all(isinstance(item, str) for item in value)
            if texts and len(value) == count and len(set(value)) < count:
                return list(value)
    return ["epoch"] * count
