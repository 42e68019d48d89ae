"""The PyTorch twin of `jaxeeg.models.ScalingNet`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import torch
from torch import nn
from torch.nn import functional

from jaxeeg.errors import check_choice
from jaxeeg.models.networks.scalingnet import FRONTS, KERNEL_SIZE, TINY, morlet_bank
from jaxeeg.signal.scaling import scaling_levels


def _correlate(
    x: torch.Tensor, kernels: torch.Tensor, bias: torch.Tensor | None = None
) -> torch.Tensor:
    """Cross-correlates (B, C, T) with centred kernels (C, L, K), giving (B, C, L, T)."""
    n_chans, n_levels, length = kernels.shape
    weight = kernels.reshape(-1, 1, length)
    maps = functional.conv1d(x, weight, bias, padding=length // 2, groups=n_chans)
    return maps.unflatten(1, (n_chans, n_levels))


class ScalingFront(nn.Module):
    """One learned kernel a channel, shrunk level by level."""

    def __init__(self, n_chans: int, kernel_length: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(n_chans, kernel_length) * kernel_length**-0.5)
        self.bias = nn.Parameter(torch.zeros(n_chans, scaling_levels(kernel_length)))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        length = self.weight.shape[1]
        levels: list[torch.Tensor] = [self.weight]
        while (size := levels[-1].shape[1]) > 1:
            levels.append(functional.avg_pool1d(levels[-1], 2, padding=1 - size // 2 % 2))
        centred = [functional.pad(k, [(length - k.shape[1]) // 2] * 2) for k in levels]
        return _correlate(x, torch.stack(centred, 1), self.bias.flatten()).relu()


class ConvolutionFront(nn.Module):
    """A learned kernel of full length for each channel and level."""

    def __init__(self, n_chans: int, kernel_length: int) -> None:
        super().__init__()
        shape = (n_chans, scaling_levels(kernel_length))
        self.weight = nn.Parameter(torch.randn(*shape, kernel_length) * kernel_length**-0.5)
        self.bias = nn.Parameter(torch.zeros(shape))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return _correlate(x, self.weight, self.bias.flatten()).relu()


class WaveletFront(nn.Module):
    """The magnitudes of a fixed Morlet wavelet transform."""

    bank: torch.Tensor

    def __init__(self, n_chans: int, kernel_length: int) -> None:
        super().__init__()
        bank = torch.from_numpy(morlet_bank(kernel_length)).repeat(n_chans, 1, 1)
        self.register_buffer("bank", bank, persistent=False)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        real, imaginary = _correlate(x, self.bank).chunk(2, dim=2)
        return (real**2 + imaginary**2 + TINY).sqrt()


class ScalingNet(nn.Module):
    """Maps (batch, n_chans, n_times) to (batch, n_outputs). Options as in Flax."""

    def __init__(
        self,
        *,
        n_chans: int,
        n_outputs: int,
        kernel_length: int = 33,
        filters: Sequence[int] = (16, 8, 6),
        front: str = "scaling",
    ) -> None:
        super().__init__()
        check_choice("front", front, FRONTS)
        fronts = {"scaling": ScalingFront, "wavelet": WaveletFront, "convolution": ConvolutionFront}
        self.front = fronts[front](n_chans, kernel_length)
        widths = (n_chans, *filters)
        self.convs = nn.ModuleList(
            nn.Conv2d(n_in, n_out, KERNEL_SIZE, padding="same")
            for n_in, n_out in itertools.pairwise(widths)
        )
        self.fc = nn.Linear(widths[-1], n_outputs)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: torch.Tensor, lengths: torch.Tensor | None = None) -> torch.Tensor:
        """`lengths` (batch,) gives the valid samples of signals that are padded in time."""
        valid = None
        if lengths is not None:
            valid = (torch.arange(x.shape[-1], device=x.device) < lengths[:, None])[:, None]
            x = x.where(valid, 0)
        maps = self.front(x).contiguous(memory_format=torch.channels_last)
        for conv in self.convs:
            maps = conv(maps if valid is None else maps * valid[:, None]).relu_()
        if valid is None:
            return self.fc(functional.adaptive_avg_pool2d(maps, 1).flatten(1))
        total = (maps * valid[:, None]).sum((2, 3), dtype=torch.float32)
        return self.fc(total / (maps.shape[2] * valid.sum(2).clamp(min=1)))
