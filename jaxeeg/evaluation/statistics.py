"""Intervals and paired comparisons over independent units: subjects or trials, never windows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import stats

CONFIDENCE = 0.95
SIGNIFICANCE = 0.05
# In cross-validation each pair of units counts twice, each helping to predict the other. That can
# double the variance of a score, which no resampling of fixed predictions sees.
CROSS_VALIDATION_WIDENING = np.sqrt(2)


def pseudo_values(tallies: np.ndarray, score: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Returns (n_units,) jackknife values: their mean is the pooled score, their spread its error.

    Where all units have the same number of rows of each class, they are the units' own balanced
    accuracies. Unlike those, they stay right where a unit lacks a class.

    Args:
        tallies: (n_units, ...) what each unit adds to the total, such as its confusion matrix.
        score: Maps totals with any leading axes to a number each.
    """
    total = tallies.sum(0)
    if len(tallies) < 2:
        return score(tallies)
    without = score(total - tallies)
    return score(total) + (len(tallies) - 1) * (without.mean() - without)


def degrees_of_freedom(counts: np.ndarray) -> float:
    """Returns Satterthwaite's degrees of freedom of a mean over classes.

    A class that few units have makes most of the error, and that error is known from few units.

    Args:
        counts: (n_units, n_classes) rows of each class; one column for a regression.
    """
    counts = counts[:, counts.any(0)]
    variances = np.square(counts / counts.sum(0)).sum(0)
    each = np.maximum(1 / variances - 1, 0.5)
    combined = variances.sum() ** 2 / np.sum(variances**2 / each)
    return float(np.clip(combined, 1, max(len(counts) - 1, 1)))


def student_interval(
    values: np.ndarray, *, freedom: float | None = None, widening: float = 1.0, least: float = 0.0
) -> tuple[float, float]:
    """Returns the 95% interval of the mean of (n_units,) values, or NaNs for one unit.

    Args:
        values: Such as `pseudo_values`.
        freedom: The degrees of freedom; by default n_units - 1.
        widening: Multiplies the standard error.
        least: The least that the standard error can be.
    """
    if len(values) < 2:
        return np.nan, np.nan
    error = max(widening * values.std(ddof=1) / np.sqrt(len(values)), least)
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, freedom or len(values) - 1) * error
    return float(values.mean() - reach), float(values.mean() + reach)


@dataclasses.dataclass(frozen=True)
class PairedDifference:
    """The mean of paired differences, with what is needed to judge it.

    Attributes:
        mean: The mean difference.
        low: The lower end of its 95% Student interval.
        high: The upper end.
        effect_size: Cohen's d_z, the mean over the standard deviation; NaN when that is zero.
        p_value: Two-sided, from flipping the signs of the differences.
    """

    mean: float
    low: float
    high: float
    effect_size: float
    p_value: float


def paired_difference(
    differences: np.ndarray, *, seed: int, freedom: float | None = None
) -> PairedDifference:
    """Summarises (n_units,) differences between two methods. One unit gives only a mean."""
    n_units, mean = len(differences), float(differences.mean())
    if n_units < 2:
        return PairedDifference(mean, np.nan, np.nan, np.nan, np.nan)
    deviation = float(differences.std(ddof=1))
    flips = stats.permutation_test(
        (differences,),
        np.mean,
        permutation_type="samples",
        vectorized=True,
        rng=np.random.default_rng(seed),
    )
    effect_size = mean / deviation if deviation > 1e-12 else np.nan
    low, high = student_interval(differences, freedom=freedom)
    return PairedDifference(mean, low, high, effect_size, float(flips.pvalue))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Corrects (n,) p-values for being many, by Holm's method. NaNs are no tests and stay NaN."""
    # statsmodels takes a second to import, and only comparisons need it.
    from statsmodels.stats.multitest import multipletests

    corrected, tested = np.array(p_values, float), ~np.isnan(p_values)
    if tested.any():
        corrected[tested] = multipletests(corrected[tested], method="holm")[1]
    return corrected
