"""BioSemi BDF files as DEAP and MAHNOB-HCI hold them.

Their trials are cut by the raw bits of a trigger signal that may have no label, which readers
that go by labels scale like a voltage or drop.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxeeg.data.formats.sources import SourceFile, unreadable
from jaxeeg.data.readers.contents import microvolts_per
from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.errors import InputError

MAX_SIGNALS = 1024
_FIELD_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefilter": 80,
    "samples": 8,
    "reserved": 32,
}


class Bdf:
    """A BDF file whose signals share one rate, read a stretch at a time.

    Attributes:
        labels: The signals' labels, with electrode names in their usual spelling.
        sfreq: The sampling rate in Hz.
        n_times: Samples in each signal.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._read_header()
        except ValueError as error:
            raise unreadable(path, error) from error

    def _read_header(self) -> None:
        with self._path.open("rb") as stream:
            main = stream.read(256)
            if len(main) < 256 or not main.startswith(b"\xffBIOSEMI"):
                raise ValueError("it does not start as a BDF file does")
            n_signals = int(main[252:256])
            if not 1 <= n_signals <= MAX_SIGNALS:
                raise ValueError(f"it claims {n_signals} signals; the limit is {MAX_SIGNALS}")
            self._fields = {
                name: [stream.read(width).decode("latin-1").strip(" \0") for _ in range(n_signals)]
                for name, width in _FIELD_WIDTHS.items()
            }
        self.labels = [canonical_name(label) or label for label in self._fields["label"]]
        self._per_record, *others = {int(samples) for samples in self._fields["samples"]}
        seconds = float(main[244:252])
        if others or self._per_record < 1 or not 1e-6 < seconds < 1e6:
            raise ValueError("its signals do not share one sampling rate")
        self._start, self._record_bytes = 256 * (n_signals + 1), 3 * n_signals * self._per_record
        n_records, rest = divmod(self._path.stat().st_size - self._start, self._record_bytes)
        claimed = int(main[236:244])
        # A recorder that was not stopped cleanly leaves the count at -1.
        if n_records < 1 or (rest if claimed == -1 else claimed != n_records):
            raise ValueError(f"its header claims {claimed} records, and it holds {n_records}")
        self.sfreq = self._per_record / seconds
        self.n_times = n_records * self._per_record

    def read(self, labels: Sequence[str], start: int, stop: int) -> np.ndarray:
        """Returns (labels, stop - start) in microvolts, whatever the signals' order in the file."""
        if unclear := [label for label in labels if self.labels.count(label) != 1]:
            raise InputError(
                f"{self._path} does not have exactly one signal labelled {', '.join(unclear)}. "
                "Check that it is the data set's original file."
            )
        rows = [self.labels.index(label) for label in labels]
        gains, offsets = np.array([self._calibration(row) for row in rows]).T
        return self._digital(rows, start, stop) * gains[:, None] + offsets[:, None]

    def triggers(self) -> np.ndarray:
        """Returns the 24 unscaled bits of the last signal, (n_times,)."""
        step = self._per_record * max(1, 2**24 // self._record_bytes)
        starts = range(0, self.n_times, step)
        blocks = [self._digital([-1], i, min(i + step, self.n_times))[0] for i in starts]
        return np.concatenate(blocks) & 0xFFFFFF

    def _calibration(self, row: int) -> tuple[float, float]:
        try:
            low, high, digital_low, digital_high = (
                float(self._fields[name][row])
                for name in ("physical_min", "physical_max", "digital_min", "digital_max")
            )
            unit = microvolts_per(self._fields["unit"][row] or "uV")
            gain = (high - low) / (digital_high - digital_low)
            if not unit or not gain or not math.isfinite(gain):
                raise ValueError(gain)
        except (ValueError, ZeroDivisionError) as error:
            raise unreadable(
                self._path, f"{self.labels[row]} has no valid range or unit"
            ) from error
        return unit * gain, unit * (low - gain * digital_low)

    def _digital(self, rows: list[int], start: int, stop: int) -> np.ndarray:
        first, last = start // self._per_record, -(-stop // self._per_record)
        count, offset = (last - first) * self._record_bytes, first * self._record_bytes
        content = np.fromfile(self._path, np.uint8, count, offset=self._start + offset)
        triples = content.reshape(last - first, len(self.labels), self._per_record, 3)[:, rows]
        # As the upper three bytes of an int32, a sample keeps its sign when shifted back.
        words = np.zeros((len(rows), last - first, self._per_record, 4), np.uint8)
        words[..., 1:] = triples.swapaxes(0, 1)
        samples = (words.view("<i4") >> 8).reshape(len(rows), (last - first) * self._per_record)
        skipped = first * self._per_record
        return samples[:, start - skipped : stop - skipped]


@contextlib.contextmanager
def open_bdf(file: SourceFile, sfreq: float | None = None) -> Iterator[Bdf]:
    """Opens a BDF file, which must have the rate `sfreq` (Hz) if that is given."""
    with file.local() as path:
        bdf = Bdf(path)
        if sfreq not in (None, bdf.sfreq):
            raise InputError(
                f"{path} is sampled at {bdf.sfreq:g} Hz and the first file at {sfreq:g} Hz. "
                "Use the data set's original files."
            )
        yield bdf


def onsets(active: np.ndarray) -> np.ndarray:
    """Returns the samples at which the boolean `active` turns true."""
    return np.flatnonzero(active[1:] & ~active[:-1]) + 1
