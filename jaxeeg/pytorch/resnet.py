"""The PyTorch twin of `jaxeeg.models.ResNet`."""

from __future__ import annotations

import torch
from torch import nn
from torch.nn import functional

from jaxeeg.errors import check_choice
from jaxeeg.models.network import IMAGENET_MEAN, IMAGENET_STD
from jaxeeg.models.networks.resnet import HEADS, STAGES

_NARROW = 16


class _Shortcut(nn.Conv2d):
    """A strided 1x1 convolution that skips the positions itself.

    With AVX2 and few channels last, PyTorch 2.13's own gives a wrong gradient and spoils memory.
    """

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.conv2d(x[:, :, :: self.stride[0], :: self.stride[1]], self.weight)


def _conv(n_in: int, n_out: int, size: int, stride: int) -> nn.Conv2d:
    kind = _Shortcut if size == 1 and n_in < _NARROW else nn.Conv2d
    conv = kind(n_in, n_out, size, stride, size // 2, bias=False)
    nn.init.kaiming_normal_(conv.weight, mode="fan_out", nonlinearity="relu")
    return conv


class Block(nn.Module):
    """One or two 3x3 convolutions beside a shortcut."""

    def __init__(self, n_in: int, n_out: int, *, stride: int, single: bool) -> None:
        super().__init__()
        self.conv1 = _conv(n_in, n_out, 3, stride)
        self.bn1 = nn.BatchNorm2d(n_out)
        self.single = single
        if not single:
            self.conv2 = _conv(n_out, n_out, 3, 1)
            self.bn2 = nn.BatchNorm2d(n_out)
        self.downsample = (
            nn.Sequential(_conv(n_in, n_out, 1, stride), nn.BatchNorm2d(n_out))
            if stride > 1
            else nn.Identity()
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        residual = self.bn1(self.conv1(x))
        if not self.single:
            residual = self.bn2(self.conv2(residual.relu_()))
        return residual.add_(self.downsample(x)).relu_()


class ResNet(nn.Module):
    """Maps (batch, n_chans, height, width) to (batch, n_outputs). Options as in Flax."""

    mean: torch.Tensor
    std: torch.Tensor

    def __init__(
        self,
        *,
        n_chans: int,
        n_outputs: int,
        depth: int = 18,
        width: int = 64,
        head: str = "linear",
        normalize: bool = False,
    ) -> None:
        super().__init__()
        check_choice("depth", depth, STAGES)
        check_choice("head", head, HEADS)
        self.head, self.normalize = head, normalize
        self.register_buffer("mean", torch.tensor(IMAGENET_MEAN)[:, None, None], persistent=False)
        self.register_buffer("std", torch.tensor(IMAGENET_STD)[:, None, None], persistent=False)
        self.conv1 = _conv(n_chans, width, 7, 2)
        self.bn1 = nn.BatchNorm2d(width)
        self.layer1, self.layer2, self.layer3, self.layer4 = (
            _stage(index, depth, width) for index in range(4)
        )
        self.hidden = nn.Linear(8 * width, 8 * width) if head == "mlp" else None
        self.fc = nn.Linear((15 if head == "multilevel" else 8) * width, n_outputs)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if self.normalize:
            x = (x - self.mean) / self.std
        x = self.bn1(self.conv1(x.contiguous(memory_format=torch.channels_last)))
        x = functional.max_pool2d(x.relu_(), 3, 2, 1)
        levels = []
        for stage in (self.layer1, self.layer2, self.layer3, self.layer4):
            x = stage(x)
            levels.append(x)
        levels = levels if self.head == "multilevel" else levels[-1:]
        x = torch.cat([functional.adaptive_avg_pool2d(level, 1).flatten(1) for level in levels], 1)
        return self.fc(x if self.hidden is None else self.hidden(x).relu_())


def _stage(index: int, depth: int, width: int) -> nn.Sequential:
    n_out = width * 2**index
    strides = [2 if index else 1] + [1] * (STAGES[depth][index] - 1)
    return nn.Sequential(
        *(Block(n_out // stride, n_out, stride=stride, single=depth == 6) for stride in strides)
    )
