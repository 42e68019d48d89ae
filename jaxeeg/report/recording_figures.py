"""A first look at a recording: traces, spectrum, scalogram and stationarity."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from numpy.typing import ArrayLike
from scipy.signal import welch

from jaxeeg.data.recordings.recording import Recording
from jaxeeg.data.recordings.stationarity import stationarity
from jaxeeg.errors import InputError
from jaxeeg.report.signal_figures import checked, draw_scalogram
from jaxeeg.report.style import BLUE, GREY, INK, literal, new_figure, styled

_INSPECTED_SECONDS = 60
_TRACE_SECONDS = 10
_SPECTRUM_SECONDS = 2


@styled()
def plot_stationarity(x: ArrayLike, sfreq: float) -> Figure:
    """Draws a (samples,) signal with its running variance, autocorrelation, ADF and KPSS.

    `x` is in microvolts and `sfreq` in Hz. The mean is removed first, as an amplifier's offset
    would pass for a unit root.
    """
    figure = new_figure(3.8)
    _draw_stationarity(figure, checked("x", x, samples=None), sfreq)
    return figure


def _draw_stationarity(figure: FigureBase, x: np.ndarray, sfreq: float) -> None:
    centred, times = x - x.mean(), np.arange(len(x)) / sfreq
    result = stationarity(centred, sfreq)
    trace, variance, lags = figure.subplots(3)
    trace.plot(times, centred, linewidth=0.4, rasterized=True)
    adf = "p < 0.001" if result.adf_p < 0.001 else f"p = {result.adf_p:.2g}"
    relation = "≥" if result.kpss_p >= 0.1 else "≤" if result.kpss_p <= 0.01 else "="
    trace.set(title=f"ADF {adf}, KPSS p {relation} {result.kpss_p:.2g}", ylabel="µV")
    middles = times[result.window // 2 :][: len(result.running_variance)]
    variance.sharex(trace)
    variance.plot(middles, result.running_variance, linewidth=0.8)
    variance.set(xlim=(0, len(x) / sfreq), xlabel="time (s)", ylabel="variance\n(µV²)")
    lags.stem(result.autocorrelation, markerfmt=".", basefmt=" ")
    lags.axhline(0, color=GREY, linewidth=0.6)
    lags.locator_params(axis="x", integer=True)
    lags.set(xlabel="lag (samples)", ylabel="auto-\ncorrelation")


@styled()
def plot_inspection(recording: Recording) -> Figure:
    """Draws the middle minute of a recording: traces, spectra, and one typical channel in detail.

    Missing samples are gaps in the traces; the other panels use the longest stretch without any.
    """
    sfreq, length = recording.sfreq, round(_INSPECTED_SECONDS * recording.sfreq)
    start = max(recording.n_times - length, 0) // 2
    eeg = recording.read(start, start + length).astype(float)
    figure = new_figure(8, width=11)
    traces, spectra, wavelets, panel = figure.subfigures(2, 2, squeeze=False).flat
    _draw_traces(traces.subplots(), eeg[:, : round(_TRACE_SECONDS * sfreq)], recording, start)

    first, clean = _longest_whole_stretch(eeg)
    live = np.flatnonzero(np.ptp(clean, axis=1) > 0) if clean.size else np.array([], int)
    if not len(live):
        spectra.text(0.5, 0.5, "Every channel is flat or missing here.", ha="center")
        return figure
    typical = live[np.argsort(clean[live].std(axis=1))[len(live) // 2]]
    name, onset = literal(recording.ch_names[typical]), (start + first) / sfreq
    segment = min(round(_SPECTRUM_SECONDS * sfreq), clean.shape[1])
    freqs, power = welch(clean, sfreq, nperseg=segment)
    axes = spectra.subplots()
    axes.semilogy(freqs[1:], power[live, 1:].T, color=GREY, linewidth=0.5)
    axes.semilogy(freqs[1:], power[typical, 1:], color=BLUE)
    axes.set(title=f"Spectra ({name} in blue)", xlabel="frequency (Hz)", ylabel="power (µV²/Hz)")
    for part, draw in ((wavelets, draw_scalogram), (panel, _draw_stationarity)):
        part.suptitle(f"{name}, from {onset:g} s", fontsize=9)
        try:
            draw(part, clean[typical], sfreq)
        except InputError:
            part.clear()
            part.text(0.5, 0.5, "Too few samples for this panel.", ha="center")
    return figure


def _draw_traces(axes: Axes, eeg: np.ndarray, recording: Recording, start: int) -> None:
    masked = np.ma.masked_invalid(eeg)
    centred = masked - masked.mean(axis=1, keepdims=True)
    deviations = centred.std(axis=1).compressed()
    gap = (6 * np.median(deviations) if len(deviations) else 0) or 1.0
    times, places = (start + np.arange(eeg.shape[1])) / recording.sfreq, np.arange(len(eeg))
    axes.plot(times, places - centred.filled(np.nan).T / gap, color=INK, lw=0.4, rasterized=True)
    size = min(8, 220 / len(eeg))
    axes.set_yticks(places, [literal(name, 12) for name in recording.ch_names], fontsize=size)
    axes.set(ylim=(len(eeg), -1), xlabel="time (s)", title=f"Traces, {gap:,.0f} µV apart")
    axes.margins(x=0)


def _longest_whole_stretch(eeg: np.ndarray) -> tuple[int, np.ndarray]:
    """Returns its first sample and its signal. Channels that are mostly missing become zero."""
    present = np.isfinite(eeg)
    usable = present.mean(axis=1) >= present.mean(axis=1).max() / 2
    edges = np.flatnonzero(~np.pad(present[usable].all(axis=0), 1))
    longest = np.diff(edges).argmax()
    first, stop = int(edges[longest]), edges[longest + 1] - 1
    return first, np.where(usable[:, None], eeg[:, first:stop], 0.0)
