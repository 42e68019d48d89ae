"""Reads a pickled numeric array, or a dict of them, without running anything that the file names.

Even NumPy's own functions are not called with the file's arguments: the few allowed names map
to stand-ins that only take notes, and the arrays are built from checked notes afterwards.
"""

from __future__ import annotations

import io
import pickle
import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeeg.data.formats.sources import SourceFile, unreadable
from jaxeeg.errors import InputError

MAX_PICKLE_BYTES = 2**30
_MAX_OPERATIONS = 10_000  # a DEAP file takes about a hundred


class _RefusedError(Exception):
    pass


class _Notes:
    """The arguments and the state of a call that was not made."""

    def __init__(self, kind: str, arguments: tuple[Any, ...]) -> None:
        self.kind, self.arguments = kind, arguments
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Operations(dict[int, Callable[..., None]]):
    count = 0

    def __getitem__(self, code: int) -> Callable[..., None]:
        self.count += 1
        if self.count > _MAX_OPERATIONS:
            raise ValueError(f"it takes more than the limit of {_MAX_OPERATIONS:,} operations")
        if code not in self:
            raise ValueError(f"it holds the unexpected code {code}")
        return super().__getitem__(code)


# The Python unpickler, because the C one allocates whatever size or memo index a file claims.
class _Unpickler(pickle._Unpickler):
    stack: list[Any]
    read: Callable[[int], bytes]

    def __init__(self, content: bytes) -> None:
        # Python 2 strings stay bytes: they hold the samples.
        super().__init__(io.BytesIO(content), encoding="bytes")
        operations: Any = _Operations(self.dispatch)
        for code in pickle.FROZENSET + pickle.ADDITEMS + pickle.EXT1 + pickle.EXT2 + pickle.EXT4:
            del operations[code]
        for code in pickle.DICT + pickle.SETITEM + pickle.SETITEMS:
            operations[code] = _with_text_keys(self.dispatch[code], code == pickle.SETITEM[0])
        operations[pickle.BYTEARRAY8[0]] = self.dispatch[pickle.BINBYTES8[0]]
        vars(self)["dispatch"] = operations

    def find_class(self, module: str, name: str) -> Any:
        path = f"{module.replace('numpy._core', 'numpy.core')}.{name}"
        if path == "_codecs.encode":  # how Python 3 writes bytes in protocols 0 to 2
            return lambda text, encoding: str.encode(text, "latin-1")
        if path not in (
            "numpy.core.multiarray._reconstruct",
            "numpy.core.numeric._frombuffer",
            "numpy.dtype",
            "numpy.ndarray",
        ):
            raise _RefusedError(f"{module}.{name}"[:100])
        return lambda *arguments: _Notes(name, arguments)


def _with_text_keys(operation: Callable[..., None], single: bool) -> Callable[..., None]:
    """Hashing a tuple that holds itself many times over would take for ever."""

    def checked(unpickler: _Unpickler) -> None:
        keys = unpickler.stack[-2:-1] if single else unpickler.stack[::2]
        if not all(isinstance(key, str | bytes) for key in keys):
            raise ValueError("a dict has keys that are not text")
        operation(unpickler)

    return checked


def read_arrays(file: SourceFile, *names: str) -> list[np.ndarray]:
    """Returns the named arrays of a dict pickled by Python 2 or 3, in any protocol.

    Without names, the pickle must be one array.
    """
    with file.local() as path:
        if path.stat().st_size > MAX_PICKLE_BYTES:
            raise unreadable(file, f"it is larger than the limit of {MAX_PICKLE_BYTES >> 20} MiB")
        content = path.read_bytes()
    try:
        loaded = _Unpickler(content).load()
        if not names:
            return [_array(loaded)]
        entries = {_text(key): value for key, value in loaded.items()}
        if missing := [name for name in names if name not in entries]:
            raise ValueError(f"it has no entry {missing[0]!r}")
        return [_array(entries[name]) for name in names]
    except _RefusedError as error:
        raise InputError(
            f"{file} asks for {error.args[0]!r}, which is not allowed: a pickle may hold only "
            "numeric arrays. Nothing was run. Get the file from the data set's provider."
        ) from None
    except (EOFError, struct.error) as error:
        raise unreadable(file, "it ends too early") from error
    except (
        pickle.UnpicklingError,
        ArithmeticError,
        AssertionError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise unreadable(file, str(error)[:200]) from error


def _text(value: Any) -> str:
    return value if isinstance(value, str) else bytes.decode(value, "latin-1")


def _array(notes: Any) -> np.ndarray:
    if not isinstance(notes, _Notes):
        raise ValueError("an entry is not a NumPy array")
    axes = None
    if notes.kind == "_frombuffer":
        content, dtype, shape, order, *rest = notes.arguments
        fortran, axes = order == "F", rest[0] if rest else None
    else:
        shape, dtype, fortran, content = notes.state[-4:]
    code, byte_order = _text(dtype.arguments[0]), _text(dtype.state[1])
    if not re.fullmatch(r"[<>|=](f[248]|[iu][1248])", byte_order + code):
        raise ValueError(f"an array has the type {code[:20]!r}, and only numbers are allowed")
    if not all(isinstance(size, int) and size >= 0 for size in shape):
        raise ValueError("an array has impossible dimensions")
    array = np.frombuffer(content, byte_order + code).reshape(shape, order="F" if fortran else "C")
    return array if axes is None else array.transpose(axes)
