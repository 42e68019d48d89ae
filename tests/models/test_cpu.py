"""The CPU rewrites against XLA's own convolution and pooling."""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxeeg.models.layers import cpu, ops, winograd
from tests.models.quick import quick_jit

SAME3 = ((1, 1), (1, 1))
NONE = ((0, 0), (0, 0))


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape, np.float32)


def with_gradients(function):
    def run(*arguments):
        y, pull_back = jax.vjp(function, *arguments)
        return y, *pull_back(random(*y.shape, seed=1).astype(y.dtype))

    return run


def assert_same(results, expected, tolerance=1e-5):
    for result, value in zip(results, expected, strict=True):
        assert (result.shape, result.dtype) == (value.shape, value.dtype)
        result, value = np.float32(result), np.float32(value)
        np.testing.assert_allclose(result, value, atol=tolerance * np.abs(value).max(), rtol=0)


def both_convolutions(stride, padding):
    return [
        with_gradients(functools.partial(form, stride=stride, padding=padding))
        for form in (cpu.convolve, cpu.plain_convolve)
    ]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(cpu, "BLOCK_VALUES", 1)


@pytest.mark.parametrize(
    ("image", "kernel", "stride", "padding"),
    [
        pytest.param((19, 23), (3, 3, 2, 17), 1, SAME3, id="block"),
        pytest.param((7, 8), (3, 3, 2, 17), 2, SAME3, id="strided block"),
        pytest.param((17, 12), (7, 7, 2, 17), 2, ((3, 3), (3, 3)), id="stem"),
        pytest.param((1, 2), (7, 7, 2, 3), 2, ((3, 3), (3, 3)), id="narrow stem, tiny image"),
        pytest.param((7, 8), (1, 1, 2, 5), 2, NONE, id="shortcut"),
        pytest.param((6, 301), (3, 5, 2, 3), 1, ((1, 1), (2, 2)), id="scalingnet"),
        pytest.param((5, 5), (4, 4, 2, 17), 1, ((1, 2), (1, 2)), id="even kernel"),
        pytest.param((22, 25), (11, 11, 1, 17), 4, ((2, 2), (2, 2)), id="alexnet"),
        pytest.param((8, 9), (3, 3, 2, 17), 2, NONE, id="unpadded, last row unused"),
        pytest.param((8, 9), (7, 1, 2, 3), 1, ((3, 3), (0, 0)), id="column"),
    ],
)
def test_convolution_and_its_gradients(image, kernel, stride, padding):
    arguments = random(3, *image, kernel[2]), random(*kernel)
    assert_same(*(quick_jit(form)(*arguments) for form in both_convolutions(stride, padding)))


def test_convolution_in_bfloat16():
    arguments = [a.astype(jnp.bfloat16) for a in (random(2, 9, 40, 2), random(3, 3, 2, 4))]
    assert_same(*(quick_jit(form)(*arguments) for form in both_convolutions(1, SAME3)), 0.01)


@pytest.mark.parametrize(
    ("image", "size", "stride", "padding"),
    [((8, 11), 3, 2, 1), ((9, 10), 3, 2, 0), ((7, 8), 2, 2, 0), ((1, 1), 3, 2, 1)],
)
def test_max_pool_and_its_gradient_with_ties(image, size, stride, padding):
    x = random(2, *image, 3).round()
    forms = [
        functools.partial(form, size=size, stride=stride, padding=padding)
        for form in (cpu.max_pool, cpu.plain_max_pool)
    ]
    assert_same(*(quick_jit(lambda x, f=f: (f(x), *with_gradients(f)(x)))(x) for f in forms))


def rewritten(x, kernel):
    return ops.max_pool(ops.convolve(x, kernel, 2, SAME3), 3, 2, 1)


def plain(x, kernel):
    return cpu.plain_max_pool(cpu.plain_convolve(x, kernel, 2, SAME3), 3, 2, 1)


@pytest.mark.parametrize(
    "transform",
    [jax.vmap, lambda f: lambda *stacks: jax.lax.map(lambda row: jax.checkpoint(f)(*row), stacks)],
    ids=["vmap", "scan and remat"],
)
def test_rewrites_under_transformations(transform, monkeypatch):
    monkeypatch.setattr(cpu, "MIN_MULTIPLICATIONS", 0)
    monkeypatch.setattr(cpu, "MIN_POOLED_VALUES", 0)
    stacks = random(2, 8, 30, 40, 1), random(2, 3, 3, 1, 2)
    assert_same(*(quick_jit(with_gradients(transform(f)))(*stacks) for f in (rewritten, plain)))


@pytest.mark.parametrize(
    ("platform", "size", "is_rewritten"),
    [("cpu", 64, True), ("cpu", 4, False), ("cuda", 64, False), ("tpu", 64, False)],
)
def test_only_large_layers_on_a_cpu_are_rewritten(platform, size, is_rewritten):
    def loss(x, kernel):
        return ops.max_pool(ops.convolve(x, kernel, 1, SAME3), 3, 2, 1).sum()

    traced = quick_jit(jax.grad(loss, 1)).trace(random(4, size, size, 32), random(3, 3, 32, 32))
    program = traced.lower(lowering_platforms=(platform,)).as_text()
    assert ("dot_general" in program) == is_rewritten
    assert ("select_and_scatter" in program) != is_rewritten


def check_on_two_devices():
    cpu.BLOCK_VALUES = cpu.MIN_MULTIPLICATIONS = cpu.MIN_POOLED_VALUES = 0
    x, kernel = random(8, 30, 40, 1), random(3, 3, 1, 2)
    mesh = jax.make_mesh((2,), ("batch",), axis_types=(jax.sharding.AxisType.Auto,))

    def gradient(form):
        return jax.grad(lambda x, kernel: jnp.square(form(x, kernel)).sum(), 1)

    sharded = jax.device_put(x, jax.NamedSharding(mesh, jax.P("batch")))
    compiled = quick_jit(gradient(rewritten)).lower(sharded, kernel).compile()
    assert "while" in compiled.as_text()
    assert "all-gather" not in compiled.as_text()
    specs = {"in_specs": (jax.P("batch"), jax.P()), "out_specs": jax.P()}
    results = [
        compiled(sharded, kernel),
        quick_jit(jax.shard_map(gradient(rewritten), mesh=mesh, **specs))(sharded, kernel),
        jax.pmap(gradient(rewritten), in_axes=(0, None))(x.reshape(2, 4, 30, 40, 1), kernel).sum(0),
    ]
    assert_same(results, [quick_jit(gradient(plain))(x, kernel)] * 3)


def test_rewrites_keep_a_batch_sharded(pytestconfig):
    script = "from tests.models.test_cpu import check_on_two_devices as check; check()"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    command = [sys.executable, "-c", script]
    subprocess.run(command, env=environment, cwd=pytestconfig.rootpath, check=True)


@pytest.mark.parametrize(
    ("image", "size", "stride", "padding", "one_by_one"),
    [
        ((9, 14), 3, 1, SAME3, False),
        ((9, 14), 3, 1, NONE, True),
        ((5, 5), 4, 1, ((1, 2), (1, 2)), False),
        ((17, 12), 7, 2, ((3, 3), (3, 3)), True),
        ((11, 10), 5, 2, ((2, 2), (2, 2)), False),
    ],
)
def test_winograd_and_its_gradients(image, size, stride, padding, one_by_one, monkeypatch):
    monkeypatch.setattr(winograd, "LARGE_IMAGE", 0 if one_by_one else 2**30)
    monkeypatch.setattr(cpu, "_unit_stride", None)
    monkeypatch.setattr(cpu, "WINOGRAD_SIDE", 1)
    arguments = random(2, *image, 48), random(size, size, 48, 50)
    assert_same(*(quick_jit(form)(*arguments) for form in both_convolutions(stride, padding)), 3e-5)
