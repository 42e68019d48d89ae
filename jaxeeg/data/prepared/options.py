"""The options of a data set builder, and their checking."""

from __future__ import annotations

import dataclasses
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from jaxeeg.errors import InputError, did_you_mean

# Field metadata for an option that says where a file is. The file's content is keyed instead.
LOCATION = {"location": True}

_Options = TypeVar("_Options")


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The options of every data set that is read from files.

    Attributes:
        subjects: The subjects to prepare, by name or number ("s01", "01" or 1); empty for all.
    """

    subjects: tuple[str, ...] = ()

    def select(self, available: Iterable[str]) -> list[str]:
        """Returns those of the `available` subjects that were asked for, once each, in order."""
        names = list(dict.fromkeys(available))
        chosen = {_match_subject(wanted, names) for wanted in self.subjects}
        return [name for name in names if name in chosen or not chosen]


@dataclasses.dataclass(frozen=True, kw_only=True)
class StrictOptions(FileOptions):
    """The options of a data set in which NaN means damage, so that it is refused by default.

    Attributes:
        skip_invalid: Leave out the trials with NaN or infinite samples instead.
        keep_empty_channels: Keep a channel that is NaN throughout a trial, to be interpolated or
            passed over later. A run turns this on if it needs to and its config can do either.
    """

    skip_invalid: bool = False
    keep_empty_channels: bool = False


def _match_subject(wanted: str, names: list[str]) -> str:
    if wanted in names:
        return wanted
    number = rf"\D*0*{int(wanted)}" if wanted.isdecimal() else re.escape(wanted)
    matches = [name for name in names if re.fullmatch(number, name, re.IGNORECASE)]
    if len(matches) != 1:
        raise InputError(
            f"subjects names {wanted!r}, which is not one of the source's subjects. "
            f"Choose from: {', '.join(names)}."
        )
    return matches[0]


def parse_options(kind: type[_Options], given: Mapping[str, Any], dataset: str) -> _Options:
    """Builds the dataclass `kind`, giving each value the type of its field's default."""
    defaults = {field.name: field.default for field in _fields(kind)}
    for name in given:
        if name not in defaults:
            raise InputError(
                f"The data set {dataset} has no option {name!r}.{did_you_mean(name, defaults)} "
                f"Its options are: {', '.join(defaults)}."
            )
    return kind(**{name: _convert(name, value, defaults[name]) for name, value in given.items()})


def changed_options(options: Any) -> dict[str, Any]:
    """Returns those not at their default: a key that stays when a data set gains an option."""
    values = {field: getattr(options, field.name) for field in _fields(options)}
    return {field.name: value for field, value in values.items() if value != field.default}


def keyed_options(options: Any) -> dict[str, Any]:
    """Returns the changed options that the prepared data depend on."""
    places = {field.name for field in _fields(options) if field.metadata.get("location")}
    return {name: value for name, value in changed_options(options).items() if name not in places}


def _fields(options: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(options)


def _convert(name: str, value: Any, default: Any) -> Any:
    if value is None:
        return default
    if isinstance(default, tuple):
        items = value.split(",") if isinstance(value, str) else value
        items = items if isinstance(items, Iterable) else [items]
        return tuple(str(item).strip() for item in items if str(item).strip())
    accepted: dict[type, tuple[Any, str]] = {
        bool: (bool, "True or False"),
        int: (numbers.Integral, "a whole number"),
        float: (numbers.Real, "a number"),
        str: ((str, os.PathLike), "text"),
    }
    if type(default) not in accepted:
        return value
    types, description = accepted[type(default)]
    if not isinstance(value, types) or isinstance(value, bool) != isinstance(default, bool):
        raise InputError(f"The option {name} must be {description}, not {value!r}.")
    return type(default)(value)
