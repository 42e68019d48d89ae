"""The weights that a network starts from."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from jaxeeg._extras import import_extra
from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.architecture import Architecture
from jaxeeg.models.state_dict import read_safetensors

_WEIGHT_FILES = (".pth", ".safetensors")


def initial_weights(weights: str, architecture: Architecture) -> dict[str, np.ndarray] | None:
    """Returns the arrays that `model.weights` names, or None for random ones."""
    if architecture.pretrained and not weights:
        raise InputError(
            f"{architecture.name} is fine-tuned from ImageNet weights. Set model.weights to a "
            "torchvision file (.pth or .safetensors), to 'download', or to 'random' to do without."
        )
    return None if weights in ("", "random") else _read_weights(weights, architecture.name)


def _read_weights(weights: str, network: str) -> dict[str, np.ndarray]:
    if weights == "download":
        return import_extra("jaxeeg.pytorch.weights", "imagenet").download_weights(network)
    path = Path(weights).expanduser()
    if path.is_dir():  # such as torchvision's cache, which has resnet18-f37072fd.pth
        found = [file for file in sorted(path.glob(f"{network}*")) if file.suffix in _WEIGHT_FILES]
        if len(found) != 1:
            raise InputError(
                f"{path} holds {len(found)} files named {network}*.pth or {network}*.safetensors. "
                "Leave exactly one there, or set model.weights to the file."
            )
        path = found[0]
    if path.suffix == ".safetensors":
        return read_safetensors(path)
    return import_extra("jaxeeg.pytorch.weights", "pytorch").read_weights(path)
