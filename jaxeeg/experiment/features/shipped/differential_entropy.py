"""Differential entropy in frequency bands."""

from __future__ import annotations

import jax

from jaxeeg import signal
from jaxeeg.experiment.features.shipped.band_power import Bands, named_bands

_BANDS = {"delta": (1.0, 4.0), **signal.BANDS}


def differential_entropy(x: jax.Array, sfreq: float, *, bands: Bands = _BANDS) -> jax.Array:
    """Returns (windows, channels, bands) in nats; `bands` as for `band_power`."""
    # An offset would make the filters ring.
    centred = x - x.mean(axis=-1, keepdims=True)
    return signal.differential_entropy(centred, sfreq, named_bands(bands))
