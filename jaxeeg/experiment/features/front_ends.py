"""Front ends: from windows of EEG to the features that a learner sees."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg import signal
from jaxeeg.data.examples.windows import baseline_windows
from jaxeeg.data.recordings.montages import symmetric_pairs
from jaxeeg.errors import InputError, check_choice
from jaxeeg.experiment.config import FeatureSettings
from jaxeeg.training.devices.sharding import map_sharded

_BATCH_VALUES = 2**23


@dataclasses.dataclass(frozen=True)
class FrontEnd:
    """A pure JAX function from (windows, channels, samples) microvolts to (windows, ...).

    Attributes:
        function: That function.
        key: The settings that its output depends on, to key caches by.
        pooled_axes: How many trailing axes share one mean and deviation in normalisation.
        per_channel: Whether each channel gives an example of its own: an 8-bit image in 0..1.
        keeps_samples: Whether the output is the signal itself, whose length may vary.
    """

    function: Callable[[jax.Array], jax.Array]
    key: dict[str, Any]
    pooled_axes: int = 0
    per_channel: bool = False
    keeps_samples: bool = False

    def window_shape(self, n_chans: int, n_times: int) -> tuple[int, ...]:
        """Returns the shape of one window's features, without computing any."""
        window = jax.ShapeDtypeStruct((1, n_chans, n_times), jnp.float32)
        return tuple(jax.eval_shape(self.function, window).shape[1:])

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """Computes the features of (windows, channels, samples), spread over the devices."""
        return windows if self.keeps_samples else self._sharded(windows)

    def of_baseline(self, baseline: np.ndarray, length: int) -> np.ndarray:
        """Returns the mean features of a (channels, samples) rest, in windows of `length`."""
        return self(baseline_windows(baseline, length)).mean(axis=0)

    @functools.cached_property
    def _sharded(self) -> Callable[[np.ndarray], np.ndarray]:
        return map_sharded(self.function)


def batch_length(*shapes: tuple[int, ...]) -> int:
    """Returns how many items to handle at once, when each takes arrays of these shapes."""
    return max(_BATCH_VALUES // max(int(np.prod(shape)) for shape in shapes), 1)


@functools.lru_cache(maxsize=16)
def make_front_end(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    """Returns the front end that `settings` names, for signals at `sfreq` Hz."""
    check_choice("features.name", settings.name, _FRONT_ENDS)
    front_end = _FRONT_ENDS[settings.name](settings, sfreq, ch_names)
    if front_end.per_channel and settings.remove_baseline:
        raise InputError(
            "A baseline cannot be subtracted from colour images. "
            "Set features.remove_baseline=False, or features.name=scalogram."
        )
    return front_end


def wavelet_options(settings: FeatureSettings) -> dict[str, Any]:
    """Returns the keyword arguments that all CWT functions share."""
    return {
        "wavelet": settings.wavelet,
        "gamma": settings.gamma,
        "time_bandwidth": settings.time_bandwidth,
        "voices": settings.voices,
        "freq_limits": settings.freq_limits or None,
    }


def _raw(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    return FrontEnd(lambda x: x, {}, pooled_axes=1, keeps_samples=True)


def _image_size(settings: FeatureSettings, n_times: int, sfreq: float) -> tuple[int, int]:
    n_freqs = len(signal.cwt_frequencies(n_times, sfreq, **wavelet_options(settings)))
    rows, columns = settings.size[0] or n_freqs, settings.size[1] or n_times
    return rows, max(round(rows * n_times / n_freqs), 1) if columns == -1 else columns


def _scalogram(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    options = {"scale": settings.scale, "exact": settings.exact, **wavelet_options(settings)}

    def function(x: jax.Array) -> jax.Array:
        return signal.scalogram(x, sfreq, _image_size(settings, x.shape[-1], sfreq), **options)

    return FrontEnd(function, {"size": settings.size, **options}, pooled_axes=1)


def _rgb(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    options = wavelet_options(settings)

    def function(x: jax.Array) -> jax.Array:
        size = _image_size(settings, x.shape[-1], sfreq)
        return jnp.round(signal.scalogram_rgb(x, sfreq, size, **options) * 255) / 255

    return FrontEnd(function, {"size": settings.size, **options}, pooled_axes=2, per_channel=True)


def _dwt(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    kinds, wavelet, level = settings.kinds, settings.dwt_wavelet, settings.dwt_level
    for kind in kinds or ("",):
        check_choice("features.kinds", kind, ("energy", "entropy", "de"))

    def function(x: jax.Array) -> jax.Array:
        """Returns (windows, channels, kinds x bands), each kind's bands from low to high."""
        parts: dict[str, jax.Array] = {}
        if kinds != ("de",):
            both = signal.dwt_features(x, wavelet, level)
            parts |= {"energy": both[..., 0, :], "entropy": both[..., 1, :]}
        if "de" in kinds:
            parts["de"] = signal.differential_entropy(x, sfreq)
        return jnp.concatenate([parts[kind] for kind in kinds], axis=-1)

    return FrontEnd(function, {"kinds": kinds, "wavelet": wavelet, "level": level})


def _band_power(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    return FrontEnd(lambda x: signal.log_band_power(x, sfreq), {})


def _descriptors(settings: FeatureSettings, sfreq: float, ch_names: tuple[str, ...]) -> FrontEnd:
    left, right = np.array(symmetric_pairs(ch_names), int).reshape(-1, 2).T

    def function(x: jax.Array) -> jax.Array:
        """Returns every channel's descriptors, then left minus right in the alpha band."""
        described = signal.band_descriptors(x, sfreq)
        asymmetry = described[:, left, 0] - described[:, right, 0]
        return jnp.concatenate([jax.lax.collapse(a, 1) for a in (described, asymmetry)], axis=1)

    return FrontEnd(function, {})


_FRONT_ENDS = {
    "raw": _raw,
    "scalogram": _scalogram,
    "rgb": _rgb,
    "dwt": _dwt,
    "band_power": _band_power,
    "descriptors": _descriptors,
}
