"""Trains a PyTorch module, or a Flax network's twin, inside the shared loop."""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import torch

from jaxeeg.errors import InputError
from jaxeeg.models.network import Network
from jaxeeg.pytorch import modules
from jaxeeg.pytorch.convert import from_torch, to_torch
from jaxeeg.pytorch.recipe import TorchLoss, make_optimizer
from jaxeeg.training.devices.precision import describe_precision
from jaxeeg.training.engines.interface import Arrays, Batch
from jaxeeg.training.objective import PREDICTING, Objective
from jaxeeg.training.options import TrainOptions
from jaxeeg.training.recipe.augmentation import Augmentation


@functools.partial(jax.jit, static_argnums=0)
def _augment(augmentation: Augmentation, batch: Batch, seed: Any, step: Any) -> Batch:
    return augmentation(batch, jax.random.fold_in(jax.random.key(seed), step))


@contextlib.contextmanager
def multiplying(precision: str) -> Iterator[None]:
    """Rounds a GPU's products as JAX does. By itself PyTorch takes TF32 for convolutions alone."""
    cudnn: Any = torch.backends.cudnn
    kinds = (torch.backends.cuda.matmul, cudnn.conv, cudnn.rnn)
    before = [kind.fp32_precision for kind in kinds]
    try:
        for kind in kinds:
            kind.fp32_precision = (
                "tf32" if describe_precision(precision, "gpu") == "TF32" else "ieee"
            )
        yield
    finally:
        for kind, value in zip(kinds, before, strict=True):
            kind.fp32_precision = value


class TorchEngine:
    """Implements `Engine` on one device: the first CUDA GPU if there is one, else the CPU.

    `fit(model, ..., engine=TorchEngine)` starts from `model`'s weights, sees the batches that JAX
    would, and leaves the result in `model`. Dropout draws PyTorch's own masks.

    Args:
        model: A PyTorch module, or a Flax network that has a twin.
        objective: What its outputs mean.
        options: The optimiser's settings.
        seed: Fixes the dropout.
        dtype: "bfloat16" runs a PyTorch module under autocast. A twin follows its network.
    """

    n_devices = 1

    def __init__(
        self,
        model: Network | torch.nn.Module,
        objective: Objective,
        options: TrainOptions,
        *,
        seed: int,
        dtype: str = "float32",
    ) -> None:
        if jax.process_count() > 1:
            raise InputError("PyTorch trains in one process here. Start only one, or use JAX.")
        self._flax = None if isinstance(model, torch.nn.Module) else model
        self._device = torch.device("cuda:0" if torch.cuda.is_available() else "cpu")
        self._module = (model if isinstance(model, torch.nn.Module) else to_torch(model)).to(
            self._device
        )
        self._autocast = (dtype if self._flax is None else self._flax.dtype.name) == "bfloat16"
        if self._flax is not None and objective is not PREDICTING:
            objective.check_outputs(np.empty((0, self._flax.n_outputs)))
        self._loss, self._accumulate, self._seed = (
            TorchLoss.of(objective, options),
            options.accumulate,
            seed,
        )
        self._precision = options.precision
        self._augmentation = Augmentation.of(options.augment)
        trained = {name: p for name, p in self._module.named_parameters() if p.requires_grad}
        self._optimizer = make_optimizer(trained, options)

    def train_step(self, batch: Batch, learning_rate: float, step: int) -> torch.Tensor:
        if self._augmentation.strengths:  # in JAX, so that both frameworks see the same batches
            batch = jax.device_get(
                _augment(self._augmentation, batch, np.uint32(self._seed % 2**32), step)
            )
        self._module.train()
        self._module.zero_grad()
        with modules.seeded(self._seed, step), multiplying(self._precision):
            loss = self._add_gradients(batch)
        self._optimizer.step(learning_rate, loss)
        return loss

    def _add_gradients(self, batch: Batch) -> torch.Tensor:
        """Backpropagates and returns the mean loss. Padding is cut off, where JAX masks it."""
        n_real = int(batch.mask.sum())
        total = torch.zeros((), device=self._device)
        for part in range(min(self._accumulate, n_real)):
            rows = np.arange(part, n_real, self._accumulate)
            # PyTorch's batch norm refuses a lone row. Two copies of it have the same statistics.
            copies = 2 if len(rows) == 1 and self._flax is None else 1
            own = jax.tree.map(operator.itemgetter(rows.repeat(copies)), batch)
            targets = jax.tree.map(self._tensor, own._replace(x=None))
            losses = self._loss.of_batch(self._forward(own.x, own.lengths), targets)
            loss = losses.sum() / (n_real * copies)
            loss.backward()
            total += loss.detach()
        return total

    def losses(self, outputs: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Returns each example's loss, for validation."""
        return self._loss(*map(self._tensor, (outputs.astype(np.float32), y, weights))).numpy(
            force=True
        )

    def _forward(self, x: Any, lengths: np.ndarray | None) -> torch.Tensor:
        if self._flax is not None:
            self._flax.check_shape(x.shape)
        told = lengths is not None and modules.takes_lengths(self._module)
        with torch.autocast(self._device.type, torch.bfloat16, self._autocast):
            outputs = self._module(
                self._tensor(x), **({"lengths": self._tensor(lengths)} if told else {})
            )
        return outputs.float() if torch.is_tensor(outputs) else outputs

    def _tensor(self, array: np.ndarray | None) -> torch.Tensor | None:
        if array is None:
            return None
        return torch.from_numpy(np.require(array, requirements=("C", "W"))).to(self._device)

    def predict(self, batch: Batch) -> np.ndarray:
        self._module.eval()
        with torch.no_grad(), multiplying(self._precision):
            return self._forward(batch.x, batch.lengths).numpy(force=True)

    def weights(self) -> Arrays:
        return modules.arrays(self._module)

    def load_weights(self, weights: Arrays) -> None:
        modules.load(self._module, weights)
        if self._flax is not None:
            from_torch(self._module, self._flax)

    def optimizer_state(self) -> Arrays:
        return self._optimizer.state()

    def load_optimizer_state(self, state: Arrays) -> None:
        self._optimizer.load(state)
