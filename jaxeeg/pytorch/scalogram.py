"""The PyTorch twin of `jaxeeg.signal.scalogram` in its exact mode."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import torch
from torch import nn

from jaxeeg.errors import InputError, check_choice
from jaxeeg.signal.filter_bank import CwtOptions, make_filter_bank
from jaxeeg.signal.resize import pixel_resizer
from jaxeeg.signal.scalograms import LOG_FLOOR


class Scalogram(nn.Module):
    """Maps float32 signals (..., n_times) to pictures (..., height, width) with `torch.fft`.

    Args:
        n_times: Samples in each signal.
        sfreq: Sampling rate in Hz.
        size: (height, width); None keeps the transform's own size along that axis.
        scale: "magnitude", "power" or "log".
        chunk: Signals to transform at once. One stays in a CPU's cache; a GPU wants many.
        **options: Those of `jaxeeg.signal.cwt`.
    """

    filters: torch.Tensor
    rows: torch.Tensor | None
    columns: torch.Tensor | None

    def __init__(
        self,
        n_times: int,
        sfreq: float,
        size: tuple[int | None, int | None] = (224, 224),
        *,
        scale: str = "magnitude",
        chunk: int = 1,
        **options: Unpack[CwtOptions],
    ) -> None:
        super().__init__()
        check_choice("scale", scale, ("magnitude", "power", "log"))
        bank = make_filter_bank(n_times, sfreq, **options)
        self.n_times, self.margin, self.scale, self.chunk = n_times, bank.margin, scale, chunk
        filters = np.array(bank.filters(0, bank.n_bins, np.float32))
        self.register_buffer("filters", torch.from_numpy(filters), persistent=False)
        self.register_buffer("rows", _resizing(len(bank.peaks), size[0]), persistent=False)
        self.register_buffer("columns", _resizing(n_times, size[1]), persistent=False)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if x.shape[-1] != self.n_times:
            raise InputError(
                f"This Scalogram takes {self.n_times} samples, not {x.shape[-1]}. "
                "Make another for that length."
            )
        chunks = x.reshape(-1, self.n_times).split(self.chunk)
        pictures = torch.cat([self._draw(signals) for signals in chunks])
        return pictures.reshape(*x.shape[:-1], *pictures.shape[1:])

    def _draw(self, x: torch.Tensor) -> torch.Tensor:
        x = x - x.mean(1, keepdim=True)
        mirror = x.flip(1)
        # The transform is periodic, so the left margin can go last.
        padded = torch.cat(
            [x, mirror[:, : self.margin], mirror[:, self.n_times - self.margin :]], 1
        )
        filtered = torch.fft.rfft(padded)[:, None] * self.filters
        coefs = torch.fft.ifft(filtered, padded.shape[1], norm="forward")[..., : self.n_times]
        pictures = coefs.real.square() + coefs.imag.square()
        if self.scale == "magnitude":
            pictures = pictures.sqrt()
        elif self.scale == "log":
            pictures = (pictures + LOG_FLOOR**2).log() / 2
        pictures = pictures if self.columns is None else pictures @ self.columns
        return pictures if self.rows is None else self.rows.T @ pictures


def _resizing(n_in: int, n_out: int | None) -> torch.Tensor | None:
    """Returns MATLAB's resizing as an (n_in, n_out) matrix; `interpolate` differs at the edges."""
    if n_out is None or n_out == n_in:
        return None
    resizer = pixel_resizer(n_in, n_out)
    matrix = np.zeros((*resizer.weights.shape[:2], n_out), np.float32)
    np.put_along_axis(matrix, resizer.pixels[:, None], resizer.weights, axis=2)
    return torch.from_numpy(matrix.reshape(-1, n_out)[:n_in])
