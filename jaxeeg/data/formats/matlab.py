"""MATLAB files, v5 and v7.3 alike, read a part at a time."""

from __future__ import annotations

import contextlib
import itertools
import struct
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import lazy_loader
import numpy as np

from jaxeeg.data.formats import matlab5
from jaxeeg.data.formats.sources import SourceFile, unreadable
from jaxeeg.errors import InputError

if TYPE_CHECKING:
    import h5py
else:
    h5py = lazy_loader.load("h5py")

MAX_ARRAY_BYTES = 4 * 2**30
_MAX_DEPTH = 32
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_HDF5_VERSION = 0x0200
_DAMAGE = (ValueError, TypeError, LookupError, OverflowError, EOFError, struct.error, zlib.error)


@contextlib.contextmanager
def open_matlab(file: SourceFile) -> Iterator[Any]:
    """Yields the file as a node, for `load` or to walk.

    A node's `children()` yields (name, node) for variables, fields or cells. Walk them once, in
    order: a child can be read only until the next is asked for, and an unread one costs no memory.
    """
    try:
        with file.open() as stream:
            header = stream.read(128)
            order = _BYTE_ORDERS.get(header[126:])
            if not order:
                raise ValueError("it does not start as a MATLAB v5 or v7.3 file does")
            if struct.unpack(f"{order}H", header[124:126])[0] != _HDF5_VERSION:
                yield matlab5.File(stream, order)
                return
            with file.local() as path, h5py.File(path, "r", locking=False) as root:
                yield _Hdf5Node(root, _Budget())
    except InputError:
        raise
    except _DAMAGE as error:
        raise unreadable(file, error) from error


def load(node: Any, depth: int = 0) -> Any:
    """Reads a node: a struct as a dict, cells as a list, text as str, numbers in MATLAB's shape."""
    if depth > _MAX_DEPTH:
        raise ValueError(f"it is nested more than {_MAX_DEPTH} levels deep")
    if node.kind == "struct":
        return {name: load(child, depth + 1) for name, child in node.children()}
    if node.kind == "cell":
        return [load(child, depth + 1) for _, child in node.children()]
    return node.value()


def read_variables(file: SourceFile, *names: str) -> list[Any]:
    """Loads the named variables, all of which the file must hold."""
    with open_matlab(file) as root:
        found = {name: load(node) if name in names else None for name, node in root.children()}
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"{file} has no variable {missing[0]!r}; it holds: {', '.join(found)[:200] or 'none'}. "
            "Check that it is complete, and from the right release of the data set."
        )
    return [found[name] for name in names]


def numbers(value: Any, what: str) -> np.ndarray:
    """Returns a loaded value that must be a numeric array; `what` names it and its file."""
    if isinstance(value, list | str) and not value:
        return np.zeros((0, 0))
    if not isinstance(value, np.ndarray):
        raise InputError(f"{what} holds no real numbers. Check that it is the original file.")
    return value


class _Budget:
    """Bounds a file's work: references can repeat, and unwritten chunks take no disk space."""

    def __init__(self) -> None:
        self._arrays = self._bytes = 0

    def spend(self, n_bytes: int) -> None:
        self._arrays += 1
        self._bytes += n_bytes
        if n_bytes > MAX_ARRAY_BYTES or self._bytes > matlab5.MAX_FILE_BYTES:
            raise ValueError(
                f"it claims more than the limit of {MAX_ARRAY_BYTES >> 30} GiB an array "
                f"or {matlab5.MAX_FILE_BYTES >> 30} GiB in all"
            )
        if self._arrays > matlab5.MAX_ARRAYS:
            raise ValueError(f"it holds more than the limit of {matlab5.MAX_ARRAYS:,} arrays")


class _Hdf5Node:
    """A v7.3 value. HDF5 lists the axes in reverse, so its row order is MATLAB's column order."""

    def __init__(self, item: Any, budget: _Budget) -> None:
        self._item, self._budget = item, budget
        self._class = np.bytes_(item.attrs.get("MATLAB_class", b""))
        self._empty = bool(item.attrs.get("MATLAB_empty", 0))
        if isinstance(item, h5py.Group):
            budget.spend(0)
            self._members = _members(item)
            # The fields of a struct array are bare lists of references, with no class.
            bare = [_holds_references(m) and not m.attrs for m in self._members.values()]
            self.kind = "cell" if bare and all(bare) else "struct"
        elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
            budget.spend(item.nbytes)
            self.kind = "cell" if self._class in (b"cell", b"struct") else "value"
        else:
            raise ValueError("it refers to data outside itself")

    def children(self) -> Iterator[tuple[str, Any]]:
        if self.kind == "struct":
            yield from ((k, _Hdf5Node(item, self._budget)) for k, item in self._members.items())
        elif isinstance(self._item, h5py.Group):
            columns = [self._referents(member) for member in self._members.values()]
            for entry in zip(*columns, strict=True):
                yield "", _Fields(dict(zip(self._members, entry, strict=True)))
        elif self.kind == "cell" and not self._empty:
            yield from zip(itertools.repeat(""), self._referents(self._item))

    def value(self) -> Any:
        if self._empty:
            return "" if self._class == b"char" else np.zeros((0, 0))
        if self._item.dtype.kind not in "iuf":
            return None
        array = np.asarray(self._item[()])
        if self._class == b"char":
            return matlab5.text_rows("".join(map(chr, array.ravel().tolist())), len(array.T))
        return array.T

    def _referents(self, references: h5py.Dataset) -> Iterator[_Hdf5Node]:
        if not _holds_references(references) or references.size > matlab5.MAX_ARRAYS:
            raise ValueError(f"a cell array is malformed or over {matlab5.MAX_ARRAYS:,} cells")
        for reference in references[()].ravel():
            yield _Hdf5Node(references.file[reference], self._budget)


class _Fields:
    kind = "struct"

    def __init__(self, fields: dict[str, _Hdf5Node]) -> None:
        self.children = fields.items


def _members(group: h5py.Group) -> dict[str, Any]:
    names = [name for name in group if not str(name).startswith("#")]
    if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in names):
        raise ValueError("it refers to data outside itself")
    return {str(name): group[name] for name in names}


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None
