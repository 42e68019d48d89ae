"""Batches from a source, read ahead by Grain. Each process reads only its own rows."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator

import grain
import jax
import numpy as np

from jaxeeg.training.engine import Batch, Source
from jaxeeg.training.sharding import pad_rows, round_up

# Grain's elements are whole batches, so its cost for each element is paid once a step.
_READ_AHEAD = grain.ReadOptions(num_threads=2, prefetch_buffer_size=4)


class Batches:
    """Every batch of every epoch, by step number: resuming needs no state but that number.

    Args:
        source: The examples.
        batch_size: Real examples in a batch, over all processes; an epoch's last can have fewer.
        multiple: Batches are padded to one size, a multiple of this.
        seed: With the epoch, fixes the order. None keeps the source's order.
    """

    def __init__(self, source: Source, batch_size: int, multiple: int, seed: int | None) -> None:
        self._source, self._batch_size = source, batch_size
        self._n_examples = len(source)
        self.per_epoch = round_up(self._n_examples, batch_size) // batch_size
        self._rows = round_up(batch_size, multiple) // jax.process_count()
        self._first_row = self._rows * jax.process_index()
        self._order = _orders(self._n_examples, seed)

    def size(self, step: int) -> int:
        """Returns the number of real examples at `step`, over all processes."""
        return min(self._batch_size, self._n_examples - step % self.per_epoch * self._batch_size)

    def __getitem__(self, step: int) -> Batch:
        epoch, position = divmod(step, self.per_epoch)
        chosen = self._order(epoch)[position * self._batch_size :][: self._batch_size]
        mine = chosen[self._first_row :][: self._rows]
        # A process whose rows are all padding still needs an example to fill them with.
        examples = self._source.read(mine if len(mine) else chosen[:1])
        index = np.full(self._rows, -1, np.int32)
        index[: len(mine)] = mine
        x, y, lengths = (
            pad_rows(np.asarray(examples[name], dtype), self._rows) if name in examples else None
            for name, dtype in (("x", np.float32), ("y", np.float32), ("lengths", np.int32))
        )
        return Batch(x, y, index, lengths)

    @contextlib.contextmanager
    def read(self, start: int, stop: int) -> Iterator[Iterator[Batch]]:
        """Yields the batches of steps `start` to `stop`, read in background threads."""
        if stop - start <= 1:
            yield (self[step] for step in range(start, stop))
            return
        steps = grain.MapDataset.range(start, stop)
        batches = iter(steps.map(self.__getitem__).to_iter_dataset(_READ_AHEAD))
        try:
            yield batches
        finally:
            batches.close()


def _orders(n_examples: int, seed: int | None) -> Callable[[int], np.ndarray]:
    @functools.lru_cache(2)
    def order(epoch: int) -> np.ndarray:
        if seed is None:
            return np.arange(n_examples)
        return np.random.default_rng([seed % 2**64, epoch]).permutation(n_examples)

    return order
