"""The ways in which examples reach the step: batch by batch, or from the devices' own memory."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol, SupportsFloat

import jax
import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.training.devices.inventory import device_memory
from jaxeeg.training.devices.job import exchange
from jaxeeg.training.devices.sharding import padded_size
from jaxeeg.training.engines.interface import Batch
from jaxeeg.training.engines.resident import STRETCH_STEPS, Stretch
from jaxeeg.training.options import TrainOptions

if TYPE_CHECKING:
    from jaxeeg.training.fold import Fold

FEEDINGS = {
    "host": "each batch is read when its step is due",
    "prefetch": "batches are sent to the devices ahead of their steps",
    "device": "the examples stay on the devices, and many steps run in one call",
}
_SHARE_OF_MEMORY = 0.25
_BATCHES_AHEAD = 2
_CALL_SECONDS = 0.25  # long enough to hide the host, short enough to stop promptly


def fits_on(device: jax.Device, n_bytes: int) -> bool:
    """Returns whether examples of this size may stay on an accelerator beside a network."""
    return n_bytes <= _SHARE_OF_MEMORY * (device_memory(device) or 0)


def choose_feeding(
    options: TrainOptions, device: jax.Device, n_bytes: int | None, *, can_stage: bool = True
) -> str:
    """Returns one of `FEEDINGS`.

    Args:
        options: Their `data` may name one.
        device: One of those that train.
        n_bytes: The size of the examples on each device; None if a source may vary its answers.
        can_stage: Whether the engine takes arrays that are on the devices already.
    """
    can_stage = can_stage and options.parallel == "jit"
    if options.data not in ("auto", "host") and not can_stage:
        raise InputError(
            f"train.data={options.data} needs a Flax network under train.parallel=jit. Set it to "
            "auto or host."
        )
    if options.data != "auto":
        return options.data
    if device.platform == "cpu" or not can_stage:  # A CPU's memory is the host's.
        return "host"
    return "device" if n_bytes is not None and fits_on(device, n_bytes) else "prefetch"


class Stepper(Protocol):
    """Steps one model or several. Each sequence has an entry a model."""

    def stage(self, batches: Sequence[Batch], *, ahead: bool) -> Any:
        """Returns the batches as `train_steps` takes them; `ahead`, on their way to the devices."""
        ...

    def train_steps(
        self, staged: Any, rates: Sequence[float], steps: Sequence[int]
    ) -> list[SupportsFloat]:
        """Updates every model once, and returns the losses."""
        ...

    def keep(self, tables: Sequence[Batch]) -> Any:
        """Puts all the examples of each model on the devices."""
        ...

    def plan(self, stretches: Sequence[Stretch]) -> Any:
        """Puts the next steps' rows and rates on the devices."""
        ...

    def number(self, value: int) -> jax.Array:
        """Puts a count on the devices."""
        ...

    def train_stretch(
        self, tables: Any, stretches: Any, cursor: jax.Array, count: jax.Array
    ) -> tuple[np.ndarray, jax.Array]:
        """As `in_turn`. Returns the (models, steps) losses when done, and the next cursor."""
        ...

    def hand_back(self, slot: int) -> None:
        """Brings the engine at `slot` up to date, so that it can predict and be saved."""
        ...


@dataclasses.dataclass(frozen=True)
class Stepped:
    """What one call did: each model's loss at each step, after so long a wait for input."""

    losses: Sequence[Sequence[SupportsFloat]]
    waited: float


def from_host(folds: Sequence[Fold], stepper: Stepper, *, ahead: bool) -> Iterator[Stepped]:
    """Makes one step for each item."""
    with contextlib.closing(_batches(folds)) as batches:
        staged = (stepper.stage(each, ahead=ahead) for each in batches)
        ready: collections.deque[Any] = collections.deque()
        while True:
            start = time.perf_counter()
            # A transfer runs beside the steps that the devices have not finished.
            ready.extend(itertools.islice(staged, 1 + _BATCHES_AHEAD * ahead - len(ready)))
            waited = time.perf_counter() - start
            rates, steps = [fold.learning_rate for fold in folds], [fold.step for fold in folds]
            losses = stepper.train_steps(ready.popleft(), rates, steps)
            yield Stepped([[loss] for loss in losses], waited)


def _batches(folds: Sequence[Fold]) -> Any:
    with contextlib.ExitStack() as stack:
        readers = [
            stack.enter_context(contextlib.closing(fold.batches.read(fold.step, fold.n_steps)))
            for fold in folds
        ]
        while True:
            found = [
                None if f.finished else next(r, None) for f, r in zip(folds, readers, strict=True)
            ]
            if not (real := [batch for batch in found if batch is not None]):
                return
            for batch in real:
                folds[0].objective.check(batch.y)
            # A finished fold keeps its slot, so the program stays the same. Its result is ignored.
            yield [real[0] if batch is None else batch for batch in found]


def from_devices(folds: Sequence[Fold], stepper: Stepper, most: int) -> Iterator[Stepped]:
    """Makes up to `most` steps for each item, and never passes the end of an epoch."""
    start = time.perf_counter()
    n_rows = padded_size(max(fold.batches.n_examples for fold in folds))  # so folds share a program
    tables = stepper.keep([_checked(fold, fold.batches.table(n_rows)) for fold in folds])
    number, wanted = functools.cache(stepper.number), 1
    while True:
        stretches = stepper.plan([fold.stretch() for fold in folds])
        cursor, left = number(0), STRETCH_STEPS
        while left:
            count = min(
                wanted, most, left, *(f.steps_to_validation for f in folds if not f.finished)
            )
            began = time.perf_counter()
            losses, cursor = stepper.train_stretch(tables, stretches, cursor, number(count))
            seconds = max(exchange(time.perf_counter() - began))
            wanted = max(1, min(2 * wanted, STRETCH_STEPS, int(_CALL_SECONDS * count / seconds)))
            left -= count
            yield Stepped(losses[:, :count].tolist(), began - start)
            start = time.perf_counter()


def _checked(fold: Fold, table: Batch) -> Batch:
    fold.objective.check(table.y)
    return table
