"""The four networks that torchvision has ImageNet weights for, by torchvision's names."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

from jaxeeg.models.network import ImageNetwork
from jaxeeg.models.networks.chain import VGG19, AlexNet
from jaxeeg.models.networks.inception import InceptionV3
from jaxeeg.models.networks.resnet import ResNet


@dataclasses.dataclass(frozen=True)
class ImageNetSpec:
    """How to build and feed one network. All take RGB in [0, 1] and normalise it themselves.

    Attributes:
        build: Makes the network, with random weights, from `n_outputs`, `dtype` and `rngs`.
        input_size: The usual height and width of its square images, in pixels.
        default_layer: The feature layer that the wavelet CNN + SVM paper found best.
    """

    build: Callable[..., ImageNetwork]
    input_size: int
    default_layer: str


IMAGENET_NETWORKS = {
    "alexnet": ImageNetSpec(AlexNet, 227, "conv3"),
    "vgg19": ImageNetSpec(VGG19, 224, "conv3_1"),
    "inception_v3": ImageNetSpec(InceptionV3, 299, "conv2d_4"),
    "resnet18": ImageNetSpec(functools.partial(ResNet, n_chans=3, normalize=True), 224, "res2a"),
}
