"""SIGTERM and Ctrl-C, and the moments at which training may stop or save."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator

import jax

from jaxeeg.errors import Interrupted
from jaxeeg.training.devices.job import exchange

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_AGREE_SECONDS = 1.0
_MOST_CALLS_BETWEEN_AGREEMENTS = 64


@contextlib.contextmanager
def graceful_interrupts() -> Iterator[None]:
    """Turns SIGTERM and Ctrl-C into `Interrupted`, so that cleanup runs.

    It is raised at once, except within `fit`, which ends its step and saves first.
    """

    def stop(signum: int) -> None:
        raise Interrupted(signum)

    with _handling(stop):
        yield


@contextlib.contextmanager
def _handling(handler: Callable[[int], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # Python delivers signals to the main thread only.
        return
    before = [signal.signal(signum, lambda number, _: handler(number)) for signum in _SIGNALS]
    try:
        yield
    finally:
        for signum, previous in zip(_SIGNALS, before, strict=True):
            signal.signal(signum, signal.SIG_DFL if previous is None else previous)


class Watch:
    """Tells a loop when to stop and when to save, with one answer for all processes."""

    def __init__(self, checkpoint_seconds: float = math.inf) -> None:
        self._checkpoint_seconds = checkpoint_seconds
        self._signum = 0
        self._alone = jax.process_count() == 1
        self._saved = self._agreed = time.monotonic()
        self._calls_left = self._interval = 1
        self.checkpoint_due = False

    @contextlib.contextmanager
    def holding_signals(self) -> Iterator[None]:
        """Keeps signals for `poll` to raise. A second Ctrl-C stops at once, without saving."""

        def hold(signum: int) -> None:
            if signum == self._signum == signal.SIGINT:
                raise KeyboardInterrupt
            self._signum = signum

        with _handling(hold):
            yield
            self._calls_left = 1
            self.poll()

    def poll(self) -> None:
        """Raises `Interrupted` after a signal, and updates `checkpoint_due`.

        Every process must call it equally often. They confer about once a second.
        """
        self._calls_left -= 1
        if self._calls_left:
            return
        now = time.monotonic()
        signum, due = self._signum, now - self._saved >= self._checkpoint_seconds
        if not self._alone:
            signums, dues, intervals = zip(
                *exchange([signum, due, self._next_interval(now)]), strict=True
            )
            signum, due = max(signums), any(dues)
            self._interval, self._agreed = min(intervals), now
        self._calls_left, self.checkpoint_due = self._interval, due
        if signum:
            raise Interrupted(signum)

    def saved(self) -> None:
        """Starts the wait for the next checkpoint."""
        self._saved, self.checkpoint_due = time.monotonic(), False

    def _next_interval(self, now: float) -> int:
        seconds_a_call = max(now - self._agreed, 1e-6) / self._interval
        wanted = min(_AGREE_SECONDS, self._checkpoint_seconds) / seconds_a_call
        return max(1, min(int(wanted), 2 * self._interval, _MOST_CALLS_BETWEEN_AGREEMENTS))
