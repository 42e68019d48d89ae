"""Finding flat and noisy channels, and rebuilding them from their neighbours."""

from __future__ import annotations

import functools

import mne
import numpy as np

from jaxeeg.data.recordings.montages import DEAP_CHANNELS, electrode_positions, mne_info
from jaxeeg.errors import InputError

FLAT_MICROVOLTS = 0.1
NOISY_RATIO = 5.0
_MIN_GOOD_CHANNELS = 3


def amplitudes(eeg: np.ndarray, sfreq: float) -> np.ndarray:
    """Returns the (channels,) typical amplitude of (channels, samples); NaN without any data.

    It is the median over seconds of the standard deviation about each second's straight line,
    so offsets, drift, blinks and gaps hardly move it.
    """
    levels = _amplitudes(eeg, sfreq)
    for row in np.flatnonzero(np.isnan(levels)):  # Gaps can leave a channel no whole second.
        if (present := eeg[row, np.isfinite(eeg[row])]).size > 2:
            levels[row] = _amplitudes(present[None], sfreq)[0]
    return levels


def _amplitudes(eeg: np.ndarray, sfreq: float) -> np.ndarray:
    length = min(max(round(sfreq), 3), eeg.shape[1])
    seconds = eeg[:, : eeg.shape[1] // length * length].reshape(len(eeg), -1, length)
    seconds = seconds - seconds[..., :1]  # so that a constant gives exactly zero
    line, _ = np.linalg.qr(np.vander(np.arange(length), 2))
    spread = (seconds - seconds @ line @ line.T).std(axis=2)
    return np.ma.median(np.ma.masked_invalid(spread), axis=1).filled(np.nan)


def flat_and_noisy(amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns two (channels,) masks: without signal, and far above the median of the others."""
    flat = ~(amplitude >= FLAT_MICROVOLTS)
    if np.count_nonzero(~flat) < _MIN_GOOD_CHANNELS:
        return flat, np.zeros_like(flat)
    return flat, amplitude > NOISY_RATIO * np.median(amplitude[~flat])


@functools.lru_cache(maxsize=256)
def interpolation(ch_names: tuple[str, ...], bad: tuple[int, ...]) -> tuple[list[int], np.ndarray]:
    """Returns the good channels and the (bad, good) weights of MNE's spherical splines."""
    placed = [index for index, name in enumerate(ch_names) if name in electrode_positions()]
    good = [index for index in placed if index not in bad]
    bad_names = [ch_names[index] for index in bad]
    if unplaced := [ch_names[index] for index in bad if index not in placed]:
        raise InputError(
            f"The bad channel {', '.join(unplaced)} cannot be interpolated, because its place on "
            "the scalp is unknown. Give the channels their electrode names, or leave it out."
        )
    if len(good) < _MIN_GOOD_CHANNELS:
        raise InputError(
            f"Interpolating {', '.join(bad_names)} needs {_MIN_GOOD_CHANNELS} good electrodes, "
            f"and there are {len(good)}. Leave out the bad channels or the recording instead."
        )
    # Interpolation is linear, so interpolating unit impulses gives its weights.
    info = mne_info([ch_names[index] for index in (*good, *bad)], 1.0)
    info["bads"] = bad_names
    impulses = mne.io.RawArray(np.eye(len(good) + len(bad), len(good)), info, verbose="error")
    impulses.interpolate_bads(origin=_head_centre(), verbose="error")
    return good, impulses.get_data()[len(good) :]


@functools.cache
def _head_centre() -> np.ndarray:
    # Fitted to a whole cap, since a headset's few electrodes do not determine a sphere.
    cap = mne_info(DEAP_CHANNELS, 1.0)
    return mne.bem.fit_sphere_to_headshape(cap, dig_kinds="eeg", units="m", verbose="error")[1]
