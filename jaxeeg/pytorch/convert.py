"""From a Flax network to its PyTorch twin, and back."""

from __future__ import annotations

import torch
from torch import nn

from jaxeeg import models
from jaxeeg.errors import InputError
from jaxeeg.models.network import Network
from jaxeeg.models.state_dict import load_state_dict, to_state_dict
from jaxeeg.pytorch import modules
from jaxeeg.pytorch.continuous_cnn import ContinuousCNN
from jaxeeg.pytorch.resnet import ResNet
from jaxeeg.pytorch.scalingnet import ScalingNet
from jaxeeg.pytorch.weights import to_arrays


def to_torch(model: Network) -> nn.Module:
    """Returns the twin of a Flax network, with copies of its weights, in evaluation mode.

    Raises:
        InputError: The network is not a ResNet, a ScalingNet or a ContinuousCNN.
    """
    with torch.random.fork_rng(devices=[]):  # Building draws weights that are about to go.
        twin = _untrained_twin(model)
    modules.load(twin, to_state_dict(model))
    return twin.eval()


def from_torch(twin: nn.Module, model: Network) -> None:
    """Copies weights and batch statistics from a twin or a torchvision model into `model`."""
    load_state_dict(model, to_arrays(twin.state_dict()))


def _untrained_twin(model: Network) -> nn.Module:
    if isinstance(model, models.ResNet):
        return ResNet(
            n_chans=model.n_chans,
            n_outputs=model.n_outputs,
            depth=model.depth,
            width=model.width,
            head=model.head,
            normalize=model.normalize,
        )
    if isinstance(model, models.ScalingNet):
        return ScalingNet(
            n_chans=model.n_chans,
            n_outputs=model.n_outputs,
            kernel_length=model.kernel_length,
            filters=model.filters,
            front=model.front_name,
        )
    if isinstance(model, models.ContinuousCNN):
        return ContinuousCNN(
            n_chans=model.n_chans, n_outputs=model.n_outputs, grid=model.grid, dropout=model.dropout
        )
    raise InputError(
        f"{type(model).__name__} has no PyTorch twin; ResNet, ScalingNet and ContinuousCNN do. "
        "Choose one of those, or train it with JAX."
    )
