"""The learning rate of every step. It is computed on the host, so no schedule is compiled."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeeg.errors import InputError, blaming
from jaxeeg.parts.lookup import bind, find_part, parameters

if TYPE_CHECKING:
    from jaxeeg.training.options import TrainOptions


def _constant(learning_rate: float) -> Callable[[Any], Any]:
    return lambda step: learning_rate


def _cosine(learning_rate: float, n_steps: int) -> Callable[[Any], Any]:
    return lambda step: learning_rate * (1 + np.cos(np.pi * step / n_steps)) / 2


def find_schedule(schedule: str | Callable[..., Any]) -> Callable[..., Any]:
    """Returns what `train.schedule` stands for."""
    if schedule in ("constant", "cosine"):
        return _constant if schedule == "constant" else _cosine
    import optax  # Opening a run needs the options, and no optimiser.

    theirs = {
        name: value
        for name, value in vars(optax.schedules).items()
        if name.endswith(("_schedule", "_decay"))
        and callable(value)
        and {"init_value", "peak_value"} & parameters(value).keys()
    }
    return find_part(
        "train.schedule", schedule, {"constant": _constant, "cosine": _cosine, **theirs}
    )


@functools.lru_cache(64)
def learning_rates(options: TrainOptions, n_steps: int) -> np.ndarray:
    """Returns (n_steps + 1,) rates: the warm-up, then the schedule over the remaining steps."""
    warmup = round(options.warmup * n_steps if options.warmup < 1 else options.warmup)
    steps = np.arange(max(n_steps - warmup, 1) + 1)
    with blaming("train.schedule"):
        schedule = _schedule(options, len(steps) - 1)
        try:
            rates = np.broadcast_to(np.asarray(schedule(steps), float), steps.shape)
        except (TypeError, ValueError):  # It takes one step at a time.
            rates = np.array([float(schedule(step)) for step in steps.tolist()])
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError("train.schedule gives rates below 0 or not finite. Check its options.")
    return np.concatenate([rates[0] * np.arange(warmup) / max(warmup, 1), rates])[: n_steps + 1]


def _schedule(options: TrainOptions, n_steps: int) -> Callable[[Any], Any]:
    part, rate = find_schedule(options.schedule), options.learning_rate
    named = parameters(part)
    facts = {
        **dict.fromkeys(("learning_rate", "peak_value"), rate),
        **dict.fromkeys(("n_steps", "decay_steps", "transition_steps"), n_steps),
        "init_value": 0.0 if "peak_value" in named else rate,
    }
    if not (facts.keys() & named.keys() or options.schedule_options):
        return part
    return bind(part, facts, options.schedule_options, "train.schedule_options")()
