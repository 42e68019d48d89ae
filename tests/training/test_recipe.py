"""Optimisers, schedules and losses, against Optax, PyTorch and scikit-learn used plainly."""

import signal

import jax
import numpy as np
import optax
import pytest
import torch
from flax import nnx
from sklearn.utils.class_weight import compute_sample_weight

from jaxeeg.errors import InputError
from jaxeeg.pytorch import TorchEngine
from jaxeeg.training import Interrupted, Objective, TrainOptions, fit
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine
from jaxeeg.training.recipe.losses import ClassWeights, Loss
from jaxeeg.training.recipe.optimizers import OPTIMIZERS, Optimizer
from tests.training import toy

X = np.random.default_rng(0).standard_normal((12, 3), np.float32)
Y = np.float32([0] * 8 + [1] * 3 + [2])[:, None]
OBJECTIVE = Objective((3,))
cross_entropy = optax.softmax_cross_entropy_with_integer_labels


class Rows:
    def __len__(self):
        return len(X)

    def read(self, indices):
        return {"x": X[indices], "y": Y[indices]}


def linear():
    return nnx.Linear(3, 3, rngs=nnx.Rngs(0))


def trained(folder, network=None, validation=None, engine=None, **options):
    network = network or linear()
    options = TrainOptions(**{"epochs": 6, "batch_size": 12, "learning_rate": 0.1} | options)
    return network, fit(
        network, Rows(), validation, OBJECTIVE, options, directory=folder, seed=0, engine=engine
    )


WARM = optax.warmup_cosine_decay_schedule(0, 0.1, 2, 6)
DECAY = optax.exponential_decay(0.1, 6, 0.5)
RECIPES = {
    "nesterov": (
        {"optimizer": "sgd", "optimizer_options": {"momentum": 0.9, "nesterov": True}, "clip": 0.1},
        optax.chain(optax.clip_by_global_norm(0.1), optax.sgd(0.1, 0.9, True)),
    ),
    "adamw": (
        {
            "optimizer": "adamw",
            "weight_decay": 0.3,
            "beta2": 0.9,
            "warmup": 2,
            "schedule": "cosine",
        },
        optax.adamw(WARM, b2=0.9, weight_decay=0.3),
    ),
    "a schedule by name": (
        {
            "optimizer": "lion",
            "schedule": "exponential_decay",
            "schedule_options": {"decay_rate": 0.5},
        },
        optax.lion(DECAY),
    ),
    "a function": (
        {"optimizer": lambda learning_rate: optax.adagrad(float(learning_rate)), "schedule": DECAY},
        optax.adagrad(DECAY),
    ),
    "an object": ({"optimizer": optax.rmsprop(WARM)}, optax.rmsprop(WARM)),
    "a key in the state": (
        {"optimizer": "noisy_sgd", "optimizer_options": {"key": 1}},
        optax.noisy_sgd(0.1, key=1),
    ),
}


@pytest.mark.parametrize("name", RECIPES)
def test_training_equals_a_plain_optax_loop(name, tmp_path):
    options, transformation = RECIPES[name]
    plain = linear()
    optimizer = nnx.Optimizer(plain, transformation, wrt=nnx.Param)

    @nnx.jit
    def step(net, optimizer):
        optimizer.update(
            net, nnx.grad(lambda n: cross_entropy(n(X), Y[:, 0].astype(int)).mean())(net)
        )

    for _ in range(6):
        step(plain, optimizer)
    toy.assert_same(toy.weights(trained(tmp_path, **options)[0]), toy.weights(plain), 1e-5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_every_optimiser_of_optax_keeps_the_form_of_its_state(name):
    options = {"key": 0} if name == "noisy_sgd" else {}
    optimizer = Optimizer.of(TrainOptions(optimizer=name, optimizer_options=options))
    params = {"w": X}

    def step(state, rate):
        return optimizer.update(
            params, state, params, rate, value=rate, value_fn=lambda p: p["w"].sum()
        )

    state = jax.eval_shape(lambda: optimizer.init(params, 0.1))
    after = jax.eval_shape(step, state, np.float32(0.1))
    forms = [jax.tree.map(lambda a: (a.shape, a.dtype), tree) for tree in ((params, state), after)]
    assert forms[0] == forms[1]


def test_a_line_search_gets_the_loss(tmp_path):
    losses = [
        trained(tmp_path / o, optimizer=o, learning_rate=1.0)[1].history[-1]["train_loss"]
        for o in ("lbfgs", "sgd")
    ]
    assert losses[0] < losses[1] - 0.01


@pytest.mark.parametrize("weights", ["balanced", "1,2,5"])
def test_weights_and_smoothing_are_those_of_scikit_learn_and_pytorch(weights):
    y = Y[:, 0].astype(int)
    factors = compute_sample_weight("balanced" if weights == "balanced" else {0: 1, 1: 2, 2: 5}, y)
    each = torch.nn.functional.cross_entropy(
        torch.tensor(X), torch.tensor(y), reduction="none", label_smoothing=0.2
    )
    found = Loss(OBJECTIVE, smoothing=0.2)(X, Y, ClassWeights.fit(weights, OBJECTIVE, Y)(Y))
    np.testing.assert_allclose(found, each.numpy() * factors / factors.mean(), rtol=1e-5)


def torch_loss(outputs, y):
    return torch.nn.functional.multi_margin_loss(outputs, y, reduction="none")


def jax_loss(outputs, y):
    margins = 1 - jax.numpy.take_along_axis(outputs, y[:, None], axis=1) + outputs
    return (jax.nn.relu(margins).sum(axis=1) - 1) / 3


@pytest.mark.parametrize(
    ("options", "for_torch"),
    [
        ({"class_weights": "balanced", "label_smoothing": 0.1, "clip": 0.1, "warmup": 0.5}, {}),
        ({"optimizer": "sgd", "optimizer_options": {"momentum": 0.9}, "loss": jax_loss}, {}),
        ({"optimizer": "sgd", "loss": jax_loss, "accumulate": 2}, {"loss": torch_loss}),
    ],
)
def test_a_pytorch_module_follows_the_same_recipe(options, for_torch, tmp_path):
    module = torch.nn.Linear(3, 3)
    module.load_state_dict(
        {"weight": torch.tensor(np.array(linear().kernel[...]).T), "bias": torch.zeros(3)}
    )
    network, ours = trained(tmp_path / "jax", validation=Rows(), **options)
    _, theirs = trained(tmp_path / "torch", module, Rows(), TorchEngine, **options | for_torch)
    np.testing.assert_allclose(toy.curves(theirs), toy.curves(ours), rtol=1e-4)
    np.testing.assert_allclose(module.weight.detach().T, network.kernel[...], atol=1e-4)
    plain = trained(tmp_path / "plain", validation=Rows())[1]
    assert abs(ours.history[0]["train_loss"] - plain.history[0]["train_loss"]) > 0.01


def test_a_regression_loss_gets_columns():
    loss = Loss(Objective((0,)), function=optax.huber_loss)
    np.testing.assert_allclose(loss(np.float32([[0], [0]]), np.float32([[0.5], [3]])), [0.125, 2.5])


def test_early_stopping_keeps_the_best_epoch_and_stays_stopped(tmp_path):
    class Opposite(Rows):
        def read(self, indices):
            return {"x": X[indices], "y": 2 - Y[indices]}

    for _ in range(2):
        network, result = trained(
            tmp_path / "patient", validation=Opposite(), epochs=50, patience=3
        )
        assert len(result.history) == result.best_epoch + 3 < 50
    short, _ = trained(tmp_path / "short", epochs=result.best_epoch)
    toy.assert_same(toy.weights(network), toy.weights(short), 1e-6)


def test_another_optimiser_resumes_exactly_and_is_not_swapped(tmp_path):
    recipe = {"optimizer": "noisy_sgd", "optimizer_options": {"key": 1}}
    with pytest.raises(Interrupted):
        trained(
            tmp_path / "broken",
            engine=toy.signalling(JaxEngine, "train_step", 3, signal.SIGTERM),
            **recipe,
        )
    with pytest.raises(InputError, match="optimizer was noisy_sgd, now adam"):
        trained(tmp_path / "broken")
    toy.assert_same(
        *(toy.weights(trained(tmp_path / name, **recipe)[0]) for name in ("broken", "whole"))
    )


def test_a_network_may_project_its_parameters_after_each_update():
    class Bounded(nnx.Linear):
        def constrain(self):
            self.kernel[...] = self.kernel[...].clip(-0.1, 0.1)

    engine = JaxEngine(Bounded(3, 3, rngs=nnx.Rngs(0)), OBJECTIVE, TrainOptions(), seed=0)
    engine.train_step(Batch(X, Y, np.arange(12, dtype=np.int32)), 0.1, 0)
    assert np.abs(engine.weights()["kernel"]).max() == np.float32(0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer_options": {"momentum": 0.9}}, "adam has no option 'momentum'"),
        ({"optimizer": lambda: "sgd"}, "must give an Optax optimiser"),
        ({"schedule": "exponential_decay"}, "train.schedule_options.decay_rate"),
        ({"class_weights": "1,2"}, "each of the 3 classes"),
        ({"patience": 2, "select": "last"}, "train.select=last"),
    ],
)
def test_mistakes_name_their_field(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        trained(tmp_path, **options)
