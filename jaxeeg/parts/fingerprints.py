"""Telling Python objects apart by their content, the same in every process."""

from __future__ import annotations

import dis
import functools
import hashlib
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg._files import digest

_METHODS = (staticmethod, classmethod, types.MethodType)


def fingerprint(value: Any) -> str:
    """Returns 16 hex digits that change with an object's state or with the user's code behind it.

    A function counts by its bytecode, defaults, closure and the globals that it names. Whatever
    an installed library defines counts by name.
    """
    return digest(_describe(value, {}))


def is_installed(module: str) -> bool:
    """Returns whether a loaded module belongs to Python, to jaxeeg or to an installed package."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if module.partition(".")[0] in ("jaxeeg", *sys.stdlib_module_names):
        return True
    return file is not None and any(map(Path(file).resolve().is_relative_to, _library_folders()))


@functools.cache
def _library_folders() -> list[Path]:
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    return [Path(folder).resolve() for folder in folders]


def _describe(value: Any, seen: dict[int, Any]) -> Any:
    if value is None or isinstance(value, bool | int | float | complex | str | bytes):
        return repr(value)
    if id(value) in seen:
        return "..."
    seen[id(value)] = value  # Held, so that no other object takes its id.
    try:
        return [_describe(item, seen) for item in _content(value)]
    finally:
        if isinstance(value, tuple | frozenset):  # Whether equal ones are shared is Python's whim.
            del seen[id(value)]


def _content(value: Any) -> Iterator[Any]:
    if isinstance(value, types.ModuleType):
        yield value.__name__
    elif isinstance(value, types.FunctionType):
        yield from _function(value)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_names, *value.co_consts)
    elif isinstance(value, type):
        yield value.__qualname__
        if is_installed(value.__module__):
            yield value.__module__
        else:
            own = {k: v for k, v in vars(value).items() if not k.startswith("_") or callable(v)}
            yield from (*value.__bases__, own)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, _METHODS):
        yield from (value.__func__, getattr(value, "__self__", None))
    elif isinstance(value, property):
        yield value.fget
    elif hasattr(value, "__wrapped__"):  # as by `jax.jit`
        yield value.__wrapped__
    elif isinstance(value, Mapping):
        yield from sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=repr)
    elif (content := _array_bytes(value)) is not None:
        yield from (tuple(value.shape), hashlib.sha256(content).hexdigest())
    elif state := getattr(value, "__dict__", None):
        yield from (type(value), state)
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _function(function: types.FunctionType) -> Iterator[Any]:
    yield function.__qualname__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # a name that was never bound
            yield None
    if is_installed(function.__module__ or ""):
        yield function.__module__
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    names = set(_global_names(function.__code__))
    yield {name: value for name, value in function.__globals__.items() if name in names}


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


def _array_bytes(value: Any) -> bytes | None:
    if not (hasattr(value, "shape") and hasattr(value, "__array__")):
        return None
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except TypeError:  # a random key, whose text shows its content
        return repr(value).encode()
    return repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
