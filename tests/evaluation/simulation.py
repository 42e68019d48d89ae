"""Simulated studies with a known truth. `python -m tests.evaluation.simulation` prints a table."""

import numpy as np
from scipy import special, stats

from jaxeeg.evaluation import permutation_test
from jaxeeg.evaluation.metrics import class_scores, confusions, error_scores, error_sums
from jaxeeg.evaluation.statistics import bootstrap_interval

N_SUBJECTS, N_TRIALS, N_WINDOWS, N_FEATURES = 12, 12, 3, 24
SUBJECTS, TRIALS, _ = np.indices((N_SUBJECTS, N_TRIALS, N_WINDOWS)).reshape(3, -1)
DESIGNS = {
    "subjects alike": {"folds": SUBJECTS % 4, "n_classes": 0, "subject_sd": 0.0},
    "folds of subjects": {"folds": SUBJECTS % 4},
    "folds of trials, subjects seen": {"folds": TRIALS % 3},
    "regression, folds of subjects": {"folds": SUBJECTS % 4, "n_classes": 0},
    "one label a subject": {"folds": SUBJECTS % 2, "trial_sd": 0.0},
    "one held-out set": {"folds": SUBJECTS % 2, "n_classes": 0, "held_out": [0]},
}


def study_p_value(seed, *, folds, n_classes=2, subject_sd=0.6, trial_sd=1, held_out=None, effect=0):
    """Cross-validates ridge regression where features and labels both cluster by subject."""
    rng = np.random.default_rng(seed)
    rating = subject_sd * rng.normal(size=N_SUBJECTS)[SUBJECTS]
    rating += trial_sd * rng.normal(size=(N_SUBJECTS, N_TRIALS))[SUBJECTS, TRIALS]
    true = np.where(rating > np.median(rating), 1.0, 0.0) if n_classes else rating
    x = subject_sd * rng.normal(size=(N_SUBJECTS, N_FEATURES))[SUBJECTS]
    x += rng.normal(size=(N_SUBJECTS, N_TRIALS, N_FEATURES))[SUBJECTS, TRIALS]
    x += rng.normal(size=x.shape) + effect * rating[:, None]
    predicted = np.full(len(x), np.nan)
    for fold in held_out or np.unique(folds):
        train = folds != fold
        gram = x[train].T @ x[train] + len(x) * np.eye(N_FEATURES)
        weights = np.linalg.solve(gram, x[train].T @ (true[train] - true[train].mean()))
        predicted[~train] = x[~train] @ weights + true[train].mean()
    test = ~np.isnan(predicted)
    return permutation_test(
        true[test],
        predicted[test] > 0.5 if n_classes else predicted[test],
        n_classes=n_classes,
        subjects=SUBJECTS[test],
        trials=TRIALS[test],
        folds=folds[test],
        n_permutations=199,
        seed=seed,
    ).p_value


def rejection_rate(n_studies, **design):
    p_values = [study_p_value(seed, **design) for seed in range(n_studies)]
    return np.mean([p is not None and p <= 0.05 for p in p_values])


def coverage(n_studies, *, n_subjects, metric):
    """The share of intervals that hold the population's score, when subjects differ in skill."""
    subjects = np.repeat(np.arange(n_subjects), 40)
    covered = 0
    for seed in range(n_studies):
        rng = np.random.default_rng(seed)
        skill = rng.normal(size=n_subjects)[subjects]
        if metric == "rmse":
            errors = np.exp(0.2 * skill) * rng.normal(size=len(subjects))
            tallies, score = error_sums(errors, 0 * errors, None, subjects), error_scores
            truth = np.exp(0.2**2)
        else:
            true = rng.random(len(subjects)) < 0.35
            right = rng.random(len(subjects)) < special.ndtr(0.5 + 0.4 * skill)
            tallies, score = confusions(true, true == right, 2, subjects), class_scores
            truth = stats.norm.cdf(0.5 / np.hypot(1, 0.4))
        low, high = bootstrap_interval(tallies, lambda t, score=score: score(t)[metric], seed=seed)
        covered += low <= truth <= high
    return covered / n_studies


if __name__ == "__main__":
    for name, design in DESIGNS.items():
        print(f"false positives, {name}: {rejection_rate(1000, **design):.1%}")
    for metric in ("balanced_accuracy", "rmse"):
        for n_subjects in (8, 32):
            share = coverage(1000, n_subjects=n_subjects, metric=metric)
            print(f"coverage, {metric}, {n_subjects} subjects: {share:.1%}")
