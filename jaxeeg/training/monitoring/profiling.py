"""A profiler trace of a few training steps."""

from __future__ import annotations

import contextlib
import logging
from pathlib import Path

import jax

from jaxeeg.training.devices.job import is_writer

_WARM_UP_STEPS = 3
_TRACED_STEPS = 10
_log = logging.getLogger(__name__)


class Profiler:
    """Traces a few steps after the first ones, which compile, for TensorBoard or Perfetto."""

    def __init__(self, directory: Path, n_steps: int, enabled: bool) -> None:
        self._directory = directory
        self._first = min(_WARM_UP_STEPS, n_steps - 1) if enabled and is_writer() else None
        self._count = 0
        self._trace = contextlib.ExitStack()

    def before_step(self) -> None:
        """Starts or ends the trace when its time has come."""
        if self._first is None:
            return
        if self._count == self._first:
            self._trace.callback(_log.info, "Wrote a profile under %s", self._directory)
            self._trace.enter_context(jax.profiler.trace(self._directory))
        elif self._count == self._first + _TRACED_STEPS:
            self.close()
        self._count += 1

    def close(self) -> None:
        """Ends the trace, if one is running, and writes it."""
        self._trace.close()
