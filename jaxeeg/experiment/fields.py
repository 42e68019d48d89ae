"""Between `ml_collections` configs, overrides given as text, and typed settings."""

from __future__ import annotations

import copy
import dataclasses
import operator
import typing
from collections.abc import Iterator, Mapping
from typing import Any

import yaml
from ml_collections import ConfigDict, FieldReference

from jaxeeg.data.preprocessing.chain import PRESETS, spell_out_preset
from jaxeeg.errors import check_choice
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.data_source import InMemory
from jaxeeg.experiment.values import (
    build_section,
    field_types,
    literal,
    part_slots,
    resolved,
    typed,
    unknown_field,
)
from jaxeeg.parts.references import Reference

Config: typing.TypeAlias = ConfigDict | Mapping[str, Any]

# What the `smoke` variants share: a few seconds of data, and the fewest folds.
SMOKE = {
    "data.name": "synthetic",
    "data.options": {"n_subjects": 4, "n_trials": 12, "seconds": 6.0},
    "split.folds": 2,
}

# The open fields, each with the field, if any, that names the part whose options it holds.
_OPTIONS = {
    "data.options": "data.name",
    "features.options": "features.name",
    "model.options": "model.name",
    "classical.options": "learner",
    "train.optimizer_options": "train.optimizer",
    "train.schedule_options": "train.schedule",
    "train.augment": "",
}
_PRESET, _SOURCE = "preprocess.preset", "data.source"


class Options(dict[str, Any]):
    """A part's options: open to any name in a locked config, as keys or as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


for _kind in (Reference, InMemory):  # A config prints itself as YAML.
    yaml.add_representer(_kind, lambda dumper, text: dumper.represent_str(str(text)))
yaml.add_representer(Options, lambda dumper, options: dumper.represent_dict(options))


def default_config() -> ConfigDict:
    """Returns every field at its default, locked so that a misspelt one fails."""
    return to_config(Settings())


def to_config(settings: Settings) -> ConfigDict:
    """Returns `settings` as a locked config."""
    # Types are checked by `to_settings`, which has better messages and accepts lists for tuples.
    config = ConfigDict(type_safe=False, convert_dict=False)
    for name, value in dataclasses.asdict(settings).items():
        nested = isinstance(value, dict)
        config[name] = ConfigDict(value, type_safe=False, convert_dict=False) if nested else value
    for path in _OPTIONS:
        section, _, name = path.partition(".")
        getattr(config, section)[name] = Options(config[path])
    return config.lock()


def to_settings(config: Config) -> Settings:
    """Checks `config` and fills in the fields that it leaves out."""
    settings = build_section(Settings, resolved(config), "")
    data = settings.data
    if isinstance(data.source, InMemory) and data.name != data.source.dataset_name:
        data = dataclasses.replace(data, name=data.source.dataset_name)
    return dataclasses.replace(settings, data=data)


def with_overrides(config: Config, overrides: Mapping[str, Any]) -> ConfigDict:
    """Returns a copy of `config` with dotted fields set, as in `{"train.epochs": 3}`.

    Values may be text, as typed on a command line. Fields that were tied to others with `get_ref`
    follow them. Naming another part drops the options of the one before, and naming another preset
    drops its steps.
    """
    links = _copy_links(config)
    for path in links.keys() & overrides.keys():
        links[path].set(typed(path, overrides[path]), type_safe=False)
    before = flatten(resolved(config))
    followers = {k: link.get() for k, link in links.items() if link.get() != before.get(k)}
    changed = _set_fields(to_settings(config), {**followers, **overrides})
    values = flatten(changed.to_dict())
    for path, link in links.items():
        if path in values and typed(path, link.get()) == values[path]:
            section, _, name = path.rpartition(".")
            (changed[section] if section else changed)[name] = link
    return changed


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


def references(settings: Settings) -> dict[str, Reference]:
    """Returns the parts that are the user's own, by their fields."""
    slots = part_slots(dataclasses.asdict(settings))
    return {path: fields[key] for path, fields, key in slots if isinstance(fields[key], Reference)}


def is_flag(path: str) -> bool:
    """Returns whether a field may be a boolean."""
    return path.rpartition(".")[0] in _OPTIONS or field_types().get(path, bool) is bool


def _set_fields(settings: Settings, overrides: Mapping[str, Any]) -> ConfigDict:
    fields = dataclasses.asdict(settings)
    if isinstance(source := typed(_SOURCE, overrides.get(_SOURCE)), InMemory):
        overrides = {**overrides, _SOURCE: source, "data.name": source.dataset_name}
    for options, part in _OPTIONS.items():
        if part in overrides and str(typed(part, overrides[part])) != operator.attrgetter(part)(
            settings
        ):
            section, _, name = options.partition(".")
            fields[section][name] = {}
    preset = typed(_PRESET, overrides.get(_PRESET, fields["preprocess"]["preset"]))
    fields["preprocess"] = spell_out_preset(fields["preprocess"], preset)
    for path, value in overrides.items():
        section, _, name = path.rpartition(".")
        if section in _OPTIONS:
            outer, _, inner = section.partition(".")
            fields[outer][inner] = {**typed(section, fields[outer][inner]), name: literal(value)}
        elif path not in field_types():
            raise unknown_field(path, field_types())
        elif path != _PRESET:
            (fields[section] if section else fields)[name] = value
    config = to_config(to_settings(fields))
    # Under its name, a preset would turn a step on again that an override turned off.
    if all(config.preprocess[step] for step in PRESETS.get(preset, ())):
        config.preprocess.preset = preset
    return config


def _copy_links(config: Config) -> dict[str, FieldReference]:
    """Returns copies of a config's `FieldReference`s by field, tied to each other as those are."""

    def links(fields: Any, prefix: str) -> Iterator[tuple[str, FieldReference]]:
        is_config = isinstance(fields, ConfigDict)
        for name, value in (
            fields.items(preserve_field_references=True) if is_config else fields.items()
        ):
            if isinstance(value, FieldReference):
                yield prefix + name, value
            elif isinstance(value, ConfigDict | Mapping):
                yield from links(value, f"{prefix}{name}.")

    return (
        copy.deepcopy(dict(links(config, ""))) if isinstance(config, ConfigDict | Mapping) else {}
    )
