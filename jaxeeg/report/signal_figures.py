"""Figures of signals and of what front ends make of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure, FigureBase
from numpy.typing import ArrayLike

from jaxeeg import signal
from jaxeeg.errors import InputError
from jaxeeg.report.style import BLUE, GREY, frequency_axis, literal, new_figure, styled

_COLUMNS = 480


def checked(name: str, values: ArrayLike, **axes: int | None) -> np.ndarray:
    """Returns `values` as floats, if it has the named axes; None allows any length."""
    array = np.asarray(values, float)
    fits = all(n in (None, size) for n, size in zip(axes.values(), array.shape, strict=False))
    if array.ndim != len(axes) or not array.size or not fits:
        wanted = ", ".join(axis if n is None else f"{n} {axis}" for axis, n in axes.items())
        raise InputError(f"{name} has shape {array.shape}; give ({wanted}).")
    return array


@styled()
def plot_scalogram(x: ArrayLike, sfreq: float, **options: Any) -> Figure:
    """Draws |cwt| of a (samples,) signal in microvolts, shaded outside the cone of influence.

    `sfreq` is in Hz, and `options` are those of `jaxeeg.signal.cwt`.
    """
    figure = new_figure()
    draw_scalogram(figure, checked("x", x, samples=None), sfreq, **options)
    return figure


def draw_scalogram(figure: FigureBase, x: np.ndarray, sfreq: float, **options: Any) -> None:
    """Draws `plot_scalogram` into a figure or a part of one."""
    axes, seconds = figure.subplots(), len(x) / sfreq
    freqs = signal.cwt_frequencies(len(x), sfreq, **options)
    size = (None, min(_COLUMNS, len(x)))
    image = np.asarray(signal.scalogram(x - x.mean(), sfreq, size, exact=True, **options))
    mesh = _time_frequency(axes, image, freqs, seconds, top=np.percentile(image, 99.5))
    cone = signal.cone_of_influence(len(x), sfreq, **options)
    shown = np.unique(np.geomspace(1, len(x) / 2, 60).astype(int)) - 1
    shown = np.concatenate([shown, len(x) - 1 - shown[::-1]])
    limits = axes.get_ylim()
    axes.fill_between(shown / sfreq, cone[shown], limits[0] / 2, color="white", alpha=0.45, lw=0)
    axes.plot(shown / sfreq, cone[shown], "--", color="white", linewidth=1)
    axes.set(ylim=limits, xlabel="time (s)", ylabel="frequency (Hz)")
    figure.colorbar(mesh, label="magnitude (µV)")


def _time_frequency(
    axes: Axes, image: np.ndarray, freqs: np.ndarray, seconds: float, *, top: float
) -> QuadMesh:
    half_step = np.sqrt(freqs[1] / freqs[0]) if len(freqs) > 1 else 1.05
    rows = np.append(freqs / half_step, freqs[-1] * half_step)
    columns = np.linspace(0, seconds, image.shape[1] + 1)
    mesh = axes.pcolormesh(columns, rows, image, vmin=0, vmax=top or 1, rasterized=True)
    axes.set(xlim=(0, seconds), ylim=(rows.min(), rows.max()))
    frequency_axis(axes)
    return mesh


@styled()
def plot_class_scalograms(
    means: ArrayLike, freqs: ArrayLike, seconds: float, classes: Sequence[str]
) -> Figure:
    """Draws the mean scalogram of each class, on one colour scale.

    Args:
        means: (classes, rows, columns) magnitudes in microvolts.
        freqs: (rows,) in Hz, as `jaxeeg.signal.cwt_frequencies` gives them.
        seconds: The time that the columns span.
        classes: The classes' names.
    """
    hertz = checked("freqs", freqs, rows=None)
    images = checked("means", means, classes=len(classes), rows=len(hertz), columns=None)
    n_rows = -(-len(classes) // 2)
    figure, top = new_figure(max(3.0, 1.5 * n_rows)), float(np.nanpercentile(images, 99.5))
    panels = figure.subplots(n_rows, 2, sharex=True, sharey=True, squeeze=False)
    for axes, image, name in zip(panels.flat, images, classes, strict=False):
        mesh = _time_frequency(axes, image, hertz, seconds, top=top)
        axes.set_title(literal(name, 18))
    for axes in panels.flat[len(classes) :]:
        axes.set_axis_off()
    figure.supxlabel("time (s)", fontsize=9)
    figure.supylabel("frequency (Hz)", fontsize=9)
    figure.colorbar(mesh, ax=panels, label="magnitude (µV)")
    return figure


@styled()
def plot_kernels(kernels: ArrayLike, ch_names: Sequence[str]) -> Figure:
    """Draws the (channels, taps) base kernels of a scaling layer, on one scale."""
    weights = checked("kernels", kernels, channels=len(ch_names), taps=None)
    n_columns = min(len(weights), 4 if len(weights) <= 20 else 6)
    n_rows = -(-len(weights) // n_columns)
    figure = new_figure(max(1.5, 0.55 * n_rows))
    axes, taps = figure.subplots(), np.linspace(0, 0.88, weights.shape[1])
    # One set of axes for all kernels draws many times faster than a set for each.
    for index, kernel in enumerate(0.36 * weights / (np.abs(weights).max() or 1)):
        row, column = divmod(index, n_columns)
        axes.plot([column, column + taps[-1]], [-row, -row], color=GREY, linewidth=0.4)
        axes.plot(column + taps, kernel - row, color=BLUE, linewidth=0.9)
        axes.text(column, 0.36 - row, literal(ch_names[index], 9), fontsize=7)
    axes.set(xlim=(0, n_columns), ylim=(0.55 - n_rows, 0.6))
    axes.set_axis_off()
    return figure


@styled()
def plot_scaling_maps(maps: ArrayLike, sfreq: float) -> Figure:
    """Draws the (levels, samples) output of a scaling layer for one channel at `sfreq` Hz."""
    image, figure = checked("maps", maps, levels=None, samples=None), new_figure()
    axes = figure.subplots()
    times, levels = np.arange(image.shape[1] + 1) / sfreq, np.arange(len(image) + 1) - 0.5
    top = np.percentile(image, 99.5) or 1
    mesh = axes.pcolormesh(times, levels, image, vmin=0, vmax=top, rasterized=True)
    axes.set(yticks=range(len(image)), xlabel="time (s)", ylabel="level (0: longest kernel)")
    figure.colorbar(mesh, label="activation")
    return figure
