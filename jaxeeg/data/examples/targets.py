"""From a data set's labels to what a model predicts."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxeeg.data.schema import Label
from jaxeeg.errors import InputError, check_choice

KINDS = ("auto", "regression", "binary", "categories")
QUADRANT = "quadrant"


@dataclasses.dataclass(frozen=True)
class TaskSettings:
    """The `task` section of a config.

    Attributes:
        target: A label, several with commas between them, or "quadrant" (valence and arousal).
        kind: What to make of a numeric label: "regression", "binary" (high or low) or
            "categories" (a class for each value). "auto" is binary where a threshold is known.
            A text label always gives categories.
        threshold: The rating that parts high from low; by default the middle of the scale.
        ties: Whether a rating equal to the threshold is "low" or "high".
        shuffle_labels: Deal the labels out to the trials at random, as a control.
    """

    target: str = "valence"
    kind: str = "auto"
    threshold: float | None = None
    ties: str = "low"
    shuffle_labels: bool = False

    def __post_init__(self) -> None:
        check_choice("task.kind", self.kind, KINDS)
        check_choice("task.ties", self.ties, ("low", "high"))


@dataclasses.dataclass(frozen=True)
class Target:
    """One thing to predict.

    Attributes:
        name: The label's name.
        classes: Class names in the order of their indices; empty for regression.
        midpoint: For a rating scaled to 0..1, the neutral value that signs are taken about.
        description: How the target was made from the label.
    """

    name: str
    classes: tuple[str, ...] = ()
    midpoint: float | None = None
    description: str = ""

    @property
    def n_outputs(self) -> int:
        """Columns that this target takes in a model's output."""
        return len(self.classes) or 1


def make_targets(
    values: pd.DataFrame, labels: Mapping[str, Label], task: TaskSettings
) -> tuple[tuple[Target, ...], np.ndarray]:
    """Derives the targets that `task` asks for.

    Args:
        values: A row for each trial and a column for each label.
        labels: The kind of each label.
        task: What to predict.

    Returns:
        The targets, and (trials, targets) class indices or values; NaN where a label is missing.
    """
    known = {name.lower(): name for name in labels}
    wanted = task.target.strip().lower()
    names = [wanted] if wanted in known else [name.strip() for name in wanted.split(",")]
    has_quadrants = {"valence", "arousal"} <= known.keys()
    made = []
    for name in dict.fromkeys(names):
        check_choice("task.target", name, [*known, *[QUADRANT] * has_quadrants])
        if name in known:
            made.append(_target(values[known[name]], labels[known[name]], task))
        else:
            axes = [known["valence"], known["arousal"]]
            made.append(_quadrants(*(_binary(values[a], labels[a], task) for a in axes)))
    for target, y in made:
        if len(np.unique(y[~np.isnan(y)])) < 2:
            raise InputError(
                f"Every trial has the same {target.name} ({target.description}), so there is "
                "nothing to learn. Choose another task.target or task.threshold, or add trials."
            )
    return tuple(target for target, _ in made), np.stack([y for _, y in made], axis=1)


def _target(column: pd.Series, label: Label, task: TaskSettings) -> tuple[Target, np.ndarray]:
    if not label.numeric:
        if task.kind == "regression":
            raise InputError(
                f"The label {column.name!r} holds text, which cannot be regressed. "
                "Set task.kind=categories."
            )
        return _categories(column)
    if task.kind == "regression":
        return _regression(column, label)
    # Two distinct numbers, such as 0 and 1, are two classes whatever they stand for.
    two_codes = _threshold(label, task) is None and column.nunique() <= 2
    if task.kind == "categories" or two_codes:
        return _categories(column)
    return _binary(column, label, task)


def _categories(column: pd.Series) -> tuple[Target, np.ndarray]:
    present = sorted(set(column.dropna()) - {""})
    names = tuple(v if isinstance(v, str) else f"{v:.7g}" for v in present)
    indices = column.map({value: index for index, value in enumerate(present)})
    target = Target(str(column.name), names, description=f"categories: {', '.join(names)}")
    return target, indices.to_numpy(float)


def _regression(column: pd.Series, label: Label) -> tuple[Target, np.ndarray]:
    name, y = str(column.name), column.to_numpy(float)
    if label.scale is None:
        return Target(name, description="in its own units"), y
    low, high = label.scale
    description = f"ratings from {low:g} to {high:g}, scaled to 0..1"
    return Target(name, midpoint=0.5, description=description), (y - low) / (high - low)


def _threshold(label: Label, task: TaskSettings) -> float | None:
    if task.threshold is None and label.scale is not None:
        return sum(label.scale) / 2
    return task.threshold


def _binary(column: pd.Series, label: Label, task: TaskSettings) -> tuple[Target, np.ndarray]:
    threshold = _threshold(label, task)
    if not label.numeric:
        raise InputError(f"The label {column.name!r} holds text, but quadrants need ratings.")
    if threshold is None:
        raise InputError(
            f"The label {column.name!r} holds numbers on an unknown scale. Set task.threshold to "
            "part high from low, or task.kind to regression or categories."
        )
    # Records hold float32, in which a rating of 4.1 must still tie with a threshold of 4.1.
    y, limit = column.to_numpy(np.float32), np.float32(threshold)
    high, rule = (y >= limit, ">=") if task.ties == "high" else (y > limit, ">")
    target = Target(str(column.name), ("low", "high"), description=f"high if {rule} {threshold:g}")
    return target, np.where(np.isnan(y), np.nan, high)


def _quadrants(
    valence: tuple[Target, np.ndarray], arousal: tuple[Target, np.ndarray]
) -> tuple[Target, np.ndarray]:
    (rule, v), (_, a) = valence, arousal
    order = "Q1 high/high, Q2 low/high, Q3 low/low, Q4 high/low"
    description = f"valence/arousal: {order}; {rule.description}"
    target = Target(QUADRANT, ("Q1", "Q2", "Q3", "Q4"), description=description)
    return target, a * (1 - v) + (1 - a) * (2 + v)
