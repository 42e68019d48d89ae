"""The config fields that are options of single parts. A new part has its options alone."""

from __future__ import annotations

from typing import Any

from jaxeeg.experiment.config import Settings

_WAVELET = ("wavelet", "gamma", "time_bandwidth", "voices", "freq_limits")

# By section and part: its fields. An option has its field's name, less a prefix of the part's name.
FLAT_FIELDS: dict[str, dict[str, tuple[str, ...]]] = {
    "features": {
        "scalogram": ("size", "scale", "exact", *_WAVELET),
        "rgb": ("size", *_WAVELET),
        "dwt": ("kinds", "dwt_wavelet", "dwt_level"),
    },
    "model": {
        "resnet": ("depth", "width", "head"),
        "scalingnet": ("kernel_length", "filters", "front"),
        "continuous_cnn": ("dropout",),
    },
    "classical": {"knn": ("neighbours",), "forest": ("trees",), "linear": ("C",)},
}


def part_options(settings: Settings, section: str) -> dict[str, Any]:
    """Returns the options of a section's part: its flat fields, and over them its `options`."""
    fields, part = getattr(settings, section), _part(settings, section)
    flat = FLAT_FIELDS[section].get(part, ())
    return {name.removeprefix(f"{part}_"): getattr(fields, name) for name in flat} | fields.options


def idle_flat_fields(settings: Settings) -> set[str]:
    """Returns the dotted names of the flat fields that reach no part of this config."""
    idle = set()
    for section, parts in FLAT_FIELDS.items():
        part, options = _part(settings, section), getattr(settings, section).options
        used = {n for n in parts.get(part, ()) if n.removeprefix(f"{part}_") not in options}
        idle |= {f"{section}.{n}" for names in parts.values() for n in names if n not in used}
    return idle


def _part(settings: Settings, section: str) -> str:
    return getattr(getattr(settings, section), "name", settings.learner)
