"""One training step, with Adam, against the PyTorch twin from the same weights."""

from __future__ import annotations

import functools
import itertools

import numpy as np
import torch
from torch._dynamo.exc import TorchDynamoException
from torch.nn import functional

from benchmarks.devices import PRECISION, TORCH_DEVICE, use_equal_precision
from benchmarks.harness import OURS, Call, Errors, Race, Unavailable
from benchmarks.networks import make_network
from jaxeeg.models.network import Network
from jaxeeg.pytorch import to_torch
from jaxeeg.training import Objective, TrainOptions
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine

_BATCH_SIZE = 16
_LEARNING_RATE = 1e-4


def scalingnet_race(tiny: bool) -> Race:
    """ScalingNet on whole trials of DEAP."""
    return _race("scalingnet", tiny)


def resnet_race(tiny: bool) -> Race:
    """ResNet-18 on 32 scalograms."""
    return _race("resnet", tiny)


def bfloat16_race(name: str, tiny: bool) -> Race:
    """Either of them in bfloat16, against PyTorch's autocast."""
    return _race(name, tiny, "bfloat16")


scalingnet_bfloat16_race = functools.partial(bfloat16_race, "scalingnet")
resnet_bfloat16_race = functools.partial(bfloat16_race, "resnet")


def _race(name: str, tiny: bool, dtype: str = "float32") -> Race:
    use_equal_precision()
    network, shape, title = make_network(name, tiny, dtype)
    # Without bfloat16 instructions, a CPU takes many seconds for an example under autocast.
    batch, autocast = (_BATCH_SIZE, False) if dtype == "float32" else (2, True)
    x = np.random.default_rng(0).standard_normal((batch, *shape), np.float32)
    y = np.arange(batch) % 2
    # The twins are made first, because our steps overwrite the network's arrays.
    eager, compiled = to_torch(network), to_torch(network)
    contenders = {
        OURS: lambda: jax_step(network, x, y),
        "PyTorch, channels_last": lambda: torch_step(
            eager, x, y, compiled=False, autocast=autocast
        ),
        "PyTorch, channels_last, compiled": lambda: torch_step(
            compiled, x, y, compiled=True, autocast=autocast
        ),
    }

    def compare(ours: float, theirs: float) -> Errors:
        return {"loss after one update": (abs(ours / theirs - 1), 5e-2 if autocast else 1e-3)}

    return Race(f"{title}, batch of {batch}, {dtype}", contenders, compare)


def jax_step(network: Network, x: np.ndarray, y: np.ndarray) -> Call:
    """Returns a call that makes one update on the batch and returns its loss."""
    engine = JaxEngine(
        network, Objective((2,)), TrainOptions(batch_size=len(x), precision=PRECISION), seed=0
    )
    batch = Batch(x, y[:, None].astype(np.float32), np.arange(len(x), dtype=np.int32))
    steps = itertools.count()
    return lambda: float(engine.train_step(batch, _LEARNING_RATE, next(steps)))


def torch_step(
    twin: torch.nn.Module, x: np.ndarray, y: np.ndarray, *, compiled: bool, autocast: bool = False
) -> Call:
    """As `jax_step`. The twins hold their weights channels last, and images come that way too."""
    twin.to(TORCH_DEVICE).train()
    layout = torch.channels_last if x.ndim == 4 else torch.contiguous_format
    inputs, labels = torch.from_numpy(x).contiguous(memory_format=layout), torch.from_numpy(y)
    optimizer = torch.optim.Adam(twin.parameters(), _LEARNING_RATE, fused=True)
    forward = torch.compile(twin) if compiled else twin

    def step() -> float:
        optimizer.zero_grad()
        try:
            with torch.autocast(TORCH_DEVICE.type, torch.bfloat16, autocast):
                outputs = forward(inputs.to(TORCH_DEVICE)).float()
        except TorchDynamoException as error:
            raise Unavailable(f"torch.compile failed: {str(error).splitlines()[0]}") from error
        loss = functional.cross_entropy(outputs, labels.to(TORCH_DEVICE))
        loss.backward()
        optimizer.step()
        return loss.item()

    return step
