"""Noticing that a signal is unlike what a model was trained on."""

from __future__ import annotations

import logging
import zipfile

import numpy as np

from jaxeeg.experiment.run.workdir import Run

# People and electrodes differ by a few times in amplitude; units and filters by far more.
_FAR = 10.0
_BANDS_HZ = {"core": (4.0, 30.0), "slow": (0.0, 2.5), "fast": (47.0, np.inf)}
_CONTENTS = {"slow": "offset or drift below 2 Hz", "fast": "mains hum or noise above 47 Hz"}
_FILTERS = {"slow": "highpass", "fast": "lowpass"}
_log = logging.getLogger(__name__)


class MismatchAlarm:
    """Compares the first window that it is shown with a sample of the training signal."""

    def __init__(self, run: Run) -> None:
        self._sfreq = run.problem.sfreq
        self._trained: dict[str, float] | None = None
        try:
            with np.load(run.path / "analysis.npz") as analysis:
                self._trained = _band_amplitudes(analysis["example_signal"][None], self._sfreq)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            _log.debug("%s holds no sample of its training signal", run.path)

    def __call__(self, window: np.ndarray) -> None:
        """Warns if preprocessed (channels, samples) have another scale or band."""
        trained, self._trained = self._trained, None
        if trained is None or not trained["core"] > 0:
            return
        found = _band_amplitudes(window, self._sfreq)
        if not 1 / _FAR < found["core"] / trained["core"] < _FAR:
            _log.warning(
                "The signal has %.3g µV between 4 and 30 Hz, where the training data had about "
                "%.3g µV. Check its units and electrodes before you trust the predictions.",
                found["core"],
                trained["core"],
            )
            return
        for band, content in _CONTENTS.items():
            if found[band] > max(_FAR * trained[band], found["core"]):
                _log.warning(
                    "The signal has %.3g µV of %s, where the training data had about %.3g µV. "
                    "Filter it as they were, or train with preprocess.%s.",
                    *(found[band], content, trained[band], _FILTERS[band]),
                )


def _band_amplitudes(x: np.ndarray, sfreq: float) -> dict[str, float]:
    """Returns each band's root mean square in µV: the median over (channels, samples)."""
    length = min(round(sfreq), x.shape[1])
    freqs, density = np.fft.rfftfreq(length, 1 / sfreq), _median_density(x, sfreq, length)
    powers = {
        name: density[:, (low <= freqs) & (freqs < high)].sum(axis=1) * sfreq / length
        for name, (low, high) in _BANDS_HZ.items()
    }
    return {name: float(np.sqrt(np.median(power))) for name, power in powers.items()}


def _median_density(x: np.ndarray, sfreq: float, length: int) -> np.ndarray:
    """Equals SciPy's `welch(average="median")`, whose import would slow every command."""
    window = np.hanning(length + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(x, length, 1)[:, :: length - length // 2]
    power = np.abs(np.fft.rfft(segments * window[None, None])) ** 2 / (sfreq * window @ window)
    power[..., 1 : (length + 1) // 2] *= 2
    even = 2.0 * np.arange(1, (segments.shape[1] - 1) // 2 + 1)
    return np.median(power, axis=1) / (1 + np.sum(1 / (even + 1) - 1 / even))
