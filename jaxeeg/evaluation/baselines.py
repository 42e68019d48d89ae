"""Predictors that see no EEG. A model has learnt something only if it beats them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.tree import DecisionTreeClassifier


def trivial_prediction(y_train: ArrayLike, n_classes: int) -> float:
    """Returns the majority class index (the lowest of a tie), or the mean if `n_classes` is 0."""
    labels = np.asarray(y_train, float)
    return float(np.bincount(labels.astype(int)).argmax() if n_classes else labels.mean())


def group_prior(
    y_train: ArrayLike,
    groups_train: ArrayLike,
    groups_test: ArrayLike,
    n_classes: int,
    *,
    balanced: bool = False,
) -> np.ndarray:
    """Predicts each test row from the training labels of its group: a subject, or a video.

    Args:
        y_train: (n_train,) class indices or values.
        groups_train: (n_train,) the group of each training row; "" is no group.
        groups_test: (n_test,) the group of each test row.
        n_classes: How many classes there are, or 0 for regression.
        balanced: Count each row by the rarity of its class, as balanced accuracy does.

    Returns:
        (n_test,) floats: the group's mean or majority class, NaN where the group is unseen. A tie
        goes to the class that is more frequent in all of `y_train`.
    """
    labels = np.asarray(y_train, float)
    codes, groups = pd.factorize(np.asarray(groups_train, object))
    if n_classes:
        counts = np.zeros((len(groups), n_classes))
        np.add.at(counts, (codes, labels.astype(int)), 1)
        totals = counts.sum(0)
        votes = counts / np.maximum(totals, 1) if balanced else counts
        priors = (votes + 1e-9 * totals / len(labels)).argmax(1).astype(float)
    else:
        priors = np.bincount(codes, labels) / np.bincount(codes)
    priors[groups == ""] = np.nan
    found = pd.Index(groups).get_indexer(np.asarray(groups_test, object))
    return np.where(found >= 0, priors[found], np.nan)


def number_prior(
    y_train: np.ndarray, x_train: np.ndarray, x_test: np.ndarray, n_classes: int
) -> np.ndarray:
    """Predicts (n_test,) labels from one number a row, such as its duration.

    Classes come from a small tree that weighs them equally, and values from a smooth curve.
    """
    if not np.ptp(x_train):
        return np.full(len(x_test), trivial_prediction(y_train, n_classes))
    model = make_pipeline(SplineTransformer(4, 2, extrapolation="linear"), Ridge(1e-3))
    if n_classes:
        leaf = min(0.1, 0.5 / n_classes)
        model = DecisionTreeClassifier(
            class_weight="balanced", min_weight_fraction_leaf=leaf, random_state=0
        )
    return model.fit(x_train[:, None], y_train).predict(x_test[:, None]).astype(float)


def neighbour_prior(
    y_train: np.ndarray,
    groups_train: np.ndarray,
    times_train: np.ndarray,
    groups_test: np.ndarray,
    times_test: np.ndarray,
) -> np.ndarray:
    """Returns (n_test,) labels of the training row nearest in time in each row's group, or NaN."""
    train = pd.DataFrame({"group": groups_train, "time": times_train, "y": y_train})
    test = pd.DataFrame({"group": groups_test, "time": times_test}).sort_values("time")
    nearest = pd.merge_asof(
        test, train.sort_values("time"), on="time", by="group", direction="nearest"
    )
    return nearest["y"].to_numpy(float)[np.argsort(test.index)]
