"""A run's table of predictions as numbers: one target's rows, its trials, and their tallies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.evaluation.metrics import class_scores, confusions, error_scores, error_sums
from jaxeeg.evaluation.statistics import (
    CROSS_VALIDATION_WIDENING,
    degrees_of_freedom,
    pseudo_values,
)

BASELINE_NAMES = {  # For regression, and for classification.
    "trivial": ("training mean", "training majority"),
    "subject_prior": ("subject's own mean", "subject's own majority"),
    "stimulus_prior": ("stimulus mean", "stimulus majority"),
    "visit_prior": ("visit's own mean", "visit's own majority"),
    "recording_prior": ("recording's own mean", "recording's own majority"),
    "neighbour_prior": ("label of the nearest trial in time",) * 2,
    "duration_prior": ("guess from the duration",) * 2,
    "padding_prior": ("guess from the padding",) * 2,
    "device_prior": ("guess from the file's format, rate and channels",) * 2,
    "chance": ("random guess",) * 2,
}
PRIORS = tuple(name for name in BASELINE_NAMES if name != "chance")
"""The baselines that are columns of a table of predictions."""


def headline_metric(target: Target) -> str:
    """Returns the metric that verdicts, intervals and comparisons of `target` are about."""
    return "balanced_accuracy" if target.classes else "rmse"


def target_rows(predictions: pd.DataFrame, target: Target) -> pd.DataFrame:
    """Returns the rows of `target`, with labels and predictions as class indices or values.

    A prior that applies to no row is dropped; where it misses some, the trivial predictor steps
    in. The added column `presentation` numbers the independent stretches of signal: trials, or
    all the trials that share a `group`, a `record` or a `recording` with a single label.
    """
    rows = predictions[predictions["target"] == target.name].reset_index(drop=True)
    if rows.empty:
        raise InputError(f"There are no predictions of {target.name!r}. Train the run again.")
    for column in ("y_true", "y_pred"):
        rows[column] = _numbers(rows[column], target)
        if not np.isfinite(rows[column]).all():
            raise InputError(
                f"Some {column} values of {target.name!r} are missing or not valid for that "
                "target. Restore predictions.csv, or train the run again."
            )
    for prior in rows.columns.intersection(PRIORS):
        rows[prior] = _numbers(rows[prior], target)
        if rows[prior].isna().all():
            del rows[prior]
        else:
            rows[prior] = rows[prior].fillna(rows["trivial"])
    whole = "trial " + rows["record" if "record" in rows else "trial"].astype(str)
    for column in rows.columns.intersection(["group", "recording"]).sort_values():
        names = rows[column].fillna("").astype(str)
        whole = whole.where(names == "", f"{column} " + names)
    return rows.assign(presentation=rows.groupby([rows["subject"], whole], sort=False).ngroup())


def trial_rows(rows: pd.DataFrame, target: Target) -> pd.DataFrame:
    """Merges `target_rows` into a row a trial: the mean, or the vote of its windows.

    A tied vote goes to the class with the higher mean score.
    """
    codes = rows.groupby(["subject", "trial"], sort=False).ngroup().to_numpy()
    trials = rows.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
    for column in rows.columns.intersection(["y_true", "y_pred", *PRIORS]):
        if not target.classes:
            trials[column] = rows[column].groupby(codes).mean()
            continue
        votes = np.zeros((len(trials), len(target.classes)))
        np.add.at(votes, (codes, rows[column].to_numpy(int)), 1)
        strength = _mean_scores(rows, codes, target) if column == "y_pred" else 0.0
        trials[column] = np.where(votes == votes.max(1, keepdims=True), strength, -np.inf).argmax(1)
    return trials


def tally(rows: pd.DataFrame, target: Target, *, by: str, column: str = "y_pred") -> np.ndarray:
    """Tallies the predictor in `column` for each value of `by`, in order of first appearance."""
    units = pd.factorize(rows[by])[0]
    true, predicted = rows["y_true"].to_numpy(), rows[column].to_numpy()
    if target.classes:
        return confusions(true, predicted, len(target.classes), units)
    return error_sums(true, predicted, target.midpoint, units)


def baseline_tallies(rows: pd.DataFrame, target: Target, *, by: str) -> dict[str, np.ndarray]:
    """Tallies each baseline that applies, as `tally` does."""
    priors = [prior for prior in PRIORS if prior in rows]
    if stimulus_fixes_label(rows):
        priors.remove("stimulus_prior")
    tallies = {prior: tally(rows, target, by=by, column=prior) for prior in priors}
    if target.classes:
        # Pooled over folds whose majorities differ, the majority class scores below a guess.
        guess = tallies["trivial"].mean(-1, keepdims=True)
        tallies["chance"] = np.repeat(guess, len(target.classes), axis=-1)
    return tallies


def stimulus_fixes_label(rows: pd.DataFrame) -> bool:
    """Returns whether the label names the stimulus, as in SEED. Its prior is then no baseline."""
    return "stimulus_prior" in rows and np.allclose(rows["stimulus_prior"], rows["y_true"])


def scores(tallies: np.ndarray, target: Target) -> dict[str, np.ndarray]:
    """Returns every score of `tallies`, which may have any leading axes."""
    if not target.classes:
        return error_scores(tallies)
    values = class_scores(tallies)
    if len(target.classes) == 2:  # There it is plain accuracy.
        del values["one_vs_rest_accuracy"]
    return values


def headline(tallies: np.ndarray, target: Target) -> np.ndarray:
    """Returns the headline score of `tallies`, which may have any leading axes."""
    return scores(tallies, target)[headline_metric(target)]


def independent_unit(rows: pd.DataFrame) -> tuple[str, str]:
    """Returns the column that spreads are taken over, and its name for readers.

    Where the videos are new to the model, they are a sample as the subjects are: a guess about
    one is repeated for everyone who saw it. The one of the two that leaves more doubt then counts.
    """
    if rows["subject"].nunique() == 1:
        return "presentation", "trials"
    videos = rows.get("stimulus", pd.Series([""]))
    if "stimulus_prior" not in rows and (videos != "").all() and videos.nunique() > 1:
        errors = (rows["y_pred"] - rows["y_true"]) ** 2
        errors = errors if rows["y_true"].mod(1).any() else np.sign(errors)
        doubt = {by: errors.groupby(rows[by]).mean().sem() for by in ("subject", "stimulus")}
        if doubt["stimulus"] > doubt["subject"]:
            return "stimulus", "videos"
    return "subject", "subjects"


def unit_scores(tallies: np.ndarray, target: Target) -> np.ndarray:
    """Returns (n_units,) parts of the headline score, whose mean is the score of all units.

    Intervals, margins and comparisons are all made of these.
    """
    return pseudo_values(tallies, lambda total: headline(total, target))


def freedom(tallies: np.ndarray, target: Target) -> float:
    """Returns the degrees of freedom of `unit_scores`."""
    return degrees_of_freedom(tallies.sum(-1) if target.classes else tallies[:, :1])


def widening(rows: pd.DataFrame) -> float:
    """Returns how far the error must be widened because units trained each other's models."""
    subjects = rows.groupby("fold")["subject"].nunique()
    personal = "subject_prior" in rows and subjects.max() == 1 and rows["subject"].nunique() > 1
    return 1.0 if personal or len(subjects) == 1 else float(CROSS_VALIDATION_WIDENING)


def _numbers(cells: pd.Series, target: Target) -> pd.Series:
    if not target.classes:
        return pd.to_numeric(cells, errors="coerce").astype(float)
    return cells.map({name: index for index, name in enumerate(target.classes)}).astype(float)


def _mean_scores(rows: pd.DataFrame, codes: np.ndarray, target: Target) -> np.ndarray:
    columns = rows.reindex(columns=[f"score_{name}" for name in target.classes])
    means = columns.apply(pd.to_numeric, errors="coerce").groupby(codes).mean()
    return np.nan_to_num(means.to_numpy(float), nan=np.finfo(float).min)
