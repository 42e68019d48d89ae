"""ScalingNet (Hu et al., 2021) and the two front ends of its ablation."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import check_choice
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import Conv, Linear
from jaxeeg.models.layers.cpu import fold_kernel
from jaxeeg.models.layers.initializers import constant, normal
from jaxeeg.models.layers.ops import convolve
from jaxeeg.models.network import Network, check_positive
from jaxeeg.signal.scaling import correlate_channels, scaling_layer, scaling_levels

FRONTS = ("scaling", "wavelet", "convolution")
KERNEL_SIZE = (3, 5)  # levels, time
# Neighbouring samples that share the channel axis. The layers alone are too narrow for the vector
# units of a CPU or a TPU.
FOLDS = {"cpu": 4, "tpu": 8, "default": 1}
TINY = 1e-12  # Keeps the gradient of a magnitude finite where the signal is zero.


class ScalingFront(nnx.Module):
    """One learned kernel a channel, shrunk level by level."""

    def __init__(self, n_chans: int, kernel_length: int, rngs: nnx.Rngs) -> None:
        self.weight = nnx.Param(normal((n_chans, kernel_length), kernel_length**-0.5, rngs))
        self.bias = nnx.Param(constant((n_chans, scaling_levels(kernel_length)), 0))

    def __call__(self, x: jax.Array) -> jax.Array:
        """Maps (batch, n_chans, n_times) to (batch, n_chans, n_levels, n_times)."""
        return scaling_layer(x, self.weight[...].astype(x.dtype), self.bias[...].astype(x.dtype))


class ConvolutionFront(nnx.Module):
    """A learned kernel of full length for each channel and level, with nothing shared."""

    def __init__(self, n_chans: int, kernel_length: int, rngs: nnx.Rngs) -> None:
        shape = (n_chans, scaling_levels(kernel_length))
        self.weight = nnx.Param(normal((*shape, kernel_length), kernel_length**-0.5, rngs))
        self.bias = nnx.Param(constant(shape, 0))

    def __call__(self, x: jax.Array) -> jax.Array:
        """Maps (batch, n_chans, n_times) to (batch, n_chans, n_levels, n_times)."""
        maps = correlate_channels(x, self.weight[...].astype(x.dtype))
        return jax.nn.relu(maps + self.bias[...].astype(x.dtype)[..., None])


class WaveletFront(nnx.Module):
    """The magnitudes of a fixed Morlet wavelet transform."""

    def __init__(self, kernel_length: int) -> None:
        self.kernel_length = kernel_length

    def __call__(self, x: jax.Array) -> jax.Array:
        """Maps (batch, n_chans, n_times) to (batch, n_chans, n_levels, n_times)."""
        bank = jnp.asarray(morlet_bank(self.kernel_length), x.dtype)
        maps = correlate_channels(x, jnp.broadcast_to(bank, (x.shape[1], *bank.shape)))
        real, imaginary = jnp.split(maps, 2, axis=2)
        return jnp.sqrt(real**2 + imaginary**2 + TINY)


def morlet_bank(kernel_length: int) -> np.ndarray:
    """Returns (2 * n_levels, n_taps) Morlet filters: all real parts, then all imaginary parts.

    They span what a scaling layer can: from one cycle in `kernel_length` samples to 0.35 cycles a
    sample (3.9 to 45 Hz for 33 samples at 128 Hz). A unit sinusoid at a centre frequency gives 1.
    """
    freqs = np.geomspace(min(1 / kernel_length, 0.35), 0.35, scaling_levels(kernel_length))[:, None]
    widths = 6 / (2 * np.pi * freqs)
    half = int(np.ceil(3 * widths.max()))
    times = np.arange(-half, half + 1)
    envelopes = np.exp(-0.5 * (times / widths) ** 2)
    bank = 2 * envelopes / envelopes.sum(1, keepdims=True) * np.exp(2j * np.pi * freqs * times)
    return np.concatenate([bank.real, bank.imag]).astype(np.float32)


class ScalingNet(Network):
    """Raw signals to spectrogram-like maps, 3x5 convolutions, a global average and a linear layer.

    Signals may have any length. Samples beyond `context.lengths` cannot affect a result.

    Args:
        n_chans: EEG channels.
        n_outputs: Logits or regression values.
        kernel_length: Samples in the longest kernel of the front end; odd.
        filters: Output channels of each convolution.
        front: "scaling", or the ablations "wavelet" and "convolution", with as many levels.
        remat: Whether to compute the front end again in the backward pass, to save memory.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    inputs, axes = "raw", ("time",)

    def __init__(
        self,
        *,
        n_chans: int,
        n_outputs: int,
        kernel_length: int = 33,
        filters: Sequence[int] = (16, 8, 6),
        front: str = "scaling",
        remat: bool = False,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_outputs=n_outputs, dtype=dtype)
        check_choice("front", front, FRONTS)
        check_positive(**{f"filters[{i}]": n for i, n in enumerate(filters)})
        self.n_levels = scaling_levels(kernel_length)
        self.kernel_length, self.filters = kernel_length, tuple(filters)
        self.front_name, self.remat = front, remat

        self.front = _front(front, n_chans, kernel_length, rngs)
        widths = (n_chans, *filters)
        self.convs = nnx.List(
            Conv(n_in, n_out, KERNEL_SIZE, rngs=rngs) for n_in, n_out in itertools.pairwise(widths)
        )
        self.fc = Linear(widths[-1], n_outputs, rngs=rngs)

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) signals to (batch, n_outputs) float32."""
        x = self._accept(x, context).astype(self.dtype)
        lengths = np.full(len(x), x.shape[-1]) if context.lengths is None else context.lengths
        lengths = jnp.minimum(lengths, x.shape[-1])
        x = jnp.where(jnp.arange(x.shape[-1])[None, None] < lengths[:, None, None], x, 0)
        ways = {name: functools.partial(self._totals, fold=fold) for name, fold in FOLDS.items()}
        totals = jax.lax.platform_dependent(x, lengths, **ways)
        return self.fc(totals / (self.n_levels * jnp.maximum(lengths, 1)[:, None]))

    @property
    def has_scaling_layer(self) -> bool:
        """Whether `front` has the learned kernels that a report draws."""
        return isinstance(self.front, ScalingFront)

    def _totals(self, x: jax.Array, lengths: jax.Array, fold: int) -> jax.Array:
        """Returns the (batch, filters) sums of the last maps.

        Maps are (batch, n_levels, n_times / fold, fold * channels). The signal is padded once for
        all layers, and each uses up its share, so nothing is moved between them.
        """
        rows, reach = (size // 2 for size in KERNEL_SIZE)
        lead, used_up = reach * len(self.convs), -(-2 * reach // fold) * len(self.convs)
        length = fold * (-(-x.shape[-1] // fold) + used_up)
        x = jnp.pad(x, ((0, 0), (0, 0), (lead, length - lead - x.shape[-1])))

        def cut(maps: jax.Array, depth: int) -> jax.Array:
            # Each layer must see zeros beyond a signal's ends.
            place = np.arange(maps.shape[3]) // (maps.shape[3] // fold) + reach * depth - lead
            time = (fold * jnp.arange(maps.shape[2])[:, None] + place[None])[None, None]
            return jnp.where((time >= 0) & (time < lengths[:, None, None, None]), maps, 0)

        def layer(maps: jax.Array, depth: int) -> jax.Array:
            conv: Any = self.convs[depth]
            kernel = fold_kernel(conv.kernel[...].astype(maps.dtype), 1, 1, fold)
            maps = convolve(maps, kernel, 1, ((rows, rows), (0, 0)))
            bias = jnp.tile(conv.bias[...].astype(maps.dtype), fold)
            return cut(jax.nn.relu(maps + bias[None, None, None]), depth + 1)

        def first(x: jax.Array) -> jax.Array:
            maps = self.front(x).transpose(0, 2, 3, 1)
            maps = cut(maps.reshape(len(x), self.n_levels, length // fold, -1), 0)
            return layer(maps, 0) if self.convs else maps

        # The front end's maps are by far the largest, so they are the ones worth not keeping.
        maps = (jax.checkpoint(first) if self.remat else first)(x)
        maps = functools.reduce(layer, range(1, len(self.convs)), maps)
        return maps.sum((1, 2), jnp.float32).reshape(len(x), fold, -1).sum(1)


def _front(
    name: str, n_chans: int, kernel_length: int, rngs: nnx.Rngs
) -> ScalingFront | ConvolutionFront | WaveletFront:
    if name == "wavelet":
        return WaveletFront(kernel_length)
    return (ScalingFront if name == "scaling" else ConvolutionFront)(n_chans, kernel_length, rngs)
