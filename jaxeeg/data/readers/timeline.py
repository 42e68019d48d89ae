"""Placing stored samples in time: around the samples that were lost, and epoch after epoch."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from jaxeeg.data.readers.contents import Contents, Event


def with_gaps(stored: Contents, lost: dict[int, int]) -> Contents:
    """Moves samples and events apart, where `lost[row]` samples are missing before `row`."""
    rows = np.array(sorted(row for row, count in lost.items() if count > 0), np.int64)
    if not rows.size:
        return stored
    shifts = np.cumsum([0, *(lost[row] for row in rows.tolist())])
    firsts = np.append(0, rows)
    starts, stops = firsts + shifts, np.append(rows, stored.n_times) + shifts
    sfreq = stored.sfreq

    def shift(row: float) -> int:
        return int(shifts[np.searchsorted(rows, row, side="right")])

    def row_at(sample: int) -> int:
        run = np.searchsorted(starts, sample, side="right") - 1
        return int(min(sample, stops[run]) - shifts[run])

    def read(start: int, stop: int) -> np.ndarray:
        signal = np.full((len(stored.selection.signals), stop - start), np.nan)
        if (first := row_at(start)) < (last := row_at(stop)):
            held = np.arange(first, last)
            places = held + shifts[np.searchsorted(rows, held, side="right")]
            signal[:, places - start] = stored.read(first, last)
        return signal

    def moved(event: Event) -> Event:
        first, length = round(event.onset * sfreq), round(event.duration * sfreq)
        within = shift(first + max(length - 1, 0)) - shift(first)
        onset, duration = event.onset + shift(first) / sfreq, event.duration + within / sfreq
        return dataclasses.replace(event, onset=onset, duration=duration)

    return dataclasses.replace(
        stored,
        n_times=int(stops[-1]),
        read=read,
        find_events=lambda: [moved(event) for event in stored.find_events()],
        gaps=list(zip(stops[:-1].tolist(), starts[1:].tolist(), strict=True)),
    )


def end_to_end(
    lengths: Sequence[int], read_epoch: Callable[[int, int, int], np.ndarray]
) -> Callable[[int, int], np.ndarray]:
    """Turns `read_epoch(epoch, start, stop)` into a reader of all the epochs in a row."""
    edges = np.cumsum([0, *lengths])

    def read(start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(edges, [start, stop - 1], side="right") - 1
        spans = ((k, start - edges[k], stop - edges[k]) for k in range(first, last + 1))
        return np.hstack([read_epoch(k, max(a, 0), min(b, lengths[k])) for k, a, b in spans])

    return read


def as_epochs(
    joined: Contents, lengths: Sequence[int], labels: Sequence[str], lead: float = 0.0
) -> Contents:
    """Gives each epoch its event, `lead` seconds into it, and puts a seam between epochs."""
    spans = itertools.pairwise(np.cumsum([0, *lengths]).tolist())
    epochs = [(a, b, label) for (a, b), label in zip(spans, labels, strict=True)]
    sfreq = joined.sfreq
    lead = lead if 0 < lead < min(lengths) / sfreq else 0.0
    events = [Event(a / sfreq + lead, (b - a) / sfreq - lead, k, lead=lead) for a, b, k in epochs]
    return dataclasses.replace(
        joined,
        find_events=lambda: [*events, *joined.find_events()],
        bad_spans=[(start, start) for start, _, _ in epochs[1:]],
        epochs=epochs,
    )
