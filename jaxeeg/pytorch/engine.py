"""Trains a Flax network's PyTorch twin inside the shared loop."""

from __future__ import annotations

import jax
import numpy as np
import torch
from torch.nn import functional

from jaxeeg.errors import InputError
from jaxeeg.models.network import Network
from jaxeeg.pytorch.convert import from_torch, load_arrays, to_torch
from jaxeeg.pytorch.weights import to_arrays
from jaxeeg.training.engines.interface import Arrays, Batch
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions


class TorchEngine:
    """Implements `Engine` on one device: the first CUDA GPU if there is one, else the CPU.

    `fit(model, ..., engine=TorchEngine)` starts from `model`'s weights, sees the batches that JAX
    would, and leaves the result in `model`. Dropout draws PyTorch's own masks.
    """

    n_devices = 1

    def __init__(
        self, model: Network, objective: Objective, options: TrainOptions, *, seed: int
    ) -> None:
        if jax.process_count() > 1:
            raise InputError("The PyTorch twins train in one process. Start only one, or use JAX.")
        self._model, self._objective, self._options, self._seed = model, objective, options, seed
        self._device = torch.device("cuda:0" if torch.cuda.is_available() else "cpu")
        self._twin = to_torch(model).to(self._device)
        if model.n_outputs != objective.n_outputs:
            raise InputError(
                f"The network has {model.n_outputs} outputs, but the targets need "
                f"{objective.n_outputs}. Build it with n_outputs={objective.n_outputs}."
            )
        self._optimizer = torch.optim.AdamW(
            self._twin.parameters(),
            betas=(0.9, options.beta2),
            weight_decay=options.weight_decay,
            fused=True,
        )
        # PyTorch would make these at the first step, too late for a checkpoint to be read.
        for parameter in self._twin.parameters():
            self._optimizer.state[parameter] = {
                "step": parameter.new_zeros(()),
                "exp_avg": torch.zeros_like(parameter),
                "exp_avg_sq": torch.zeros_like(parameter),
            }

    def train_step(self, batch: Batch, learning_rate: float, step: int) -> torch.Tensor:
        self._twin.train()
        self._optimizer.zero_grad()
        with torch.random.fork_rng(devices=[0] if self._device.type == "cuda" else []):
            torch.manual_seed(
                int(np.random.default_rng([self._seed % 2**32, step]).integers(2**63))
            )
            loss = self._add_gradients(batch)
        if self._options.l2:
            for parameter in self._twin.parameters():
                if parameter.grad is not None:
                    parameter.grad.add_(parameter.detach(), alpha=self._options.l2)
        self._optimizer.param_groups[0]["lr"] = float(learning_rate)
        self._optimizer.step()
        return loss

    def _add_gradients(self, batch: Batch) -> torch.Tensor:
        """Backpropagates and returns the mean loss. Padding is cut off, where JAX masks it."""
        n_real, n_parts = int(batch.mask.sum()), self._options.accumulate
        total = torch.zeros((), device=self._device)
        for part in range(min(n_parts, n_real)):
            rows = slice(part, n_real, n_parts)
            outputs = self._forward(batch, rows)
            loss = self._summed_loss(outputs, self._tensor(batch.y[rows])) / n_real
            loss.backward()
            total += loss.detach()
        return total

    def _summed_loss(self, outputs: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        targets = zip(self._objective.n_classes, self._objective.slices, y.T, strict=True)
        losses = [
            functional.cross_entropy(outputs[:, columns], truth.long(), reduction="sum")
            if n_classes
            else functional.mse_loss(outputs[:, columns.start], truth, reduction="sum")
            for n_classes, columns, truth in targets
        ]
        return torch.stack(losses).mean()

    def _forward(self, batch: Batch, rows: slice) -> torch.Tensor:
        self._model.check_shape(batch.x.shape)
        inputs = [self._tensor(batch.x[rows])]
        if batch.lengths is not None and self._model.axes == ("time",):
            inputs.append(self._tensor(batch.lengths[rows]))
        with torch.autocast(self._device.type, torch.bfloat16, self._model.dtype != np.float32):
            return self._twin(*inputs).float()

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.require(array, requirements=("C", "W"))).to(self._device)

    def predict(self, batch: Batch) -> np.ndarray:
        self._twin.eval()
        with torch.inference_mode():
            return self._forward(batch, slice(None)).numpy(force=True)

    def weights(self) -> Arrays:
        return to_arrays(self._twin.state_dict())

    def load_weights(self, weights: Arrays) -> None:
        load_arrays(self._twin, weights)
        from_torch(self._twin, self._model)

    def optimizer_state(self) -> Arrays:
        return to_arrays(self._optimizer_tensors())

    def load_optimizer_state(self, state: Arrays) -> None:
        # In place, since the fused step needs each moment laid out as its parameter is.
        for name, tensor in self._optimizer_tensors().items():
            tensor.copy_(torch.tensor(state[name]))

    def _optimizer_tensors(self) -> dict[str, torch.Tensor]:
        return {
            f"{kind}.{name}": tensor
            for name, parameter in self._twin.named_parameters()
            for kind, tensor in self._optimizer.state[parameter].items()
        }
