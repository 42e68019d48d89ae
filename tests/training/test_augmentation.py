"""Augmentation: what each transform keeps, Braindecode's forms of them, and its seeding."""

import signal
import types

import jax
import numpy as np
import pytest
import torch

from benchmarks import oracles
from jaxeeg.errors import InputError
from jaxeeg.pytorch import TorchEngine
from jaxeeg.training import Interrupted, Objective
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.jax_engine import JaxEngine
from jaxeeg.training.recipe import augmentation
from jaxeeg.training.recipe.augmentation import Augmentation
from jaxeeg.training.recipe.losses import Loss
from tests.training import toy

KEY = jax.random.key(3)
X = np.random.default_rng(0).standard_normal((6, 40, 128), np.float32)
BATCH = Batch(X, np.float32([[0], [1], [1], [0], [1], [1]]), np.int32([7, 3, 9, 4, 0, -1]))
EVERY = {
    "noise": 0.1,
    "shift": 0.3,
    "mask": 0.2,
    "channel_dropout": 0.2,
    "surrogate": 0.5,
    "mixup": 0.4,
}


def changed(batch=BATCH, key=KEY, **strengths):
    return jax.jit(Augmentation.of(strengths))(batch, key)


def test_each_transform_does_what_it_says():
    assert (changed(noise=0.3).x - X).std() == pytest.approx(0.3, rel=0.02)
    dropped = (np.asarray(changed(channel_dropout=0.25).x) == 0).all(axis=-1)
    assert dropped.mean() == pytest.approx(0.25, abs=0.08)
    faded = np.abs(changed(mask=0.25).x / X) < 0.5
    assert (np.abs(faded.sum(axis=-1) - 32) <= 1).all()
    shifts = [
        [s for s in range(-64, 64) if np.array_equal(np.roll(a, s, -1), b)]
        for a, b in zip(X, changed(shift=0.1).x, strict=True)
    ]
    assert np.abs(shifts).max() <= 13 and len(np.unique(shifts)) > 2
    other = np.asarray(changed(surrogate=1).x)
    np.testing.assert_allclose(other @ other.swapaxes(1, 2), X @ X.swapaxes(1, 2), atol=1e-3)
    assert abs(np.corrcoef(other.ravel(), X.ravel())[0, 1]) < 0.2


def test_mixup_mixes_real_examples_and_their_losses_alike():
    batch = changed(mixup=1.0)
    share, partners = np.asarray(batch.mixed.share), [1, 2, 3, 4, 0]
    np.testing.assert_allclose(
        batch.x[:5],
        share[:5, None, None] * X[:5] + (1 - share[:5, None, None]) * X[partners],
        atol=1e-6,
    )
    labels = np.eye(2)[BATCH.y[:, 0].astype(int)]
    soft = share[:5, None] * labels[:5] + (1 - share[:5, None]) * labels[partners]
    expected = torch.nn.functional.cross_entropy(
        torch.tensor(X[:5, 0, :2]), torch.tensor(soft), reduction="none"
    )
    np.testing.assert_allclose(
        Loss(Objective((2,))).of_batch(X[:, 0, :2], batch)[:5], expected, rtol=1e-5
    )


def test_draws_follow_the_step_and_the_example_and_not_its_place():
    strengths = EVERY | {"mixup": 0}
    first = changed(**strengths).x
    np.testing.assert_allclose(
        changed(jax.tree.map(lambda a: a[::-1], BATCH), **strengths).x[::-1], first, atol=1e-6
    )
    assert not np.allclose(changed(key=jax.random.key(4), **strengths).x, first)


def test_mixup_is_the_same_when_a_batch_is_spread_over_devices():
    halves = jax.tree.map(lambda a: a.reshape(2, 3, *a.shape[1:]), BATCH)
    spread = jax.vmap(lambda b: Augmentation.of({"mixup": 1.0})(b, KEY, "data"), axis_name="data")(
        halves
    )
    np.testing.assert_allclose(spread.x.reshape(X.shape), changed(mixup=1.0).x, atol=1e-6)


def test_an_augmented_training_resumes_exactly(tmp_path):
    with pytest.raises(Interrupted):
        toy.train(
            tmp_path / "broken",
            engine=toy.signalling(JaxEngine, "train_step", 4, signal.SIGTERM),
            augment=EVERY,
        )
    (resumed, _), (whole, result) = (
        toy.train(tmp_path / name, augment=EVERY) for name in ("broken", "whole")
    )
    toy.assert_same(resumed, whole)
    assert toy.curves(result) != toy.curves(toy.train(tmp_path / "plain")[1])


def test_pytorch_sees_the_same_batches_and_freezes_the_same_layers(tmp_path):
    from tests.training.test_recipe import linear, trained

    module = torch.nn.Linear(3, 3)
    module.load_state_dict(
        {"weight": torch.tensor(np.array(linear().kernel[...]).T), "bias": torch.zeros(3)}
    )
    options = {
        "augment": {"noise": 0.5, "mixup": 0.4},
        "freeze": ("bias",),
        "weight_decay": 0.1,
        "batch_size": 5,
    }
    network, _ = trained(tmp_path / "jax", **options)
    trained(tmp_path / "torch", module, engine=TorchEngine, **options)
    np.testing.assert_allclose(module.weight.detach().T, network.kernel[...], atol=1e-4)
    assert not network.bias[...].any() and not module.bias.any()


@pytest.mark.parametrize(
    ("strengths", "message"), [({"nois": 1}, "Did you mean 'noise'"), ({"mask": 2}, "from 0 to 1")]
)
def test_mistakes(strengths, message):
    with pytest.raises(InputError, match=message):
        Augmentation.of(strengths)


@pytest.mark.skipif(not oracles.installed(), reason="run by `make test-oracles`")
@pytest.mark.parametrize("n_times", [127, 128])
def test_the_oracle_makes_the_same_of_the_same_draws(n_times, monkeypatch):
    oracles.braindecode_models()
    from braindecode.augmentation import functional

    x, uniform = X[0, :, :n_times], jax.random.uniform

    def theirs(name, *arguments):
        return getattr(functional, name)(torch.tensor(x[None]), None, *arguments)[0][0]

    drawn = types.SimpleNamespace(
        random=lambda shape: np.array(uniform(KEY, shape[-1:]), float).reshape(shape),
        uniform=lambda low, high, size: np.array(uniform(KEY, size[1:])).reshape(size),
        normal=lambda loc, scale: np.array(jax.random.normal(KEY, x.shape))[None],
    )
    monkeypatch.setattr(functional, "check_random_state", lambda _: drawn)
    start = torch.tensor([float(uniform(KEY)) * (n_times - 32)])
    np.testing.assert_allclose(
        augmentation.mask(KEY, x, 0.25), theirs("smooth_time_mask", start, 32), atol=1e-3
    )
    np.testing.assert_allclose(
        augmentation.surrogate(KEY, x, 0.7), theirs("ft_surrogate", 0.7, False), atol=1e-4
    )
    np.testing.assert_allclose(
        augmentation.noise(KEY, x, 0.3), theirs("gaussian_noise", 0.3), atol=1e-6
    )
    clear = np.abs(uniform(KEY, (40,)) - 0.3) > 0.02  # Theirs is a steep sigmoid, not a step.
    np.testing.assert_allclose(
        augmentation.channel_dropout(KEY, x, 0.3)[clear],
        theirs("channels_dropout", 0.3).numpy()[clear],
        atol=1e-6,
    )
    ours = changed(jax.tree.map(lambda a: a[:5], BATCH), mixup=0.4)
    mixed, (_, y, _) = functional.mixup(
        *map(torch.tensor, (X[:5], BATCH.y[:5], np.array(ours.mixed.share), [1, 2, 3, 4, 0]))
    )
    np.testing.assert_allclose(ours.x, mixed, atol=1e-6)
    np.testing.assert_array_equal(ours.mixed.y, y)
