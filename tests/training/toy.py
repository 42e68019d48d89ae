"""A tiny network with batch norm and dropout, and data that it can learn."""

import dataclasses
import os

import jax
import numpy as np
from flax import nnx

from jaxeeg.models.context import INFERENCE
from jaxeeg.models.layers.basic import BatchNorm, Conv, Linear, dropout
from jaxeeg.training import Objective, TrainOptions, fit
from jaxeeg.training.engines.blueprint import take_apart

OBJECTIVE = Objective((2, 0))
# 21 examples make batches of 10, 10 and 1: none divides over 4 devices, and the last leaves
# three of them, or a whole process, with nothing but padding.
N_TRAIN = 21
OPTIONS = TrainOptions(epochs=3, batch_size=10, learning_rate=0.02, l2=0.01, schedule="cosine")
REPEATABLE = ("epoch", "step", "train_loss", "validation_loss", "validation_score")


class Net(nnx.Module):
    def __init__(self, seed=0, rate=0.3):
        rngs = nnx.Rngs(seed)
        self.conv = Conv(2, 6, 3, bias=False, rngs=rngs)
        self.bn = BatchNorm(6)
        self.fc = Linear(6, OBJECTIVE.n_outputs, rngs=rngs)
        self.rate = rate

    def __call__(self, x, context=INFERENCE):
        x = jax.nn.relu(self.bn(self.conv(x.transpose(0, 2, 3, 1)), context))
        return self.fc(dropout(x, self.rate, context).mean((1, 2)))


class Examples:
    """A source that remembers what was read from it."""

    def __init__(self, n, seed=0):
        rng = np.random.default_rng(seed)
        self.y = np.stack([np.arange(n) % 2, rng.uniform(size=n)], axis=1).astype(np.float32)
        self.x = rng.normal(size=(n, 2, 4, 4)).astype(np.float32) + 2 * self.y[:, :, None, None]
        self.reads = []

    def __len__(self):
        return len(self.x)

    def read(self, indices):
        self.reads.append(indices.tolist())
        return {"x": self.x[indices], "y": self.y[indices]}


def weights(model):
    _, params, stats = take_apart(model)
    return jax.device_get(params | stats)


def curves(result):
    return [[row[name] for name in REPEATABLE] for row in result.history]


def train(directory, *, seed=0, source=None, engine=None, **changes):
    """Returns the weights and the result of the standard small training."""
    model = Net(seed)
    result = fit(
        model,
        Examples(N_TRAIN) if source is None else source,
        Examples(13, seed=1),
        OBJECTIVE,
        dataclasses.replace(OPTIONS, **changes),
        directory=directory,
        seed=seed,
        engine=engine,
    )
    return weights(model), result


def signalling(engine, method, call, signum):
    """Returns a subclass of `engine` that signals this process on that `call` of `method`."""
    calls = iter(range(1, 10**6))

    def wrapper(self, *args):
        if next(calls) == call:
            os.kill(os.getpid(), signum)
        return getattr(engine, method)(self, *args)

    return type("Signalling", (engine,), {method: wrapper})


def assert_same(actual, expected, tolerance=0.0):
    assert sorted(actual) == sorted(expected)
    for name in expected:
        np.testing.assert_allclose(
            actual[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name
        )
