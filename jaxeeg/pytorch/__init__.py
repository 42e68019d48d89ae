"""PyTorch twins of the networks, and weight conversion. The only package that imports torch.

Names load on first use, so that reading a safetensors file needs no PyTorch.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxeeg._extras import import_extra

if TYPE_CHECKING:
    from jaxeeg.pytorch.continuous_cnn import ContinuousCNN
    from jaxeeg.pytorch.convert import from_torch, to_torch
    from jaxeeg.pytorch.engine import TorchEngine
    from jaxeeg.pytorch.resnet import ResNet
    from jaxeeg.pytorch.scalingnet import ScalingNet
    from jaxeeg.pytorch.scalogram import Scalogram
    from jaxeeg.pytorch.weights import download_weights, read_weights

__all__ = [
    "ContinuousCNN",
    "ResNet",
    "ScalingNet",
    "Scalogram",
    "TorchEngine",
    "download_weights",
    "from_torch",
    "read_weights",
    "to_torch",
]

_MODULES = {
    "ContinuousCNN": "continuous_cnn",
    "ResNet": "resnet",
    "ScalingNet": "scalingnet",
    "Scalogram": "scalogram",
    "TorchEngine": "engine",
    "download_weights": "weights",
    "from_torch": "convert",
    "read_weights": "weights",
    "to_torch": "convert",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_extra(f"{__name__}.{_MODULES[name]}", "pytorch"), name)
