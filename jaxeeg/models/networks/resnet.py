"""Residual networks of basic blocks (He et al., 2016), at the wavelet ResNet paper's depths."""

from __future__ import annotations

import math
import string

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError, check_choice
from jaxeeg.models.context import Context
from jaxeeg.models.layers.basic import BatchNorm, Conv, Linear
from jaxeeg.models.layers.ops import average_pool, max_pool
from jaxeeg.models.network import Activations, ImageNetwork, check_positive

# Blocks in each stage. At depth 6 a block has one convolution; otherwise it has two.
STAGES = {
    6: (1, 1, 1, 1),
    10: (1, 1, 1, 1),
    14: (1, 1, 2, 2),
    18: (2, 2, 2, 2),
    26: (3, 3, 3, 3),
    34: (4, 4, 4, 4),
    50: (6, 6, 6, 6),
    66: (8, 8, 8, 8),
}
HEADS = ("linear", "mlp", "multilevel")


def _conv(n_in: int, n_out: int, size: int, stride: int, rngs: nnx.Rngs) -> Conv:
    std = math.sqrt(2 / (size * size * n_out))  # torchvision's choice
    return Conv(n_in, n_out, size, stride=stride, bias=False, std=std, rngs=rngs)


class Block(nnx.Module):
    """One or two 3x3 convolutions beside a shortcut.

    Attributes:
        suffixes: What MATLAB adds to the block's name for each of its results.
    """

    def __init__(self, n_in: int, n_out: int, *, stride: int, single: bool, rngs: nnx.Rngs) -> None:
        self.conv1 = _conv(n_in, n_out, 3, stride, rngs)
        self.bn1 = BatchNorm(n_out)
        self.single = single
        if not single:
            self.conv2 = _conv(n_out, n_out, 3, 1, rngs)
            self.bn2 = BatchNorm(n_out)
        self.downsample = (
            nnx.List([_conv(n_in, n_out, 1, stride, rngs), BatchNorm(n_out)])
            if stride > 1
            else None
        )
        self.suffixes = ("_branch2a", "") if single else ("_branch2a", "_branch2b", "")

    def __call__(self, x: jax.Array, context: Context) -> tuple[jax.Array, ...]:
        """Returns the output of each 3x3 convolution, and last the sum before its ReLU."""
        maps = [self.conv1(x)]
        residual = self.bn1(maps[0], context)
        if not self.single:
            maps.append(self.conv2(jax.nn.relu(residual)))
            residual = self.bn2(maps[1], context)
        if self.downsample is not None:
            conv, norm = self.downsample
            x = norm(conv(x), context)
        return *maps, residual + x


class ResNet(ImageNetwork):
    """A ResNet for images of any size and channel count. Depth 18 is torchvision's `resnet18`.

    Args:
        n_chans: Channels of an image: one for each electrode, for stacked scalograms.
        n_outputs: Logits or regression values.
        depth: 6, 10, 14, 18, 26, 34, 50 or 66. All use basic blocks, so 34 and 50 are not
            torchvision's networks of those names.
        width: Filters of the first stage; each later stage doubles them.
        head: "linear" reads the pooled last stage; "mlp" puts a hidden ReLU layer of the same
            width between; "multilevel" reads all four stages, pooled.
        normalize: Whether images are RGB in [0, 1], to be scaled as ImageNet weights expect.
        remat: Whether to compute each block again in the backward pass, to save memory.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    def __init__(
        self,
        *,
        n_chans: int,
        n_outputs: int,
        depth: int = 18,
        width: int = 64,
        head: str = "linear",
        normalize: bool = False,
        remat: bool = False,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_outputs=n_outputs, dtype=dtype)
        check_choice("depth", depth, STAGES)
        check_choice("head", head, HEADS)
        check_positive(width=width)
        if normalize and n_chans != 3:
            raise InputError(f"normalize is for RGB images, not {n_chans} channels: turn it off.")
        self.depth, self.width, self.head = depth, width, head
        self.normalize, self.remat = normalize, remat

        self.conv1 = _conv(n_chans, width, 7, 2, rngs)
        self.bn1 = BatchNorm(width)
        self.layer1, self.layer2, self.layer3, self.layer4 = (
            self._stage(index, rngs) for index in range(4)
        )
        self.hidden = Linear(8 * width, 8 * width, gain=2, rngs=rngs) if head == "mlp" else None
        self.fc = Linear((15 if head == "multilevel" else 8) * width, n_outputs, rngs=rngs)

        inner = (
            name + suffix
            for stage in self._named_stages()
            for name, block in stage
            for suffix in block.suffixes
        )
        self.layers = ("conv1", "pool1", *inner, "pool5")

    def _stage(self, index: int, rngs: nnx.Rngs) -> nnx.List[Block]:
        n_out = self.width * 2**index
        strides = [2 if index else 1] + [1] * (STAGES[self.depth][index] - 1)
        return nnx.List(
            Block(n_out // stride, n_out, stride=stride, single=self.depth == 6, rngs=rngs)
            for stride in strides
        )

    def _named_stages(self) -> list[list[tuple[str, Block]]]:
        stages = (self.layer1, self.layer2, self.layer3, self.layer4)
        return [
            [(f"res{number}{string.ascii_lowercase[i]}", block) for i, block in enumerate(stage)]
            for number, stage in enumerate(stages, start=2)
        ]

    def _normalize(self, images: jax.Array) -> jax.Array:
        return super()._normalize(images) if self.normalize else images

    def _activations(self, x: jax.Array, context: Context) -> Activations:
        x = self.conv1(x)
        yield "conv1", x
        x = max_pool(jax.nn.relu(self.bn1(x, context)), 3, 2, 1)
        yield "pool1", x

        run_block = nnx.remat(Block.__call__) if self.remat else Block.__call__
        levels = []
        for stage in self._named_stages():
            for name, block in stage:
                maps = run_block(block, x, context)
                yield from zip((name + suffix for suffix in block.suffixes), maps, strict=True)
                x = jax.nn.relu(maps[-1])
            levels.append(x)
        yield "pool5", average_pool(x, 1)

        levels = levels if self.head == "multilevel" else levels[-1:]
        x = jnp.concatenate([average_pool(level, 1)[:, 0, 0] for level in levels], axis=1)
        yield "output", self.fc(x if self.hidden is None else jax.nn.relu(self.hidden(x)))
