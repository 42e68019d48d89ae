"""A user's PyTorch module, on the same folds and in the same loop as a Flax network."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxeeg.errors import blaming
from jaxeeg.experiment.learners.networks.network import NetworkLearner, probabilities
from jaxeeg.pytorch import modules
from jaxeeg.pytorch.engine import TorchEngine
from jaxeeg.training import TrainOptions
from jaxeeg.training.engines.interface import Batch

_log = logging.getLogger(__name__)


class TorchLearner(NetworkLearner):
    """Trains in one process on one device, whatever `train.framework` says."""

    multi_host = False

    @property
    def takes_lengths(self) -> bool:  # type: ignore[override]
        return modules.takes_lengths(self.architecture.outline)

    def reads(self, field: str) -> bool:
        return field == "model.dtype" or (
            super().reads(field) and field not in ("train.parallel", "train.together")
        )

    @functools.cached_property
    def has_batch_norm(self) -> bool:
        return bool(modules.batch_norms(self.architecture.outline))

    def function(self, network: Any) -> Callable[[Any, Any], Any]:
        options = TrainOptions(precision=self.settings.train.precision)
        engine = self._engine()(network, self.objective, options, seed=0)
        return lambda x, lengths: probabilities(
            self.objective, engine.predict(Batch(x, None, None, lengths))
        )

    def _rehearse(self, network: Any, options: TrainOptions) -> None:
        shape, rows = self.architecture.input_shape, 2 * options.accumulate
        x = np.random.default_rng(0).standard_normal((rows, *shape), np.float32)
        y = np.zeros((rows, len(self.problem.targets)), np.float32)
        with blaming(f"A training step of {self.name} on examples of shape {shape}"):
            engine = self._engine()(network, self.objective, options, seed=0)
            engine.train_step(Batch(x, y, np.arange(rows)), options.learning_rate, 0)
        with blaming(f"Saving {self.name}", "Keep only tensors in its state dict."):
            self._load(self.architecture.blank(), self._arrays(network))
        if self.settings.train.together > 1:
            _log.warning("%s is a PyTorch module, so its folds train one at a time.", self.name)

    def _load(
        self, network: Any, arrays: Mapping[str, np.ndarray], *, skip_head: bool = False
    ) -> None:
        modules.load(network, arrays, skip_head=skip_head)

    def _renormalised(self, network: Any, x: np.ndarray, lengths: np.ndarray | None) -> Any:
        return modules.with_batch_statistics(network, x, lengths)

    def _count(self, network: Any) -> int:
        return sum(parameter.numel() for parameter in network.parameters())

    def _arrays(self, network: Any) -> dict[str, np.ndarray]:
        return modules.arrays(network)

    def _engine(self) -> Any:
        return functools.partial(TorchEngine, dtype=self.settings.model.dtype)
