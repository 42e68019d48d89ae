"""A Flax network, or its PyTorch twin, trained end to end."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from jaxeeg._extras import import_extra
from jaxeeg.experiment.learners.base import Examples, FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.networks import architecture, initial_network
from jaxeeg.experiment.run.workdir import read_arrays, write_arrays
from jaxeeg.models.context import Context
from jaxeeg.models.network import Network
from jaxeeg.models.state_dict import load_state_dict, to_state_dict
from jaxeeg.training import Objective, TrainOptions, fit, fit_together
from jaxeeg.training.devices.distributed import is_writer

WEIGHTS_FILE = "weights.safetensors"


class NetworkLearner(Learner):
    """Trains `model.name` and keeps the epoch that validation prefers."""

    multi_host = True
    takes_lengths = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.architecture = architecture(problem)
        self.objective = Objective(tuple(len(target.classes) for target in problem.targets))

    def check(self) -> None:
        network = initial_network(self.problem, seed=0)
        example = jax.ShapeDtypeStruct((1, *self.problem.example_shape), jnp.float32)
        jax.eval_shape(lambda x: network(self.architecture.arrange(x)), example)
        if engine := self._engine():
            engine(network, self.objective, self.options(), seed=0)

    def options(self, epochs: int | None = None) -> TrainOptions:
        """Returns the loop's share of the `train` section, optionally for other `epochs`."""
        names = [field.name for field in dataclasses.fields(TrainOptions)]
        options = TrainOptions(**{name: getattr(self.settings.train, name) for name in names})
        return dataclasses.replace(options, epochs=epochs or options.epochs)

    def fit(self, fold: FoldData) -> dict[str, Any]:
        network = initial_network(self.problem, fold.seed)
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
        return _save(network, result, fold.directory)

    def fit_all(self, folds: Sequence[FoldData]) -> list[dict[str, Any]]:
        if len(folds) == 1:
            return [self.fit(folds[0])]
        networks = [initial_network(self.problem, fold.seed) for fold in folds]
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
        return [_save(*each) for each in zip(networks, results, directories, strict=True)]

    def load_network(self, directory: Path) -> Network:
        """Returns the trained network that `fit` saved in `directory`."""
        network = nnx.eval_shape(lambda: self.architecture.build(rngs=nnx.Rngs(0)))
        load_state_dict(network, read_arrays(directory / WEIGHTS_FILE))
        return network

    def load(self, directory: Path) -> Predictor:
        graph, state = nnx.split(self.load_network(directory))
        run = functools.partial(network_outputs, graph, self.objective, state)

        def predict(x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
            # Two batch sizes at most are ever compiled: that of training, and one live window.
            live = self.problem.examples_per_window
            size = self.settings.train.batch_size if len(x) > live else live
            batches = np.resize(np.arange(len(x)), (-(-len(x) // size), size))
            x = self.architecture.arrange(x)
            outputs = [run(x[rows], None if lengths is None else lengths[rows]) for rows in batches]
            return np.concatenate(outputs)[: len(x)]

        return Predictor(predict)

    def _sources(self, fold: FoldData) -> tuple[Examples, Examples | None]:
        arrange, fetch = self.architecture.arrange, fold.seen.fetch
        seen = dataclasses.replace(fold.seen, fetch=lambda rows: arrange(fetch(rows)))
        if fold.epochs or not fold.is_validation.any():
            return seen, None
        return seen[~fold.is_validation], seen[fold.is_validation]

    def _engine(self) -> Any:
        if self.settings.train.framework == "jax":
            return None
        return import_extra("jaxeeg.pytorch.engine", "pytorch").TorchEngine


@functools.partial(jax.jit, static_argnums=(0, 1))
def network_outputs(
    graph: nnx.GraphDef, objective: Objective, state: Any, x: jax.Array, lengths: jax.Array | None
) -> jax.Array:
    """Returns (examples, outputs): class probabilities or one value for each target in turn."""
    outputs = nnx.merge(graph, state)(x, Context(lengths=lengths))
    ends = np.cumsum([n_classes or 1 for n_classes in objective.n_classes])
    parts = zip(jnp.split(outputs, ends[:-1], axis=1), objective.n_classes, strict=True)
    return jnp.concatenate([jax.nn.softmax(part) if n else part for part, n in parts], axis=1)


def _save(network: Network, result: Any, directory: Path) -> dict[str, Any]:
    if is_writer():
        write_arrays(directory / WEIGHTS_FILE, to_state_dict(network))
    return {"history": result.history, "best_epoch": result.best_epoch}
