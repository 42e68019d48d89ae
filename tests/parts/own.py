"""Parts as a stranger writes them. Nothing here knows of jaxeeg."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal
from flax import nnx
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline


class Convolution(nnx.Module):
    def __init__(self, n_chans, n_outputs, rngs, width=4):
        self.conv = nnx.Conv(n_chans, width, 5, rngs=rngs)
        self.head = nnx.Linear(width, n_outputs, rngs=rngs)

    def __call__(self, x):
        return self.head(jnp.abs(self.conv(x.swapaxes(1, 2))).mean(axis=1))


class Normalised(nnx.Module):
    def __init__(self, *, n_chans, n_outputs, rngs):
        self.conv = nnx.Conv(n_chans, 4, 5, use_bias=False, rngs=rngs)
        self.over_time, self.over_batch = (
            nnx.BatchNorm(4, momentum=0.5, rngs=rngs) for _ in range(2)
        )
        self.head = nnx.Linear(4, n_outputs, rngs=rngs)

    def __call__(self, x):
        maps = self.over_time(self.conv(x.swapaxes(1, 2)))
        return self.head(self.over_batch(jnp.abs(maps).mean(axis=1)))


def dense(input_shape, n_outputs, rngs):
    return nnx.Linear(input_shape[0], n_outputs, rngs=rngs)


def dropping(input_shape, n_outputs, rngs):
    return nnx.Sequential(
        lambda x: x.reshape(len(x), -1),
        nnx.Linear(int(np.prod(input_shape)), 8, kernel_init=nnx.initializers.normal(), rngs=rngs),
        nnx.Dropout(0.5, rngs=rngs),
        nnx.Linear(8, n_outputs, rngs=rngs),
    )


class Attention(nnx.Module):
    def __init__(self, n_chans, n_times, n_outputs, rngs):
        self.embed = nnx.Linear(n_times, 4, rngs=rngs)
        self.positions = jax.random.normal(rngs.params(), (n_chans, 4))  # a bare array
        self.attend = nnx.MultiHeadAttention(
            2, 4, dropout_rate=0.2, decode=False, use_bias=False, rngs=rngs
        )
        self.norm, self.head = nnx.LayerNorm(4, rngs=rngs), nnx.Linear(4, n_outputs, rngs=rngs)

    def __call__(self, x):
        tokens = self.embed(x) + self.positions
        return self.head(self.norm(tokens + self.attend(tokens)).mean(axis=1))


class Recurrent(nnx.Module):
    def __init__(self, n_chans, n_outputs, rngs):
        self.rnn = nnx.RNN(nnx.LSTMCell(n_chans, 3, rngs=rngs), rngs=rngs)
        self.head = nnx.Linear(3, n_outputs, rngs=rngs)

    def __call__(self, x):
        return self.head(self.rnn(x[..., ::16].swapaxes(1, 2))[:, -1])


def torch_network(n_chans, n_outputs):
    from torch import nn

    return nn.Sequential(
        nn.Conv1d(n_chans, 4, 5),
        nn.ReLU(),
        nn.AdaptiveAvgPool1d(1),
        nn.Flatten(),
        nn.BatchNorm1d(4),
        nn.Dropout(0.3),
        nn.LazyLinear(n_outputs),
    )


def log_variance(x, sfreq, floor=1e-6):
    return jnp.log(x.var(axis=-1) + floor)


def spectrum(x, sfreq):
    return np.log(scipy.signal.welch(x, sfreq, nperseg=16)[1])


class Halves(TransformerMixin, BaseEstimator):
    def fit(self, x, y):
        self.factor_ = 0.5
        return self

    def transform(self, x):
        return x * self.factor_


def classifier(C=1.0):
    return make_pipeline(Halves(), LogisticRegression(C=C))
