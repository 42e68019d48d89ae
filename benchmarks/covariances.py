"""The Riemannian mean and tangent space, against pyRiemann."""

from __future__ import annotations

import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.devices import jax_call
from benchmarks.harness import OURS, Call, Errors, Race, Unavailable, relative_error
from jaxeeg.experiment.features.shipped.tangent import BANDS
from jaxeeg.signal import band_covariances, riemannian_mean, tangent_space

# The distance from the true mean at which pyRiemann stops, by default and as loosely as ours does.
_TOLERANCES = {"": 1e-8, ", to our tolerance": 1e-3}


def tangent_race(tiny: bool) -> Race:
    """Covariances of 4 s windows from 20 subjects, each with a mixing of their own."""
    n_subjects, n_windows, n_chans = (2, 5, 4) if tiny else (20, 100, 32)
    rng = np.random.default_rng(0)
    mixing = np.eye(n_chans) + rng.normal(0, 0.1, (n_subjects, 1, n_chans, n_chans))
    x = mixing @ rng.normal(0, 10, (n_subjects, n_windows, n_chans, 512))
    bands = {str(edges): edges for edges in BANDS}
    covariances = np.asarray(
        band_covariances(np.concatenate(x, dtype=np.float32), 128, bands, shrinkage=0.01)
    )

    def ours(matrices: jax.Array) -> jax.Array:
        return tangent_space(matrices, riemannian_mean(matrices))

    def compare(ours: Any, theirs: Any) -> Errors:
        return {"any vector": (relative_error(ours, theirs, (2,)), 1e-3)}

    contenders = {OURS: lambda: jax_call(ours, covariances)}
    for name, tolerance in _TOLERANCES.items():
        contenders[f"pyRiemann, on all cores{name}"] = functools.partial(
            _pyriemann, covariances, tolerance
        )
    return Race(
        "Riemannian mean and tangent space, {:,} x {} x {} x {}".format(*covariances.shape),
        contenders,
        compare,
    )


def _pyriemann(covariances: np.ndarray, tolerance: float) -> Call:
    try:
        from pyriemann.geometry.mean import mean_riemann
        from pyriemann.geometry.tangentspace import tangent_space
    except ModuleNotFoundError as error:
        raise Unavailable("pyRiemann is not installed") from error

    def one_band(matrices: np.ndarray) -> np.ndarray:
        return tangent_space(matrices, mean_riemann(matrices, tol=tolerance))

    bands = np.ascontiguousarray(covariances.swapaxes(0, 1), np.float64)

    def call() -> np.ndarray:
        with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as pool:
            return np.stack(list(pool.map(one_band, bands)), axis=1)

    return call
