"""Covariances in frequency bands, as vectors in the tangent space at their training mean."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxeeg import signal
from jaxeeg.experiment.features.shipped.band_power import Bands, named_bands
from jaxeeg.experiment.features.traits import front_end
from jaxeeg.training.devices.sharding import pad_rows, padded_size

BANDS = ((1.0, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))


def mean_covariance(covariances: np.ndarray) -> np.ndarray:
    """Returns the Riemannian mean over the first axis, compiling for few of its lengths."""
    size = padded_size(len(covariances))
    return np.asarray(
        signal.riemannian_mean(pad_rows(covariances, size), np.arange(size) < len(covariances))
    )


class _TangentSpace:
    def fit(self, examples: np.ndarray) -> dict[str, np.ndarray]:
        return {"reference": mean_covariance(examples)}

    def apply(self, fitted: dict[str, np.ndarray], examples: Any) -> Any:
        if not isinstance(examples, np.ndarray):
            return signal.tangent_space(examples, fitted["reference"])
        padded = pad_rows(examples, padded_size(len(examples)))
        return np.asarray(signal.tangent_space(padded, fitted["reference"]))[: len(examples)]


@front_end(gives_covariances=True, stage=_TangentSpace())
def tangent(
    x: jax.Array, sfreq: float, *, bands: Bands = BANDS, shrinkage: float = 0.01
) -> jax.Array:
    """Returns (windows, bands, channels, channels), which reach a learner as (bands, pairs)."""
    return signal.band_covariances(x, sfreq, named_bands(bands), shrinkage=shrinkage)
