"""The PyTorch twin of `jaxeeg.models.ContinuousCNN`."""

from __future__ import annotations

import torch
from torch import nn
from torch.nn import functional

from jaxeeg.models.networks.continuous_cnn import CONVOLUTIONS, N_HIDDEN


class ContinuousCNN(nn.Module):
    """Maps (batch, n_chans, grid, grid) to (batch, n_outputs). Options as in Flax."""

    def __init__(
        self, *, n_chans: int, n_outputs: int, grid: int = 9, dropout: float = 0.5
    ) -> None:
        super().__init__()
        self.convs = nn.ModuleList()
        for n_out, size in CONVOLUTIONS:
            self.convs.append(nn.Conv2d(n_chans, n_out, size))
            n_chans = n_out
        self.hidden = nn.Linear(grid * grid * n_chans, N_HIDDEN)
        self.dropout = nn.Dropout(dropout)
        self.fc = nn.Linear(N_HIDDEN, n_outputs)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = x.contiguous(memory_format=torch.channels_last)
        for conv, (_, size) in zip(self.convs, CONVOLUTIONS, strict=True):
            # padding="same" does just this for an even kernel, but warns about it.
            x = functional.selu_(conv(functional.pad(x, [(size - 1) // 2, size // 2] * 2)))
        return self.fc(self.dropout(functional.selu_(self.hidden(x.flatten(1)))))
