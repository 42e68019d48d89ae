"""The twins train as the Flax networks do, through the same loop."""

import numpy as np
import pytest
from flax import nnx

import jaxeeg.pytorch
from jaxeeg.errors import InputError
from jaxeeg.models import ContinuousCNN, ResNet, ScalingNet, to_state_dict
from jaxeeg.training import Interrupted, Objective, TrainOptions, fit
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine

pytest.importorskip("torch")

OBJECTIVE = Objective((3, 0))
NETWORKS = {
    "resnet": (ResNet, {"depth": 6, "width": 4}, (2, 40, 50)),
    "scalingnet": (ScalingNet, {"kernel_length": 9, "filters": (4, 3)}, (2, 50)),
    "continuous_cnn": (ContinuousCNN, {"grid": 2, "dropout": 0.0}, (2, 2, 2)),
}


def build(name, **options):
    network, usual, _ = NETWORKS[name]
    return network(n_chans=2, n_outputs=4, **usual | options, rngs=nnx.Rngs(0))


class Examples:
    def __init__(self, name, n, seed=0):
        rng = np.random.default_rng(seed)
        self.arrays = {
            "x": rng.standard_normal((n, *NETWORKS[name][2]), np.float32),
            "y": np.float32([rng.integers(3, size=n), rng.random(n)]).T,
        }
        if name == "scalingnet":
            self.arrays["lengths"] = rng.integers(10, 51, n, np.int32)

    def __len__(self):
        return len(self.arrays["x"])

    def read(self, indices):
        return {key: array[indices] for key, array in self.arrays.items()}

    def batch(self, n_real):
        index = np.where(np.arange(len(self)) < n_real, np.arange(len(self)), -1).astype(np.int32)
        return Batch(index=index, **self.arrays)


def assert_moved_alike(net, expected, start):
    """Compares each array's change, as a whole: Adam magnifies rounding in a gradient near zero."""
    net, expected, start = (to_state_dict(each) for each in (net, expected, start))
    for name in start.keys() - {name for name in start if name.endswith("tracked")}:
        distance = np.linalg.norm(expected[name] - start[name])
        assert np.linalg.norm(net[name] - expected[name]) < 2e-3 * distance, name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("resnet", {"l2": 0.1, "accumulate": 2}),
        ("scalingnet", {"l2": 0.01, "weight_decay": 0.5, "beta2": 0.9}),
        ("continuous_cnn", {"weight_decay": 0.5}),
    ],
)
def test_five_adam_steps(name, options):
    nets, losses = [build(name), build(name)], []
    for net, factory in zip(nets, (jaxeeg.pytorch.TorchEngine, JaxEngine), strict=True):
        engine = factory(net, OBJECTIVE, TrainOptions(**options), seed=0)
        batches = (Examples(name, 8, step).batch(n) for step, n in enumerate((8, 8, 5, 1, 8)))
        losses.append([float(engine.train_step(b, 1e-4, step)) for step, b in enumerate(batches)])
        engine.load_weights(engine.weights())
    np.testing.assert_allclose(*losses, rtol=1e-4)
    assert_moved_alike(*nets, start=build(name))


def test_fit_gives_the_same_history_and_leaves_the_weights_in_the_flax_model(tmp_path):
    train, validation = Examples("scalingnet", 19), Examples("scalingnet", 5, seed=1)
    options = TrainOptions(
        epochs=2, batch_size=8, l2=0.01, weight_decay=0.5, beta2=0.9, schedule="cosine"
    )
    nets, histories = [build("scalingnet"), build("scalingnet")], []
    for net, engine in zip(nets, (jaxeeg.pytorch.TorchEngine, JaxEngine), strict=True):
        directory = tmp_path / engine.__name__
        result = fit(
            net, train, validation, OBJECTIVE, options, directory=directory, seed=3, engine=engine
        )
        histories.append([(row["train_loss"], row["validation_loss"]) for row in result.history])
    np.testing.assert_allclose(*histories, rtol=1e-4)
    assert_moved_alike(*nets, start=build("scalingnet"))


@pytest.mark.parametrize(
    ("name", "options"), [("resnet", {}), ("continuous_cnn", {"dropout": 0.5})]
)
def test_a_resumed_fit_ends_exactly_as_an_unbroken_one(tmp_path, name, options):
    class Breaking(jaxeeg.pytorch.TorchEngine):
        def train_step(self, batch, learning_rate, step):
            if step == 2:
                raise Interrupted
            return super().train_step(batch, learning_rate, step)

    steps = []

    class Counting(jaxeeg.pytorch.TorchEngine):
        def train_step(self, batch, learning_rate, step):
            steps.append(step)
            return super().train_step(batch, learning_rate, step)

    def run(folder, engine):
        net, settings = build(name, **options), TrainOptions(epochs=1, batch_size=4)
        fit(
            net,
            Examples(name, 16),
            None,
            OBJECTIVE,
            settings,
            directory=tmp_path / folder,
            seed=1,
            engine=engine,
        )
        return to_state_dict(net)

    with pytest.raises(Interrupted):
        run("broken", Breaking)
    np.testing.assert_equal(run("broken", Counting), run("whole", jaxeeg.pytorch.TorchEngine))
    assert steps == [2, 3]


@pytest.mark.parametrize("name", NETWORKS)
def test_bfloat16_follows_the_flax_model(name):
    batch = Examples(name, 4).batch(4)
    engines = [
        jaxeeg.pytorch.TorchEngine(build(name, dtype=dtype), OBJECTIVE, TrainOptions(), seed=0)
        for dtype in ("float32", "bfloat16")
    ]
    full, half = (float(engine.train_step(batch, 1e-3, 0)) for engine in engines)
    assert half != full
    assert half == pytest.approx(full, rel=0.05)


def test_wrong_shapes_are_explained():
    net = build("resnet")
    with pytest.raises(InputError, match="Build it with n_outputs=2"):
        jaxeeg.pytorch.TorchEngine(net, Objective((2,)), TrainOptions(), seed=0)
    engine = jaxeeg.pytorch.TorchEngine(net, OBJECTIVE, TrainOptions(), seed=0)
    with pytest.raises(InputError, match="height, width"):
        engine.predict(Examples("scalingnet", 2).batch(2))
