"""AlexNet and VGG-19 as torchvision has them: a chain of convolutions, then three dense layers."""

from __future__ import annotations

from typing import ClassVar

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.models.context import Context
from jaxeeg.models.layers.basic import Conv, Linear, dropout, flatten
from jaxeeg.models.layers.ops import average_pool, max_pool
from jaxeeg.models.network import Activations, ImageNetwork

N_HIDDEN = 4096
DROPOUT = 0.5


class Chain(ImageNetwork):
    """The shared form. Its lists hold None where torchvision has a step without parameters.

    Attributes:
        pool: The size of the max pools, whose stride is 2.
        grid: Height and width of the maps that the dense layers read.
        dense_places: Where torchvision's `classifier` has its dense layers.
        dropout_places: Where it has dropout, each time just before a dense layer.
    """

    head_name = "classifier.6"
    pool: ClassVar[int]
    grid: ClassVar[int]
    dense_places: ClassVar[tuple[int, int, int]]
    dropout_places: ClassVar[tuple[int, int]]

    def __init__(self, *, n_outputs: int, dtype: DTypeLike = jnp.float32, rngs: nnx.Rngs) -> None:
        super().__init__(n_chans=3, n_outputs=n_outputs, dtype=dtype)
        steps = self._steps(rngs)
        self.layers = (*steps, "fc6", "fc7")
        self.features_: nnx.List[Conv | None] = nnx.List()
        for conv in steps.values():
            self.features_.extend([None] if conv is None else [conv, None])

        n_maps = [conv.kernel.shape[-1] for conv in steps.values() if conv is not None][-1]
        linears = (
            Linear(self.grid**2 * n_maps, N_HIDDEN, gain=2, rngs=rngs),
            Linear(N_HIDDEN, N_HIDDEN, gain=2, rngs=rngs),
            Linear(N_HIDDEN, n_outputs, rngs=rngs),
        )
        places = dict(zip(self.dense_places, linears, strict=True))
        self.classifier: nnx.List = nnx.List(places.get(place) for place in range(7))

    def _steps(self, rngs: nnx.Rngs) -> dict[str, Conv | None]:
        """Returns by MATLAB name each convolution, which a ReLU follows, or None for a pool."""
        raise NotImplementedError

    def _activations(self, x: jax.Array, context: Context) -> Activations:
        convs = (conv for conv in self.features_ if conv is not None)
        for name in self.layers[:-2]:
            is_conv = name.startswith("conv")
            maps = next(convs)(x) if is_conv else max_pool(x, self.pool, 2)
            yield name, maps
            x = jax.nn.relu(maps) if is_conv else maps

        x = flatten(average_pool(x, self.grid))
        for name, place in zip(("fc6", "fc7"), self.dense_places, strict=False):
            x = self._dense(x, place, context)
            yield name, x[:, None, None]
            x = jax.nn.relu(x)
        yield "output", self._dense(x.astype(jnp.float32), self.dense_places[-1], context)

    def _dense(self, x: jax.Array, place: int, context: Context) -> jax.Array:
        if place - 1 in self.dropout_places:
            x = dropout(x, DROPOUT, context, site=place)
        return self.classifier[place](x)


class AlexNet(Chain):
    """AlexNet (Krizhevsky, 2014) for RGB images in [0, 1], usually 227 x 227.

    Args:
        n_outputs: Logits or regression values.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    min_size, pool, grid = 63, 3, 6
    dense_places, dropout_places = (1, 4, 6), (0, 3)

    def _steps(self, rngs: nnx.Rngs) -> dict[str, Conv | None]:
        return {
            "conv1": Conv(3, 64, 11, stride=4, padding=2, rngs=rngs),
            "pool1": None,
            "conv2": Conv(64, 192, 5, rngs=rngs),
            "pool2": None,
            "conv3": Conv(192, 384, 3, rngs=rngs),
            "conv4": Conv(384, 256, 3, rngs=rngs),
            "conv5": Conv(256, 256, 3, rngs=rngs),
            "pool5": None,
        }


class VGG19(Chain):
    """VGG-19 (Simonyan and Zisserman, 2015) for RGB images in [0, 1], usually 224 x 224.

    Args:
        n_outputs: Logits or regression values.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    min_size, pool, grid = 32, 2, 7
    dense_places, dropout_places = (0, 3, 6), (2, 5)

    def _steps(self, rngs: nnx.Rngs) -> dict[str, Conv | None]:
        steps: dict[str, Conv | None] = {}
        n_in = 3
        stages = ((64, 2), (128, 2), (256, 4), (512, 4), (512, 4))
        for stage, (n_out, n_convs) in enumerate(stages, start=1):
            for number in range(1, n_convs + 1):
                steps[f"conv{stage}_{number}"] = Conv(n_in, n_out, 3, rngs=rngs)
                n_in = n_out
            steps[f"pool{stage}"] = None
        return steps
