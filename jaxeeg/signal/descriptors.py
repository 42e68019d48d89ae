"""The band features of Galvão, Alarcão and Fonseca (Sensors 21(10):3414, 2021)."""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.typing import ArrayLike

from jaxeeg.errors import InputError
from jaxeeg.signal._arrays import as_signal, map_signals, positive_number
from jaxeeg.signal.bands import POWER_FLOOR, convolve
from jaxeeg.signal.discrete import dwt_features, entropy_terms
from jaxeeg.signal.emd import intrinsic_modes

DESCRIPTORS = (
    "activity",
    "mobility",
    "complexity",
    "spectral_entropy",
    "wavelet_energy",
    "wavelet_entropy",
    "imf_energy",
    "imf_entropy",
)

# Alpha, beta and gamma in Hz. Gamma is all that lies above its one edge.
FIR_EDGES = ((8.0, 13.0), (13.0, 30.0), (30.0,))
FIR_SECONDS = 1.0
# Below this rate in Hz, no wavelet level is nearest to the gamma octave.
MIN_SFREQ = 91.0
# Sifting loops over time, and takes this much at once to make each turn worth its overhead.
_EMD_SAMPLES = 2**20


def band_descriptors(x: ArrayLike, sfreq: float) -> jax.Array:
    """Describes the alpha, beta and gamma bands by the eight features named in `DESCRIPTORS`.

    Hjorth's parameters and the spectral entropy are those of FIR-filtered signals. The wavelet
    features come from the db4 levels that `dwt_bands` gives these names. The last two come from
    the third, second and first intrinsic mode, which follow the bands only near 128 Hz.

    Args:
        x: Real signals, (..., n_times).
        sfreq: Sampling rate in Hz.

    Returns:
        (..., 3, 8): alpha, beta and gamma by descriptor.
    """
    sfreq = positive_number("sfreq", sfreq)
    if sfreq < MIN_SFREQ:
        raise InputError(
            f"The gamma band lies beyond what {sfreq:g} Hz sampling shows (the Nyquist frequency "
            f"is {sfreq / 2:g} Hz). Use a recording sampled at {MIN_SFREQ:g} Hz or more."
        )
    return _band_descriptors(as_signal(x, min_times=4), sfreq)


@functools.partial(jax.jit, static_argnames="sfreq")
def _band_descriptors(x: jax.Array, sfreq: float) -> jax.Array:
    delay, n_bands = round(FIR_SECONDS * sfreq / 2), len(FIR_EDGES)
    design = functools.partial(scipy.signal.firwin, 2 * delay + 1, pass_zero=False, fs=sfreq)
    kernels = np.stack([design(edges) for edges in FIR_EDGES])
    alpha_level = round(math.log2(sfreq / 16))

    def describe(signals: jax.Array) -> jax.Array:
        signals = signals - signals.mean(axis=-1, keepdims=True)
        bands = convolve(signals, kernels, delay)
        wavelet = dwt_features(signals, "db4", alpha_level)[..., :n_bands]
        mode_power = intrinsic_modes(signals.T, n_bands)[::-1].transpose(2, 0, 1) ** 2
        columns = [
            *_hjorth(bands),
            _spectral_entropy(bands),
            wavelet[:, 0],
            wavelet[:, 1],
            mode_power.sum(axis=-1),
            entropy_terms(mode_power).sum(axis=-1),
        ]
        return jnp.stack(columns, axis=-1)

    least = max(_EMD_SAMPLES // x.shape[-1], 1)
    return map_signals(describe, x, floats_per_signal=32 * x.shape[-1], least=least)


def _hjorth(x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns activity, mobility (per sample) and complexity; all are 0 for a flat band."""
    variances = [jnp.diff(x, order).var(axis=-1) for order in range(3)]
    signal, slope, bend = (jnp.sqrt(variance + POWER_FLOOR) for variance in variances)
    is_flat = variances[0] == 0
    mobility = slope / signal
    complexity = bend / slope / mobility
    return variances[0], jnp.where(is_flat, 0, mobility), jnp.where(is_flat, 0, complexity)


def _spectral_entropy(x: jax.Array) -> jax.Array:
    """Returns the Shannon entropy in nats of the one-sided power spectrum, scaled to sum to 1."""
    spectrum = jnp.fft.rfft(x)
    power = spectrum.real**2 + spectrum.imag**2
    total = power.sum(axis=-1, keepdims=True)
    return entropy_terms(power / jnp.where(total == 0, 1, total)).sum(axis=-1)
