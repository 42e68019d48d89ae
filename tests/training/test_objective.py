import jax
import numpy as np
import optax
import pytest
from sklearn import metrics

from jaxeeg.errors import InputError
from jaxeeg.training import Objective, TrainOptions

RNG = np.random.default_rng(0)
OUTPUTS = RNG.normal(size=(40, 4)).astype(np.float32)
CLASSES, VALUES = RNG.choice(3, 40, p=[0.7, 0.2, 0.1]), RNG.uniform(size=(40, 2))


@pytest.mark.parametrize("scale", [1, 1000])
def test_losses_and_their_gradient_match_optax(scale):
    objective = Objective((0, 3))
    y, outputs = np.column_stack([VALUES[:, 0], CLASSES]).astype(np.float32), scale * OUTPUTS

    def expected(outputs):
        entropy = optax.softmax_cross_entropy_with_integer_labels(outputs[:, 1:], CLASSES)
        return (optax.squared_error(outputs[:, 0], y[:, 0]) + entropy) / 2

    def gradient(losses):
        return jax.jit(jax.grad(lambda outputs: losses(outputs).sum()))(outputs)

    np.testing.assert_allclose(objective.losses(outputs, y), jax.jit(expected)(outputs), rtol=1e-5)
    ours = gradient(lambda outputs: objective.losses(outputs, y))
    np.testing.assert_allclose(ours, gradient(expected), rtol=1e-5, atol=1e-6)


def test_scores_match_scikit_learn():
    accuracy = metrics.balanced_accuracy_score(CLASSES, OUTPUTS[:, :3].argmax(axis=1))
    assert Objective((3,)).score(OUTPUTS[:, :3], CLASSES[:, None]) == pytest.approx(accuracy)
    rmse = metrics.mean_squared_error(VALUES, OUTPUTS[:, :2]) ** 0.5
    assert Objective((0, 0)).score(OUTPUTS[:, :2], VALUES) == pytest.approx(rmse)
    assert Objective((3,)).higher_is_better
    assert not Objective((0, 0)).higher_is_better


@pytest.mark.parametrize("n_classes", [(), (1,), (2, -1)])
def test_impossible_targets_are_refused(n_classes):
    with pytest.raises(InputError, match="one entry a target"):
        Objective(n_classes)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("epochs", 0),
        ("batch_size", 2.5),
        ("learning_rate", float("nan")),
        ("l2", -1.0),
        ("beta2", 1.0),
        ("schedule", "cosin"),
        ("select", "best"),
        ("parallel", "pjit"),
        ("accumulate", 33),
        ("checkpoint_seconds", -1.0),
        ("keep_checkpoints", 0),
    ],
)
def test_a_wrong_option_is_named(name, value):
    with pytest.raises(InputError, match=rf"train\.{name} "):
        TrainOptions(**{name: value})
