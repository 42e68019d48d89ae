"""The records of trials that were handed over in memory."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.memory import TrialArrays
from jaxeeg.data.prepared.screening import Layout, Reading
from jaxeeg.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class MemoryOptions:
    """The options of `memory`.

    Attributes:
        skip_invalid: Leave out the trials with NaN or infinite samples, rather than refuse them.
        content: The fingerprint of the trials, which the builder sets.
    """

    skip_invalid: bool = False
    content: str = ""


class Memory(TrialBuilder):
    """Trials from a program's own arrays, or from MNE Epochs."""

    Options = MemoryOptions
    _remembers_source = False

    def __init__(self, *, trials: TrialArrays | None = None, **arguments: Any) -> None:
        if trials is None:
            raise InputError(
                "The data set memory is given from Python. Set data.source to the run's "
                "TrialArrays or Epochs, and call run_experiment."
            )
        self._trials = trials
        super().__init__(**arguments | {"content": trials.fingerprint()})

    def default_source(self) -> Path:
        return Path(os.devnull)

    def find(self, source: Path) -> Files:
        return {}

    def describe(self, files: Files) -> Layout:
        trials = self._trials
        return Layout(
            sfreq=trials.sfreq, ch_names=trials.ch_names, labels=trials.labels, n_trials=len(trials)
        )

    def read(self, files: Files) -> Iterator[Reading]:
        return iter(self._trials)
