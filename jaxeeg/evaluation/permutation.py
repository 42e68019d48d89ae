"""A permutation test of held-out predictions that moves whole trials, never windows."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxeeg.errors import InputError

# In cross-validation each pair of trials counts twice, each helping to predict the other. That
# doubles the null variance of a linear learner's score, which shuffling fixed predictions misses.
_CROSS_VALIDATION_WIDENING = np.sqrt(2)
_MAX_BATCH_VALUES = 4_000_000
_TOLERANCE = 1e-9


@dataclasses.dataclass(frozen=True)
class PermutationTest:
    """The outcome of `permutation_test`.

    Attributes:
        p_value: One-sided; None when these predictions allow no valid test.
        method: What was shuffled, such as "trials within each subject", or why nothing can be.
        n_permutations: How many shuffles were drawn.
    """

    p_value: float | None
    method: str
    n_permutations: int = 0


def permutation_test(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    n_classes: int,
    subjects: ArrayLike,
    trials: ArrayLike,
    folds: ArrayLike,
    subjects_seen: bool = False,
    n_permutations: int = 1999,
    seed: int = 0,
) -> PermutationTest:
    """Tests whether predictions follow the labels more closely than shuffled labels.

    Labels move between trials of one subject and fold, so neither a subject's habit of rating nor
    a fold's majority can pass for skill. If every subject has one label, whole subjects are
    shuffled. The statistic is balanced accuracy or squared error, with trials weighted equally.

    Args:
        y_true: (n,) class indices or values, one a held-out window.
        y_pred: (n,) likewise.
        n_classes: How many classes there are, or 0 for regression.
        subjects: (n,) whose window each is.
        trials: (n,) its trial; names need only be unique within a subject.
        folds: (n,) the fold that held it out. With several folds the null distribution is widened,
            because their models were fitted on each other's labels.
        subjects_seen: Whether the models were trained on other trials of the test subjects.
            Subjects that occur in several folds count as seen in any case.
        n_permutations: How many shuffles to draw; the least p-value is 1 / (n_permutations + 1).
        seed: Seeds the shuffles.
    """
    rows = _coded_rows(y_true, y_pred, subjects, trials, folds)
    if _varies(rows, "fold", within="trial"):
        return PermutationTest(None, "windows of one trial are on both sides of the split")
    if rows["true"].nunique() < 2:
        return PermutationTest(None, "all held-out labels are the same")
    if _varies(rows, "true", within="subject"):
        unit, strata = "trial", ["subject"]
    elif subjects_seen or _varies(rows, "fold", within="subject"):
        return PermutationTest(None, "each subject has one held-out label and is seen in training")
    else:
        unit, strata = "subject", []

    labels, predictions = _profiles(rows, unit, n_classes)
    blocks, strata = _blocks(rows.groupby(unit).first(), strata)
    blocks = [block for block in blocks if np.ptp(labels[block], axis=0).max() > _TOLERANCE]
    method = f"{unit}s" + (f" within each {' and '.join(strata)}" if strata else "")
    if not blocks:
        return PermutationTest(None, f"the labels of {method} do not differ")

    rng = np.random.default_rng(seed)
    observed, null = 0.0, np.zeros(n_permutations)
    for block in blocks:
        # Centred labels give each block's statistic a null mean of exactly zero.
        centred = labels[block] - labels[block].mean(0)
        observed += np.sum(centred * predictions[block])
        null += _shuffled_products(centred, predictions[block], n_permutations, rng)
    if rows["fold"].nunique() > 1:
        null *= _CROSS_VALIDATION_WIDENING
    n_as_good = np.count_nonzero(null >= observed - _TOLERANCE)
    return PermutationTest(float((1 + n_as_good) / (1 + n_permutations)), method, n_permutations)


def _coded_rows(*columns: ArrayLike) -> pd.DataFrame:
    arrays = [np.asarray(column) for column in columns]
    if len({array.shape for array in arrays}) > 1 or arrays[0].ndim != 1 or not arrays[0].size:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"The arrays have shapes {shapes}. Give each one value for every window.")
    rows = pd.DataFrame({"true": arrays[0].astype(float), "predicted": arrays[1].astype(float)})
    if not np.isfinite(rows.to_numpy()).all():
        raise InputError("Some labels or predictions are not finite. Leave those windows out.")
    for name, array in zip(("subject", "trial", "fold"), arrays[2:], strict=True):
        rows[name] = pd.factorize(array)[0]
    return rows.assign(trial=rows.groupby(["subject", "trial"]).ngroup())


def _varies(rows: pd.DataFrame, column: str, *, within: str) -> bool:
    return bool(rows.groupby(within)[column].nunique().max() > 1)


def _profiles(rows: pd.DataFrame, unit: str, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns labels and predictions, each (n_units, k), whose inner product rises with skill."""

    def profile(column: str) -> np.ndarray:
        values = rows[column].to_numpy()
        encoded = np.eye(n_classes)[values.astype(int)] if n_classes else values
        return pd.DataFrame(encoded).groupby(rows[unit]).mean().to_numpy()

    labels, predictions = profile("true"), profile("predicted")
    if n_classes:
        return labels / np.maximum(labels.mean(0), _TOLERANCE), predictions
    scale = rows["true"].std()
    return labels / scale, (predictions - predictions.mean()) / scale


def _blocks(units: pd.DataFrame, strata: list[str]) -> tuple[list[np.ndarray], list[str]]:
    """Returns the sets of units that may trade labels, and the columns that define the sets."""
    by_fold = [*strata, "fold"]
    # Where most units are alone in their fold, as in leave-one-out, they must trade across folds.
    # That errs on the safe side: a model leans towards the labels of the other folds.
    if units["fold"].nunique() > 1 and units.duplicated(by_fold, keep=False).mean() > 0.5:
        strata = by_fold
    if not strata:
        return [np.arange(len(units))], strata
    return list(units.groupby(strata).indices.values()), strata


def _shuffled_products(
    labels: np.ndarray, predictions: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    batch = max(1, _MAX_BATCH_VALUES // labels.size)
    products = []
    for start in range(0, count, batch):
        orders = np.tile(np.arange(len(labels)), (min(batch, count - start), 1))
        shuffled = labels.take(rng.permuted(orders, axis=1), axis=0)
        products.append(shuffled.reshape(len(orders), -1) @ predictions.ravel())
    return np.concatenate(products)
