"""Covariances between channels, and their affine-invariant geometry."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.typing import ArrayLike

from jaxeeg.errors import InputError
from jaxeeg.signal._arrays import as_signal, positive_number
from jaxeeg.signal.bands import Edges, check_bands

_ORDER = 4
_TAPERED_SHARE = 0.25
_LEAST_GAIN = 1e-6
# In µV²: keeps the covariance of a window that is flat in every channel positive definite.
_FLOOR = 1e-12
_MOST_ITERATIONS = 50

_matmul = functools.partial(jnp.matmul, precision="highest")


def band_covariances(
    x: ArrayLike, sfreq: float, bands: Mapping[str, Sequence[float]], *, shrinkage: float = 1e-3
) -> jax.Array:
    """Computes the covariance between channels in each band of a filter bank.

    A band is what an order-4 Butterworth filter passes when it runs both ways. It is taken from
    the spectrum of the detrended, tapered signal, so no filtered signal is ever made.

    Args:
        x: Real signals, (..., n_chans, n_times).
        sfreq: Sampling rate in Hz.
        bands: Name -> (low, high) in Hz.
        shrinkage: As for `shrink`. Above 0, the result is positive definite even under an average
            reference, with a flat channel, or with fewer samples than channels.

    Returns:
        (..., n_bands, n_chans, n_chans), in the square of the signal's unit.
    """
    signal, sfreq = as_signal(x, min_times=4), positive_number("sfreq", sfreq)
    if signal.ndim < 2:
        raise InputError(f"The signal has shape {signal.shape}. Give (..., channels, samples).")
    return shrink(_band_covariances(signal, sfreq, check_bands(bands, sfreq)), shrinkage)


def shrink(covariances: ArrayLike, shrinkage: float) -> jax.Array:
    """Moves (..., n, n) matrices this share of the way to the identity of equal trace."""
    if not 0 <= shrinkage <= 1:
        raise InputError(f"shrinkage must be from 0 to 1, not {shrinkage!r}.")
    matrices = jnp.asarray(covariances)
    variance = jnp.diagonal(matrices, axis1=-2, axis2=-1).mean(-1)[..., None, None]
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1], dtype=matrices.dtype), matrices.shape)
    return (1 - shrinkage) * matrices + (shrinkage * variance + _FLOOR) * identity


@jax.jit
def riemannian_mean(
    covariances: ArrayLike, weights: ArrayLike | None = None, *, tolerance: float = 1e-3
) -> jax.Array:
    """Computes the matrix with the least sum of squared affine-invariant distances to the others.

    Args:
        covariances: (n, ..., n_chans, n_chans), positive definite. The mean is over the first axis.
        weights: (n,), by default equal.
        tolerance: The iteration ends when the result lies within about this distance of the mean.

    Returns:
        (..., n_chans, n_chans).
    """
    matrices = jnp.asarray(covariances)
    shares = (
        jnp.ones(len(matrices), matrices.dtype)
        if weights is None
        else jnp.asarray(weights, matrices.dtype)
    )
    average = functools.partial(jnp.tensordot, shares / shares.sum(), axes=1, precision="highest")

    def inner(a: jax.Array, b: jax.Array) -> jax.Array:
        return (a * b).sum((-2, -1), keepdims=True)

    # Moving the whitening along with the mean keeps successive gradients in one frame, where
    # Barzilai and Borwein's step halves the iterations that a fixed one takes.
    def improve(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        whitening, before, size, count = state
        gradient = average(_spectral(jnp.log, _congruent(whitening, matrices)))
        gained = inner(before, before - gradient)
        size = jnp.where(
            gained > 0, size * inner(before, before) / jnp.where(gained > 0, gained, 1), size
        )
        size = size.clip(0.05, 1)
        step = _spectral(jnp.exp, -size * gradient / 2, positive=False)
        return _matmul(step, whitening), gradient, size, count + 1

    def goes_on(state: tuple[jax.Array, ...]) -> jax.Array:
        _, gradient, _, count = state
        # The step that follows a gradient removes some nine tenths of it.
        return (count == 0) | (
            (inner(gradient, gradient).max() > (10 * tolerance) ** 2) & (count < _MOST_ITERATIONS)
        )

    first = inverse_root(average(matrices))
    start: tuple[jax.Array, ...] = (
        first,
        jnp.zeros_like(first),
        jnp.ones_like(first[..., :1, :1]),
        jnp.int32(0),
    )
    root = jnp.linalg.inv(jax.lax.while_loop(goes_on, improve, start)[0])
    return _matmul(root, root.mT)


@jax.jit
def tangent_space(covariances: ArrayLike, reference: ArrayLike) -> jax.Array:
    """Maps covariances to vectors whose lengths are their distances from `reference`.

    Args:
        covariances: (..., n_chans, n_chans), positive definite.
        reference: The same, with as many of the leading axes as it needs.

    Returns:
        (..., n_chans * (n_chans + 1) / 2): the upper triangle by rows, as in pyRiemann.
    """
    logs = _spectral(jnp.log, _congruent(inverse_root(reference), jnp.asarray(covariances)))
    rows, columns = np.triu_indices(logs.shape[-1])
    factors = jnp.asarray(np.where(rows == columns, 1, math.sqrt(2)), logs.dtype)
    return logs[..., rows, columns] * jnp.expand_dims(factors, range(logs.ndim - 2))


@jax.jit
def inverse_root(covariances: ArrayLike) -> jax.Array:
    """Returns the symmetric matrices that whiten (..., n, n) positive definite ones."""
    return _spectral(jax.lax.rsqrt, jnp.asarray(covariances))


def _congruent(whitening: jax.Array, matrices: jax.Array) -> jax.Array:
    whitening = jnp.expand_dims(whitening, range(matrices.ndim - whitening.ndim))
    return _matmul(_matmul(whitening, matrices), whitening.mT)


def _spectral(
    function: Callable[[jax.Array], jax.Array], matrices: jax.Array, *, positive: bool = True
) -> jax.Array:
    """Applies `function` to the eigenvalues of symmetric matrices."""
    values, vectors = jnp.linalg.eigh(matrices, symmetrize_input=False)
    if positive:  # Rounding can leave the least of them at zero or below.
        values = jnp.maximum(values, values[..., -1:] * jnp.finfo(values.dtype).eps / 8)
    return _matmul(vectors * function(values)[..., None, :], vectors.mT)


@functools.partial(jax.jit, static_argnames=("sfreq", "edges"))
def _band_covariances(x: jax.Array, sfreq: float, edges: Edges) -> jax.Array:
    n_times = x.shape[-1]
    line = np.linspace(-1, 1, n_times)
    taper = scipy.signal.windows.tukey(n_times, _TAPERED_SHARE, sym=False)

    def in_time(values: np.ndarray) -> jax.Array:
        return jnp.expand_dims(jnp.asarray(values, x.dtype), range(x.ndim - 1))

    x = x - x.mean(-1, keepdims=True)
    x = x - (x * in_time(line / (line @ line))).sum(-1, keepdims=True) * in_time(line)
    spectrum = jnp.fft.rfft(x * in_time(taper / np.sqrt(n_times * taper @ taper / 2)))
    bands = []
    for low, high in edges:
        gains = _gains(low, high, sfreq, n_times)
        if not len(passed := np.flatnonzero(gains > _LEAST_GAIN**0.5)):
            raise InputError(
                f"{n_times} samples hold nothing from {low:g} to {high:g} Hz. "
                "Widen the band, or take longer windows."
            )
        part = slice(passed[0], passed[-1] + 1)
        filtered = spectrum[..., part] * in_time(gains[part])
        filtered = jnp.concatenate([filtered.real, filtered.imag], axis=-1)
        bands.append(_matmul(filtered, filtered.mT))
    return jnp.stack(bands, axis=-3)


def _gains(low: float, high: float, sfreq: float, n_times: int) -> np.ndarray:
    """Returns the amplitude gain at each frequency of a real FFT."""
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    kind = {(True, True): "bandpass", (True, False): "highpass", (False, True): "lowpass"}.get(
        (low > 0, high < sfreq / 2)
    )
    gains = np.ones(len(freqs))
    if kind:
        corners = [edge for edge in (low, high) if 0 < edge < sfreq / 2]
        sections = scipy.signal.butter(_ORDER, np.squeeze(corners), kind, fs=sfreq, output="sos")
        gains = np.abs(scipy.signal.sosfreqz(sections, freqs, fs=sfreq)[1]) ** 2
    return gains * np.where(freqs == sfreq / 2, math.sqrt(0.5), 1)  # That one has no mirror image.
