"""The weights that a network starts from."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from jaxeeg._extras import import_extra
from jaxeeg._files import read_safetensors
from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.networks.architecture import Architecture
from jaxeeg.experiment.run.donor import donor_file, fetched_weights

_WEIGHT_FILES = (".pth", ".safetensors")


def initial_weights(weights: str, architecture: Architecture) -> dict[str, np.ndarray] | None:
    """Returns the arrays that `model.weights` names, or None for random ones."""
    if architecture.pretrained and not weights:
        raise InputError(
            f"{architecture.name} is fine-tuned from ImageNet weights. Set model.weights to a "
            "torchvision file (.pth or .safetensors), to 'download', or to 'random' to do without."
        )
    if weights == "download":
        return import_extra("jaxeeg.pytorch.weights", "imagenet").download_weights(
            architecture.name
        )
    if (path := weights_file(weights, architecture.name)) is None:
        return None
    if path.suffix == ".safetensors":
        return read_safetensors(path)
    return import_extra("jaxeeg.pytorch.weights", "pytorch").read_weights(path)


def weights_file(weights: str, network: str) -> Path | None:
    """Returns the user's file that `model.weights` names, if it names one."""
    if weights in ("", "random", "download"):
        return None
    path = fetched_weights(weights)
    if not path.is_dir():
        return path
    if trained := donor_file(path):
        return trained
    # Such as torchvision's cache, which has resnet18-f37072fd.pth.
    found = [file for file in sorted(path.glob(f"{network}*")) if file.suffix in _WEIGHT_FILES]
    if len(found) != 1:
        raise InputError(
            f"{path} holds {len(found)} files named {network}*.pth or {network}*.safetensors. "
            "Leave exactly one there, or set model.weights to the file."
        )
    return found[0]
