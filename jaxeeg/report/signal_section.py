"""The papers' figures that apply to a run, from the arrays that it left in analysis.npz."""

from __future__ import annotations

import logging
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxeeg.experiment.features.front_ends import wavelet_options
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.report import scalp_figures, signal_figures
from jaxeeg.report.page import Plot, Section
from jaxeeg.report.recording_figures import plot_stationarity

_MIN_STATIONARITY_SECONDS = 5
_log = logging.getLogger(__name__)


def signal_section(run: Run) -> Section:
    """Returns the figures of a run's signals and features. The scores need none of them."""
    title, path = "Signals and features", run.path / "analysis.npz"
    try:
        with path.open("rb") as stream:
            stored = dict(np.load(stream, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        _log.warning("The report leaves out the figures of signals: %s: %s", path, error)
        return Section(title)
    arrays = {
        name: array if array.ndim and array.dtype.kind != "U" else array.tolist()
        for name, array in stored.items()
    }
    plots: list[Plot] = []
    if "class_scalograms" in arrays:
        plots += _scalogram_plots(arrays, run)
    if "kernels" in arrays:
        plots += _scaling_plots(arrays, run)
    if "channel_correlation" in arrays and scalp_figures.can_map(arrays["ch_names"]):
        caption = "Correlation of wavelet entropy with the marked channel, averaged over subjects."
        parts = (arrays[name] for name in ("channel_correlation", "ch_names", "band_names"))
        draw = partial(scalp_figures.plot_channel_correlation, *parts)
        plots.append(Plot("channel correlation", caption, draw))
    return Section(title, plots)


def _scalogram_plots(arrays: dict[str, Any], run: Run) -> Iterator[Plot]:
    x, sfreq, channel = arrays["example_signal"], arrays["sfreq"], arrays["example_channel"]
    options = wavelet_options(run.settings.features)
    yield Plot(
        "scalogram",
        f"{channel} in the first trial. Below the dashed cone of influence, the ends distort it.",
        partial(signal_figures.plot_scalogram, x, sfreq, **options),
    )
    names = ("class_scalograms", "scalogram_freqs", "scalogram_seconds", "class_names")
    yield Plot(
        "class scalograms",
        f"Mean scalograms by {run.targets[0].name}, over channels and a sample of windows.",
        partial(signal_figures.plot_class_scalograms, *(arrays[name] for name in names)),
    )
    if len(x) >= _MIN_STATIONARITY_SECONDS * sfreq and np.ptp(x) > 0:
        yield Plot(
            "stationarity",
            f"Stationarity of {channel}. A small p rejects a unit root (ADF), or stationarity "
            "about a trend (KPSS).",
            partial(plot_stationarity, x, sfreq),
        )


def _scaling_plots(arrays: dict[str, Any], run: Run) -> Iterator[Plot]:
    ch_names, classes = arrays["ch_names"], arrays["level_classes"]
    yield Plot(
        "kernels",
        "The base kernels that the first fold learnt.",
        partial(signal_figures.plot_kernels, arrays["kernels"], ch_names),
    )
    yield Plot(
        "scaling maps",
        f"The scaling layer's output for {ch_names[0]} in one held-out window.",
        partial(signal_figures.plot_scaling_maps, arrays["scaling_maps"], arrays["sfreq"]),
    )
    if scalp_figures.can_map(ch_names) and scalp_figures.can_test(classes):
        draw = partial(
            scalp_figures.plot_significance_maps, arrays["level_means"], classes, ch_names
        )
        yield Plot(
            "significance",
            f"Where mean activation differs by {run.targets[0].name}, over the first fold's "
            f"{len(classes)} held-out trials, subjects pooled. White dots mark p < 0.05.",
            draw,
        )
        yield Plot(
            "significance corrected",
            "The same, with the false discovery rate controlled over all channels and levels.",
            partial(draw, corrected=True),
        )
