"""Predictors that see no EEG. A model has learnt something only if it beats them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def trivial_prediction(y_train: ArrayLike, n_classes: int) -> float:
    """Returns the majority class index (the lowest of a tie), or the mean if `n_classes` is 0."""
    labels = np.asarray(y_train, float)
    return float(np.bincount(labels.astype(int)).argmax() if n_classes else labels.mean())


def group_prior(
    y_train: ArrayLike, groups_train: ArrayLike, groups_test: ArrayLike, n_classes: int
) -> np.ndarray:
    """Predicts each test row from the training labels of its group: a subject, or a video.

    Args:
        y_train: (n_train,) class indices or values.
        groups_train: (n_train,) the group of each training row; "" is no group.
        groups_test: (n_test,) the group of each test row.
        n_classes: How many classes there are, or 0 for regression.

    Returns:
        (n_test,) floats: the group's mean or majority class, NaN where the group is unseen. A tie
        goes to the class that is more frequent in all of `y_train`.
    """
    labels = np.asarray(y_train, float)
    codes, groups = pd.factorize(np.asarray(groups_train, object))
    if n_classes:
        counts = np.zeros((len(groups), n_classes))
        np.add.at(counts, (codes, labels.astype(int)), 1)
        priors = (counts + counts.sum(0) / (len(labels) + 1)).argmax(1).astype(float)
    else:
        priors = np.bincount(codes, labels) / np.bincount(codes)
    priors[groups == ""] = np.nan
    found = pd.Index(groups).get_indexer(np.asarray(groups_test, object))
    return np.where(found >= 0, priors[found], np.nan)
