"""A fine-tuned image network, one of whose layers feeds a Gaussian SVM."""

from __future__ import annotations

import dataclasses
import functools
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxeeg.errors import InputError, check_choice
from jaxeeg.experiment.learners.base import DiskUse, FoldData, Predictor, Problem
from jaxeeg.experiment.learners.networks.network import (
    WEIGHTS_FILE,
    NetworkLearner,
    network_learner,
)
from jaxeeg.experiment.learners.search import Split
from jaxeeg.experiment.learners.svm import SvmLearner
from jaxeeg.experiment.learners.tabular import Encoder
from jaxeeg.models.network import ImageNetwork
from jaxeeg.models.networks.imagenet import IMAGENET_NETWORKS
from jaxeeg.training.devices.precision import multiplying

_NO_VALIDATION = (
    "network_svm chooses on validation data, and there is none. Raise split.validation, add data, "
    "or name one layer, one svm.C and one svm.gamma, with search.regions=0."
)


class NetworkSvmLearner(SvmLearner):
    """Trains the network, then chooses the layer, regions, C and gamma on the validation set."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._network = network_learner(problem)
        model, searched = self.settings.model, self.settings.search.layers
        outline, spec = self._network.architecture.outline, self._network.architecture.pretrained
        if not isinstance(outline, ImageNetwork):
            raise InputError(
                f"{self._network.name} has no named layers for an SVM to read. Set model.name to "
                f"resnet, {', '.join(IMAGENET_NETWORKS)}, or set learner=network."
            )
        default = spec.default_layer if spec else outline.layers[-1]
        if self.settings.adapt.batch_norm:
            raise InputError(
                "The SVM was fitted on the trained batch statistics. Set adapt.batch_norm=False."
            )
        self._layers = searched or (model.layer or default,)
        for layer in self._layers:
            check_choice("search.layers" if searched else "model.layer", layer, outline.layers)

    @property
    def name(self) -> str:
        return f"{self._network.name} + svm"

    @property
    def networks(self) -> Mapping[str, NetworkLearner]:
        return self._network.networks

    def reads(self, field: str) -> bool:
        return (
            field in ("model.layer", "search.layers")
            or super().reads(field)
            or self._network.reads(field)
        )

    def check(self) -> None:
        self._network.check()
        if not self.settings.split.validation and self._has_choices(len(self._layers)):
            raise InputError(_NO_VALIDATION)

    def disk_use(self, n_examples: int) -> DiskUse:
        return DiskUse.of([self._network.disk_use(n_examples), super().disk_use(n_examples)])

    @functools.cached_property
    def _width(self) -> int:
        graph, state = nnx.split(self._network.architecture.outline)
        x = jax.ShapeDtypeStruct((1, *self.problem.example_shape), np.float32)
        return max(_features.eval_shape(graph, layer, state, x).size for layer in self._layers)

    def fit(self, fold: FoldData) -> dict[str, Any]:
        training = self._network.fit(fold)
        return training | super().fit(fold)

    def validation_model(self, fold: FoldData, scratch: Path) -> Predictor:
        shutil.copy(fold.directory / WEIGHTS_FILE, scratch)
        self._fit(dataclasses.replace(fold, directory=scratch), np.flatnonzero(~fold.is_validation))
        return self.load(scratch)

    def _encoders(self, directory: Path) -> Mapping[str, Encoder]:
        graph, state = nnx.split(self._network.load_network(directory))

        def encode(layer: str, x: np.ndarray) -> np.ndarray:
            # Batches are padded to a power of two, so few sizes are ever compiled.
            size = min(self.settings.train.batch_size, 1 << (len(x) - 1).bit_length())
            batches = np.resize(np.arange(len(x)), (-(-len(x) // size), size))
            with multiplying(self.settings.train.precision):
                maps = [np.asarray(_features(graph, layer, state, x[rows])) for rows in batches]
            return np.concatenate(maps)[: len(x)]

        return {layer: functools.partial(encode, layer) for layer in self._layers}

    def _splits(self, fold: FoldData) -> list[Split]:
        """Inner folds would favour the layers that have memorised the training labels."""
        if not fold.is_validation.any():
            raise InputError(_NO_VALIDATION)
        return [(np.flatnonzero(~fold.is_validation), np.flatnonzero(fold.is_validation))]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _features(graph: nnx.GraphDef, layer: str, state: Any, x: jax.Array) -> jax.Array:
    return nnx.merge(graph, state).features(x, layer).reshape(len(x), -1)
