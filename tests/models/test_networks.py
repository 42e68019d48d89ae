"""The contract that every network keeps."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import jaxeeg.models
from jaxeeg.errors import InputError
from jaxeeg.models import VGG19, AlexNet, Context, ContinuousCNN, InceptionV3, ResNet, ScalingNet
from jaxeeg.models.network import Network
from tests.models.originals import PUBLISHED
from tests.models.quick import quick_jit


class Case(NamedTuple):
    network: type
    options: dict
    shape: tuple

    def build(self, seed=0, **options):
        return self.network(**self.options | options, n_outputs=3, rngs=nnx.Rngs(seed))

    def batch(self, n=4):
        return np.random.default_rng(0).standard_normal((n, *self.shape), np.float32)


SCALING = {"n_chans": 2, "kernel_length": 9, "filters": (4, 3)}
SMALL = {
    "resnet": Case(ResNet, {"n_chans": 2, "depth": 6, "width": 4}, (2, 17, 40)),
    "scalingnet": Case(ScalingNet, SCALING, (2, 50)),
    "continuous_cnn": Case(ContinuousCNN, {"n_chans": 2, "grid": 2}, (2, 2, 2)),
}
# Too large to run here; test_torchvision.py checks their values.
LARGE = {
    "alexnet": Case(AlexNet, {}, (3, 63, 70)),
    "vgg19": Case(VGG19, {}, (3, 32, 40)),
    "inception_v3": Case(InceptionV3, {}, (3, 75, 80)),
}
ALL = SMALL | LARGE
KEYS = jax.random.split(jax.random.key(0), 4)


def over(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=cases)


def train_once(graph, state, x, context):
    """Returns outputs, gradients of their masked sum of squares, and the new statistics."""
    params, stats = nnx.split_state(state, nnx.Param, ...)

    def loss(params):
        net = nnx.merge(graph, params, stats, copy=True)
        y = net(x, context)
        return jnp.where(context.mask[:, None], y**2, 0).sum(), (y, nnx.state(net, nnx.BatchStat))

    gradients, (y, new_stats) = jax.grad(loss, has_aux=True)(params)
    return y, gradients, new_stats


jitted_train_once = quick_jit(train_once, static_argnums=0)


def training(mask=(True,) * 4, **fields):
    return Context(train=True, mask=np.array(mask), keys=KEYS[: len(mask)], **fields)


def assert_close(result, expected, tolerance=1e-4):
    for a, b in zip(jax.tree.leaves(result), jax.tree.leaves(expected), strict=True):
        assert np.isfinite(a).all()
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * max(np.abs(b).max(), 0.01))


def test_no_network_is_left_out():
    exported = [getattr(jaxeeg.models, name) for name in jaxeeg.models.__all__]
    networks = {item for item in exported if isinstance(item, type) and issubclass(item, Network)}
    elsewhere = {getattr(jaxeeg.models, case.network) for case in PUBLISHED.values()}
    assert networks - {Network} == {case.network for case in ALL.values()} | elsewhere


@over(ALL)
def test_shapes_and_types_of_a_bfloat16_step_for_accelerators(case):
    net = nnx.eval_shape(lambda: case.build(dtype=jnp.bfloat16))
    with pytest.raises(InputError, match=r"takes \(batch, \d channels, .*not \(4, 7"):
        net(np.zeros((4, 7, *case.shape[1:]), np.float32))

    graph, state = nnx.split(net)
    traced = jitted_train_once.trace(graph, state, case.batch(), training())
    y, gradients, _ = traced.out_info
    assert y.shape == (4, 3)
    assert {a.dtype for a in jax.tree.leaves((y, gradients, state))} == {np.dtype("float32")}
    program = traced.lower(lowering_platforms=("cuda", "tpu")).as_text().splitlines()
    convolutions = [line for line in program if "stablehlo.convolution" in line]
    assert convolutions
    assert all(line.endswith("xbf16>") for line in convolutions)


@over(SMALL)
def test_seeds_differ_in_values_alone_so_folds_share_a_program(case):
    (graph, state), (_, again), (other_graph, other) = (
        nnx.split(case.build(seed)) for seed in (0, 0, 1)
    )
    assert (graph, hash(graph)) == (other_graph, hash(other_graph))
    jax.tree.map(np.testing.assert_array_equal, state, again)
    assert not np.array_equal(state["fc"]["kernel"][...], other["fc"]["kernel"][...])

    x, stacked = case.batch(), jax.tree.map(lambda *leaves: np.stack(leaves), state, other)
    step = jax.vmap(lambda state: train_once(graph, state, x, training()))
    second = jax.tree.map(lambda leaf: np.asarray(leaf)[1], quick_jit(step)(stacked))
    assert_close(second, jitted_train_once(graph, other, x, training()))


@over(SMALL)
def test_padding_and_sharding_change_nothing(case):
    graph, state = nnx.split(case.build())
    x = case.batch()
    y, gradients, stats = jitted_train_once(graph, state, x, training())

    # Three shards of three rows: one full, one with a single example, and one of padding alone.
    padded = np.concatenate([x, np.full((5, *case.shape), np.nan, np.float32)])
    keys = KEYS[np.arange(9).reshape(3, 3) % 4]

    def shard(x, mask, keys):
        context = Context(train=True, mask=mask, keys=keys, axis_name="devices")
        return train_once(graph, state, x, context)

    shards = quick_jit(jax.vmap(shard, axis_name="devices"))(
        padded.reshape(3, 3, *case.shape), np.arange(9).reshape(3, 3) < 4, keys
    )
    outputs, parts, all_stats = jax.tree.map(np.asarray, shards)
    assert_close(outputs.reshape(9, 3)[:4], y)
    assert_close(jax.tree.map(lambda part: part.sum(0), parts), gradients)
    assert_close(jax.tree.map(lambda each: each[2], all_stats), stats)


@over(SMALL)
def test_a_batch_of_padding_alone_teaches_nothing(case):
    net = case.build()
    _, gradients, stats = jitted_train_once(*nnx.split(net), case.batch(), training([False] * 4))
    assert not any(np.any(leaf) for leaf in jax.tree.leaves(gradients))
    jax.tree.map(np.testing.assert_array_equal, stats, nnx.state(net, nnx.BatchStat))


@over(SMALL)
def test_bfloat16_is_close_to_float32(case):
    full, half = (
        quick_jit(case.network.__call__)(case.build(dtype=dtype), case.batch())
        for dtype in ("float32", "bfloat16")
    )
    assert_close(half, full, tolerance=0.05)
    assert not np.array_equal(half, full)


@over({name: SMALL[name] for name in ("resnet", "scalingnet")})
def test_remat_changes_no_result(case):
    results = []
    for remat in (False, True):
        arguments = *nnx.split(case.build(remat=remat)), case.batch(), training()
        assert ("optimization_barrier" in jitted_train_once.lower(*arguments).as_text()) == remat
        results.append(jitted_train_once(*arguments))
    assert_close(*results)


def test_building_under_jit_gives_the_same_parameters():
    build = functools.partial(SMALL["scalingnet"].build, 3)
    jax.tree.map(np.testing.assert_array_equal, nnx.state(nnx.jit(build)()), nnx.state(build()))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("resnet", {"depth": 20}, "depth cannot be 20.*6, 10, 14, 18, 26, 34, 50, 66"),
        ("resnet", {"head": "mpl"}, "head cannot be 'mpl'"),
        ("resnet", {"width": 0}, "width must be a whole number above zero"),
        ("resnet", {"normalize": True}, "RGB images, not 2 channels"),
        ("resnet", {"dtype": "half"}, "float32, bfloat16"),
        ("scalingnet", {"kernel_length": 32}, "must be odd"),
        ("scalingnet", {"filters": (4, 0)}, r"filters\[1\]"),
        ("scalingnet", {"front": "wavelets"}, "Did you mean 'wavelet'"),
        ("continuous_cnn", {"dropout": 1.0}, "below 1"),
    ],
)
def test_bad_options_are_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        SMALL[name].build(**options)
