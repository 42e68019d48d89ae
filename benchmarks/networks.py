"""The networks and input sizes that the training benchmarks use."""

from __future__ import annotations

from flax import nnx

from jaxeeg.models import ResNet, ScalingNet
from jaxeeg.models.network import Network


def make_network(
    name: str, tiny: bool, dtype: str = "float32"
) -> tuple[Network, tuple[int, ...], str]:
    """Returns "scalingnet" or "resnet" for two classes, an example's shape, and a title."""
    network: Network
    shape: tuple[int, ...]
    if name == "scalingnet":
        shape, title = (2, 128) if tiny else (32, 7680), "ScalingNet"
        network = ScalingNet(n_chans=shape[0], n_outputs=2, dtype=dtype, rngs=nnx.Rngs(0))
    else:
        shape, depth, width = ((2, 32, 32), 6, 4) if tiny else ((32, 224, 224), 18, 64)
        network = ResNet(
            n_chans=shape[0], n_outputs=2, depth=depth, width=width, dtype=dtype, rngs=nnx.Rngs(0)
        )
        title = f"ResNet-{depth}"
    return network, shape, f"{title} step, {' x '.join(f'{n:,}' for n in shape)}"
