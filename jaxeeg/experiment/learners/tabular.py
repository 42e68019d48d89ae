"""What the learners that take a row of numbers for each example have in common."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxeeg._progress import progress
from jaxeeg.experiment.learners.base import FoldData, Problem
from jaxeeg.models.classical.rows import empty_matrix

Encoder = Callable[[np.ndarray], np.ndarray]
"""From (examples, ...) features to (examples, n_features)."""


def flatten(x: np.ndarray) -> np.ndarray:
    """The encoder that lays each example's features out in one row."""
    return x.reshape(len(x), math.prod(x.shape[1:]))


def read_matrix(problem: Problem, fold: FoldData, encode: Encoder = flatten) -> np.ndarray:
    """Returns (examples, n_features) for all that a fold may see; on disk if it is large."""
    fold.directory.mkdir(parents=True, exist_ok=True)
    matrix, done = np.empty(0), 0
    with progress(f"{fold.name}, inputs", len(fold.seen)) as advance:
        for part in fold.seen.parts(problem.example_shape):
            block = encode(part.features())
            if not done:
                matrix = empty_matrix((len(fold.seen), block.shape[1]), fold.directory)
            matrix[done : done + len(block)] = block
            done += len(block)
            advance(len(block))
    return matrix


def model_paths(problem: Problem, directory: Path, stem: str = "model") -> list[Path]:
    """Returns where each target's model is kept. A target's name may not suit a file."""
    return [directory / f"{stem}-{k}.safetensors" for k in range(len(problem.targets))]
