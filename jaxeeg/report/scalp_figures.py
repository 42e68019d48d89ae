"""Maps of the scalp, drawn by MNE."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import stats
from threadpoolctl import ThreadpoolController

from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.data.recordings.montages import INSIGHT_CHANNELS, electrode_positions, mne_info
from jaxeeg.errors import InputError
from jaxeeg.evaluation.statistics import SIGNIFICANCE
from jaxeeg.report.signal_figures import checked
from jaxeeg.report.style import WIDTH, literal, styled

_MIN_ELECTRODES = 4
# The 10-20 electrodes that stand in for the Emotiv Insight's on a cap that lacks them.
_NEAR_INSIGHT = {"AF3": "Fp1", "AF4": "Fp2"}


def can_map(ch_names: Sequence[str]) -> bool:
    """Returns whether enough of the channels have a known place on the scalp."""
    return len(_located(ch_names)) >= _MIN_ELECTRODES


def can_test(classes: np.ndarray) -> bool:
    """Returns whether (trials,) labels hold two or more classes, of two or more trials each."""
    counts = np.unique(classes, return_counts=True)[1]
    return len(counts) > 1 and bool(counts.min() > 1)


def class_p_values(values: np.ndarray, classes: np.ndarray, *, corrected: bool) -> np.ndarray:
    """Tests each feature of (trials, ...) `values` for a difference between (trials,) `classes`.

    Two classes get Student's t-test and more a one-way ANOVA, of which it is the special case.
    `corrected` applies Benjamini and Hochberg's procedure over all features.
    """
    if not can_test(classes):
        raise InputError("A test needs two or more classes, with two or more trials in each.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A constant feature, such as a dead unit, gets p = 1.
        test = stats.f_oneway(*(values[classes == each] for each in np.unique(classes)))
    p_values = np.nan_to_num(test.pvalue, nan=1.0)
    if corrected:
        return stats.false_discovery_control(p_values, axis=None).reshape(p_values.shape)
    return p_values


@styled()
def plot_significance_maps(
    values: ArrayLike, classes: ArrayLike, ch_names: Sequence[str], *, corrected: bool = False
) -> Figure:
    """Draws 1 - p of the difference between classes, a map for each scaling level.

    Args:
        values: (trials, channels, levels) mean activations.
        classes: (trials,) each trial's class.
        ch_names: The electrodes; those with p below 0.05 are marked.
        corrected: Control the false discovery rate over all channels and levels.
    """
    labels = np.asarray(classes)
    means = checked("values", values, trials=len(labels), channels=len(ch_names), levels=None)
    p_values, scalp = class_p_values(means, labels, corrected=corrected).T, _Scalp(ch_names)
    grid = _Grid(-(-len(p_values) // 3), 3, left=0.05, gap=0.22)
    for level, p in enumerate(p_values):
        axes = grid.panel(*divmod(level, 3), title=f"level {level}")
        image = scalp.draw(axes, 1 - p, p < SIGNIFICANCE, "o", cmap="Reds", vlim=(0, 1))
    return grid.finish(image, "1 - corrected p" if corrected else "1 - p")


@styled()
def plot_channel_correlation(
    correlation: ArrayLike,
    ch_names: Sequence[str],
    bands: Sequence[str],
    *,
    references: Sequence[str] = (),
) -> Figure:
    """Draws how a few reference channels correlate with all others, a map for each and each band.

    Args:
        correlation: (bands, channels, channels) Pearson's r.
        ch_names: The electrodes.
        bands: The bands' names.
        references: The channels to mark with a cross; by default the Emotiv Insight's five.
    """
    n_chans, scalp = len(ch_names), _Scalp(ch_names)
    r = checked("correlation", correlation, bands=len(bands), rows=n_chans, columns=n_chans)
    chosen = pick_channels(ch_names, references or _default_references(ch_names))
    grid = _Grid(len(chosen), len(bands), left=0.45, gap=0.0)
    for (row, channel), (band, name) in itertools.product(enumerate(chosen), enumerate(bands)):
        axes = grid.panel(row, band, title="" if row else literal(name, 12))
        marked = np.arange(n_chans) == channel
        image = scalp.draw(axes, r[band, channel], marked, "P", cmap="RdBu_r", vlim=(-1, 1))
        if not band:
            axes.text(-0.06, 0.5, literal(ch_names[channel]), transform=axes.transAxes, ha="right")
    return grid.finish(image, "Pearson's r")


def _located(ch_names: Sequence[str]) -> list[int]:
    return [index for index, name in enumerate(ch_names) if name in electrode_positions()]


def _default_references(ch_names: Sequence[str]) -> list[str]:
    wanted = [name if name in ch_names else _NEAR_INSIGHT.get(name) for name in INSIGHT_CHANNELS]
    present = [name for name in wanted if name is not None and name in ch_names]
    return present or [ch_names[index] for index in _located(ch_names)[: len(wanted)]]


class _Grid:
    """Square panels placed by hand, in inches: a layout engine takes seconds over twenty maps."""

    _TOP, _RIGHT, _BOTTOM = 0.25, 0.85, 0.2

    def __init__(self, n_rows: int, n_columns: int, *, left: float, gap: float) -> None:
        self._side, self._left, self._gap = (WIDTH - left - self._RIGHT) / n_columns, left, gap
        self._height = n_rows * (self._side + gap) - gap + self._TOP + self._BOTTOM
        self._figure = Figure(figsize=(WIDTH, self._height))
        self._figure.set_layout_engine("none")

    def panel(self, row: int, column: int, *, title: str) -> Axes:
        bottom = self._height - self._TOP - row * (self._side + self._gap) - self._side
        axes = self._add(self._left + column * self._side, bottom, self._side, self._side)
        axes.set_axis_off()
        axes.set_title(title, y=1, pad=2)
        return axes

    def finish(self, image: Any, label: str) -> Figure:
        length = min(2.2, self._height - self._TOP - self._BOTTOM)
        bar = self._add(WIDTH - self._RIGHT + 0.1, (self._height - length) / 2, 0.1, length)
        self._figure.colorbar(image, cax=bar, label=label)
        return self._figure

    def _add(self, x: float, y: float, width: float, height: float) -> Axes:
        tall = self._height
        return self._figure.add_axes((x / WIDTH, y / tall, width / WIDTH, height / tall))


class _Scalp:
    def __init__(self, ch_names: Sequence[str]) -> None:
        if not can_map(ch_names):
            raise InputError(
                f"A scalp map needs {_MIN_ELECTRODES} or more channels with 10-05 electrode names, "
                f"and these are {', '.join(ch_names)}. Give them their names."
            )
        self._picks = _located(ch_names)
        self._info = mne_info([ch_names[index] for index in self._picks], sfreq=1.0)
        self._pools = ThreadpoolController()

    def draw(
        self, axes: Axes, values: np.ndarray, marked: np.ndarray, marker: str, **colours: Any
    ) -> Any:
        """Draws (channels,) values with `marker` on the `marked` channels; returns the image."""
        mark = {"marker": marker, "markerfacecolor": "white", "markersize": 4, "linewidth": 0}
        # The interpolator solves hundreds of 2x2 systems, and waking BLAS threads for each is slow.
        with mne.use_log_level("error"), self._pools.limit(limits=1, user_api="blas"):
            image, _ = mne.viz.plot_topomap(
                values[self._picks],
                self._info,
                mask=marked[self._picks],
                mask_params=mark | {"markeredgewidth": 0.5, "markeredgecolor": "black"},
                contours=0,
                res=48,
                axes=axes,
                show=False,
                **colours,
            )
        return image
