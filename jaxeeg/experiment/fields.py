"""Between `ml_collections` configs, overrides given as text, and typed settings."""

from __future__ import annotations

import ast
import dataclasses
import math
import numbers
import os
import types
import typing
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from jaxeeg.data.preprocessing.chain import PRESETS, spell_out_preset
from jaxeeg.errors import InputError, check_choice, did_you_mean
from jaxeeg.experiment.config import Settings

Config: typing.TypeAlias = ConfigDict | Mapping[str, Any]

# What the `smoke` variants share: a few seconds of data, and the fewest folds.
SMOKE = {
    "data.name": "synthetic",
    "data.options": {"n_subjects": 4, "n_trials": 12, "seconds": 6.0},
    "split.folds": 2,
}

_OPTIONS, _PRESET = "data.options", "preprocess.preset"
_WORDS = {"true": True, "false": False, "none": None}
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def default_config() -> ConfigDict:
    """Returns every field at its default, locked so that a misspelt one fails."""
    return to_config(Settings())


def to_config(settings: Settings) -> ConfigDict:
    """Returns `settings` as a locked config."""
    fields = dataclasses.asdict(settings)
    options = fields["data"].pop("options")
    # Types are checked by `to_settings`, which has better messages and accepts lists for tuples.
    config = ConfigDict(type_safe=False, convert_dict=False)
    for name, value in fields.items():
        section = isinstance(value, dict)
        config[name] = ConfigDict(value, type_safe=False, convert_dict=False) if section else value
    config.data.options = options  # a plain dict, which stays open to any builder's options
    return config.lock()


def to_settings(config: Config) -> Settings:
    """Checks `config` and fills in the fields that it leaves out."""
    return _build(Settings, _as_dict(config), "")


def with_overrides(config: Config, overrides: Mapping[str, Any]) -> ConfigDict:
    """Returns a copy of `config` with dotted fields set, as in `{"train.epochs": 3}`.

    Values may be text, as typed on a command line. Naming another data set drops the options of
    the one before, and naming another preset drops its steps.
    """
    fields = dataclasses.asdict(to_settings(config))
    known = flatten(dataclasses.asdict(Settings())).keys() | {_OPTIONS}
    if overrides.get("data.name", fields["data"]["name"]) != fields["data"]["name"]:
        fields["data"]["options"] = {}
    preset = _scalar(overrides.get(_PRESET, fields["preprocess"]["preset"]), str, _PRESET)
    fields["preprocess"] = spell_out_preset(fields["preprocess"], preset)
    for path, value in overrides.items():
        section, _, name = path.rpartition(".")
        if section == _OPTIONS:
            options = _convert(fields["data"]["options"], dict[str, Any], _OPTIONS)
            fields["data"]["options"] = {**options, name: _literal(value)}
        elif path not in known:
            raise _unknown_field(path, known)
        elif path != _PRESET:
            (fields[section] if section else fields)[name] = value
    config = to_config(to_settings(fields))
    # Under its name, a preset would turn a step on again that an override turned off.
    if all(config.preprocess[step] for step in PRESETS.get(preset, ())):
        config.preprocess.preset = preset
    return config


def with_variant(
    config: Config, variant: str, variants: Mapping[str, Mapping[str, Any]]
) -> ConfigDict:
    """Returns `config` with the overrides of a variant, or of several with commas between."""
    names = [name for name in variant.split(",") if name]
    for name in names:
        check_choice("The config's variant", name, variants)
    return with_overrides(config, {k: v for name in names for k, v in variants[name].items()})


def flatten(fields: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Returns nested fields by their dotted names."""
    flat: dict[str, Any] = {}
    for name, value in fields.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return flat


def _unknown_field(path: str, known: typing.Iterable[str]) -> InputError:
    return InputError(
        f"The config has no field {path!r}.{did_you_mean(path, known)} "
        "`jaxeeg configs NAME` prints every field."
    )


def _as_dict(value: Any) -> Any:
    return value.to_dict() if isinstance(value, ConfigDict) else value


def _build(section: Any, fields: Any, prefix: str) -> Any:
    if not isinstance(fields, Mapping):
        raise InputError(f"{prefix.rstrip('.') or 'A config'} must hold fields, not {fields!r}.")
    hints = typing.get_type_hints(section)
    for name in fields.keys() - hints.keys():
        raise _unknown_field(f"{prefix}{name}", [f"{prefix}{known}" for known in hints])
    return section(**{k: _convert(_as_dict(v), hints[k], prefix + k) for k, v in fields.items()})


def _convert(value: Any, kind: Any, path: str) -> Any:
    if dataclasses.is_dataclass(kind):
        return _build(kind, value, f"{path}.")
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        return None if _literal(value) in (None, "") else _convert(value, arguments[0], path)
    if origin is tuple:
        return tuple(_scalar(item, arguments[0], path) for item in _items(value))
    if origin is dict:
        if not isinstance(options := _literal(value), Mapping):
            raise InputError(f"{path} is {value!r}; set each as --config.{path}.NAME=VALUE.")
        return dict(options)
    return _scalar(value, kind, path)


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
    parsed = _literal(value)
    if kind is bool and parsed in (True, False):
        return bool(parsed)
    number = isinstance(parsed, numbers.Real) and not isinstance(parsed, bool)
    if kind in (int, float) and number and math.isfinite(parsed) and kind(parsed) == parsed:
        return kind(parsed)
    raise InputError(f"{path} must be {_EXPECTED[kind]}, not {value!r}.")


def _literal(value: Any) -> Any:
    """Reads text as the Python literal that it spells, if it spells one."""
    if not isinstance(value, str):
        return value
    try:
        return _WORDS[value.lower()] if value.lower() in _WORDS else ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return value
