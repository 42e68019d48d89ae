"""With equal weights, each twin computes what its Flax network does."""

import jax
import numpy as np
import pytest
from flax import nnx

import jaxeeg.pytorch
from jaxeeg.errors import InputError
from jaxeeg.models import AlexNet, Context, ContinuousCNN, ResNet, ScalingNet, to_state_dict
from jaxeeg.models.networks.resnet import STAGES
from jaxeeg.signal import scalogram
from tests.models.quick import quick_jit

torch = pytest.importorskip("torch")

LENGTHS = np.array([70, 31, 2, 69], np.int32)
CASES = {
    "resnet6": (ResNet, {"depth": 6, "width": 4, "head": "multilevel"}, (2, 37, 50), None),
    "resnet10": (
        ResNet,
        {"depth": 10, "width": 4, "head": "mlp", "normalize": True},
        (3, 64, 40),
        None,
    ),
    # Large enough for the CPU rewrites of the convolution.
    "scaling": (ScalingNet, {}, (8, 801), None),
    "scaling, padded": (ScalingNet, {"kernel_length": 63}, (2, 70), LENGTHS),
    "wavelet": (ScalingNet, {"front": "wavelet", "filters": (3,)}, (2, 70), LENGTHS),
    "convolution": (ScalingNet, {"front": "convolution", "filters": (3,)}, (2, 70), None),
    "continuous": (ContinuousCNN, {"grid": 5, "dropout": 0.0}, (4, 5, 5), None),
}


def assert_close(result, expected, name=""):
    expected = expected.detach().numpy()
    assert result.shape == expected.shape, name
    tolerance = 2e-4 * np.abs(expected).max()
    np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance, err_msg=name)


@quick_jit
def evaluate(net, x, lengths):
    """Returns inference outputs, then the gradients and new state of one training pass."""

    def loss(net):
        return (net(x, Context(train=True, lengths=lengths)) ** 2).mean()

    net = nnx.clone(net)
    return net(x, Context(lengths=lengths)), nnx.grad(loss)(net), nnx.state(net, nnx.BatchStat)


@pytest.mark.parametrize(("network", "options", "shape", "lengths"), CASES.values(), ids=CASES)
def test_outputs_gradients_and_statistics(network, options, shape, lengths):
    rng = np.random.default_rng(0)
    net = network(n_chans=shape[0], n_outputs=3, **options, rngs=nnx.Rngs(0))
    # Biases and statistics start at 0 or 1, where mixing them up would not show.
    net = jax.tree.map(lambda a: np.float32(np.asarray(a) + rng.normal(0, 0.01, a.shape)), net)
    x = rng.standard_normal((4, *shape), np.float32)
    outputs, gradients, statistics = evaluate(net, x, lengths)

    twin = jaxeeg.pytorch.to_torch(net)
    inputs = [torch.from_numpy(array) for array in (x, lengths) if array is not None]
    assert_close(outputs, twin(*inputs))
    twin.train()(*inputs).square().mean().backward()
    gradients, statistics = to_state_dict(gradients), to_state_dict(statistics)
    for name, parameter in twin.named_parameters():
        assert_close(gradients[name], parameter.grad, name)
    for name, buffer in twin.named_buffers():
        if "running" in name:
            assert_close(statistics[name], buffer, name)


@pytest.mark.parametrize("depth", STAGES)
def test_weights_convert_both_ways_at_every_depth(depth):
    options = {"n_chans": 2, "n_outputs": 2, "depth": depth, "width": 2}
    twin, net = jaxeeg.pytorch.ResNet(**options), ResNet(**options, rngs=nnx.Rngs(0))
    for tensor in twin.state_dict().values():
        if tensor.is_floating_point():
            tensor.uniform_(generator=torch.Generator().manual_seed(tensor.numel()))
    jaxeeg.pytorch.from_torch(twin, net)
    again = jaxeeg.pytorch.to_torch(net)
    torch.testing.assert_close(again.state_dict(), twin.state_dict(), rtol=0, atol=0)
    assert again.conv1.weight.is_contiguous(memory_format=torch.channels_last)


def test_a_network_without_a_twin_is_named():
    with pytest.raises(InputError, match="AlexNet has no PyTorch twin"):
        jaxeeg.pytorch.to_torch(nnx.eval_shape(lambda: AlexNet(n_outputs=2, rngs=nnx.Rngs(0))))


@pytest.mark.parametrize(
    ("n_times", "size", "options"),
    [
        (5000, (16, 224), {"freq_limits": (8, 30)}),
        (201, (None, 50), {"scale": "power", "wavelet": "morlet"}),
        (128, (64, None), {"scale": "log", "boundary": "periodic"}),
    ],
)
def test_scalogram(n_times, size, options):
    x = np.random.default_rng(0).standard_normal((1, 3, n_times), np.float32)
    twin = jaxeeg.pytorch.Scalogram(n_times, 128.0, size, chunk=2, **options)
    assert_close(scalogram(x, 128.0, size, exact=True, **options), twin(torch.from_numpy(x)))
    with pytest.raises(InputError, match=f"takes {n_times} samples, not 7"):
        twin(torch.zeros(7))
