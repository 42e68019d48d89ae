"""A forward-only reader of MAT-file level 5, which MATLAB writes with -v6 and -v7.

`scipy.io.loadmat` loads a variable whole, which for DREAMER is every subject at once, and it
trusts the type codes and sizes in a file.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

MAX_ARRAYS = 1_000_000
MAX_FILE_BYTES = 16 * 2**30  # once inflated; the format itself ends at 4 GiB a variable
_BLOCK = 2**20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX = 0x800
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_UTF8 = 16


class File:
    """The variables of a file, from a stream that stands after its 128-byte header."""

    kind = "struct"

    def __init__(self, stream: IO[bytes], order: str) -> None:
        self._stream, self.order = stream, order
        self._arrays = self._bytes = 0

    def children(self) -> Iterator[tuple[str, Array]]:
        """Yields each variable. It can be read until the next one is asked for."""
        while tag := self._stream.read(8):
            code, size = struct.unpack(f"{self.order}II", tag)
            element = _Element(self._stream, size, compressed=code == _COMPRESSED)
            if code == _COMPRESSED:
                code, size = struct.unpack(f"{self.order}II", element.read(8))
            self._bytes += size
            if self._bytes > MAX_FILE_BYTES:
                raise ValueError(f"it claims more than the limit of {MAX_FILE_BYTES >> 30} GiB")
            array = Array(self, element, code, size)
            yield array.name, array
            array.skip()
            element.finish()

    def count_array(self) -> None:
        """Stops a small file from inflating to endless tiny arrays."""
        self._arrays += 1
        if self._arrays > MAX_ARRAYS:
            raise ValueError(f"it holds more than the limit of {MAX_ARRAYS:,} arrays")


class Array:
    """One array, whose header has been read and whose content has not."""

    def __init__(self, file: File, element: _Element, code: int, size: int) -> None:
        if code != _MATRIX:
            raise ValueError(f"an element of type {code} stands where an array should")
        file.count_array()
        self._file, self._element = file, element
        self._end = element.position + size
        self._class, self._shape, self.name = 0, (0, 0), ""
        self.kind = "value"
        if size:
            self._read_header()

    def _read_header(self) -> None:
        flags = int(self._numbers()[1][0])
        self._class = 0xFF if flags & _COMPLEX else flags & 0xFF
        if self._class == _OPAQUE:
            return
        dimensions = self._numbers()[1]
        if not 2 <= len(dimensions) <= 32 or dimensions.dtype.kind == "f" or min(dimensions) < 0:
            raise ValueError("an array has impossible dimensions")
        self._shape = tuple(dimensions.tolist())
        self.name = self._numbers()[1].tobytes().decode("latin-1")
        if self._class in (_CELL, _STRUCT):
            single = self._class == _STRUCT and math.prod(self._shape) == 1
            self.kind = "struct" if single else "cell"

    def children(self) -> Iterator[tuple[str, Any]]:
        """Yields a struct's fields, or the entries of a cell or struct array, column by column."""
        count = math.prod(self._shape)
        if count > MAX_ARRAYS:
            raise ValueError(f"it claims {count:,} cells; the limit is {MAX_ARRAYS:,}")
        if self._class == _CELL:
            yield from self._arrays([""] * count)
        elif self._class == _STRUCT:
            width = int(self._numbers()[1][0])
            text = self._numbers()[1].tobytes().decode("latin-1")
            names = [text[i : i + width].split("\0")[0] for i in range(0, len(text), width or 1)]
            if self.kind == "struct":
                yield from self._arrays(names)
                return
            for _ in range(count):
                self._file.count_array()
                entry = _StructEntry(self._arrays(names))
                yield "", entry
                for _ in entry.children():
                    pass

    def value(self) -> Any:
        """Returns numbers in the type they are stored in, text, or None for other classes."""
        if self._class == 0 and self._shape == (0, 0):  # an element with no bytes at all
            return np.zeros((0, 0))
        if self._class == _CHAR:
            code, units = self._numbers() if math.prod(self._shape) else (0, np.zeros(0))
            points: Any = units.tolist()
            text = units.tobytes().decode() if code == _UTF8 else "".join(map(chr, points))
            return text_rows(text, self._shape[0])
        return (
            self._numbers()[1].reshape(self._shape, order="F") if self._class in _NUMERIC else None
        )

    def skip(self) -> None:
        """Moves past whatever has not been read."""
        while (left := self._end - self._element.position) > 0:
            self._element.read(min(left, _BLOCK))

    def _arrays(self, names: list[str]) -> Iterator[tuple[str, Array]]:
        for name in names:
            code, size = struct.unpack(f"{self._file.order}II", self._read(8))
            self._check_room(size)
            array = Array(self._file, self._element, code, size)
            yield name, array
            array.skip()

    def _numbers(self) -> tuple[int, np.ndarray]:
        order = self._file.order
        tag = self._read(8)
        code, size = struct.unpack(f"{order}II", tag)
        if code >> 16:  # up to four bytes are packed into the tag itself
            code, content = code & 0xFFFF, tag[4 : 4 + (code >> 16)]
        else:
            content = self._read(size)
            self._read(min(-size % 8, self._end - self._element.position))
        if code not in _DTYPES:
            raise ValueError(f"it holds the unknown type code {code}")
        return code, np.frombuffer(content, order + _DTYPES[code])

    def _read(self, size: int) -> bytearray:
        self._check_room(size)
        return self._element.read(size)

    def _check_room(self, size: int) -> None:
        if size > self._end - self._element.position:
            raise ValueError("an array claims more bytes than it has")


class _StructEntry:
    kind = "struct"

    def __init__(self, fields: Iterator[tuple[str, Array]]) -> None:
        self._fields = fields

    def children(self) -> Iterator[tuple[str, Array]]:
        return self._fields


def text_rows(text: str, n_rows: int) -> str | list[str]:
    """Returns the characters of a char array, given column by column, as one row or several."""
    if n_rows <= 1 or not text:
        return text
    if n_rows > min(len(text), MAX_ARRAYS):
        raise ValueError("a text claims more rows than it has")
    return [text[row::n_rows].rstrip() for row in range(n_rows)]


class _Element:
    """The bytes of one variable. Memory grows with the bytes found, never with those claimed."""

    def __init__(self, stream: IO[bytes], size: int, *, compressed: bool) -> None:
        self._stream, self._left = stream, size
        self._inflater = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, size: int) -> bytearray:
        content = bytearray()
        while len(content) < size:
            block = self._next(min(size - len(content), _BLOCK))
            if not block:
                raise EOFError("it ends inside a variable")
            content += block
        self.position += size
        return content

    def finish(self) -> None:
        """Has zlib check its checksum. Some writers omit that, or pad the content."""
        if self._inflater:
            padding = 0
            while padding < _BLOCK and (block := self._next(_BLOCK)):
                padding += len(block)
            if padding and not self._inflater.eof:
                raise ValueError("a compressed variable does not end where it should")
        while self._left:
            self._raw(_BLOCK)

    def _next(self, size: int) -> bytes:
        if not self._inflater:
            return self._raw(size)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._raw(2**16)
            if (block := self._inflater.decompress(packed, size)) or not packed:
                return block
        return b""

    def _raw(self, size: int) -> bytes:
        size = min(size, self._left)
        block = self._stream.read(size)
        if len(block) < size:
            raise EOFError("it ends inside a variable")
        self._left -= size
        return block
