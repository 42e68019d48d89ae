"""Recordings held in arrays: in memory, or in a .npy file."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxeeg.data.readers.contents import Contents, Hints, check_channel_count
from jaxeeg.data.readers.markers import Triggers
from jaxeeg.data.readers.selection import Column, select_channels
from jaxeeg.data.readers.timeline import as_epochs, end_to_end
from jaxeeg.errors import InputError

AXES = ("epochs", "channels", "samples")

# Takes an epoch, a start and a stop, and returns (channels, samples).
ReadEpoch = Callable[[int, int, int], np.ndarray]


def array_contents(
    source: object,
    columns: Sequence[Column],
    lengths: Sequence[int],
    read_epoch: ReadEpoch,
    sfreq: float | None,
    hints: Hints,
    labels: Sequence[str] = (),
) -> Contents:
    """Wraps one stretch of samples, or epochs of these `lengths` with a label each."""
    check_channel_count(source, len(columns))
    if not sfreq:
        raise InputError(f"{source} does not say its sampling rate. Give sfreq, in Hz.")
    selection = select_channels(source, columns, hints.ch_names, signals=True)
    read, n_times = end_to_end(lengths, read_epoch), sum(lengths)
    names = {i: columns[i].name for i in selection.markers if n_times}
    triggers = Triggers(source, names, lambda i, a, b: read(a, b)[i], n_times, sfreq)
    joined = Contents(
        format="array",
        selection=selection,
        sfreq=sfreq,
        sfreq_source="given",
        n_times=n_times,
        read=lambda start, stop: read(start, stop)[selection.signals],
        units=[""] * len(selection.signals),
        find_events=triggers.events,
        warnings=triggers.warnings,
    )
    return as_epochs(joined, lengths, labels) if labels else joined


def find_axes(
    source: object, shape: tuple[int, ...], hints: Hints, *, matlab: bool = False
) -> tuple[tuple[str, ...], list[str]]:
    """Returns what each axis holds, and a warning unless that is given or the usual order."""
    usual = AXES[-len(shape) :]
    if not 1 <= len(shape) <= 3 or not all(shape):
        raise InputError(
            f"{source} has shape {shape}. Give (channels, samples) or (epochs, channels, samples)."
        )
    if hints.axes:
        if sorted(hints.axes) != sorted(usual):
            raise InputError(
                f"axes cannot be {','.join(hints.axes)} for {source}, of shape {shape}. Put "
                f"{', '.join(usual)} in the order of its axes."
            )
        return tuple(hints.axes), []
    if len(shape) == 2 and shape[0] > shape[1]:
        axes: tuple[str, ...] = ("samples", "channels")
    elif len(shape) == 3 and matlab and max(shape) > shape[2]:
        # MATLAB's toolboxes put epochs last.
        first = ("samples", "channels") if shape[0] > shape[1] else ("channels", "samples")
        axes = (*first, "epochs")
    elif len(shape) == 3 and shape[1] > shape[2]:
        axes = ("epochs", "samples", "channels")
    else:
        axes = usual
    if axes == usual and not (matlab and len(shape) == 3):
        return axes, []
    return axes, [f"Its shape {shape} is taken as {', '.join(axes)}. If it is not, give axes."]


def in_order(array: np.ndarray, axes: Sequence[str]) -> np.ndarray:
    """Returns a view of `array` as (epochs, channels, samples)."""
    array = array.transpose([axes.index(name) for name in AXES if name in axes])
    return array[(None,) * (3 - array.ndim)]


def read_array(source: object, array: np.ndarray, hints: Hints) -> Contents:
    """Wraps (channels, samples) or (epochs, channels, samples) without copying it."""
    swapped = array.ndim == 2 and array.shape[0] > array.shape[1] and not hints.axes
    if array.ndim < 2 or array.dtype.kind not in "fiu" or swapped:
        raise InputError(
            f"{source} has shape {array.shape} and type {array.dtype}. Give real numbers as "
            "(channels, samples); transpose it if samples come first."
        )
    axes, notes = find_axes(source, array.shape, hints)
    view = in_order(array, axes)
    return _numbered(source, view.shape, axes, lambda k, a, b: view[k, :, a:b], hints, notes)


def read_npy(path: Path, hints: Hints) -> Contents:
    """Opens a .npy file. It is not mapped: a limit on memory counts a mapping in full."""
    shape, fortran, dtype, offset = _npy_header(path)
    axes, notes = find_axes(path, shape, hints)
    slowest_first = list(zip(axes, shape, strict=True))[:: -1 if fortran else 1]
    sizes, strides = dict.fromkeys(AXES, 1) | dict(slowest_first), dict.fromkeys(AXES, 0)
    for position, (name, _) in enumerate(slowest_first):
        strides[name] = math.prod(size for _, size in slowest_first[position + 1 :])
    name, claimed = slowest_first[0]
    held = (path.stat().st_size - offset) // (strides[name] * dtype.itemsize)
    if held < 1:
        raise InputError(f"{path} is truncated: none of its {name} is whole. Copy it again.")
    if held < claimed:
        sizes[name] = held
        notes.append(f"It is cut short: the last {claimed - held} of {claimed} {name} are lost.")

    def read_epoch(epoch: int, start: int, stop: int) -> np.ndarray:
        first, step = epoch * strides["epochs"] + start * strides["samples"], strides["samples"]
        count, rows = (stop - start - 1) * step + 1, range(sizes["channels"])
        with path.open("rb") as stream:

            def numbers(at: int, count: int) -> np.ndarray:
                stream.seek(offset + at * dtype.itemsize)
                return np.frombuffer(stream.read(count * dtype.itemsize), dtype)

            if (apart := strides["channels"]) > step:
                return np.stack([numbers(first + row * apart, count)[::step] for row in rows])
            block = numbers(first, count + rows[-1] * apart)
            return np.stack([block[row * apart :: step][: stop - start] for row in rows])

    return _numbered(path, tuple(sizes[name] for name in AXES), axes, read_epoch, hints, notes)


def _npy_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    formats = np.lib.format
    try:
        with path.open("rb") as stream:
            early = formats.read_magic(stream) == (1, 0)
            read = formats.read_array_header_1_0 if early else formats.read_array_header_2_0
            shape, fortran, dtype = read(stream)
            offset = stream.tell()
    except Exception as error:
        raise InputError(f"{path} is damaged or no .npy file ({error}). Save it again.") from error
    if dtype.kind not in "fiu":
        held = "Python objects" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(f"{path} holds {held}. Save a plain array of real numbers.")
    return shape, fortran, dtype, offset


def _numbered(
    source: object,
    shape: tuple[int, ...],
    axes: Sequence[str],
    read_epoch: ReadEpoch,
    hints: Hints,
    notes: Sequence[str],
) -> Contents:
    n_epochs, n_channels, n_times = shape
    check_channel_count(source, n_channels)
    columns = [Column(f"EEG {number + 1}", "eeg") for number in range(n_channels)]
    labels = ["epoch"] * n_epochs if "epochs" in axes else []
    found = array_contents(
        source, columns, [n_times] * n_epochs, read_epoch, hints.sfreq, hints, labels
    )
    return dataclasses.replace(found, warnings=[*found.warnings, *notes])
