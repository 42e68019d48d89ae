"""Stock Flax layers in the step, against the same layers in a plain Flax loop."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from jaxeeg.errors import InputError
from jaxeeg.experiment import run_experiment
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.study import Study
from jaxeeg.models import to_state_dict
from jaxeeg.training import Objective, TrainOptions, fit, fit_together, predict
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine
from tests.experiment.small import small_config
from tests.parts import own
from tests.training import toy

OBJECTIVE = Objective((2,))
SGD = {"optimizer": "sgd", "learning_rate": 0.1}


class Signals(toy.Examples):
    def read(self, indices):
        return {"x": self.x[indices].reshape(-1, 4, 8), "y": self.y[indices, :1]}


class OwnNorm(nnx.BatchNorm):
    def __call__(self, x):
        return 2 * super().__call__(x)


class Layouts(nnx.Module):
    """Batch norms with the examples first, second and merged with time, which is as long."""

    def __init__(self, rngs):
        self.first, self.merged = (nnx.BatchNorm(4, momentum=0.5, rngs=rngs) for _ in range(2))
        self.second = OwnNorm(4, momentum=0.5, rngs=rngs)
        self.head = nnx.Linear(4, 2, rngs=rngs)

    def __call__(self, x):
        x = jnp.tanh(self.first(x.swapaxes(1, 2)))
        x = jnp.tanh(self.second(x.swapaxes(0, 1))).swapaxes(0, 1)
        x = jnp.tanh(self.merged(x.reshape(-1, 4))).reshape(x.shape)
        self.sow(nnx.Intermediate, "maps", x)
        return self.head(x.mean(axis=1))


@pytest.mark.parametrize("way", ["jit", "pmap", "together"])
def test_padding_never_reaches_a_stock_batch_norm(way, tmp_path):
    source, ours, plain = Signals(5), Layouts(nnx.Rngs(0)), Layouts(nnx.Rngs(0))
    options = TrainOptions(
        epochs=1, batch_size=8, parallel="pmap" if way == "pmap" else "jit", **SGD
    )
    if way == "together":
        where = {"directories": [tmp_path / "a", tmp_path / "b"], "seeds": [0, 1]}
        fit_together(
            [ours, Layouts(nnx.Rngs(1))], [source] * 2, [None] * 2, OBJECTIVE, options, **where
        )
    else:
        fit(ours, source, None, OBJECTIVE, options, directory=tmp_path, seed=0)

    x, y = source.read(np.arange(5)).values()
    loss = optax.softmax_cross_entropy_with_integer_labels
    grads = nnx.jit(nnx.grad(lambda net: loss(net(x), y[:, 0].astype(int)).mean()))(plain)
    nnx.Optimizer(plain, optax.sgd(0.1), wrt=nnx.Param).update(plain, grads)
    nnx.pop(plain, nnx.Intermediate)
    toy.assert_same(to_state_dict(ours), to_state_dict(plain), 1e-5)

    plain.eval()
    np.testing.assert_allclose(
        predict(ours, source, 2), nnx.jit(lambda net: net(x))(plain), atol=1e-5
    )


class Told(nnx.Module):
    """Takes its mode and its random numbers as arguments."""

    def __init__(self):
        self.dropout, self.scale = nnx.Dropout(0.5), nnx.Param(1.0)

    def __call__(self, x, *, train, rngs):
        return (
            self.scale
            * self.dropout(x.reshape(len(x), -1), deterministic=not train, rngs=rngs)[:, :2]
        )


@pytest.mark.parametrize("build", [Told, lambda: own.dropping((4, 8), 2, nnx.Rngs(0))])
def test_dropout_changes_with_the_step_and_is_off_in_prediction(build):
    network, (x, y) = build(), Signals(16).read(np.arange(16)).values()
    engine = JaxEngine(network, OBJECTIVE, TrainOptions(**SGD), seed=0)
    batch = Batch(x, y, np.arange(16, dtype=np.int32))
    first, second, again = (float(engine.train_step(batch, 0.0, step)) for step in (0, 1, 0))
    assert first == again != second
    network.eval()
    expected = x.reshape(16, -1)[:, :2] if build is Told else network(x)
    np.testing.assert_allclose(engine.predict(batch), expected, atol=1e-6)


def test_networks_with_lambdas_of_their_own_train_together_as_alone(tmp_path):
    options, source = TrainOptions(epochs=2, batch_size=4, **SGD), Signals(6)
    alone, *together = (own.dropping((4, 8), 2, nnx.Rngs(seed)) for seed in (1, 0, 1))
    fit(alone, source, None, OBJECTIVE, options, directory=tmp_path, seed=1)
    where = {"directories": [tmp_path / "a", tmp_path / "b"], "seeds": [0, 1]}
    fit_together(together, [source] * 2, [None] * 2, OBJECTIVE, options, **where)
    toy.assert_same(to_state_dict(together[1]), to_state_dict(alone), 1e-5)


class Branching(own.Convolution):
    def __call__(self, x):
        return super().__call__(x if x.mean() > 0 else -x)


class Pair(own.Convolution):
    def __call__(self, x):
        return super().__call__(x), x


def projecting(n_chans, n_outputs, rngs):
    hidden = np.asarray(jax.random.normal(rngs(), (n_chans, n_outputs)))
    return nnx.Sequential(lambda x: x.std(-1) @ hidden, nnx.Linear(n_outputs, n_outputs, rngs=rngs))


class Counting(own.Convolution):
    def __init__(self, n_chans, n_outputs, rngs):
        super().__init__(n_chans, n_outputs, rngs)
        self.level = nnx.BatchStat(jnp.zeros(()))

    def __call__(self, x):
        self.level[...] = x.mean()
        return super().__call__(x)


def config(network, **more):
    return small_config(
        learner="network", features__name="raw", model__name=network, train__epochs=1, **more
    )


@pytest.mark.parametrize(
    ("network", "more", "message"),
    [
        (Branching, {}, r"Tracing Branching .*test_stock_layers.py, line \d+"),
        (Pair, {}, "gives a tuple"),
        (projecting, {}, "cannot be saved"),
        (lambda: 3, {}, "must be a Flax NNX module"),
        (own.Convolution, {"model__options__widht": 3}, "Did you mean 'width'"),
        (lambda depth: None, {}, "Set model.options.depth"),
        (own.Convolution, {"window__seconds": 0, "data__options__jitter": 0.4}, "unequal length"),
        (own.Convolution, {"train__optimizer": "adamm"}, "Did you mean 'adam'"),
        (own.Convolution, {"train__loss": lambda out, y: out.sum()}, "one loss an example"),
    ],
)
def test_what_cannot_train_or_be_saved_is_refused_before_any_work(network, more, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_experiment(config(network, **more), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("network", "caution"),
    [
        (own.dropping, "random numbers"),
        (Counting, "statistics of its own"),
        (own.Recurrent, None),
        (own.Normalised, None),
    ],
)
def test_a_promise_that_cannot_be_kept_is_named_at_the_start(network, caution, caplog):
    problem = Study(to_settings(config(network))).problem
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        make_learner(problem).check()
    assert [caution in message for message in caplog.messages] == [True] * bool(caution)
