"""A fold's SVMs on disk. Large support vectors are kept as the examples that they were made from.

A network's layer can be many times the size of its input, and nearly every example is a support
vector in every fold. So the run keeps one copy of the examples, and each fold only their numbers.
"""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxeeg._progress import progress
from jaxeeg.buckets.mirror import pull
from jaxeeg.errors import MissingFileError
from jaxeeg.experiment.features.cache import FeatureStore
from jaxeeg.experiment.learners.base import FoldData
from jaxeeg.experiment.learners.tabular import Encoder
from jaxeeg.experiment.run.workdir import EXAMPLES_FILE, read_arrays, write_arrays
from jaxeeg.models.classical.rows import MEMORY_BYTES, Rows, empty_matrix, spans
from jaxeeg.models.classical.svm import Svm, svm_from_dual
from jaxeeg.models.classical.svm_dual import Dual

LARGE_BYTES = 2**26
_BATCH = 64


def save_svm(path: Path, x: Rows, dual: Dual, n_classes: int, fold: FoldData) -> bool:
    """Saves a solution on `x`, the encoded `fold.seen`. Returns whether it needs the examples."""
    if fold.archive is None or 4 * len(dual.support) * x.shape[1] <= LARGE_BYTES:
        _rows_file(path).unlink(missing_ok=True)
        svm_from_dual(x, dual, n_classes, fold.directory).save(path)
        return False
    fold.archive()
    write_arrays(_rows_file(path), {"rows": fold.seen.rows[dual.support]})
    hollow = svm_from_dual(x, dataclasses.replace(dual, support=dual.support[:0]), n_classes)
    hollow.save(path)
    return True


def load_svms(paths: Sequence[Path], encode: Encoder) -> Callable[[], list[Svm]]:
    """Returns a function that gives the models, with any support vectors computed again."""
    models = [Svm.load(path) for path in paths]

    def restored() -> list[Svm]:
        return [_restored(model, path, encode) for model, path in zip(models, paths, strict=True)]

    if sum(4 * len(model.coef) * model.n_features for model in models) <= MEMORY_BYTES:
        return functools.cache(restored)
    return lambda: _last_used(restored)


@functools.lru_cache(1)
def _last_used(restored: Callable[[], list[Svm]]) -> list[Svm]:
    """Models that need scratch files take turns: those of all folds would fill the disk."""
    free_scratch()
    return restored()


def free_scratch() -> None:
    """Drops the support vectors that were last computed, before another fold needs the room."""
    _last_used.cache_clear()


def _restored(model: Svm, path: Path, encode: Encoder) -> Svm:
    if len(model.support) == len(model.coef):
        return model
    rows, store = read_arrays(_rows_file(path))["rows"], FeatureStore(_examples_file(path))
    scratch = path.parent if os.access(path.parent, os.W_OK) else None
    support = empty_matrix((len(rows), model.n_features), scratch)
    with progress("Support vectors", len(rows)) as advance:
        for span in spans(0, len(rows), _BATCH):
            support[span] = encode(store.read(rows[span]))
            advance(span.stop - span.start)
    return dataclasses.replace(model, support=support)


def _rows_file(path: Path) -> Path:
    return path.with_name(f"support-{path.name}")


def _examples_file(path: Path) -> Path:
    run = next((folder for folder in path.parents if (folder / "run.json").is_file()), path.parent)
    if not pull(run / EXAMPLES_FILE).is_file():
        raise MissingFileError(
            f"{path} needs its run's {EXAMPLES_FILE}. Copy the whole work directory."
        )
    return run / EXAMPLES_FILE
