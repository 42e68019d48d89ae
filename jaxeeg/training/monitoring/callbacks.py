"""Calls to a user's function after every step and epoch, as a tracker needs them."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
from collections.abc import Callable, Iterator, Mapping

from jaxeeg.training.devices.job import is_writer


@dataclasses.dataclass(frozen=True)
class Event:
    """A step or an epoch that has ended.

    Attributes:
        kind: "step" or "epoch".
        folder: The path or URL of the model's folder, which tells folds and runs apart.
        step: The updates made so far.
        epoch: The epoch, from 1.
        metrics: For a step `loss` and `learning_rate`; for an epoch the keys of metrics.jsonl.
    """

    kind: str
    folder: str
    step: int
    epoch: int
    metrics: Mapping[str, float]


_callbacks = contextvars.ContextVar[tuple[Callable[[Event], object], ...]]("callbacks", default=())


@contextlib.contextmanager
def observing(callback: Callable[[Event], object]) -> Iterator[None]:
    """Calls `callback` for every step and epoch of every network that is trained in the block.

    Only process 0 calls it. Steps that are repeated after a kill are reported again.

    Examples:
        >>> events = []
        >>> with observing(events.append):
        ...     pass  # fit, run_experiment, run_sweep, ...
    """
    token = _callbacks.set((*_callbacks.get(), callback))
    try:
        yield
    finally:
        _callbacks.reset(token)


def report(event: Event) -> None:
    """Passes an event to those who observe."""
    for callback in _callbacks.get():
        if is_writer():
            callback(event)
