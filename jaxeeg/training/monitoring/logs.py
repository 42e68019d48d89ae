"""Each epoch's metrics, as JSON lines and as TensorBoard events."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxeeg._files import atomic_path, plain, remove_partials
from jaxeeg.training.devices.job import decided
from jaxeeg.training.monitoring import events
from jaxeeg.training.storage import writing_to

_FORMAT_VERSION = 1
_NOT_CURVES = ("epoch", "step", "time")

Record = Mapping[str, Any]


class MetricsLog:
    """The two logs of one fold. Every process must make the same calls; one writes."""

    def __init__(self, directory: Path, history: Sequence[Record]) -> None:
        """Starts both logs afresh from `history`, dropping the epochs that a resume repeats."""
        self._directory = directory
        self._lines = directory / "metrics.jsonl"
        # A running TensorBoard keeps its place in each file, so new content needs a new name.
        self._events = directory / f"events.out.tfevents.{time.time_ns()}.jaxeeg"
        decided(lambda: self._rewrite(history))

    def append(self, record: Record) -> None:
        """Adds one epoch to both logs."""
        decided(lambda: self._append(record))

    def _append(self, record: Record) -> None:
        for path, content in ((self._lines, _line(record)), (self._events, _event(record))):
            with writing_to(self._directory), path.open("ab") as stream:
                stream.write(content)

    def _rewrite(self, history: Sequence[Record]) -> None:
        with writing_to(self._directory):
            remove_partials(self._lines)
            with atomic_path(self._lines) as partial:
                partial.write_bytes(b"".join(map(_line, history)))
            for old in self._directory.glob("events.out.tfevents.*.jaxeeg"):
                old.unlink()
            self._events.write_bytes(events.opening(time.time()) + b"".join(map(_event, history)))


def _line(record: Record) -> bytes:
    return (json.dumps(plain({"format_version": _FORMAT_VERSION, **record})) + "\n").encode()


def _event(record: Record) -> bytes:
    curves = {k: value for k, value in record.items() if value is not None and k not in _NOT_CURVES}
    return events.scalars(record["time"], record["epoch"], curves)
