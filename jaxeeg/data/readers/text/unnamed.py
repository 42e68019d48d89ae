"""Telling electrodes from counters, clocks and markers where no header does."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxeeg.data.formats.delimited import is_missing, is_number, parse_number
from jaxeeg.data.readers.contents import Hints
from jaxeeg.data.readers.selection import Column
from jaxeeg.data.readers.text.clocks import clock_seconds
from jaxeeg.data.readers.timestamps import epoch_scale

COUNTER, CLOCK = "a sample counter", "timestamps"
_RISING, _IDLE = "a counter or clock", "an idle sensor"
# BrainFlow writes a counter, the EEG, other sensors, the time and a marker. Its EEG by width:
_BRAINFLOW = {15: 4, 19: 8, 24: 8, 32: 16}


def unnamed_columns(
    preamble: str, rows: list[list[str]], word: str, hints: Hints
) -> tuple[list[Column], str]:
    """Returns the columns of `rows`, named `word` and a number, and the program if it shows."""
    width = max(max((i for i, cell in enumerate(row) if cell), default=0) for row in rows) + 1
    if "%openbci" in preamble.lower():
        return _openbci_columns(preamble, max(rows, key=len)[:width]), ""
    cells = list(itertools.zip_longest(*rows, fillvalue=""))[:width]
    labels = [f"{word} {i + 1}" for i in range(width)]
    kinds = kinds_by_values([column_values(column) for column in cells], labels, hints)
    if (n_eeg := _BRAINFLOW.get(width)) and (kinds[0], kinds[-2]) == (COUNTER, CLOCK):
        kinds[1:] = [*[""] * n_eeg, *["another sensor"] * (width - n_eeg - 3), CLOCK, "marker"]
        return list(map(Column, labels, kinds)), "BrainFlow"
    return list(map(Column, labels, kinds)), ""


def column_values(cells: Sequence[str]) -> np.ndarray:
    """Returns numbers for cells: their own, Unix times for clocks, or codes for words."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if 2 * sum(map(is_number, filled)) > len(filled):
        return np.array([_number(cell) for cell in cells])
    if filled and np.isfinite(clock_seconds(filled[:1], None)).all():
        return np.linspace(1.5e9, 1.6e9, len(cells))
    # Only whether they change matters. Changes at every row would pass for a signal.
    codes = np.unique(cells, return_inverse=True)[1].astype(float)
    return codes if is_still(codes) else np.arange(len(cells)) + 0.5


def _number(cell: str) -> float:
    try:
        return parse_number(cell, ".,")
    except ValueError:
        return np.nan


def is_still(values: np.ndarray) -> bool:
    """Whether a column mostly repeats itself or is mostly empty, as no live electrode is."""
    present = values[np.isfinite(values)]
    if 2 * len(present) < len(values):
        return True
    return bool(max(np.mean(np.diff(present) == 0), np.mean(present == 0)) > 0.8)


def holds_codes(values: np.ndarray) -> bool:
    """Whether a column holds whole numbers or words, and changes more rarely than any sensor."""
    codes = np.nan_to_num(values)
    return is_still(values) and not (codes % 1).any() and bool(np.mean(np.diff(codes) != 0) < 0.15)


def kinds_by_values(
    columns: Sequence[np.ndarray], labels: Sequence[str], hints: Hints
) -> list[str]:
    """Returns `Column.kind` for each column of a file, from some of its values."""
    kinds = [_kind(values, first=i == 0) for i, values in enumerate(columns)]
    clocks = [i for i, kind in enumerate(kinds) if kind == CLOCK]
    kinds = [_RISING if i in clocks[1:] else kind for i, kind in enumerate(kinds)]
    still = [i for i, kind in enumerate(kinds) if kind in ("marker", _IDLE)]
    if not (live := [i for i, kind in enumerate(kinds) if not kind]):
        return ["" if i in still else kind for i, kind in enumerate(kinds)]

    # A column that stands still is a dead electrode if it stands among electrodes, or beside
    # them at a level that no code has, or if the caller counts on it.
    def beside(direction: int) -> list[int]:
        edge = live[-1] if direction > 0 else live[0]
        return list(
            itertools.takewhile(still.__contains__, itertools.count(edge + direction, direction))
        )

    dead = {i for i in still if live[0] < i < live[-1] and not _changes_code(columns[i])}
    dead |= {i for i in still if labels[i] in hints.expected}
    for side in (beside(1), beside(-1)):
        dead.update(itertools.takewhile(lambda i: _is_railed(columns[i]), side))
    listed = 0 if any("=" in name for name in hints.ch_names) else len(hints.ch_names)
    if len(live) + len(dead) < listed < len(kinds):
        spare = [i for i in (*beside(1), *beside(-1)) if i not in dead]
        spare = [i for i in spare if not _changes_code(columns[i])]
        dead.update(spare[: listed - len(live) - len(dead)])
    return ["" if i in dead else kind for i, kind in enumerate(kinds)]


def _kind(values: np.ndarray, *, first: bool) -> str:
    if len(values) <= 20:
        return ""
    present = values[np.isfinite(values)]
    if 2 * len(present) > len(values):
        steps = np.diff(present)
        if np.mean(steps >= 0) > 0.9 and present[-1] != present[0] and epoch_scale(present[0]):
            return CLOCK
        if np.mean(steps >= 0) > 0.9 and np.mean(steps > 0) > 0.05:
            return COUNTER if first and present.min() >= 0 and present.max() <= 255 else _RISING
    return "marker" if holds_codes(values) else _IDLE if is_still(values) else ""


def _changes_code(values: np.ndarray) -> bool:
    present = values[np.isfinite(values)]
    if not present.size or not holds_codes(values) or np.abs(present).max() > 255:
        return False
    return bool(np.ptp(present)) or len(present) < len(values)


def _is_railed(values: np.ndarray) -> bool:
    level = float(np.median(values))
    return abs(level) > 255 and (bool(level % 1) or level < 0)


def _openbci_columns(preamble: str, row: list[str]) -> list[Column]:
    """Names the columns of OpenBCI GUI 4 and older: index, EEG, three sensors, then clocks."""
    n_numbers = len(list(itertools.takewhile(is_number, row)))
    stated = re.search(r"number of channels\D{0,5}(\d{1,3})", preamble.lower())
    n_eeg = int(stated[1]) if stated else next((n for n in (16, 8) if n < n_numbers), 4)
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg))]
    names += [f"Aux {i}" for i in range(n_numbers - len(names))]
    names += ["Timestamp", *(f"Timestamp {i + 2}" for i in range(len(row)))]
    return [Column(name) for name in names[: len(row)]]
