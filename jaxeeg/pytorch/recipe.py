"""A training's loss and optimiser for PyTorch's tensors, with the meaning that they have in JAX."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import torch
from torch.nn import functional

from jaxeeg.errors import InputError
from jaxeeg.pytorch.weights import to_arrays
from jaxeeg.training.engines.interface import Arrays
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions
from jaxeeg.training.recipe.losses import Loss
from jaxeeg.training.recipe.optimizers import Optimizer

Parameters = dict[str, torch.nn.Parameter]


class TorchLoss(Loss):
    """`Loss` on tensors. A user's function may be written for PyTorch or for JAX."""

    @classmethod
    def of(cls, objective: Objective, options: TrainOptions) -> Loss:
        loss, plain = super().of(objective, options), Loss.of(objective, options)
        if loss.function is None:
            return loss
        try:
            jax.eval_shape(
                plain, np.zeros((3, objective.n_outputs)), np.zeros((3, len(objective.n_classes)))
            )
        except InputError:  # It is for PyTorch; or it is wrong, which the first step will show.
            return loss
        return dataclasses.replace(loss, function=functools.partial(_InJax.apply, loss.function))

    def _usual(self, outputs: Any, truth: Any, n_classes: int) -> Any:
        if not n_classes:
            return super()._usual(outputs, truth, n_classes)
        return functional.cross_entropy(
            outputs, self._indices(truth), reduction="none", label_smoothing=self.smoothing
        )

    def _indices(self, truth: Any) -> Any:
        return truth[:, 0].long()


class _InJax(torch.autograd.Function):
    """A JAX function of outputs and targets, with its gradient."""

    @staticmethod
    def forward(
        ctx: Any, function: Callable[..., Any], outputs: torch.Tensor, truth: torch.Tensor
    ) -> torch.Tensor:
        targets = jax.numpy.asarray(truth.numpy(force=True))
        losses, ctx.pull_back = jax.vjp(
            lambda x: function(x, targets), outputs.float().numpy(force=True)
        )
        return torch.tensor(np.asarray(losses), device=outputs.device)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor, None]:
        (pulled,) = ctx.pull_back(gradients[0].numpy(force=True))
        return None, torch.tensor(np.asarray(pulled), device=gradients[0].device), None


def make_optimizer(parameters: Parameters, options: TrainOptions) -> FusedAdam | ThroughOptax:
    """Returns PyTorch's own Adam where the options ask for no more than that, and else Optax's."""
    parameters = Optimizer.of(options).trained(parameters)
    options = dataclasses.replace(options, freeze=())
    is_plain = options.optimizer == "adam" and not options.optimizer_options
    return (FusedAdam if is_plain else ThroughOptax)(parameters, options)


class FusedAdam:
    """`torch.optim.AdamW`."""

    def __init__(self, parameters: Parameters, options: TrainOptions) -> None:
        self._parameters, self._options = parameters, options
        self._adam = torch.optim.AdamW(
            parameters.values(),
            betas=(0.9, options.beta2),
            weight_decay=options.weight_decay,
            fused=True,
        )
        # PyTorch would make these at the first step, too late for a checkpoint to be read.
        for parameter in parameters.values():
            self._adam.state[parameter] = {
                "step": parameter.new_zeros(()),
                "exp_avg": torch.zeros_like(parameter),
                "exp_avg_sq": torch.zeros_like(parameter),
            }

    def step(self, rate: float, loss: torch.Tensor) -> None:
        """Updates the parameters by their gradients."""
        if self._options.clip:
            torch.nn.utils.clip_grad_norm_(self._parameters.values(), self._options.clip)
        if self._options.l2:
            for parameter in self._parameters.values():
                if parameter.grad is not None:
                    parameter.grad.add_(parameter.detach(), alpha=self._options.l2)
        self._adam.param_groups[0]["lr"] = float(rate)
        self._adam.step()

    def state(self) -> Arrays:
        """Returns copies of its arrays."""
        return to_arrays(self._tensors())

    def load(self, state: Arrays) -> None:
        """Restores them in place: the fused step needs each laid out as its parameter is."""
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.tensor(state[name]))

    def _tensors(self) -> dict[str, torch.Tensor]:
        return {
            f"{kind}.{name}": tensor
            for name, parameter in self._parameters.items()
            for kind, tensor in self._adam.state[parameter].items()
        }


class ThroughOptax:
    """Any Optax optimiser. Parameters and gradients pass through the host at every step."""

    def __init__(self, parameters: Parameters, options: TrainOptions) -> None:
        self._parameters, optimizer = parameters, Optimizer.of(options)
        self._state = optimizer.init(to_arrays(parameters), options.learning_rate)
        self._update = jax.jit(optimizer.update)

    def step(self, rate: float, loss: torch.Tensor) -> None:
        """Updates the parameters by their gradients."""
        grads = {
            k: torch.zeros_like(p) if p.grad is None else p.grad
            for k, p in self._parameters.items()
        }
        params, self._state = self._update(
            to_arrays(self._parameters),
            self._state,
            to_arrays(grads),
            np.float32(rate),
            value=np.float32(loss.item()),
        )
        with torch.no_grad():
            for name, parameter in self._parameters.items():
                if parameter.grad is not None:
                    parameter.copy_(torch.tensor(np.asarray(params[name])))

    def state(self) -> Arrays:
        """Returns copies of its arrays."""
        return jax.tree.map(np.array, self._state)

    def load(self, state: Arrays) -> None:
        """Restores them."""
        self._state = {name: state[name] for name in self._state}
