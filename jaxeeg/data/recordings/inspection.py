"""What was understood of a recording, and how sound its channels look."""

from __future__ import annotations

import collections
from typing import Any

import numpy as np

from jaxeeg._files import plain
from jaxeeg.data.preprocessing.bad_channels import amplitudes, flat_and_noisy
from jaxeeg.data.recordings.recording import Recording
from jaxeeg.data.recordings.stationarity import stationarity
from jaxeeg.errors import InputError

_PIECE_SECONDS = 10
_MAX_PIECES = 30
_STATIONARITY_SECONDS = 60


def inspect_recording(recording: Recording) -> dict[str, Any]:
    """Returns a JSON-ready description of `recording`; docs/recordings.md lists its keys.

    Amplitudes and missing values come from at most five minutes spread over the recording, and
    stationarity from its middle minute, so an overnight file takes no longer than a short one.
    """
    amplitude, missing = _survey(recording)
    flat, noisy = flat_and_noisy(amplitude)
    names, sfreq = np.array(recording.ch_names), recording.sfreq
    counts = collections.Counter(event.label for event in recording.events)
    return plain(
        {
            "format_version": 1,
            "name": recording.name,
            "format": recording.format,
            "sfreq": recording.sfreq,
            "sfreq_source": recording.sfreq_source,
            "n_times": recording.n_times,
            "duration": recording.duration,
            "ch_names": recording.ch_names,
            "eog_names": recording.eog_names,
            "dropped": recording.dropped,
            "units": recording.units,
            "units_source": recording.units_source,
            "events": dict(sorted(counts.items())),
            "gaps": [(a / sfreq, b / sfreq) for a, b in recording.gaps],
            "bad_spans": [(a / sfreq, b / sfreq) for a, b in recording.bad_spans],
            "bad_channels": recording.bad_channels,
            "n_epochs": len(recording.epochs),
            "missing_fraction": missing,
            "amplitude": dict(zip(recording.ch_names, amplitude, strict=True)),
            "flat": names[flat],
            "noisy": names[noisy],
            "stationarity": _stationarity(recording),
            "warnings": recording.warnings,
        }
    )


def _survey(recording: Recording) -> tuple[np.ndarray, float]:
    """Returns each channel's typical amplitude in µV, and the share of values that are NaN."""
    length = round(_PIECE_SECONDS * recording.sfreq)
    n_pieces = min(-(-recording.n_times // length), _MAX_PIECES)
    levels, missing = [], []
    for start in np.linspace(0, max(recording.n_times - length, 0), n_pieces).astype(int):
        piece = recording.read(start, start + length)
        levels.append(amplitudes(piece, recording.sfreq))
        missing.append(np.isnan(piece).mean())
    amplitude = np.ma.median(np.ma.masked_invalid(levels), axis=0).filled(np.nan)
    return amplitude, float(np.mean(missing))


def _stationarity(recording: Recording) -> dict[str, dict[str, float | bool]]:
    """Tests each channel that can be tested, on its longest stretch without NaN."""
    length = round(_STATIONARITY_SECONDS * recording.sfreq)
    start = max(recording.n_times - length, 0) // 2
    results = {}
    for name, x in zip(recording.ch_names, recording.read(start, start + length), strict=True):
        edges = np.flatnonzero(np.isnan(np.pad(x, 1, constant_values=np.nan)))
        longest = np.diff(edges).argmax()
        x = x[edges[longest] : edges[longest + 1] - 1].astype(np.float64)
        try:
            # An amplifier's offset would pass for a unit root.
            result = stationarity(x - (x.mean() if x.size else 0.0), recording.sfreq)
        except InputError:
            continue
        results[name] = {
            "adf_statistic": result.adf_statistic,
            "adf_p": result.adf_p,
            "unit_root": result.unit_root,
            "kpss_statistic": result.kpss_statistic,
            "kpss_p": result.kpss_p,
            "trend_stationary": result.trend_stationary,
            "variance_ratio": result.variance_ratio,
            "autocorrelation_lag1": float(result.autocorrelation[1]),
        }
    return results
