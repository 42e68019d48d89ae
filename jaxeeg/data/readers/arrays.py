"""Recordings held in NumPy arrays."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from jaxeeg.data.readers.contents import Contents, Hints, check_channel_count
from jaxeeg.data.readers.selection import Column, select_channels
from jaxeeg.errors import InputError


def read_npy(path: Path, hints: Hints) -> Contents:
    """Opens a (channels, samples) .npy file without loading or unpickling it."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:
        raise InputError(
            f"{path} is damaged or holds Python objects ({error}). Save a plain array of numbers."
        ) from error

    def read(start: int, stop: int) -> np.ndarray:
        # A mapping that stayed open would hold every page that was ever read.
        return read_array(path, np.lib.format.open_memmap(path, mode="r"), hints).read(start, stop)

    return dataclasses.replace(read_array(path, array, hints), read=read)


def read_array(source: object, array: np.ndarray, hints: Hints) -> Contents:
    """Wraps a (channels, samples) array without copying it."""
    if array.ndim != 2 or array.dtype.kind not in "fiu" or array.shape[0] > array.shape[1]:
        raise InputError(
            f"{source} has shape {array.shape} and type {array.dtype}. Give real numbers as "
            "(channels, samples); transpose it if samples come first."
        )
    check_channel_count(source, len(array))
    if not hints.sfreq:
        raise InputError(f"{source} does not say its sampling rate. Give sfreq, in Hz.")
    columns = [Column(f"EEG {number + 1}", "eeg") for number in range(len(array))]
    selection = select_channels(source, columns, hints.ch_names)
    return Contents(
        format="array",
        selection=selection,
        sfreq=hints.sfreq,
        sfreq_source="given",
        n_times=array.shape[1],
        read=lambda start, stop: array[selection.signals, start:stop],
        units=[""] * len(selection.signals),
    )
