"""The ImageNet networks against torchvision's own."""

import jax
import numpy as np
import pytest
from flax import nnx
from sklearn.datasets import load_sample_image

from jaxeeg.models import IMAGENET_NETWORKS, Context, ResNet, load_state_dict, to_state_dict
from jaxeeg.pytorch.weights import read_weights, to_arrays

torchvision = pytest.importorskip("torchvision")
torch = pytest.importorskip("torch")


def places(**indices):
    return {name: f"features.{index}" for name, index in indices.items()}


def resnet_taps():
    taps = {"conv1": "conv1", "pool1": "maxpool", "pool5": "avgpool"}
    for stage in range(1, 5):
        for index, letter in enumerate("ab"):
            name, block = f"res{stage + 1}{letter}", f"layer{stage}.{index}"
            taps[f"{name}_branch2a"] = f"{block}.conv1"
            taps[f"{name}_branch2b"] = f"{block}.conv2"
            taps[name] = f"{block}.relu"
    return taps


MIXED = ("5b", "5c", "5d", "6a", "6b", "6c", "6d", "6e", "7a", "7b", "7c")
# The torchvision module that each MATLAB layer is the output of (for a ReLU: the last input).
TAPS = {
    "alexnet": places(conv1=0, pool1=2, conv2=3, pool2=5, conv3=6, conv4=8, conv5=10, pool5=12)
    | {"fc6": "classifier.1", "fc7": "classifier.4"},
    "vgg19": places(conv1_1=0, conv1_2=2, pool1=4, conv2_1=5, conv2_2=7, pool2=9)
    | places(conv3_1=10, conv3_2=12, conv3_3=14, conv3_4=16, pool3=18)
    | places(conv4_1=19, conv4_2=21, conv4_3=23, conv4_4=25, pool4=27)
    | places(conv5_1=28, conv5_2=30, conv5_3=32, conv5_4=34, pool5=36)
    | {"fc6": "classifier.0", "fc7": "classifier.3"},
    "inception_v3": {
        "conv2d_1": "Conv2d_1a_3x3.conv",
        "conv2d_2": "Conv2d_2a_3x3.conv",
        "conv2d_3": "Conv2d_2b_3x3.conv",
        "max_pooling2d_1": "maxpool1",
        "conv2d_4": "Conv2d_3b_1x1.conv",
        "conv2d_5": "Conv2d_4a_3x3.conv",
        "max_pooling2d_2": "maxpool2",
        **{f"mixed{index}": f"Mixed_{name}" for index, name in enumerate(MIXED)},
        "avg_pool": "avgpool",
    },
    "resnet18": resnet_taps(),
}


@torch.no_grad()
def randomise(model):
    """Draws weights that keep activations in range, so that every layer shows in the output."""
    torch.manual_seed(0)
    for name, tensor in model.state_dict().items():
        if tensor.ndim > 1:
            torch.nn.init.kaiming_uniform_(tensor)
        elif name.endswith(("running_var", "weight")):
            tensor.uniform_(0.6, 1.4)
        elif tensor.ndim == 1:
            tensor.normal_(std=0.1)
    return model.eval()


def record(model, taps):
    """Returns a dict that each forward pass fills with copies of the tapped tensors."""
    seen = {}
    for layer, name in taps.items():
        module = model.get_submodule(name)
        if isinstance(module, torch.nn.ReLU):
            module.register_forward_pre_hook(
                lambda _, x, key=layer: seen.update({key: x[0].clone()})
            )
        else:
            module.register_forward_hook(lambda _, x, y, key=layer: seen.update({key: y.clone()}))
    return seen


def assert_close(result, expected, name=""):
    expected = expected.detach().numpy()
    assert result.shape == expected.shape, name
    tolerance = 1e-4 * np.abs(expected).max()
    np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("name", IMAGENET_NETWORKS)
def test_outputs_and_every_feature_layer(name):
    spec = IMAGENET_NETWORKS[name]
    # torchvision turns transform_input on whenever it loads Inception's ImageNet weights.
    options = {"transform_input": True, "init_weights": False} if name == "inception_v3" else {}
    model = randomise(torchvision.models.get_model(name, **options))
    seen = record(model, TAPS[name])
    recipe = torchvision.models.get_model_weights(name).IMAGENET1K_V1.transforms()
    normalize = torchvision.transforms.Normalize(recipe.mean, recipe.std)

    net = spec.build(n_outputs=1000, rngs=nnx.Rngs(0))
    load_state_dict(net, to_arrays(model.state_dict()))
    assert set(net.layers) == set(TAPS[name])
    names = {key for key in model.state_dict() if not key.startswith("AuxLogits.")}
    assert set(to_state_dict(net)) == names

    # Any other size goes through the adaptive pooling.
    for size in ((spec.input_size,) * 2, (net.min_size + 37, 4 * net.min_size + 9)):
        x = torch.rand(1, 3, *size)
        with torch.no_grad():
            assert_close(jax.jit(type(net).__call__)(net, x.numpy()), model(normalize(x)))
    for layer in net.layers:
        expected = seen[layer] if seen[layer].ndim == 4 else seen[layer][..., None, None]
        assert_close(net.features(x.numpy(), layer), expected.permute(0, 2, 3, 1), layer)


def test_the_papers_32_channel_resnet_loads_and_trains_alike(tmp_path):
    model = torchvision.models.resnet18(num_classes=2)
    model.conv1 = torch.nn.Conv2d(32, 64, 7, 2, 3, bias=False)
    torch.save(randomise(model).state_dict(), tmp_path / "resnet.pth")
    net = ResNet(n_chans=32, n_outputs=2, rngs=nnx.Rngs(0))
    load_state_dict(net, read_weights(tmp_path / "resnet.pth"))

    x = torch.randn(4, 32, 70, 96)
    outputs = nnx.jit(ResNet.__call__)(net, x.numpy(), Context(train=True))
    assert_close(outputs, model.train()(x))
    for name, array in to_state_dict(net).items():
        if "running" in name:
            assert_close(array, model.state_dict()[name], name)


def test_real_imagenet_weights_on_a_photograph():
    hub = pytest.importorskip("huggingface_hub")
    weights = read_weights(hub.hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    model = torchvision.models.resnet18().eval()
    model.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    net = IMAGENET_NETWORKS["resnet18"].build(n_outputs=1000, rngs=nnx.Rngs(0))
    load_state_dict(net, weights)

    photo = torch.tensor(load_sample_image("flower.jpg")).permute(2, 0, 1)[None] / 255
    recipe = torchvision.models.ResNet18_Weights.IMAGENET1K_V1.transforms()
    with torch.no_grad():
        expected = model(torchvision.transforms.Normalize(recipe.mean, recipe.std)(photo))
    assert_close(net(photo.numpy()), expected)
