"""Weights that PyTorch wrote or that torchvision publishes, as NumPy arrays."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg._extras import import_extra
from jaxeeg._files import read_safetensors
from jaxeeg.errors import InputError, MissingFileError, check_choice
from jaxeeg.models.networks.imagenet import IMAGENET_NETWORKS

# Where training scripts commonly keep the state dict inside a checkpoint.
_WRAPPERS = ("state_dict", "model_state_dict", "model")


def read_weights(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Reads a state dict, for `load_state_dict`. No code in the file is ever run.

    Args:
        path: A .safetensors file, which needs no PyTorch, or a file from `torch.save` that holds a
            state dict, alone or under "state_dict", "model_state_dict" or "model".
    """
    path = Path(path).expanduser()
    if path.suffix.lower() == ".safetensors":
        return read_safetensors(path)
    if not path.is_file():
        raise MissingFileError(f"There is no weights file at {path}. Check the path.")
    torch = import_extra("torch", "pytorch")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # Damaged files raise many types, and the advice is always this.
        raise InputError(
            f"{path} is damaged, or holds more than tensors and so is not safe to load "
            f"({type(error).__name__}). Save it with torch.save(model.state_dict(), path)."
        ) from error
    if isinstance(content, Mapping):
        content = next((content[key] for key in _WRAPPERS if key in content), content)
    if not isinstance(content, Mapping) or not all(map(torch.is_tensor, content.values())):
        raise InputError(
            f"{path} holds no state dict. Save it with torch.save(model.state_dict(), path)."
        )
    return to_arrays(content)


def download_weights(name: str) -> dict[str, np.ndarray]:
    """Returns torchvision's ImageNet weights for one of `IMAGENET_NETWORKS`.

    torchvision downloads them once, checks their hash and keeps them under `$TORCH_HOME`.
    """
    check_choice("network", name, IMAGENET_NETWORKS)
    models = import_extra("torchvision.models", "imagenet")
    weights = models.get_model_weights(name).IMAGENET1K_V1
    try:
        tensors = weights.get_state_dict(progress=False, check_hash=True, weights_only=True)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"The ImageNet weights of {name} could not be downloaded ({error}). "
            f"Fetch {weights.url} on a machine that is online, and give that file's path."
        ) from error
    return to_arrays(tensors)


def to_arrays(tensors: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Copies tensors to the host, floating ones as float32 since NumPy has no bfloat16."""
    return {
        name: (tensor.float() if tensor.is_floating_point() else tensor).numpy(force=True).copy()
        for name, tensor in tensors.items()
    }
