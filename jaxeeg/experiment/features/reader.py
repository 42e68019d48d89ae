"""The stored features of a study's windows, adapted to their subjects if the config says so."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.data.examples.splits import split_units
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.experiment.features.cache import FeatureStore
from jaxeeg.experiment.features.computed import ComputedStore
from jaxeeg.experiment.features.front_ends import batch_length
from jaxeeg.experiment.learners.base import Examples
from jaxeeg.experiment.study import Study

Part = tuple[np.ndarray, np.ndarray, np.ndarray | None]
"""Some rows of the window table, their (windows, ...) features, and their lengths if padded."""


class ExampleReader:
    """Reads windows as those of training subjects, or as those of new ones."""

    def __init__(self, study: Study, store: FeatureStore | ComputedStore) -> None:
        self._study, self._store, self._problem = study, store, study.problem
        self._units = split_units(study.windows, study.protocol)
        self.file = store.path if isinstance(store, FeatureStore) else None
        self._owners = study.adaptation.owners(study.windows)

    def __call__(self, windows: np.ndarray) -> Examples:
        """Returns the examples of rows of the window table, adapted to all of their subject."""
        n_views = self._problem.examples_per_window
        windows, channels = windows.repeat(n_views), np.tile(np.arange(n_views), len(windows))
        return Examples(
            self._read_adapted if self._study.adaptation else self._store.read,
            rows=windows * n_views + channels,
            y=self._study.y[windows].astype(np.float32),
            groups=self._units[windows],
            channels=channels,
            lengths=self._study.lengths[windows] if self._study.is_padded else None,
            fetch_raw=self._store.windows.read if isinstance(self._store, ComputedStore) else None,
        )

    def as_new(self, windows: np.ndarray) -> Iterator[tuple[Adapter | None, Part]]:
        """Yields some windows in parts, each with an adapter that has read what it may so far."""
        adaptation = self._study.adaptation
        if not adaptation:
            yield from ((None, part) for part in self._parts(windows))
            return
        for owner in pd.unique(self._owners[windows]):
            own, adapter = self._windows_of[owner], Adapter(self._problem)
            wanted = np.intersect1d(own, windows)
            if adaptation.reads != "running":
                read = own[self._study.calibration[0][own]] if adaptation.calibrates else own
                self._gather(adapter, read)
                yield from ((adapter, part) for part in self._parts(wanted))
                continue
            # The windows between those that are scored pass through a running estimate too.
            for stretch in np.split(own, np.flatnonzero(np.diff(np.isin(own, wanted))) + 1):
                if stretch[0] in wanted:
                    yield from ((adapter, part) for part in self._parts(stretch))
                else:
                    self._gather(adapter, stretch)

    @functools.cached_property
    def _windows_of(self) -> dict[int, np.ndarray]:
        return pd.Series(self._owners).groupby(self._owners).indices

    @functools.cached_property
    def _adapters(self) -> dict[int, Adapter]:
        whole = functools.partial(Adapter, self._problem, whole=True)
        return {owner: self._gather(whole(), own) for owner, own in self._windows_of.items()}

    def _gather(self, adapter: Adapter, windows: np.ndarray) -> Adapter:
        for _, x, lengths in self._parts(windows):
            adapter.gather(x, lengths)
        return adapter

    def _parts(self, windows: np.ndarray) -> Iterator[Part]:
        problem, size = self._problem, batch_length(self._problem.window_shape)
        for start in range(0, len(windows), size):
            part = windows[start : start + size]
            x = self._store.read(self(part).rows).reshape(len(part), *problem.window_shape)
            yield part, x, self._study.lengths[part] if self._study.is_padded else None

    def _read_adapted(self, rows: np.ndarray) -> np.ndarray:
        x, owners = self._store.read(rows), self._owners[rows // self._problem.examples_per_window]
        for owner in np.unique(owners):
            x[owners == owner] = self._adapters[owner](x[owners == owner])
        return x
