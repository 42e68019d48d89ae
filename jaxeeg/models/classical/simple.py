"""Random forests and linear models: fitted by scikit-learn, kept as arrays.

Every `fit` takes (n, features) `x`, (n,) class indices or values `y`, and `n_classes`, which is
0 for a regression. A class that `y` lacks gets a score of zero. Only `fit` imports
scikit-learn, which predicting does without.
"""

from __future__ import annotations

import dataclasses
import logging
import warnings

import numpy as np
import scipy

from jaxeeg.models.classical.estimator import (
    Estimator,
    check_positive,
    checked_targets,
    finite_rows,
)
from jaxeeg.models.classical.rows import Rows, spans

_MAX_ITERATIONS = 2000
_WALKS = 1 << 20  # paths through trees that are followed at once
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Forest(Estimator):
    """A random forest. Scores are the mean over trees of the class shares in the leaf reached.

    Attributes:
        roots: (n_trees,) the first node of each tree.
        feature: (n_nodes,) the feature that a node tests; negative in a leaf.
        threshold: (n_nodes,) values above it go to the second child.
        children: (n_nodes, 2).
        values: (n_nodes, n_outputs).
    """

    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    values: np.ndarray

    @classmethod
    def fit(
        cls, x: Rows, y: np.ndarray, *, n_classes: int, trees: int = 500, seed: int = 0
    ) -> Forest:
        """Grows whole trees, each split choosing among the square root of the features."""
        from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

        y = checked_targets(x, y, n_classes)
        check_positive(trees=trees)
        kind = RandomForestClassifier if n_classes else RandomForestRegressor
        forest = kind(trees, max_features="sqrt", random_state=seed, n_jobs=-1).fit(
            finite_rows(x), y
        )
        grown = [estimator.tree_ for estimator in forest.estimators_]
        sizes = np.array([tree.node_count for tree in grown])
        roots = np.cumsum(sizes) - sizes
        children = np.concatenate([np.c_[t.children_left, t.children_right] for t in grown])
        values = np.zeros((sizes.sum(), max(1, n_classes)))
        columns = forest.classes_ if n_classes else [0]
        values[:, columns] = np.concatenate([tree.value[:, 0] for tree in grown])
        return cls(
            n_features=int(x.shape[1]),
            n_classes=int(n_classes),
            roots=roots,
            feature=np.concatenate([tree.feature for tree in grown], dtype=np.int32),
            threshold=np.concatenate([tree.threshold for tree in grown]),
            children=(children + np.repeat(roots, sizes)[:, None]).astype(np.int32),
            values=values,
        )

    def _outputs(self, x: Rows) -> np.ndarray:
        points = finite_rows(x)
        parts = spans(0, len(points), 1 + _WALKS // len(self.roots))
        return np.concatenate([self.values[self._leaves(points[p])].mean(axis=1) for p in parts])

    def _leaves(self, x: np.ndarray) -> np.ndarray:
        """Returns the (n, n_trees) leaves reached, walking all trees a level at a time."""
        nodes = np.tile(self.roots, len(x))
        walking = np.arange(len(nodes))
        while len(walking := walking[self.feature[nodes[walking]] >= 0]):
            at = nodes[walking]
            above = x[walking // len(self.roots), self.feature[at]] > self.threshold[at]
            nodes[walking] = self.children[at, above.astype(int)]
        return nodes.reshape(len(x), -1)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LinearModel(Estimator):
    """Logistic regression, whose scores are its probabilities, or ridge regression.

    Attributes:
        weight: (n_features, n_outputs).
        bias: (n_outputs,).
    """

    weight: np.ndarray
    bias: np.ndarray

    @classmethod
    def fit(
        cls, x: Rows, y: np.ndarray, *, n_classes: int, l2: float = 1.0, balanced: bool = False
    ) -> LinearModel:
        """Fits with the penalty `l2`: scikit-learn's 1 / C, or a ridge's alpha.

        With `balanced`, every class weighs the same.
        """
        y = checked_targets(x, y, n_classes)
        check_positive(l2=l2)
        points = finite_rows(x)
        if n_classes:
            weight, bias = _logistic(points, y, n_classes, l2, balanced)
        else:
            from sklearn.linear_model import Ridge

            ridge = Ridge(alpha=l2).fit(points.astype(float), y)
            weight, bias = ridge.coef_[:, None], np.array([ridge.intercept_])
        return cls(n_features=int(x.shape[1]), n_classes=int(n_classes), weight=weight, bias=bias)

    def _outputs(self, x: Rows) -> np.ndarray:
        values = finite_rows(x) @ self.weight + self.bias
        return scipy.special.softmax(values, axis=1) if self.n_classes else values


def _logistic(
    x: np.ndarray, y: np.ndarray, n_classes: int, l2: float, balanced: bool
) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    seen = np.unique(y)
    weight, bias = np.zeros((x.shape[1], n_classes)), np.full(n_classes, -np.inf)
    bias[seen] = 0
    if len(seen) > 1:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = LogisticRegression(
                C=1 / l2, class_weight="balanced" if balanced else None, max_iter=_MAX_ITERATIONS
            ).fit(x.astype(float), y)
        if model.n_iter_.max() >= _MAX_ITERATIONS:
            _log.warning("Logistic regression did not converge. Scale the features or raise l2.")
        scored = seen[-len(model.coef_) :]  # of two classes, only the second has weights
        weight[:, scored], bias[scored] = model.coef_.T, model.intercept_
    return weight, bias
