"""Scalograms and the continuous wavelet transform."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import joblib
import mne
import numpy as np
import scipy.fft
import torch

from benchmarks.devices import TORCH_DEVICE, jax_call, to_numpy, torch_call
from benchmarks.harness import OURS, Call, Errors, Race, Unavailable, relative_error
from benchmarks.inputs import SFREQ, eeg
from jaxeeg.pytorch import Scalogram
from jaxeeg.signal import cwt, cwt_frequencies, scalogram
from jaxeeg.signal.filter_bank import make_filter_bank

Transform = Callable[[np.ndarray], np.ndarray]
"""From one channel, (n_times,), to its (n_freqs, n_times) coefficients."""

_MORSE_PEAK = (20 / 3) ** (1 / 3)  # radians, for gamma 3 and beta 20
_MORLET_CYCLES = 6.0


def scalogram_race(tiny: bool) -> Race:
    """Our default scalogram against exact ones. Peers get their filters and resizers ready-made."""
    (x, origin), size = (eeg(2, 1024), (32, 32)) if tiny else (eeg(32, 7680), (224, 224))
    twin = functools.partial(Scalogram, x.shape[1], SFREQ, size)

    def on_host(make: Callable[[int], Transform]) -> Call:
        transform, resizers = make(x.shape[1]), twin()
        rows, columns = to_numpy(resizers.rows).T.copy(), to_numpy(resizers.columns)
        return _by_channel(lambda channel: rows @ (np.abs(transform(channel)) @ columns), x)

    def compare(ours: Any, theirs: Any) -> Errors:
        return {
            "any image": (relative_error(ours, to_numpy(theirs), (1, 2)), 0.005),
            "any row": (relative_error(ours, to_numpy(theirs), 2), 0.02),
        }

    contenders = {
        OURS: lambda: jax_call(lambda signals: scalogram(signals, SFREQ, size), x),
        "torch.fft, batched": lambda: torch_call(twin(chunk=len(x)).to(TORCH_DEVICE), x),
        "torch.fft, by channel": lambda: torch_call(twin(chunk=1).to(TORCH_DEVICE), x),
        "SciPy": lambda: on_host(_scipy),
        "ssqueezepy": lambda: on_host(_ssqueezepy),
    }
    work = f"scalogram, {_shape(x)} {origin} -> {size[0]} x {size[1]}"
    return Race(work, contenders, compare)


def cwt_race(tiny: bool) -> Race:
    """Every complex coefficient of the Morse transform."""
    x, origin = eeg(2, 1024) if tiny else eeg(32, 7680)
    contenders = {
        OURS: lambda: jax_call(lambda signals: cwt(signals, SFREQ)[0], x),
        "torch.fft, batched": lambda: _torch(x, chunk=len(x)),
        "torch.fft, by channel": lambda: _torch(x, chunk=1),
        "SciPy": lambda: _by_channel(_scipy(x.shape[1]), x),
        "ssqueezepy": lambda: _by_channel(_ssqueezepy(x.shape[1]), x),
    }

    def compare(ours: Any, theirs: Any) -> Errors:
        return {"any channel": (relative_error(ours, to_numpy(theirs), (1, 2)), 1e-4)}

    return Race(f"exact `cwt`, {_shape(x)} {origin}", contenders, compare)


def morlet_race(tiny: bool) -> Race:
    """Libraries that have only the Morlet wavelet. They pad with zeros, which is less work."""
    x, origin = eeg(2, 1024) if tiny else eeg(32, 7680)
    options: dict[str, Any] = {"wavelet": "morlet", "freq_limits": (4.0 if tiny else 0.5, 32.0)}
    freqs = cwt_frequencies(x.shape[1], SFREQ, **options)

    def with_mne() -> np.ndarray:
        with joblib.parallel_config("threading"):
            return mne.time_frequency.tfr_array_morlet(
                x[None], SFREQ, freqs, _MORLET_CYCLES, n_jobs=-1, verbose="error"
            )[0]

    def compare(ours: Any, theirs: Any) -> Errors:
        # Each library has its own edges and its own gain for a row.
        middle = [np.abs(a)[..., x.shape[1] // 4 : -x.shape[1] // 4] for a in (ours, theirs)]
        shapes = [a / np.linalg.norm(a, axis=2, keepdims=True) for a in middle]
        return {"middle half, rows scaled": (relative_error(shapes[0], shapes[1]), 0.02)}

    contenders = {
        OURS: lambda: jax_call(lambda signals: cwt(signals, SFREQ, **options)[0], x),
        "fCWT, one thread": lambda: _fcwt(x, freqs, threads=1),
        "fCWT, all cores": lambda: _fcwt(x, freqs, threads=joblib.cpu_count()),
        "MNE (float64)": lambda: with_mne,
    }
    return Race(f"Morlet `cwt`, {_shape(x)} {origin}, {len(freqs)} rows", contenders, compare)


def _shape(x: np.ndarray) -> str:
    return f"{x.shape[0]} x {x.shape[1]:,}"


def _by_channel(function: Transform, x: np.ndarray) -> Call:
    """A channel at a time stays in the cache, which beats a batch on a CPU."""

    def call() -> np.ndarray:
        first = function(x[0])
        out = np.empty((len(x), *first.shape), first.dtype)
        out[0] = first
        for index in range(1, len(x)):
            out[index] = function(x[index])
        return out

    return call


def _mirrored(channel: np.ndarray) -> np.ndarray:
    """Returns one period of the reflected signal, which is what MATLAB's padding comes to."""
    return np.concatenate([channel, channel[::-1]]) - channel.mean()


def _filters(n_times: int) -> np.ndarray:
    bank = make_filter_bank(n_times, SFREQ)
    return np.array(bank.filters(0, bank.n_bins, np.float32))[0]


def _scipy(n_times: int) -> Transform:
    filters = _filters(n_times)

    def transform(channel: np.ndarray) -> np.ndarray:
        filtered = scipy.fft.rfft(_mirrored(channel)) * filters
        coefs = scipy.fft.ifft(filtered, 2 * n_times, norm="forward", overwrite_x=True, workers=-1)
        return coefs[:, :n_times]

    return transform


def _torch(x: np.ndarray, chunk: int) -> Call:
    n_times = x.shape[1]
    filters = torch.from_numpy(_filters(n_times)).to(TORCH_DEVICE)

    def transform(signals: torch.Tensor) -> torch.Tensor:
        centred = signals - signals.mean(1, keepdim=True)
        spectra = torch.fft.rfft(torch.cat([centred, centred.flip(1)], 1))
        out = spectra.new_empty((len(signals), len(filters), n_times))
        padded = spectra.new_zeros((chunk, len(filters), 2 * n_times))
        for part, spectrum in zip(out.split(chunk), spectra.split(chunk), strict=True):
            torch.mul(spectrum[:, None], filters, out=padded[..., : n_times + 1])
            part.copy_(torch.fft.ifft(padded, norm="forward")[..., :n_times])
        return out

    return torch_call(transform, x)


def _ssqueezepy(n_times: int) -> Transform:
    try:
        import ssqueezepy
    except ImportError as error:
        raise Unavailable(f"{error}; it is in the `bench` extra") from error
    morse = {"gamma": 3, "beta": 20, "norm": "bandpass", "dtype": "float32"}
    wavelet = ssqueezepy.Wavelet(("gmw", morse), N=2 * n_times)
    scales = _MORSE_PEAK / (2 * np.pi * cwt_frequencies(n_times, 1.0))
    options = {"padtype": None, "cache_wavelet": True, "nan_checks": False}
    return lambda x: ssqueezepy.cwt(_mirrored(x), wavelet, scales, **options)[0][:, :n_times]


def _fcwt(x: np.ndarray, freqs: np.ndarray, threads: int) -> Call:
    try:
        import fcwt
    except ImportError as error:
        raise Unavailable(f"{error}; `pip install fcwt` needs a C++ compiler and FFTW") from error
    wavelet = fcwt.Morlet(_MORLET_CYCLES / (2 * np.pi))
    limits = float(freqs[-1]), float(freqs[0])
    scales = fcwt.Scales(wavelet, fcwt.FCWT_LOGSCALES, int(SFREQ), *limits, len(freqs))

    def call() -> np.ndarray:
        transform = fcwt.FCWT(wavelet, threads, False, True)  # no stored FFTW plans; normalised
        out = np.empty((len(x), len(freqs), x.shape[1]), np.complex64)
        for channel, coefs in zip(x, out, strict=True):
            transform.cwt(channel, scales, coefs)
        return out

    return call
