"""Electrode sets, brain regions and where each electrode lies."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

import mne
import numpy as np

from jaxeeg.errors import InputError


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DEAP_CHANNELS = _names(
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
)
EMOTIV_CHANNELS = _names("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4")
INSIGHT_CHANNELS = _names("AF3 T7 Pz AF4 T8")
SEED_CHANNELS = _names(
    "Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 "
    "T7 C5 C3 C1 Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 "
    "P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5 PO3 POz PO4 PO6 PO8 CB1 O1 Oz O2 CB2"
)

FACED_CHANNELS = _names(
    "Fp1 Fp2 Fz F3 F4 F7 F8 FC1 FC2 FC5 FC6 Cz C3 C4 T7 T8 "
    "CP1 CP2 CP5 CP6 Pz P3 P4 P7 P8 PO3 PO4 Oz O1 O2 A2 A1"
)

MONTAGES = {
    "deap": DEAP_CHANNELS,
    "emotiv": EMOTIV_CHANNELS,
    "faced_scalp": FACED_CHANNELS[:-2],
    "insight": INSIGHT_CHANNELS,
    "muse": _names("TP9 AF7 AF8 TP10"),
    "seed": SEED_CHANNELS,
}

# The nine regions of the wavelet CNN and SVM paper (its Table 1), which cover DEAP's cap.
REGIONS = {
    "prefrontal": _names("Fp1 Fp2 AF3 AF4"),
    "frontal": _names("F7 F3 Fz F4 F8"),
    "frontal_central": _names("FC5 FC1 FC2 FC6"),
    "central": _names("C3 C4 Cz"),
    "central_parietal": _names("CP5 CP1 CP2 CP6"),
    "parietal": _names("P7 P3 Pz P4 P8"),
    "temporal": _names("T7 T8"),
    "parietal_occipital": _names("PO3 PO4"),
    "occipital": _names("O1 Oz O2"),
}

# The 9x9 grid of Yang et al. (2018), with the other 10-10 electrodes in its empty cells.
_GRID = """
    .   .   .   Fp1 Fpz Fp2 .   .   .
    .   AF7 AF5 AF3 AFz AF4 AF6 AF8 .
    F7  F5  F3  F1  Fz  F2  F4  F6  F8
    FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8
    T7  C5  C3  C1  Cz  C2  C4  C6  T8
    TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8
    P7  P5  P3  P1  Pz  P2  P4  P6  P8
    .   PO7 PO5 PO3 POz PO4 PO6 PO8 .
    .   .   CB1 O1  Oz  O2  CB2 .   .
"""
_CELLS = {name: divmod(index, 9) for index, name in enumerate(_GRID.split()) if name != "."}
# Electrodes below the grid's rim borrow the cell above them when it is free.
_RIM = {"FT9": "FT7", "FT10": "FT8", "TP9": "TP7", "TP10": "TP8", "PO9": "PO7", "PO10": "PO8"}
_INSIGHT_CELLS = {"AF3": (0, 1), "AF4": (0, 3), "T7": (2, 0), "T8": (2, 4), "Pz": (3, 2)}


@functools.cache
def electrode_positions() -> dict[str, np.ndarray]:
    """Returns every electrode of the 10-05 system with its position, in metres."""
    positions = dict(_standard_montage().get_positions()["ch_pos"])
    # Neuroscan's cerebellar electrodes are outside the system; these are the nearest inside it.
    return positions | {"CB1": positions["POO9h"], "CB2": positions["POO10h"]}


def _standard_montage() -> mne.channels.DigMontage:
    # MNE renamed this montage; either name gives the same positions.
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")


def mne_info(ch_names: Sequence[str], sfreq: float) -> mne.Info:
    """Returns an `mne.Info` of EEG channels; those that are no electrode get NaN positions."""
    known, standard = electrode_positions(), _standard_montage().get_positions()
    montage = mne.channels.make_dig_montage(
        {name: known[name] for name in ch_names if name in known},
        **{key: standard[key] for key in ("nasion", "lpa", "rpa", "coord_frame")},
    )
    info = mne.create_info(list(ch_names), sfreq, "eeg", verbose="error")
    if montage.ch_names:
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def grid_positions(ch_names: Sequence[str]) -> tuple[int, np.ndarray, np.ndarray]:
    """Places channels on a square map of the scalp, front at the top and left on the left.

    Returns:
        The side of the map (5 for the five Insight channels, otherwise 9), then each channel's
        row and column as (channels,) integers.
    """
    if set(ch_names) == set(INSIGHT_CHANNELS):
        size, cells = 5, _INSIGHT_CELLS
    else:
        borrowed = {low: _CELLS[high] for low, high in _RIM.items() if high not in ch_names}
        size, cells = 9, _CELLS | borrowed
    if missing := [name for name in ch_names if name not in cells]:
        raise InputError(
            f"The 9x9 scalp grid has no cell for {', '.join(missing)}. Leave them out with "
            "data.channels, or give them their 10-10 electrode names."
        )
    rows, columns = np.array([cells[name] for name in ch_names]).reshape(-1, 2).T
    return size, rows, columns


def symmetric_pairs(ch_names: Sequence[str]) -> list[tuple[int, int]]:
    """Returns the (left, right) indices of mirrored electrodes, such as F3 and F4."""
    index = {name: position for position, name in enumerate(ch_names)}
    pairs = []
    for name, left in index.items():
        parts = re.fullmatch(r"(\D+)(\d*[13579])(h?)", name)
        if parts and name in electrode_positions():
            mirror = f"{parts[1]}{int(parts[2]) + 1}{parts[3]}"
            if mirror in index:
                pairs.append((left, index[mirror]))
    return pairs
