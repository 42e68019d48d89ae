"""The network that a config names, and the arrangement of features that it takes."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from flax import nnx

from jaxeeg._extras import import_extra
from jaxeeg.data.recordings.montages import grid_positions
from jaxeeg.errors import InputError, check_choice
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.models.network import Network
from jaxeeg.models.networks.continuous_cnn import ContinuousCNN
from jaxeeg.models.networks.imagenet import IMAGENET_NETWORKS
from jaxeeg.models.networks.resnet import ResNet
from jaxeeg.models.networks.scalingnet import ScalingNet
from jaxeeg.models.state_dict import load_state_dict, read_safetensors

_WEIGHT_FILES = (".pth", ".safetensors")


@dataclasses.dataclass(frozen=True)
class Architecture:
    """A network that suits a problem.

    Attributes:
        build: Makes it with random weights; takes the keyword `rngs`.
        arrange: From a batch of features to the network's input, in NumPy or JAX.
    """

    build: Callable[..., Network]
    arrange: Callable[[Any], Any] = lambda x: x


def architecture(problem: Problem) -> Architecture:
    """Returns the problem's network, or says why its features do not suit it."""
    model = problem.settings.model
    check_choice("model.name", model.name, _ARCHITECTURES)
    found = _ARCHITECTURES[model.name](problem)
    n_outputs = sum(target.n_outputs for target in problem.targets)
    build = functools.partial(found.build, n_outputs=n_outputs, dtype=model.dtype)
    return dataclasses.replace(found, build=build)


def initial_network(problem: Problem, seed: int) -> Network:
    """Builds the network, with the weights that `model.weights` asks for and a new last layer."""
    model = problem.settings.model
    network = architecture(problem).build(rngs=nnx.Rngs(seed))
    if model.weights not in ("", "random"):
        load_state_dict(network, _read_weights(model.weights, model.name), skip_head=True)
    elif model.name in IMAGENET_NETWORKS and not model.weights:
        raise InputError(
            f"{model.name} is fine-tuned from ImageNet weights. Set model.weights to a torchvision "
            "file (.pth or .safetensors), to 'download', or to 'random' to do without."
        )
    return network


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


def _require(problem: Problem, holds: bool, needs: str) -> None:
    if not holds:
        settings = problem.settings
        raise InputError(
            f"{settings.model.name} cannot take {settings.features.name} features of shape "
            f"{problem.example_shape}. Set features.name to {needs}, or choose another model.name."
        )


def _resnet(problem: Problem) -> Architecture:
    model, shape = problem.settings.model, problem.example_shape
    _require(problem, len(shape) == 3, "scalogram or rgb")
    options = {name: getattr(model, name) for name in ("depth", "width", "head", "remat")}
    return Architecture(functools.partial(ResNet, n_chans=shape[0], **options))


def _scalingnet(problem: Problem) -> Architecture:
    model, shape = problem.settings.model, problem.example_shape
    _require(problem, len(shape) == 2, "raw")
    options = {n: getattr(model, n) for n in ("kernel_length", "filters", "front", "remat")}
    return Architecture(functools.partial(ScalingNet, n_chans=shape[0], **options))


def _continuous_cnn(problem: Problem) -> Architecture:
    shape, dropout = problem.example_shape, problem.settings.model.dropout
    _require(problem, len(shape) == 2, "dwt or band_power")
    side, rows, columns = grid_positions(problem.ch_names)
    # Indexing, unlike assignment, reads the same in NumPy and in JAX.
    channel_of_cell = np.zeros((side, side), int)
    occupied = np.zeros((1, 1, side, side), np.float32)
    channel_of_cell[rows, columns], occupied[0, 0, rows, columns] = range(len(rows)), 1
    return Architecture(
        functools.partial(ContinuousCNN, n_chans=math.prod(shape[1:]), grid=side, dropout=dropout),
        lambda x: x.swapaxes(1, 2)[:, :, channel_of_cell] * occupied,
    )


def _imagenet(problem: Problem) -> Architecture:
    _require(problem, problem.front_end.per_channel, "rgb")
    if problem.settings.features.normalise != "none":
        raise InputError("ImageNet networks scale colours themselves. Set features.normalise=none.")
    return Architecture(IMAGENET_NETWORKS[problem.settings.model.name].build)


_ARCHITECTURES = {
    "resnet": _resnet,
    "scalingnet": _scalingnet,
    "continuous_cnn": _continuous_cnn,
    **dict.fromkeys(IMAGENET_NETWORKS, _imagenet),
}
