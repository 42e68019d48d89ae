"""The shipped front ends, by their names in `features.name`: a file each."""

from collections.abc import Callable
from typing import Any

from jaxeeg.experiment.features.shipped import (
    band_power,
    descriptors,
    differential_entropy,
    dwt,
    raw,
    rgb,
    scalogram,
    tangent,
)

FRONT_ENDS: dict[str, Callable[..., Any]] = {
    "raw": raw.raw,
    "scalogram": scalogram.scalogram,
    "rgb": rgb.rgb,
    "dwt": dwt.dwt,
    "band_power": band_power.band_power,
    "differential_entropy": differential_entropy.differential_entropy,
    "tangent": tangent.tangent,
    "descriptors": descriptors.descriptors,
}
