"""The signal itself."""

from __future__ import annotations

import jax

from jaxeeg.experiment.features.traits import front_end


@front_end(pooled_axes=1, keeps_samples=True)
def raw(x: jax.Array, sfreq: float) -> jax.Array:
    """Returns (windows, channels, samples)."""
    return x
