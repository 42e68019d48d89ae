"""Each paper's network at its paper's input and batch size."""

import functools
from typing import Any, NamedTuple

from flax import nnx

from jaxeeg.models.networks.continuous_cnn import ContinuousCNN
from jaxeeg.models.networks.imagenet import IMAGENET_NETWORKS
from jaxeeg.models.networks.resnet import ResNet
from jaxeeg.models.networks.scalingnet import ScalingNet


class Setting(NamedTuple):
    network: Any
    batch_size: int
    example_shape: tuple

    def build(self):
        return self.network(n_outputs=2, rngs=nnx.Rngs(0))


PAPER_NETWORKS = {
    "scalingnet": Setting(functools.partial(ScalingNet, n_chans=32), 32, (32, 7680)),
    "continuous_cnn": Setting(functools.partial(ContinuousCNN, n_chans=4), 128, (4, 9, 9)),
    "wavelet_resnet18": Setting(functools.partial(ResNet, n_chans=32), 64, (32, 224, 224)),
    "wavelet_resnet66": Setting(
        functools.partial(ResNet, n_chans=32, depth=66), 64, (32, 224, 224)
    ),
} | {
    name: Setting(spec.build, 32, (3, spec.input_size, spec.input_size))
    for name, spec in IMAGENET_NETWORKS.items()
}
