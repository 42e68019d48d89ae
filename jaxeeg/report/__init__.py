"""The HTML report of a run, sweep or audit, and the figures that it is made of."""

from jaxeeg.report.recording_figures import plot_inspection, plot_stationarity
from jaxeeg.report.scalp_figures import plot_channel_correlation, plot_significance_maps
from jaxeeg.report.score_figures import plot_scores, plot_timeline
from jaxeeg.report.signal_figures import (
    plot_class_scalograms,
    plot_kernels,
    plot_scaling_maps,
    plot_scalogram,
)
from jaxeeg.report.style import save_figure
from jaxeeg.report.writing import export_report, write_report

__all__ = [
    "export_report",
    "plot_channel_correlation",
    "plot_class_scalograms",
    "plot_inspection",
    "plot_kernels",
    "plot_scaling_maps",
    "plot_scalogram",
    "plot_scores",
    "plot_significance_maps",
    "plot_stationarity",
    "plot_timeline",
    "save_figure",
    "write_report",
]
