"""The magnitude of a continuous wavelet transform, resized to an image."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxeeg import signal
from jaxeeg.errors import InputError
from jaxeeg.experiment.features.traits import front_end
from jaxeeg.training.devices.sharding import map_sharded

if TYPE_CHECKING:
    from jaxeeg.experiment.run.analysis import Sample

_WINDOWS_PER_CLASS = 64
_COLUMNS = 224


def wavelet_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns those of a front end's options that all CWT functions share."""
    shared = {name: options[name] for name in ("wavelet", "gamma", "time_bandwidth", "voices")}
    return shared | {"freq_limits": options["freq_limits"] or None}


def image_size(
    size: Sequence[int], n_times: int, sfreq: float, wavelet: Mapping[str, Any]
) -> tuple[int, int]:
    """Returns rows and columns: 0 in `size` keeps an axis, and a width of -1 the aspect ratio."""
    if np.shape(size) != (2,):
        raise InputError(f"The size is {size}; give rows and columns, as 224,224.")
    n_freqs = len(signal.cwt_frequencies(n_times, sfreq, **wavelet))
    rows, columns = size[0] or n_freqs, size[1] or n_times
    return rows, max(round(rows * n_times / n_freqs), 1) if columns == -1 else columns


def class_scalograms(sample: Sample, **options: Any) -> dict[str, Any]:
    """Returns the mean scalogram of a seeded sample of each class's windows."""
    study, classes = sample.study, sample.classes
    sfreq, n_times = study.problem.sfreq, int(study.lengths.min())
    wavelet, size = wavelet_options(options), (None, min(_COLUMNS, n_times))
    freqs = signal.cwt_frequencies(n_times, sfreq, **wavelet)
    transform = map_sharded(lambda x: signal.scalogram(x, sfreq, size, **wavelet).mean(axis=1))
    means = np.full((len(sample.class_names), len(freqs), size[1]), np.nan, np.float32)
    for index in np.unique(classes[~np.isnan(classes)]).astype(int):
        members = study.windows[classes == index]
        chosen = members.sample(min(len(members), _WINDOWS_PER_CLASS), random_state=0)
        images = []
        for record, windows in chosen.groupby("record"):
            eeg = study.signals.read(record).eeg
            images += [transform(eeg[None, :, a : a + n_times])[0] for a in windows["start"]]
        means[index] = np.mean(images, axis=0)
    return {
        "class_scalograms": means,
        "scalogram_freqs": freqs,
        "scalogram_seconds": n_times / sfreq,
    }


@front_end(pooled_axes=1, analyse=class_scalograms)
def scalogram(
    x: jax.Array,
    sfreq: float,
    *,
    size: Sequence[int] = (224, 224),
    scale: str = "magnitude",
    exact: bool = False,
    wavelet: str = "morse",
    gamma: float = 3.0,
    time_bandwidth: float = 60.0,
    voices: int = 10,
    freq_limits: Sequence[float] = (),
) -> jax.Array:
    """Returns (windows, channels, rows, columns). The options are those of `signal.scalogram`."""
    shared = wavelet_options(locals())
    return signal.scalogram(
        x, sfreq, image_size(size, x.shape[-1], sfreq, shared), scale=scale, exact=exact, **shared
    )
