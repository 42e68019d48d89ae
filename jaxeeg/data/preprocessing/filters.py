"""Filters and resampling: zero-phase for whole signals, causal for those that come in pieces."""

from __future__ import annotations

import functools
from fractions import Fraction

import mne
import numpy as np
import scipy

_RESAMPLING_LOBES = 10


@functools.lru_cache(maxsize=32)
def fir_kernel(sfreq: float, highpass: float, lowpass: float, notch: float) -> np.ndarray:
    """Returns MNE's default band-pass and notch filters as one odd, symmetric kernel."""
    design = functools.partial(mne.filter.create_filter, None, sfreq, verbose="error")
    kernel = design(highpass or None, lowpass or None) if highpass or lowpass else np.ones(1)
    if notch:
        reach = notch / 400 + 0.5
        stop = design(notch + reach, notch - reach, l_trans_bandwidth=0.5, h_trans_bandwidth=0.5)
        kernel = scipy.signal.convolve(kernel, stop)
    return kernel


def filter_zero_phase(x: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filters (channels, samples) with a symmetric kernel, mirroring the signal at its ends."""
    if len(kernel) == 1:
        return x
    # MNE pads with zeros beyond one mirror image, which rings on a short signal with an offset.
    padded = np.pad(x, ((0, 0), (len(kernel) // 2,) * 2), mode="reflect")
    return scipy.signal.oaconvolve(padded, kernel[None], mode="valid", axes=1)


def resampling_ratio(sfreq: float, target: float) -> tuple[int, int]:
    """Returns (up, down): `down` samples at `sfreq` become `up` samples at `target`."""
    ratio = Fraction(target / sfreq).limit_denominator(10_000)
    return ratio.numerator, ratio.denominator


@functools.lru_cache(maxsize=32)
def resampling_kernel(up: int, down: int) -> np.ndarray:
    """Returns the polyphase anti-aliasing filter, which runs at `up` times the input rate."""
    factor = max(up, down)
    kernel = scipy.signal.firwin(
        2 * _RESAMPLING_LOBES * factor + 1, 1 / factor, window=("kaiser", 5.0)
    )
    # Unequal gains between phases would turn an amplifier's offset of 50 mV into a tone.
    for phase in range(up):
        kernel[phase::up] /= kernel[phase::up].sum()
    return kernel


def resample(x: np.ndarray, up: int, down: int) -> np.ndarray:
    """Resamples (channels, samples) without delay; each output depends on near inputs only."""
    if up == down:
        return x
    window = resampling_kernel(up, down) / up
    padding = "symmetric" if x.shape[1] > 1 else "edge"
    return scipy.signal.resample_poly(x, up, down, axis=1, window=window, padtype=padding)


class CausalFilter:
    """Fourth-order Butterworth filters and a notch, which keep their state between chunks."""

    def __init__(self, sfreq: float, highpass: float, lowpass: float, notch: float) -> None:
        sections = [
            scipy.signal.butter(4, cutoff, kind, fs=sfreq, output="sos")
            for cutoff, kind in ((highpass, "highpass"), (lowpass, "lowpass"))
            if cutoff
        ]
        if notch:
            sections.append(scipy.signal.tf2sos(*scipy.signal.iirnotch(notch, 30.0, fs=sfreq)))
        self._sections = np.concatenate(sections)
        self._state: np.ndarray | None = None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Filters the next (channels, samples)."""
        if self._state is None:
            # Start as if the first sample had always been there, so an offset causes no step.
            self._state = scipy.signal.sosfilt_zi(self._sections)[:, None] * chunk[None, :, :1]
        filtered, self._state = scipy.signal.sosfilt(self._sections, chunk, zi=self._state)
        return filtered


class CausalResampler:
    """Polyphase resampling from past samples only, delayed by ten samples of the lower rate."""

    def __init__(self, up: int, down: int) -> None:
        self._up, self._down = up, down
        self._kernel = resampling_kernel(up, down)
        # Whole periods of `down` samples, so that the history always starts on an output sample.
        self._n_history = -(-len(self._kernel) // (up * down)) * down
        self._history: np.ndarray | None = None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Returns the output samples that the next (channels, samples) complete."""
        if self._history is None:
            self._history = np.repeat(chunk[:, :1], self._n_history, axis=1)
        joined = np.concatenate([self._history, chunk], axis=1)
        first, stop = (-(-x.shape[1] * self._up // self._down) for x in (self._history, joined))
        self._history = joined[:, -(self._n_history + joined.shape[1] % self._down) :]
        return scipy.signal.upfirdn(self._kernel, joined, self._up, self._down)[:, first:stop]
