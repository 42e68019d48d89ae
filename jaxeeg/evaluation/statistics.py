"""Intervals and paired comparisons over independent units: subjects or trials, never windows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import stats

CONFIDENCE = 0.95
SIGNIFICANCE = 0.05
_N_RESAMPLES = 1999


def bootstrap_interval(
    tallies: np.ndarray, score: Callable[[np.ndarray], np.ndarray], *, seed: int
) -> tuple[float, float]:
    """Returns a 95% interval for `score(tallies.sum(0))`, or NaNs when there is only one unit.

    It is Student's interval about the score, with a bootstrap standard error. Percentiles of the
    resamples would cover too little with the 10 to 30 subjects that EEG studies have.

    Args:
        tallies: (n_units, ...) what each unit adds to the total, such as its confusion matrix.
        score: Maps totals with any leading axes to a number each.
        seed: Seeds the resampling of units.
    """
    n_units = len(tallies)
    if n_units < 2:
        return np.nan, np.nan
    counts = np.random.default_rng(seed).multinomial(
        n_units, np.full(n_units, 1 / n_units), _N_RESAMPLES
    )
    resampled = score(np.tensordot(counts, tallies, axes=1))
    error = resampled.std(ddof=1) * np.sqrt(n_units / (n_units - 1))
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, n_units - 1) * error
    estimate = score(tallies.sum(0))
    return float(estimate - reach), float(estimate + reach)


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


def paired_difference(differences: np.ndarray, *, seed: int) -> PairedDifference:
    """Summarises (n_units,) differences between two methods. One unit gives only a mean."""
    n_units, mean = len(differences), float(differences.mean())
    if n_units < 2:
        return PairedDifference(mean, np.nan, np.nan, np.nan, np.nan)
    deviation = float(differences.std(ddof=1))
    reach = float(stats.t.ppf((1 + CONFIDENCE) / 2, n_units - 1) * deviation / np.sqrt(n_units))
    flips = stats.permutation_test(
        (differences,),
        np.mean,
        permutation_type="samples",
        vectorized=True,
        rng=np.random.default_rng(seed),
    )
    effect_size = mean / deviation if deviation > 1e-12 else np.nan
    return PairedDifference(mean, mean - reach, mean + reach, effect_size, float(flips.pvalue))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Corrects (n,) p-values for being many, by Holm's method. NaNs are no tests and stay NaN."""
    # statsmodels takes a second to import, and only comparisons need it.
    from statsmodels.stats.multitest import multipletests

    corrected, tested = np.array(p_values, float), ~np.isnan(p_values)
    if tested.any():
        corrected[tested] = multipletests(corrected[tested], method="holm")[1]
    return corrected
