"""A Flax network, or its PyTorch twin, trained end to end."""

from __future__ import annotations

import dataclasses
import functools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import safetensors.numpy
from flax import nnx

from jaxeeg._extras import import_extra
from jaxeeg.errors import blaming
from jaxeeg.experiment.features.normalisation import Scaler, standardise_examples
from jaxeeg.experiment.learners.base import DiskUse, Examples, FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.learners.networks.architecture import Architecture
from jaxeeg.experiment.learners.networks.initial_weights import initial_weights
from jaxeeg.experiment.run.donor import check_donor, keeps_head
from jaxeeg.experiment.run.workdir import WEIGHTS_FILE, read_arrays, write_arrays
from jaxeeg.models.networks import NETWORKS
from jaxeeg.models.state_dict import load_state_dict, to_state_dict
from jaxeeg.training import Objective, TrainOptions, fit, fit_together
from jaxeeg.training.devices.job import is_writer
from jaxeeg.training.devices.precision import multiplying
from jaxeeg.training.engines.batch_statistics import batch_norms, with_batch_statistics
from jaxeeg.training.engines.blueprint import Blueprint, take_apart
from jaxeeg.training.engines.interface import Front
from jaxeeg.training.engines.rehearsal import check_rebuilds, rehearse
from jaxeeg.training.recipe.losses import ClassWeights

_TRACEABLE = "It must take (batch, *that shape) under jax.jit, and return (batch, n_outputs)."
_log = logging.getLogger(__name__)


def network_learner(problem: Problem) -> NetworkLearner:
    """Returns the learner for the framework that the problem's network is written in."""
    architecture = Architecture(problem)
    if not architecture.is_torch:
        return NetworkLearner(problem, architecture)
    from jaxeeg.experiment.learners.networks.torch_network import (
        TorchLearner,  # It derives from this one.
    )

    return TorchLearner(problem, architecture)


class NetworkLearner(Learner):
    """Trains `model.name` and keeps the epoch that validation prefers."""

    multi_host = True
    averages_networks = True

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        super().__init__(problem)
        self.architecture = architecture
        self.objective = Objective(tuple(len(target.classes) for target in problem.targets))

    @property
    def name(self) -> str:
        return self.architecture.name

    @property
    def framework(self) -> str:
        """What computes its steps: "jax" or "pytorch"."""
        return "pytorch" if self.architecture.is_torch else self.settings.train.framework

    @property
    def networks(self) -> Mapping[str, NetworkLearner]:
        return {"": self}

    @property
    def takes_lengths(self) -> bool:  # type: ignore[override]
        return self._blueprint.takes_context

    def reads(self, field: str) -> bool:
        section, _, name = field.partition(".")
        if field in ("model.dtype", "model.remat"):
            return name in self.architecture.arguments
        return section in ("model", "train") and name not in ("depths", "layer")

    def check(self) -> None:
        check_donor(self.problem)
        options = self.options()
        options.learning_rate_at(0, options.epochs)
        if options.class_weights:
            ClassWeights.fit(
                options.class_weights, self.objective, np.zeros((1, len(self.problem.targets)))
            )
        self._rehearse(self.initial_network(seed=1), options)

    def disk_use(self, n_examples: int) -> DiskUse:
        weights, train = 4 * self._count(self.architecture.outline), self.settings.train
        # Each has the weights, the best weights and Adam's two moments; the last, only the best.
        last = 0 if train.discard_checkpoints else 1 + 4 * (train.keep_checkpoints - 1)
        return DiskUse((1 + last) * weights, 4 * (train.keep_checkpoints + 1) * weights)

    def options(self, epochs: int | None = None) -> TrainOptions:
        """Returns the loop's share of the `train` section, optionally for other `epochs`."""
        names = [field.name for field in dataclasses.fields(TrainOptions)]
        options = TrainOptions(**{name: getattr(self.settings.train, name) for name in names})
        return dataclasses.replace(options, epochs=epochs or options.epochs)

    def initial_network(self, seed: int) -> Any:
        """Builds the network, with the weights that `model.weights` asks for."""
        network = self.architecture.build(seed)
        if weights := initial_weights(self.settings.model.weights, self.architecture):
            self._load(network, weights, skip_head=not keeps_head(self.problem))
        if isinstance(network, nnx.Module) and nnx.graphdef(network) != self._graph:
            # Each has lambdas of its own, and would be compiled anew.
            return nnx.merge(self._graph, nnx.state(network))
        return network

    def fit(self, fold: FoldData) -> dict[str, Any]:
        network = self.initial_network(fold.seed)
        result = fit(
            network,
            *self._sources(fold),
            self.objective,
            self.options(fold.epochs),
            directory=fold.directory,
            seed=fold.seed,
            description=fold.name,
            engine=self._engine(),
        )
        return self._save(network, result, fold.directory)

    def fit_all(self, folds: Sequence[FoldData]) -> list[dict[str, Any]]:
        if len(folds) == 1 or self._engine():
            return super().fit_all(folds)
        networks = [self.initial_network(fold.seed) for fold in folds]
        trains, validations = zip(*map(self._sources, folds), strict=True)
        directories = [fold.directory for fold in folds]
        results = fit_together(
            networks,
            trains,
            validations,
            self.objective,
            self.options(),
            directories=directories,
            seeds=[fold.seed for fold in folds],
        )
        return [self._save(*each) for each in zip(networks, results, directories, strict=True)]

    def front(self, scaler: Scaler) -> Front:
        """Returns what a step must do to raw windows to get the network's input."""
        return Front(self._from_windows, vars(scaler))

    def _from_windows(self, scaler: Mapping[str, Any], windows: Any) -> Any:
        x = self.problem.front_end.function(windows).astype(jnp.float32)
        x = standardise_examples(x) if self.problem.scaling == "example" else Scaler(**scaler)(x)
        return self.architecture.arrange(x)

    def load_network(self, directory: Path) -> Any:
        """Returns the trained network that `fit` saved in `directory`."""
        network = self.architecture.blank()
        self._load(network, read_arrays(directory / WEIGHTS_FILE))
        return network

    def function(self, network: Any) -> Callable[[Any, Any], Any]:
        """Returns a network as a function from its input and lengths to `Predictor`'s outputs."""
        _, params, stats = take_apart(network)
        return functools.partial(
            _outputs, self._blueprint, self.objective, self.settings.train.precision, params | stats
        )

    def validation_model(self, fold: FoldData, scratch: Path) -> Predictor:
        return self.load(fold.directory)

    def load(self, directory: Path) -> Predictor:
        return self._predictor(self.load_network(directory))

    def _predictor(self, network: Any) -> Predictor:
        run = self.function(network)

        def with_statistics(x: np.ndarray, lengths: np.ndarray | None) -> Predictor:
            return self._predictor(
                self._renormalised(network, self.architecture.arrange(x), lengths)
            )

        def predict(x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
            # Two batch sizes at most are ever compiled: that of training, and one live window.
            live = self.problem.examples_per_window
            size = self.settings.train.batch_size if len(x) > live else live
            batches = np.resize(np.arange(len(x)), (-(-len(x) // size), size))
            x = self.architecture.arrange(x)
            outputs = [run(x[rows], None if lengths is None else lengths[rows]) for rows in batches]
            return np.concatenate(outputs)[: len(x)]

        return Predictor(predict, with_statistics=with_statistics if self.has_batch_norm else None)

    def _renormalised(self, network: Any, x: np.ndarray, lengths: np.ndarray | None) -> Any:
        with multiplying(self.settings.train.precision):
            return with_batch_statistics(network, self.architecture.outline, x, lengths)

    @functools.cached_property
    def has_batch_norm(self) -> bool:
        """Whether there are batch statistics that a new subject's could replace."""
        return bool(batch_norms(self.architecture.outline))

    @functools.cached_property
    def _blueprint(self) -> Blueprint:
        return take_apart(self.architecture.outline)[0]

    @functools.cached_property
    def _graph(self) -> nnx.GraphDef:
        return nnx.graphdef(self.architecture.outline)

    def _rehearse(self, network: Any, options: TrainOptions) -> None:
        """Refuses now what would fail in a step or in saving, and says what cannot be promised."""
        architecture, shape = self.architecture, self.architecture.input_shape
        with blaming(f"Tracing {self.name} on examples of shape {shape}", _TRACEABLE):
            cautions = rehearse(network, shape, self.objective, options)
        with blaming(f"Saving {self.name}", "Keep only arrays and numbers in its variables."):
            saved = to_state_dict(network)
            safetensors.numpy.save({name: a.ravel()[:1] for name, a in saved.items()})
            load_state_dict(architecture.blank(), saved)
        if self.settings.model.name not in NETWORKS:
            check_rebuilds(architecture.build(1), architecture.outline, shape)
        for caution in cautions:
            _log.warning("%s %s", self.name, caution)
        if engine := self._engine():
            engine(network, self.objective, options, seed=0)

    def _load(
        self, network: Any, arrays: Mapping[str, np.ndarray], *, skip_head: bool = False
    ) -> None:
        if skip_head and not hasattr(network, "head_name"):
            own, head = to_state_dict(network), self.architecture.head_arrays
            arrays = {**arrays, **{name: own[name] for name in head}}
        load_state_dict(network, arrays, skip_head=skip_head)

    def _arrays(self, network: Any) -> dict[str, np.ndarray]:
        return to_state_dict(network)

    def _save(self, network: Any, result: Any, directory: Path) -> dict[str, Any]:
        if is_writer():
            write_arrays(directory / WEIGHTS_FILE, self._arrays(network))
        return {
            "history": result.history,
            "best_epoch": result.best_epoch,
            "n_parameters": self._count(network),
        }

    def _count(self, network: Any) -> int:
        return sum(math.prod(np.shape(p)) for p in take_apart(network)[1].values())

    def _sources(self, fold: FoldData) -> tuple[Examples, Examples | None]:
        arrange, fetch = self.architecture.arrange, fold.seen.fetch
        seen = dataclasses.replace(fold.seen, fetch=lambda rows: arrange(fetch(rows)))
        if seen.fetch_raw:
            seen = dataclasses.replace(seen, fetch=seen.fetch_raw, front=self.front(seen.scaler))
        if fold.epochs or not fold.is_validation.any():
            return seen, None
        return seen[~fold.is_validation], seen[fold.is_validation]

    def _engine(self) -> Any:
        if self.framework == "jax":
            return None
        return import_extra("jaxeeg.pytorch.engine", "pytorch").TorchEngine


def probabilities(objective: Objective, outputs: Any) -> jax.Array:
    """Returns (examples, outputs): class probabilities or one value for each target in turn."""
    parts = [
        (outputs[:, columns].astype(jnp.float32), n)
        for columns, n in zip(objective.slices, objective.n_classes, strict=True)
    ]
    return jnp.concatenate([jax.nn.softmax(part) if n else part for part, n in parts], axis=1)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _outputs(
    blueprint: Blueprint, objective: Objective, precision: str, weights: Any, x: Any, lengths: Any
) -> jax.Array:
    with multiplying(precision):
        return probabilities(objective, blueprint.forward(weights, x, lengths))
