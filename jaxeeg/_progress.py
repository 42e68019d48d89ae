"""Progress with time left: a bar on a terminal, plain log lines elsewhere."""

from __future__ import annotations

import contextlib
import datetime
import logging
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

_LOG_INTERVAL_SECONDS = 30.0
_log = logging.getLogger(__name__)

console = Console(stderr=True, markup=False, highlight=False, emoji=False)
_display = bars.Progress(
    bars.TextColumn("{task.description}", markup=False),
    bars.BarColumn(),
    bars.MofNCompleteColumn(),
    bars.TimeRemainingColumn(),
    console=console,
    transient=True,
)


@contextlib.contextmanager
def progress(description: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of newly finished items. Uses can nest."""
    if not (console.is_terminal and _log.isEnabledFor(logging.INFO)):
        yield _LogLines(description, total, done).advance
        return
    task = _display.add_task(description, total=total, completed=done)
    _display.start()
    try:
        yield lambda count: _display.advance(task, count)
    finally:
        _display.remove_task(task)
        if not _display.tasks:
            _display.stop()


class _LogLines:
    def __init__(self, description: str, total: int, done: int) -> None:
        self._description, self._total = description, total
        self._first = self._done = done
        self._start = self._logged = time.monotonic()

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        if count and now - self._logged >= _LOG_INTERVAL_SECONDS:
            self._logged = now
            seconds = (now - self._start) / (self._done - self._first) * (self._total - self._done)
            left = datetime.timedelta(seconds=round(seconds))
            _log.info("%s: %d of %d, %s left", self._description, self._done, self._total, left)
