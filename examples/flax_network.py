"""A Flax network of your own, from stock layers, tested on unseen subjects.

    jaxeeg train --config examples/flax_network.py --workdir runs/mine

This file is both the network and its config. Without --config.data.source=FOLDER, the eegmat
recordings are downloaded from PhysioNet.
"""

import jax
import jax.numpy as jnp
from flax import nnx
from ml_collections import ConfigDict

from jaxeeg.experiment import default_config


class PowerNet(nnx.Module):
    """Learned filters over channels and time, then the log of their power."""

    def __init__(self, n_chans: int, n_outputs: int, rngs: nnx.Rngs, width: int = 32) -> None:
        self.conv = nnx.Conv(n_chans, width, kernel_size=9, rngs=rngs)
        self.norm = nnx.BatchNorm(width, momentum=0.9, rngs=rngs)
        self.dropout = nnx.Dropout(0.5, rngs=rngs)
        self.head = nnx.Linear(width, n_outputs, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:  # (batch, channels, samples)
        power = jnp.square(self.conv(x.swapaxes(1, 2))).mean(axis=1)
        return self.head(self.dropout(self.norm(jnp.log(power + 1e-6))))


def get_config() -> ConfigDict:
    config = default_config()
    config.data.name = "eegmat"
    config.preprocess.resample = 128.0
    config.task.target = "task"
    config.window.seconds = 4.0

    config.model.name = PowerNet
    config.model.options.width = 32
    config.train.optimizer = "adamw"
    config.train.learning_rate = 3e-3
    config.train.schedule = "cosine"
    config.train.epochs = 12
    config.train.select = "score"
    return config
