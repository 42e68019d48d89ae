"""The network that a config names: building it, and arranging features as it takes them."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flax import nnx

from jaxeeg._extras import import_extra
from jaxeeg.data.recordings.montages import grid_positions
from jaxeeg.errors import InputError, blaming
from jaxeeg.experiment.flat_fields import part_options
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.models.network import Network
from jaxeeg.models.networks import NETWORKS
from jaxeeg.models.networks.imagenet import ImageNetSpec
from jaxeeg.models.state_dict import torch_shapes
from jaxeeg.parts.lookup import bind, find_part, is_torch_class, short_name


class Architecture:
    """The problem's network. The constructor says why, if its features do not suit it.

    Attributes:
        name: What to call it.
        pretrained: For a network that starts from ImageNet weights, what is known of those.
        is_built: Whether it was given as an object, with weights of its own.
        arrange: From a batch of features to the network's input, in NumPy or JAX.
        input_shape: The shape of one example after that.
        constructor: Its class or builder, with the arguments.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.settings.model
        part, self.name = find_part("model.name", model.name, NETWORKS), short_name(model.name)
        self.pretrained = part if isinstance(part, ImageNetSpec) else None
        self.is_built = isinstance(part, nnx.Module) or is_torch_class(type(part))
        if self.pretrained:
            self._check_images()
            part = self.pretrained.build
        elif self.is_built:
            part = functools.partial(_copy, part)
        self._kind = getattr(part, "func", part)
        facts = self._describe_input()
        facts |= {"n_outputs": problem.output_slices[-1].stop, "sfreq": problem.sfreq}
        facts |= {
            "ch_names": problem.ch_names,
            "dtype": model.dtype,
            "remat": model.remat,
            "rngs": None,
        }
        self.constructor = bind(
            part, facts, part_options(problem.settings, "model"), "model.options"
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """What the constructor is given, apart from `rngs`."""
        return {name: value for name, value in self.constructor.keywords.items() if name != "rngs"}

    def build(self, seed: int) -> Any:
        """Returns the network with new random weights."""
        rngs = {"rngs": nnx.Rngs(seed)} if "rngs" in self.constructor.keywords else {}
        with blaming(f"Building {self.name}", "Check model.options."):
            network = self.constructor(**rngs)
        if isinstance(network, nnx.Module):
            return network
        if not is_torch_class(type(network)):
            raise InputError(
                f"model.name gives a {type(network).__name__}. It must be a Flax NNX module, a "
                "PyTorch module, or a function that builds one."
            )
        # Only now is it known to draw on PyTorch's generator, which a seed must fix.
        modules = import_extra("jaxeeg.pytorch.modules", "pytorch")
        with blaming(f"Running {self.name} on examples of shape {self.input_shape}", self.remedy):
            return modules.build(lambda: self.constructor(**rngs), self.input_shape, seed)

    @functools.cached_property
    def outline(self) -> Any:
        """A network to look at, which may hold no weights."""
        return self.blank()

    def blank(self) -> Any:
        """Returns a network to load weights into. Those that we ship skip drawing their own."""
        is_ours = self._problem.settings.model.name in NETWORKS
        return nnx.eval_shape(lambda: self.build(0)) if is_ours else self.build(0)

    @functools.cached_property
    def head_arrays(self) -> list[str]:
        """The arrays of a Flax network whose shape follows from its number of outputs."""
        if "n_outputs" not in (arguments := self.constructor.keywords):
            return []
        changes = {"n_outputs": arguments["n_outputs"] + 1} | (
            {"rngs": nnx.Rngs(0)} if "rngs" in arguments else {}
        )
        wider = torch_shapes(self.constructor(**changes))
        return [
            name for name, shape in torch_shapes(self.outline).items() if wider.get(name) != shape
        ]

    @property
    def is_torch(self) -> bool:
        """Whether it is a PyTorch module."""
        return is_torch_class(type(self.outline))

    @property
    def remedy(self) -> str:
        """What to do when the features do not suit it."""
        inputs = getattr(self._kind, "inputs", "")
        suited = (
            f"Set features.name to {inputs}" if inputs else "Change features.name or window.seconds"
        )
        return f"{suited}, or choose another model.name."

    def _describe_input(self) -> dict[str, Any]:
        """Settles `arrange` and `input_shape`, and returns what a constructor may ask of them."""
        shape, facts = self._problem.example_shape, {}
        self.arrange: Callable[[Any], Any] = lambda x: x
        if getattr(self._kind, "on_grid", False):
            self._require(len(shape) == 2, self.remedy)
            facts["grid"], self.arrange = _on_grid(self._problem.ch_names)
            shape = (math.prod(shape[1:]), facts["grid"], facts["grid"])
        if isinstance(self._kind, type) and issubclass(self._kind, Network) and self._kind.inputs:
            self._require(len(shape) == 1 + len(self._kind.axes), self.remedy)
        self.input_shape = shape
        n_chans = shape[0] if len(shape) > 1 else len(self._problem.ch_names)
        return {"n_chans": n_chans, "n_times": shape[-1], "input_shape": shape, **facts}

    def _check_images(self) -> None:
        self._require(
            self._problem.front_end.per_channel,
            "Set features.name to rgb, or choose another model.name.",
        )
        if self._problem.settings.features.normalise != "none":
            raise InputError(
                "ImageNet networks scale colours themselves. Set features.normalise=none."
            )

    def _require(self, holds: bool, remedy: str) -> None:
        if not holds:
            features = short_name(self._problem.settings.features.name)
            raise InputError(
                f"{self.name} cannot take {features} features of shape "
                f"{self._problem.example_shape}. {remedy}"
            )


def _copy(network: Any) -> Any:
    """Every fold starts from the weights that a network was given with, and leaves those alone."""
    return nnx.clone(network) if isinstance(network, nnx.Module) else copy.deepcopy(network)


def _on_grid(ch_names: tuple[str, ...]) -> tuple[int, Callable[[Any], Any]]:
    side, rows, columns = grid_positions(ch_names)
    # Indexing, unlike assignment, reads the same in NumPy and in JAX.
    channel_of_cell = np.zeros((side, side), int)
    occupied = np.zeros((1, 1, side, side), np.float32)
    channel_of_cell[rows, columns], occupied[0, 0, rows, columns] = range(len(rows)), 1
    return side, lambda x: x.swapaxes(1, 2)[:, :, channel_of_cell] * occupied
