"""From values as people type or set them to the types of the config's fields."""

from __future__ import annotations

import ast
import dataclasses
import functools
import math
import numbers
import os
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict, FieldReference

from jaxeeg.errors import InputError, did_you_mean
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.data_source import InMemory
from jaxeeg.parts.lookup import PART_FIELDS, as_part

MEMBERS = "classical.options.members"  # those of a blend, each with dotted overrides
_WORDS = {"true": True, "false": False, "none": None}
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_type_hints = functools.cache(typing.get_type_hints)  # It compiles each annotation anew.


@functools.cache
def field_types() -> dict[str, Any]:
    """Returns the type of every field, by its dotted name."""
    kinds: dict[str, Any] = {}
    for name, kind in typing.get_type_hints(Settings).items():
        inner = typing.get_type_hints(kind) if dataclasses.is_dataclass(kind) else None
        kinds |= {f"{name}.{key}": each for key, each in inner.items()} if inner else {name: kind}
    return kinds


def typed(path: str, value: Any) -> Any:
    """Returns `value` in the type of the field `path`; for an option, what its text spells."""
    return _convert(value, field_types()[path], path) if path in field_types() else literal(value)


def part_slots(config: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Yields each place in nested dicts that names a part: dotted name, dict and key."""

    def inside(path: str) -> dict[str, Any]:
        fields: Any = config
        for step in filter(None, path.split(".")):
            fields = fields.get(step) if isinstance(fields, dict) else None
        return fields if isinstance(fields, dict) else {}

    for field in PART_FIELDS:
        section, _, name = field.rpartition(".")
        if name in inside(section):
            yield field, inside(section), name
        for member, overrides in inside(MEMBERS).items():
            if isinstance(overrides, dict) and field in overrides:
                yield f"{MEMBERS}.{member}.{field}", overrides, field


def unknown_field(path: str, known: typing.Iterable[str]) -> InputError:
    """Returns the error for a field that does not exist."""
    return InputError(
        f"The config has no field {path!r}.{did_you_mean(path, known)} "
        "`jaxeeg configs NAME` prints every field."
    )


def resolved(value: Any) -> Any:
    """Returns a config as nested dicts, with the present value of each `FieldReference`."""
    value = value.get() if isinstance(value, FieldReference) else value
    if isinstance(value, ConfigDict | Mapping):
        return {name: resolved(item) for name, item in value.items()}
    return value


def build_section(section: Any, fields: Any, prefix: str) -> Any:
    """Returns the dataclass `section` with `fields`, whose dotted names begin with `prefix`."""
    if not isinstance(fields, Mapping):
        raise InputError(f"{prefix.rstrip('.') or 'A config'} must hold fields, not {fields!r}.")
    hints = _type_hints(section)
    for name in fields.keys() - hints.keys():
        raise unknown_field(f"{prefix}{name}", [f"{prefix}{known}" for known in hints])
    return section(**{k: _convert(v, hints[k], prefix + k) for k, v in fields.items()})


def _convert(value: Any, kind: Any, path: str) -> Any:
    if dataclasses.is_dataclass(kind):
        return build_section(kind, value, f"{path}.")
    if path in PART_FIELDS:
        is_object = not (value is None or isinstance(value, str | numbers.Real))
        return as_part(value if is_object else _scalar(value, str, path))
    if path == "data.source" and not (
        value is None or isinstance(value, str | os.PathLike | numbers.Real)
    ):
        return InMemory.of(value)
    if path == "train.class_weights" and isinstance(value, list | tuple):
        return ",".join(map(str, value))
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        return None if literal(value) in (None, "") else _convert(value, arguments[0], path)
    if origin is tuple:
        return tuple(_scalar(item, arguments[0], path) for item in _items(value))
    if origin in (dict, Mapping):
        if not isinstance(options := literal(value), Mapping):
            raise InputError(f"{path} is {value!r}; set each as --config.{path}.NAME=VALUE.")
        # A data set's builder converts its own.
        return dict(options) if path == "data.options" else _plain(options, path)
    return _scalar(value, kind, path)


def _plain(value: Any, path: str) -> Any:
    """Returns an option as it will be after a trip through config.json, with tuples for lists."""
    value = value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        is_member = path.rpartition(".")[0] == MEMBERS
        return {
            name: typed(name, item)
            if is_member and name in PART_FIELDS
            else _plain(item, f"{path}.{name}")
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return tuple(_plain(item, path) for item in value)
    if (
        value is None
        or isinstance(value, str | int | os.PathLike)
        or (isinstance(value, float) and math.isfinite(value))
    ):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    raise InputError(
        f"{path} is {value!r}, which a work directory cannot record. Options are numbers, text, "
        "and lists or dicts of them by name; put anything else in a function that builds the part."
    )


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        items = (item.strip().strip("'\"") for item in value.strip().strip("()[]").split(","))
        return [item for item in items if item]
    if value is None:
        return []
    return list(value) if isinstance(value, typing.Iterable) else [value]


def _scalar(value: Any, kind: type, path: str) -> Any:
    if kind is str:
        if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
            return ",".join(value)
        if value is None or isinstance(value, str | os.PathLike):
            return os.fspath(value or "")
    parsed = literal(value)
    if kind is bool and parsed in (True, False):
        return bool(parsed)
    number = isinstance(parsed, numbers.Real) and not isinstance(parsed, bool)
    if kind in (int, float) and number and math.isfinite(parsed) and kind(parsed) == parsed:
        return kind(parsed)
    raise InputError(f"{path} must be {_EXPECTED[kind]}, not {value!r}.")


def literal(value: Any) -> Any:
    """Reads text as the Python literal that it spells, if it spells one."""
    if not isinstance(value, str):
        return value
    try:
        return _WORDS[value.lower()] if value.lower() in _WORDS else ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return value
