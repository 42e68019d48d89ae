"""Features on disk, keyed by all that they were made from and read a batch at a time."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import grain
import numpy as np
import pandas as pd

from jaxeeg._files import atomic_path, digest, free_bytes, remove_partials
from jaxeeg._progress import progress
from jaxeeg.buckets.claims import exclusive
from jaxeeg.buckets.mirror import pull, push
from jaxeeg.data.examples.windows import to_samples
from jaxeeg.errors import InputError
from jaxeeg.experiment.data_source import data_dir
from jaxeeg.experiment.features.front_ends import batch_length
from jaxeeg.experiment.features.shipped import FRONT_ENDS
from jaxeeg.experiment.study import Study
from jaxeeg.parts.lookup import short_name

_MAPPED_BYTES = 2**29

_Window = tuple[np.ndarray, np.ndarray | None]


class FeatureStore:
    """A .npy file with a row for each example. Reading is thread-safe."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._mapped = np.load(path, mmap_mode="r")

    def __len__(self) -> int:
        return len(self._mapped)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Returns a new float32 array of the given rows."""
        small = self._mapped.nbytes <= _MAPPED_BYTES
        values = np.asarray(self._mapped)[rows] if small else self._read_unmapped(rows)
        return values / np.float32(255) if values.dtype == np.uint8 else values

    def _read_unmapped(self, rows: np.ndarray) -> np.ndarray:
        # Mapped pages count against a job's memory limit as the file is read; these do not.
        values = np.empty((len(rows), *self._mapped.shape[1:]), self._mapped.dtype)
        with self.path.open("rb") as stream:
            for value, row in zip(values, rows, strict=True):
                stream.seek(self._mapped.offset + int(row) * value.nbytes)
                stream.readinto(value.data)
        return values


def cached_features(study: Study) -> FeatureStore:
    """Returns the features of every window of `study`, computing them unless they are cached."""
    settings, problem = study.settings, study.problem
    key = {
        **study.signals.key(),
        "features": problem.front_end.key(),
        "remove_baseline": settings.features.remove_baseline,
    }
    name = re.sub(r"\W+", "", short_name(settings.features.name))
    path = data_dir(settings) / "features" / f"{name}-{digest(key)}.npy"
    shape = (len(study.windows) * problem.examples_per_window, *problem.stored_shape)
    dtype = np.dtype(np.uint8 if problem.front_end.per_channel else np.float32)
    return _cached(path, shape, dtype, _compute(study), len(study.windows))


def cached_windows(study: Study) -> FeatureStore:
    """Returns the preprocessed samples of every window of `study`, which must be equally long."""
    path = data_dir(study.settings) / "windows" / f"{digest(study.signals.key())}.npy"
    shape = (len(study.windows), *study.problem.front_end.window)
    windows = (window[None] for window, _ in _cut(study))
    return _cached(path, shape, np.dtype(np.float32), windows, len(study.windows))


def _cached(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    batches: Iterator[np.ndarray],
    n_windows: int,
) -> FeatureStore:
    if not _is_whole(pull(path), shape):
        with exclusive(path.with_suffix(".lock")):
            if not _is_whole(pull(path), shape):
                path.parent.mkdir(parents=True, exist_ok=True)
                remove_partials(path)
                _write(path, shape, dtype, batches, n_windows)
                push(path)
    return FeatureStore(path)


def _is_whole(path: Path, shape: tuple[int, ...]) -> bool:
    try:
        return bool(np.load(path, mmap_mode="r").shape == shape)
    except (OSError, ValueError, EOFError):
        return False


def _write(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    batches: Iterator[np.ndarray],
    n_windows: int,
) -> None:
    size, free = dtype.itemsize * math.prod(shape), free_bytes(path.parent)
    if free < size:
        raise InputError(
            f"The features need {size / 1e9:.1f} GB in {path.parent}, which has "
            f"{free / 1e9:.1f} GB free. Set data.dir to a larger disk, or, for a network, "
            "train.front_end=step."
        )
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    with (
        atomic_path(path) as partial,
        partial.open("wb") as stream,
        progress("Features", n_windows) as advance,
    ):
        np.lib.format.write_array_header_1_0(stream, header)
        for features in batches:
            stored = np.rint(features * 255) if dtype == np.uint8 else features
            stream.write(np.ascontiguousarray(stored, dtype).data)
            advance(len(features))


def _compute(study: Study) -> Iterator[np.ndarray]:
    """Yields batches of (windows, ...) features, in the order of the window table."""
    problem, front_end = study.problem, study.problem.front_end

    def describe(batch: list[_Window]) -> np.ndarray:
        windows, rests = zip(*batch, strict=True)
        features = front_end(np.stack(windows))
        if study.settings.features.remove_baseline:
            features = features - np.stack(rests)
        if front_end.keeps_samples and (missing := problem.n_times - windows[0].shape[-1]):
            features = np.pad(features, ((0, 0), (0, 0), (0, missing)))
        return features

    # One compiled call leaves cores idle. A user's function may not be safe in threads, even in
    # JAX: on a CPU, two batched calls of `jnp.linalg` at once can wait for each other for ever.
    each = _two_at_a_time if front_end.name in FRONT_ENDS else map
    done = 0
    for features in each(describe, _batches(study)):
        check_features(features, study.windows.iloc[done : done + len(features)], study)
        done += len(features)
        yield features


def _two_at_a_time(
    function: Callable[[list[_Window]], np.ndarray], batches: Iterable[list[_Window]]
) -> Iterator[np.ndarray]:
    """As `map`, in two threads. Unlike a pool's `map`, it does not read all the batches first."""
    with ThreadPoolExecutor(2) as pool:
        begun: list[Future[np.ndarray]] = []
        for batch in batches:
            begun.append(pool.submit(function, batch))
            if len(begun) > 2:
                yield begun.pop(0).result()
        yield from (future.result() for future in begun)


def _batches(study: Study) -> Iterator[list[_Window]]:
    """Yields runs of equally long windows."""
    problem = study.problem
    size = batch_length(problem.window_shape, (len(problem.ch_names), problem.n_times))
    for _, run in itertools.groupby(_cut(study), key=lambda item: item[0].shape[-1]):
        while batch := list(itertools.islice(run, size)):
            yield batch


def _cut(study: Study) -> Iterator[_Window]:
    """Yields each (channels, samples) window, with the features of its baseline if wanted."""
    settings, problem = study.settings, study.problem
    lead = to_samples(settings.window.baseline_seconds, problem.sfreq)
    by_record = dict(tuple(study.windows.groupby("record")))
    records = (
        grain.MapDataset.source(list(by_record))
        .map(study.signals.read)
        .to_iter_dataset(grain.ReadOptions(num_threads=1, prefetch_buffer_size=2))
    )
    for windows, record in zip(by_record.values(), records, strict=True):
        spans = windows[["trial_start", "start", "stop"]].to_numpy()
        for first in np.unique(spans[:, 0]):
            _, starts, stops = spans[spans[:, 0] == first].T
            rest = None
            if settings.features.remove_baseline:
                baseline = record.eeg[:, first : first + lead] if lead else record.baseline
                rest = problem.front_end.of_baseline(baseline, stops[0] - starts[0])
            yield from ((record.eeg[:, a:b], rest) for a, b in zip(starts, stops, strict=True))


def check_features(features: np.ndarray, windows: pd.DataFrame, study: Study) -> None:
    """Raises `InputError` if the features of some `windows` are misshapen or not finite."""
    problem, name = study.problem, short_name(study.settings.features.name)
    if features.shape[1:] != problem.window_shape and not problem.front_end.keeps_samples:
        raise InputError(
            f"Trials of unequal length give {name} features of unequal shape, "
            f"{features.shape[1:]} and {problem.window_shape}. Set window.seconds, or fix both "
            "numbers of features.size."
        )
    finite = np.isfinite(features).reshape(len(features), -1).all(axis=1)
    if not finite.all():
        bad = windows.iloc[np.argmin(finite)]
        raise InputError(
            f"The {name} features of subject {bad.subject}, trial {bad.trial}, window "
            f"{bad.window} are NaN or infinite. Check that recording with `jaxeeg inspect`, and "
            "leave it or its faulty channel out."
        )
