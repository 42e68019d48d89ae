"""Batches from a source, read ahead by Grain. Each process reads only its own rows."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Generator

import grain
import jax
import numpy as np

from jaxeeg.training.devices.sharding import pad_rows, padded_size, round_up
from jaxeeg.training.engines.interface import Batch, Source

# Grain has a fixed cost for each element, so one element is a large batch or several small ones.
_ELEMENT_BYTES = 1 << 20
_MOST_BATCHES_AN_ELEMENT = 16
_READ_AHEAD = grain.ReadOptions(num_threads=2, prefetch_buffer_size=2)


class Batches:
    """Every batch of every epoch, by step number: resuming needs no state but that number.

    Args:
        source: The examples.
        batch_size: Real examples in a batch, over all processes; an epoch's last can have fewer.
        multiple: Batches are padded to one size, a multiple of this.
        seed: With the epoch, fixes the order. None keeps the source's order.
        weigh: From a batch's `y` to its `weights`, if it has any.
    """

    def __init__(
        self,
        source: Source,
        batch_size: int,
        multiple: int,
        seed: int | None,
        weigh: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._source, self._batch_size, self._weigh = source, batch_size, weigh
        self.n_examples = len(source)
        self.per_epoch = round_up(self.n_examples, batch_size) // batch_size
        self._rows = round_up(batch_size, multiple) // jax.process_count()
        self._first_row = self._rows * jax.process_index()
        self._order = _orders(self.n_examples, seed)

    def size(self, step: int) -> int:
        """Returns the number of real examples at `step`, over all processes."""
        return min(self._batch_size, self.n_examples - step % self.per_epoch * self._batch_size)

    def rows(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns this process's (rows,) examples at `step`, and the same with -1 for padding."""
        epoch, position = divmod(step, self.per_epoch)
        chosen = self._order(epoch)[position * self._batch_size :][: self._batch_size]
        mine = chosen[self._first_row :][: self._rows]
        index = np.full(self._rows, -1, np.int32)
        index[: len(mine)] = mine
        # A process whose rows are all padding still needs an example to fill them with.
        return pad_rows(mine if len(mine) else chosen[:1], self._rows).astype(np.int32), index

    def __getitem__(self, step: int) -> Batch:
        rows, index = self.rows(step)
        examples = self._examples(rows[: max(np.count_nonzero(index >= 0), 1)])
        return jax.tree.map(lambda a: pad_rows(a, self._rows), examples)._replace(index=index)

    @property
    def is_fixed(self) -> bool:
        """Whether the source promises the same example at every reading."""
        return getattr(self._source, "fixed", False) is True

    @property
    def table_bytes(self) -> int:
        """The size of all examples."""
        return padded_size(self.n_examples) * self._examples(np.arange(1)).x.nbytes

    def table(self, n_rows: int) -> Batch:
        """Reads all examples, in order and with zeros up to `n_rows`. Its `index` is None."""
        table = jax.tree.map(
            lambda a: np.zeros((n_rows, *a.shape[1:]), a.dtype), self._examples(np.arange(1))
        )
        for start in range(0, self.n_examples, self._batch_size):
            rows = np.arange(start, min(start + self._batch_size, self.n_examples))
            for whole, part in zip(table, self._examples(rows), strict=True):
                if whole is not None:
                    whole[rows] = part
        return table

    def _examples(self, rows: np.ndarray) -> Batch:
        examples = self._source.read(rows.astype(np.int64))
        x, y, lengths = (
            np.asarray(examples[name], dtype) if name in examples else None
            for name, dtype in (("x", np.float32), ("y", np.float32), ("lengths", np.int32))
        )
        weights = None if self._weigh is None or y is None else self._weigh(y)
        return Batch(x, y, None, lengths, weights)

    def read(self, start: int, stop: int) -> Generator[Batch, None, None]:
        """Yields the batches of steps `start` to `stop`, reading ahead in background threads."""
        first = self[start]
        size = min(max(_ELEMENT_BYTES // first.x.nbytes, 1), _MOST_BATCHES_AN_ELEMENT)
        groups = [range(step, min(step + size, stop)) for step in range(start + 1, stop, size)]
        yield first
        if not groups:
            return
        dataset = grain.MapDataset.source(groups).map(lambda steps: [self[s] for s in steps])
        with contextlib.closing(iter(dataset.to_iter_dataset(_READ_AHEAD))) as elements:
            for batches in elements:
                yield from batches


def all_targets(source: Source, batch_size: int) -> np.ndarray:
    """Returns the (n, n_targets) `y` of a source, reading its signals only if it must."""
    if isinstance(y := getattr(source, "y", None), np.ndarray) and y.shape[:-1] == (len(source),):
        return y
    parts = np.split(np.arange(len(source)), range(batch_size, len(source), batch_size))
    return np.concatenate([source.read(part)["y"] for part in parts])


def _orders(n_examples: int, seed: int | None) -> Callable[[int], np.ndarray]:
    @functools.lru_cache(2)
    def order(epoch: int) -> np.ndarray:
        if seed is None:
            return np.arange(n_examples)
        return np.random.default_rng([seed % 2**64, epoch]).permutation(n_examples)

    return order
