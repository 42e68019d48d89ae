"""Rows of numbers in a temporary file, so that a long text export never fills the memory."""

from __future__ import annotations

import tempfile
import threading
import weakref

import numpy as np
from numpy.typing import DTypeLike

from jaxeeg.errors import InputError

_MEMORY_BYTES = 2**22


class Spool:
    """A table of numbers that grows by appending. The system removes its file when it is closed."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self._width, self._dtype = width, np.dtype(dtype)
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self._n_rows = 0
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._n_rows

    def append(self, rows: np.ndarray) -> None:
        """Adds (rows, width) at the end. All appending comes before any reading."""
        try:
            self._file.write(np.ascontiguousarray(rows, self._dtype).tobytes())
        except OSError as error:
            raise InputError(
                f"The temporary folder {tempfile.gettempdir()} cannot hold the recording "
                f"({error.strerror}). Free some space there, or set TMPDIR."
            ) from error
        self._n_rows += len(rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Returns (rows, width), fewer than asked for at the end."""
        row_bytes = self._width * self._dtype.itemsize
        with self._lock:
            self._file.seek(start * row_bytes)
            content = self._file.read((stop - start) * row_bytes)
        return np.frombuffer(content, self._dtype).reshape(-1, self._width)
