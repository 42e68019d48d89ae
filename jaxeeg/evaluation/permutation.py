"""A permutation test of held-out predictions that moves whole trials, never windows."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from jaxeeg.errors import InputError
from jaxeeg.evaluation.statistics import CROSS_VALIDATION_WIDENING

# With this many free labels a perfect score has the least p-value, with or without more blocks.
_AMPLE_FREEDOM = 24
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

    Labels move between the trials of one subject, so a habit of rating that the model has seen
    cannot pass for skill. If the subjects are new to the model, their mean labels also move
    between them. The statistic is balanced accuracy or squared error, with trials weighted equally.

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
    seen = subjects_seen or _varies(rows, "fold", within="subject")
    if seen and not _varies(rows, "true", within="subject"):
        return PermutationTest(None, "each subject has one held-out label and is seen in training")

    shuffles = _shuffles(rows, n_classes, across_subjects=not seen)
    blocks = [block for each in shuffles.values() for block in each]
    if not blocks:
        return PermutationTest(None, f"the labels of {next(iter(shuffles))} do not differ")

    rng = np.random.default_rng(seed)
    observed, variance, null = 0.0, 0.0, np.zeros(n_permutations)
    for labels, predictions in blocks:
        observed += np.sum(labels * predictions)
        variance += np.sum((labels.T @ labels) * (predictions.T @ predictions)) / (len(labels) - 1)
        null += _shuffled_products(labels, predictions, n_permutations, rng)
    p_value = (1 + np.count_nonzero(null >= observed - _TOLERANCE)) / (1 + n_permutations)
    if rows["fold"].nunique() > 1 and variance > _TOLERANCE:
        # Stretching the shuffles themselves would make p jump up and down as subjects are added,
        # because they take few distinct values.
        widened = stats.norm.sf(observed, scale=CROSS_VALIDATION_WIDENING * np.sqrt(variance))
        p_value = max(p_value, widened)
    method = ", and ".join(name for name, each in shuffles.items() if each)
    return PermutationTest(float(p_value), method, n_permutations)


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


def _shuffles(
    rows: pd.DataFrame, n_classes: int, *, across_subjects: bool
) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    """Returns, by what is shuffled, the centred labels and predictions of each set that trades.

    The two levels part the statistic as an analysis of variance does, so each weighs as much as
    the labels vary on it.
    """
    trials = rows.groupby("trial")[["subject", "fold"]].first()
    profiles = _profiles(rows, n_classes)
    levels = [("trial", trials, ["subject"], profiles)]
    if across_subjects:
        subjects, owners = trials.groupby("subject").first(), trials["subject"].to_numpy()
        weight = np.sqrt(len(trials) / len(subjects))
        levels.append(("subject", subjects, [], [weight * _means(p, owners) for p in profiles]))
    shuffles = {}
    for unit, units, strata, (labels, predictions) in levels:
        blocks, strata = _blocks(units, strata)
        name = f"{unit}s" + (f" within each {' and '.join(strata)}" if strata else "")
        shuffles[name] = [
            (labels[block] - labels[block].mean(0), predictions[block] - predictions[block].mean(0))
            for block in blocks
            if np.ptp(labels[block], axis=0).max() > _TOLERANCE
        ]
    return shuffles


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    sums = np.stack([np.bincount(groups, column) for column in values.T], axis=1)
    return sums / np.bincount(groups)[:, None]


def _profiles(rows: pd.DataFrame, n_classes: int) -> list[np.ndarray]:
    """Returns labels and predictions, each (n_trials, k), whose inner product rises with skill."""

    def profile(column: str) -> np.ndarray:
        values = rows[column].to_numpy()
        encoded = np.eye(n_classes)[values.astype(int)] if n_classes else values[:, None]
        return _means(encoded, rows["trial"].to_numpy())

    labels, predictions = profile("true"), profile("predicted")
    if n_classes:
        return [labels / np.maximum(labels.mean(0), _TOLERANCE), predictions]
    return [labels / rows["true"].std(), predictions / rows["true"].std()]


def _blocks(units: pd.DataFrame, strata: list[str]) -> tuple[list[np.ndarray], list[str]]:
    """Returns the sets of units that may trade labels, and the columns that define the sets."""

    def sets(columns: list[str]) -> list[np.ndarray]:
        return list(units.groupby(columns).indices.values()) if columns else [np.arange(len(units))]

    wide, by_fold = sets(strata), sets([*strata, "fold"])
    # Where folds leave few labels free to move, as in leave-one-out, they must trade across folds.
    # That errs on the safe side: a model leans towards the labels of the other folds.
    needed = max(_AMPLE_FREEDOM, (len(units) - len(wide)) / 2)
    if len(by_fold) > len(wide) and len(units) - len(by_fold) >= needed:
        return by_fold, [*strata, "fold"]
    return wide, strata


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
