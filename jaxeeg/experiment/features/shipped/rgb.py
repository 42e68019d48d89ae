"""Each channel's scalogram as a colour image, as ImageNet networks take it."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxeeg import signal
from jaxeeg.experiment.features.shipped.scalogram import (
    class_scalograms,
    image_size,
    wavelet_options,
)
from jaxeeg.experiment.features.traits import front_end


@front_end(pooled_axes=2, per_channel=True, analyse=class_scalograms)
def rgb(
    x: jax.Array,
    sfreq: float,
    *,
    size: Sequence[int] = (224, 224),
    wavelet: str = "morse",
    gamma: float = 3.0,
    time_bandwidth: float = 60.0,
    voices: int = 10,
    freq_limits: Sequence[float] = (),
) -> jax.Array:
    """Returns (windows, channels, 3, rows, columns) in 0..1, rounded to 8 bits."""
    shared = wavelet_options(locals())
    images = signal.scalogram_rgb(x, sfreq, image_size(size, x.shape[-1], sfreq, shared), **shared)
    return jnp.round(images * 255) / 255
