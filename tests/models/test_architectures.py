"""Each network against what its paper or torchvision's documentation says of it."""

import math

import jax
import numpy as np
import pytest
from flax import nnx

from jaxeeg.errors import InputError
from jaxeeg.models import IMAGENET_NETWORKS, Context, ContinuousCNN, ResNet, ScalingNet
from jaxeeg.models.layers.basic import dropout
from jaxeeg.models.networks.resnet import STAGES
from jaxeeg.models.networks.scalingnet import FRONTS, WaveletFront
from jaxeeg.models.state_dict import torch_shapes
from tests.models.quick import quick_jit


def outline(build, **options):
    return nnx.eval_shape(lambda: build(**options, rngs=nnx.Rngs(0)))


def count_parameters(net):
    return sum(
        math.prod(shape) for name, shape in torch_shapes(net).items() if "running" not in name
    )


def feature_shape(net, size, layer):
    x = jax.ShapeDtypeStruct((1, 3, size, size), np.float32)
    return jax.eval_shape(lambda net, x: net.features(x, layer), net, x).shape[1:]


@pytest.mark.parametrize("depth", STAGES)
def test_resnet_has_as_many_layers_as_its_depth(depth):
    shapes = torch_shapes(outline(ResNet, n_chans=32, n_outputs=2, depth=depth))
    layers = [name for name, shape in shapes.items() if len(shape) > 1 and "downsample" not in name]
    assert len(layers) == depth
    assert (shapes["conv1.weight"], shapes["fc.weight"]) == ((64, 32, 7, 7), (2, 512))


@pytest.mark.parametrize(("grid", "count"), [(9, 5_987_842), (5, 2_317_826)])
def test_continuous_cnn_has_the_published_size(grid, count):
    assert count_parameters(outline(ContinuousCNN, n_chans=4, n_outputs=2, grid=grid)) == count


def test_continuous_cnn_refuses_another_grid():
    net = ContinuousCNN(n_chans=1, n_outputs=2, grid=1, rngs=nnx.Rngs(0))
    with pytest.raises(InputError, match="1 x 1 grid, not 5 x 5"):
        net(np.zeros((1, 1, 5, 5), np.float32))


# Counts are torchvision's `num_params`; Inception's 27,161,264 include 3,326,696 auxiliary ones.
TORCHVISION = {
    "alexnet": (
        61_100_840,
        (13, 13, 384),
        {
            "features.0.weight": (64, 3, 11, 11),
            "features.10.bias": (256,),
            "classifier.1.weight": (4096, 9216),
        },
    ),
    "vgg19": (
        143_667_240,
        (56, 56, 256),
        {
            "features.10.weight": (256, 128, 3, 3),
            "features.34.bias": (512,),
            "classifier.0.weight": (4096, 25088),
        },
    ),
    "inception_v3": (
        27_161_264 - 3_326_696,
        (73, 73, 80),
        {
            "Conv2d_3b_1x1.conv.weight": (80, 64, 1, 1),
            "Mixed_6c.branch7x7dbl_2.conv.weight": (160, 160, 7, 1),
            "Mixed_7c.branch3x3dbl_3a.conv.weight": (384, 384, 1, 3),
            "Mixed_5b.branch_pool.bn.running_var": (32,),
        },
    ),
    "resnet18": (
        11_689_512,
        (56, 56, 64),
        {"layer2.0.downsample.0.weight": (128, 64, 1, 1), "layer4.1.bn2.running_mean": (512,)},
    ),
}


@pytest.mark.parametrize("name", IMAGENET_NETWORKS)
def test_imagenet_network_has_torchvisions_names_and_shapes(name):
    count, features, some_shapes = TORCHVISION[name]
    spec = IMAGENET_NETWORKS[name]
    net = outline(spec.build, n_outputs=1000)
    assert count_parameters(net) == count
    assert some_shapes.items() <= torch_shapes(net).items()
    assert torch_shapes(net)[f"{net.head_name}.bias"] == (1000,)
    assert feature_shape(net, spec.input_size, spec.default_layer) == features
    assert feature_shape(net, net.min_size, net.layers[-1])[:2] == (1, 1)


def test_unknown_layers_and_small_images_are_explained():
    net = outline(IMAGENET_NETWORKS["alexnet"].build, n_outputs=2)
    with pytest.raises(InputError, match="Did you mean 'conv3'"):
        feature_shape(net, 227, "Conv3")
    with pytest.raises(InputError, match="at least 63 x 63, not 62 x 62"):
        feature_shape(net, 62, "conv3")


@pytest.mark.parametrize("front", FRONTS)
def test_padding_in_time_changes_no_result(front):
    net = ScalingNet(n_chans=2, n_outputs=2, kernel_length=9, front=front, rngs=nnx.Rngs(0))
    net = jax.tree.map(lambda value: np.asarray(value) + 0.02, net)  # Zero biases would hide leaks.
    x = np.random.default_rng(0).standard_normal((2, 2, 37), np.float32)
    padded = np.pad(x, ((0, 0), (0, 0), (0, 33)), constant_values=np.nan)

    @quick_jit
    def run(net, x, lengths):
        return jax.value_and_grad(lambda net: net(x, Context(lengths=lengths))[0, 0])(net)

    results, expected = run(net, padded, np.array([37, 0])), run(net, x, None)
    for result, value in zip(jax.tree.leaves(results), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(result, value, rtol=1e-4, atol=1e-6, equal_nan=False)


def test_wavelet_front_reads_a_sinusoids_amplitude_at_its_level():
    freqs = np.geomspace(128 / 33, 0.35 * 128, 6)
    x = 3 * np.sin(2 * np.pi * freqs[:, None, None] * np.arange(256) / 128).astype(np.float32)
    magnitudes = np.asarray(quick_jit(lambda x: WaveletFront(33)(x))(x))[:, 0, :, 128]
    np.testing.assert_allclose(magnitudes.diagonal(), 3, rtol=0.01)
    assert (magnitudes[~np.eye(6, dtype=bool)] < 0.3).all()


def test_dropout_keeps_the_mean_and_differs_by_example_and_site():
    x = np.ones((2, 10_000), np.float32)
    context = Context(train=True, keys=jax.random.split(jax.random.key(0), 2))
    first, second = (np.asarray(dropout(x, 0.2, context, site=site)) for site in (0, 1))
    assert set(np.unique(first)) == {0, 1.25}
    assert first.mean() == pytest.approx(1, abs=0.02)
    assert np.abs(np.corrcoef([*first, *second]) - np.eye(4)).max() < 0.05
    assert dropout(x, 0.2, Context()) is x
    with pytest.raises(InputError, match="one random key for each example"):
        dropout(x, 0.2, Context(train=True))
