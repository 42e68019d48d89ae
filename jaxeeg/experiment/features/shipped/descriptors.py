"""Hjorth, entropy and energy features, with the asymmetry of the alpha band."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg import signal
from jaxeeg.data.recordings.montages import symmetric_pairs


def descriptors(x: jax.Array, sfreq: float, *, ch_names: Sequence[str]) -> jax.Array:
    """Returns (windows, features): every channel's descriptors, then left minus right in alpha."""
    left, right = np.array(symmetric_pairs(ch_names), int).reshape(-1, 2).T
    described = signal.band_descriptors(x, sfreq)
    asymmetry = described[:, left, 0] - described[:, right, 0]
    return jnp.concatenate([jax.lax.collapse(a, 1) for a in (described, asymmetry)], axis=1)
