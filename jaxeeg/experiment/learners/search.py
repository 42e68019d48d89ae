"""The inner splits and the brain regions that a search works with."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from jaxeeg.data.recordings.montages import REGIONS
from jaxeeg.errors import InputError

Split = tuple[np.ndarray, np.ndarray]
"""The examples to fit on, and those to score on."""


def stratified_sample(
    classes: np.ndarray, groups: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Returns the sorted indices of `share` of the examples, spread evenly over the groups.

    Args:
        classes: (n, any) class indices; each combination keeps its share.
        groups: (n,) integers.
        share: Above 0, up to 1.
        rng: Decides which.
    """
    n = len(groups)
    names, group_of = np.unique(groups, return_inverse=True)
    order = np.lexsort((rng.random(n), rng.permutation(len(names))[group_of], *classes.T))
    count = max(1, round(share * n))
    return np.sort(order[((np.arange(count) + rng.random()) * n / count).astype(int)])


def inner_folds(
    rows: np.ndarray, y: np.ndarray, groups: np.ndarray, n_folds: int, rng: np.random.Generator
) -> list[Split]:
    """Splits `rows` so that each is scored once, and never with its group among those fitted on.

    Args:
        rows: Indices into `y` and `groups`.
        y: (n,) class indices or values, which the folds share out evenly.
        groups: (n,) integers.
        n_folds: Fewer are made if there are fewer groups.
        rng: Shuffles the groups.
    """
    names, group_of = np.unique(groups[rows], return_inverse=True)
    if len(names) < 2:
        raise InputError(
            "A search or a chain has to hold some subjects or trials out of a fold's training "
            "data, and there is only one. Add data, raise split.folds or search.share, or give "
            "one value each for svm.C and svm.gamma and no other search or chain."
        )
    mean = np.bincount(group_of, y[rows]) / np.bincount(group_of)
    rank = np.argsort(np.lexsort((rng.random(len(names)), mean)))
    fold_of = (rank % n_folds)[group_of]
    return [(rows[fold_of != fold], rows[fold_of == fold]) for fold in np.unique(fold_of)]


def region_sets(ch_names: Sequence[str], most: int) -> dict[tuple[str, ...], list[int]]:
    """Returns the channels of every combination of up to `most` regions, the smallest first."""
    members = {
        region: [index for index, name in enumerate(ch_names) if name in names]
        for region, names in REGIONS.items()
    }
    present = [region for region in members if members[region]]
    if not present:
        raise InputError(
            f"None of the channels {', '.join(ch_names)} lies in a known brain region. "
            "Set search.regions=0."
        )
    return {
        regions: sorted(index for region in regions for index in members[region])
        for size in range(1, min(most, len(present)) + 1)
        for regions in itertools.combinations(present, size)
    }
