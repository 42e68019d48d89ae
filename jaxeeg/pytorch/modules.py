"""Building, saving and loading any PyTorch module."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from jaxeeg.errors import InputError
from jaxeeg.parts.lookup import parameters
from jaxeeg.pytorch.weights import to_arrays


@contextlib.contextmanager
def seeded(*seeds: int) -> Iterator[None]:
    """Fixes PyTorch's random numbers inside the block, and leaves those outside it alone."""
    with torch.random.fork_rng(devices=[0] if torch.cuda.is_available() else []):
        torch.manual_seed(int(np.random.default_rng([s % 2**32 for s in seeds]).integers(2**63)))
        yield


def build(construct: Callable[[], nn.Module], shape: tuple[int, ...], seed: int) -> nn.Module:
    """Returns a module with the weights of `seed`, run once so that lazy layers have theirs."""
    with seeded(seed), torch.no_grad():
        module = construct().cpu().eval()
        module(torch.randn(2, *shape))
    return module


def takes_lengths(module: nn.Module) -> bool:
    """Returns whether the module can be told the valid samples of padded signals."""
    return "lengths" in parameters(module.forward)


def batch_norms(module: nn.Module) -> list[Any]:
    """Returns the layers that keep running statistics."""
    return [each for each in module.modules() if getattr(each, "track_running_stats", False)]


def with_batch_statistics(
    module: nn.Module, x: np.ndarray, lengths: np.ndarray | None
) -> nn.Module:
    """Returns a copy of `module` whose statistics are those of `x` as one training batch."""
    adapted, device = copy.deepcopy(module).train(), next(module.parameters()).device
    for layer in batch_norms(adapted):
        layer.momentum = 1.0
    rows = np.arange(max(len(x), 2)) % len(x)  # A batch norm refuses a lone row.
    told = {} if lengths is None else {"lengths": torch.tensor(lengths[rows], device=device)}
    with seeded(0), torch.no_grad():
        adapted(torch.tensor(x[rows], device=device), **told)
    return adapted


def arrays(module: nn.Module) -> dict[str, np.ndarray]:
    """Returns copies of a module's parameters and buffers."""
    return to_arrays(module.state_dict())


def load(module: nn.Module, arrays: Mapping[str, np.ndarray], *, skip_head: bool = False) -> None:
    """Loads NumPy arrays. With `skip_head`, the last layer that has parameters stays as it is."""
    own, tensors = module.state_dict(), {name: torch.tensor(a) for name, a in arrays.items()}
    if skip_head:
        head = [name for name, _ in module.named_parameters()][-1].rpartition(".")[0]
        tensors |= {name: own[name] for name in own if name.rpartition(".")[0] == head}
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(
            f"These weights do not fit this {type(module).__name__}. "
            f"{' '.join(str(error).split())[:400]} Use weights of the same architecture."
        ) from error
