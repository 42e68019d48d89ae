"""XDF, as LabRecorder writes it: one stream of EEG, and the marker streams beside it."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.data.readers import timestamps
from jaxeeg.data.readers.arrays import array_contents
from jaxeeg.data.readers.contents import Contents, Event, Hints, check_stated_sfreq
from jaxeeg.data.readers.markers import bad_spans
from jaxeeg.data.readers.mne_raw import reading
from jaxeeg.data.readers.selection import Column
from jaxeeg.data.readers.timeline import with_gaps
from jaxeeg.errors import InputError

_KINDS = {"": "", "eeg": "", "exg": "", "eog": "eog"}
_KINDS |= dict.fromkeys(("marker", "markers", "stim", "trigger", "trg"), "marker")


def read_xdf(path: Path, hints: Hints) -> Contents:
    """Loads the EEG stream, with the gaps that its timestamps show and the markers in place."""
    import pyxdf

    with reading(path), _complaints() as complaints:
        listed = pyxdf.resolve_streams(str(path))
        chosen = _choose(path, listed, hints.variable)
        marking = [s["stream_id"] for s in listed if s["stream_id"] != chosen and _is_markers(s)]
        streams, _ = pyxdf.load_xdf(str(path), [chosen, *marking], dejitter_timestamps=False)
    eeg = next(stream for stream in streams if stream["info"]["stream_id"] == chosen)
    samples, stamps = eeg["time_series"], eeg["time_stamps"]
    if len(stamps) < 2:
        raise InputError(f"{path} holds no samples in its EEG stream. Record it again.")
    if stated := float(_text(eeg["info"], "nominal_srate") or 0):
        check_stated_sfreq(path, stated, hints.sfreq)
    timing = timestamps.place(path, stamps, "s", timestamps.Counted(), stated or hints.sfreq)
    columns, units = _channels(eeg["info"], samples.shape[1])
    stored = array_contents(
        path, columns, [len(samples)], lambda _, a, b: samples[a:b].T, timing.sfreq, hints
    )
    notes = [*stored.warnings, *timing.warnings]
    if complaints or "footer" not in eeg:
        notes.append(
            f"It is cut short or damaged: {len(samples) / timing.sfreq:g} s of samples are read, "
            "and any others are lost."
        )
    placed = with_gaps(stored, timing.lost)
    places = timestamps.slots(len(stamps), timing.lost) / timing.sfreq
    events = [e for other in streams if other is not eeg for e in _events(other, stamps, places)]
    return dataclasses.replace(
        placed,
        format="XDF",
        sfreq_source="header" if stated else "given" if hints.sfreq else "timestamps",
        units=[units[i] for i in stored.selection.signals],
        find_events=lambda: [*events, *placed.find_events()],
        bad_spans=bad_spans(events, timing.sfreq),
        warnings=notes,
    )


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collects the errors that pyxdf logs as it skips damage, and silences the rest."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        found.extend([record.getMessage()] * (record.levelno >= logging.ERROR))
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(collect)
    try:
        yield found
    finally:
        logger.removeFilter(collect)


def _is_markers(stream: dict[str, Any]) -> bool:
    irregular = not stream["nominal_srate"] and stream["channel_count"] == 1
    return irregular or "marker" in str(stream["type"]).lower()


def _choose(path: Path, streams: list[dict[str, Any]], name: str) -> int:
    signals = [s for s in streams if s["channel_format"] != "string" and not _is_markers(s)]
    if name:
        fitting = [s for s in signals if name in (s["name"], str(s["stream_id"]))]
    else:
        fitting = [s for s in signals if str(s["type"]).lower() in ("eeg", "exg")] or signals
    if len(fitting) != 1:
        listed = ", ".join(f"{s['stream_id']}: {s['name']} ({s['type']})" for s in streams)
        raise InputError(
            f"{path} has {len(fitting)} streams that could be the EEG. Give the name or number of "
            f"one as variable. Its streams are {listed or 'none'}."
        )
    return int(fitting[0]["stream_id"])


def _text(node: Any, *names: str) -> Any:
    """Walks pyxdf's XML, in which every child is a list; "" where the way ends."""
    for name in names:
        node = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _channels(info: dict[str, Any], count: int) -> tuple[list[Column], list[str]]:
    described = (_text(info, "desc", "channels") or {}).get("channel", [])
    described = described if len(described) == count else [{}] * count
    columns = []
    for number, channel in enumerate(described, 1):
        kind = _text(channel, "type").lower()
        name = _text(channel, "label") or _text(channel, "name") or f"EEG {number}"
        columns.append(Column(name, _KINDS.get(kind, f"not EEG ({kind})")))
    return columns, [_text(channel, "unit") for channel in described]


def _events(stream: dict[str, Any], stamps: np.ndarray, places: np.ndarray) -> list[Event]:
    """Places markers beside the samples of their time, however far the two clocks drift."""
    times = stream["time_stamps"]
    inside = np.clip(times, stamps[0], stamps[-1])
    onsets = np.interp(inside, np.maximum.accumulate(stamps), places) + times - inside
    values = (row[0] for row in stream["time_series"])
    labels = [" ".join(v.split()) if isinstance(v, str) else f"{v:.15g}" for v in values]
    column = _text(stream["info"], "name").lower()
    regular = float(_text(stream["info"], "nominal_srate") or 0) > 0  # then 0 means none
    return [
        Event(float(onset), 0.0, label, column=column)
        for onset, label, before in zip(onsets, labels, ["", *labels], strict=False)
        if label and not (regular and label in ("0", before))
    ]
