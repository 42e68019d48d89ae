"""Scores of predictions.

Every score is a function of a tally that adds up over rows: a confusion matrix, or sums of errors.
Resampling subjects then costs a sum of small tallies instead of a pass over all windows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from jaxeeg.errors import InputError

METRIC_NAMES = {
    "balanced_accuracy": "balanced accuracy",
    "accuracy": "accuracy",
    "precision": "macro precision",
    "recall": "macro recall",
    "f1": "macro F1",
    "one_vs_rest_accuracy": "one-against-rest accuracy",
    "rmse": "RMSE",
    "sagr": "SAGR",
}


def direction(metric: str) -> int:
    """Returns 1 when a higher `metric` is better, and -1 when a lower one is."""
    return -1 if metric == "rmse" else 1


def rmse(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Returns the root of the mean squared error, over all elements of two arrays of one shape."""
    return float(error_scores(_error_tally(y_true, y_pred, None))["rmse"])


def sagr(y_true: ArrayLike, y_pred: ArrayLike, *, midpoint: float = 0.5) -> float:
    """Returns the sign agreement: the share of predictions on the true side of `midpoint`.

    A value exactly on the midpoint has the sign 0, and agrees only with another such value.
    """
    return float(error_scores(_error_tally(y_true, y_pred, midpoint))["sagr"])


def accuracy(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Returns the share of right predictions. Both arrays are (n,) class indices or names."""
    return _class_score("accuracy", y_true, y_pred)


def balanced_accuracy(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Returns the mean recall of the classes that occur in `y_true`.

    Examples:
        >>> import numpy as np
        >>> float(balanced_accuracy(np.array([0, 0, 0, 1]), np.array([0, 0, 0, 0])))
        0.5
    """
    return _class_score("balanced_accuracy", y_true, y_pred)


def macro_precision(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Returns the mean precision of the classes in either array; 0 for one never predicted."""
    return _class_score("precision", y_true, y_pred)


def macro_recall(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Returns the mean recall of the classes in either array; 0 for one that is never true."""
    return _class_score("recall", y_true, y_pred)


def macro_f1(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Returns the mean F1 of the classes in either array."""
    return _class_score("f1", y_true, y_pred)


def one_vs_rest_accuracy(y_true: ArrayLike, y_pred: ArrayLike, *, n_classes: int) -> float:
    """Returns the accuracy of "this class or another", averaged over `n_classes` classes.

    This is equation 2 of Bagherzadeh et al. (2023). It equals 1 - 2 (1 - accuracy) / n_classes, so
    guessing among four classes scores 0.625.
    """
    return _class_score("one_vs_rest_accuracy", y_true, y_pred, n_classes)


def confusions(
    y_true: np.ndarray, y_pred: np.ndarray, n_classes: int, units: np.ndarray
) -> np.ndarray:
    """Counts (n,) class indices into (n_units, true, predicted); `units` is (n,) from 0."""
    shape = (int(units.max()) + 1, n_classes, n_classes)
    cells = np.ravel_multi_index((units, y_true.astype(int), y_pred.astype(int)), shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape).astype(float)


def class_scores(confusion: np.ndarray) -> dict[str, np.ndarray]:
    """Scores (..., true, predicted) confusion matrices, by scikit-learn's conventions."""
    hits = np.diagonal(confusion, axis1=-2, axis2=-1)
    true, predicted = confusion.sum(-1), confusion.sum(-2)
    n_occurring = (true + predicted > 0).sum(-1)
    recalls = _ratio(hits, true).sum(-1)
    share_right = hits.sum(-1) / true.sum(-1)
    return {
        "balanced_accuracy": recalls / (true > 0).sum(-1),
        "accuracy": share_right,
        "precision": _ratio(hits, predicted).sum(-1) / n_occurring,
        "recall": recalls / n_occurring,
        "f1": _ratio(2 * hits, true + predicted).sum(-1) / n_occurring,
        "one_vs_rest_accuracy": 1 - 2 * (1 - share_right) / confusion.shape[-1],
    }


def error_sums(
    y_true: np.ndarray, y_pred: np.ndarray, midpoint: float | None, units: np.ndarray
) -> np.ndarray:
    """Sums (n,) values into (n_units, 2 or 3): rows, squared errors and, if any, agreeing signs."""
    terms = [np.ones(len(y_true)), (y_true - y_pred) ** 2]
    if midpoint is not None:
        terms.append(np.sign(y_true - midpoint) == np.sign(y_pred - midpoint))
    return np.stack([np.bincount(units, term) for term in terms], axis=-1)


def error_scores(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Scores (..., 2 or 3) results of `error_sums`."""
    scores = {"rmse": np.sqrt(sums[..., 1] / sums[..., 0])}
    if sums.shape[-1] > 2:
        scores["sagr"] = sums[..., 2] / sums[..., 0]
    return scores


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, 1)


def _pair(y_true: ArrayLike, y_pred: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    true, predicted = np.asarray(y_true), np.asarray(y_pred)
    if true.shape != predicted.shape or not true.size:
        raise InputError(
            f"y_true has shape {true.shape} and y_pred {predicted.shape}. "
            "Give one prediction for each label, and at least one."
        )
    return true.ravel(), predicted.ravel()


def _error_tally(y_true: ArrayLike, y_pred: ArrayLike, midpoint: float | None) -> np.ndarray:
    true, predicted = (values.astype(float) for values in _pair(y_true, y_pred))
    return error_sums(true, predicted, midpoint, np.zeros(len(true), int))[0]


def _class_score(
    metric: str, y_true: ArrayLike, y_pred: ArrayLike, n_classes: int | None = None
) -> float:
    classes, indices = np.unique(np.concatenate(_pair(y_true, y_pred)), return_inverse=True)
    if n_classes is not None and n_classes < len(classes):
        raise InputError(f"n_classes is {n_classes}, but {len(classes)} classes occur. Raise it.")
    true, predicted = np.split(indices, 2)
    confusion = confusions(true, predicted, n_classes or len(classes), np.zeros(len(true), int))
    return float(class_scores(confusion[0])[metric])
