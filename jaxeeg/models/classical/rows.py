"""Feature matrices that may be too large for memory, and so are read some rows at a time."""

from __future__ import annotations

import dataclasses
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

MEMORY_BYTES = 2 << 30
"""The size above which one array goes to disk, or is not built at all."""

_READ_VALUES = 1 << 24


class Rows(Protocol):
    """An (examples, features) matrix: a NumPy array, a memory map or anything indexed alike."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, indices: np.ndarray, /) -> Any:
        """Returns the rows at the integer `indices`, as (len(indices), features)."""


@dataclasses.dataclass(frozen=True)
class Subset:
    """Some rows of a matrix, read only when asked for."""

    matrix: Rows
    rows: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows), self.matrix.shape[1])

    def __getitem__(self, indices: np.ndarray, /) -> np.ndarray:
        return self.matrix[self.rows[indices]]


@dataclasses.dataclass(frozen=True)
class Joined:
    """A matrix with more columns on its right, put together only when rows are asked for."""

    matrix: Rows
    columns: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.matrix.shape[0], self.matrix.shape[1] + self.columns.shape[1])

    def __getitem__(self, indices: np.ndarray, /) -> np.ndarray:
        return np.hstack([self.matrix[indices], self.columns[indices]], dtype=np.float32)


def spans(start: int, stop: int, size: int) -> Iterator[slice]:
    """Cuts the range from `start` to `stop` into slices of at most `size`."""
    for first in range(start, stop, size):
        yield slice(first, min(first + size, stop))


def read_rows(x: Rows, span: slice) -> np.ndarray:
    """Returns consecutive rows of `x`; of an array, without a copy."""
    return x[span] if isinstance(x, np.ndarray) else x[np.arange(span.start, span.stop)]


def row_blocks(x: Rows) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields all of `x` in blocks of some tens of megabytes, each with its place."""
    for span in spans(0, x.shape[0], max(1, _READ_VALUES // x.shape[1])):
        yield span, read_rows(x, span)


def empty_matrix(shape: tuple[int, ...], scratch: Path | None) -> np.ndarray:
    """Returns a float32 array to fill; a large one lives in a nameless file under `scratch`."""
    if 4 * math.prod(shape) <= MEMORY_BYTES:
        return np.empty(shape, np.float32)
    with tempfile.TemporaryFile(dir=scratch) as file:
        # Were the disk to fill up under a sparse file, writing to its map would kill the process.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, 4 * math.prod(shape))
        return np.memmap(file, np.float32, "w+", shape=shape)


def gather(x: Rows, scratch: Path | None = None) -> np.ndarray:
    """Reads all of `x` into one float32 array, which is on disk if it is large."""
    out = empty_matrix(x.shape, scratch)
    for span, block in row_blocks(x):
        out[span] = block
    return out
