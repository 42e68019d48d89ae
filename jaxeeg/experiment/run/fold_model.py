"""One fold's fitted scalers and learner: from features to outputs, in testing and in use."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from jaxeeg.data.examples.targets import Target
from jaxeeg.experiment.features.normalisation import Scaler, standardise_examples
from jaxeeg.experiment.learners.base import Learner, Predictor, Problem
from jaxeeg.experiment.run.workdir import read_arrays, write_arrays

SCALERS_FILE = "scalers.safetensors"


@dataclasses.dataclass(frozen=True)
class FoldScalers:
    """What a fold learnt about the scale of its data.

    Attributes:
        features: For `features.normalise=train`; otherwise the identity.
        targets: For regression targets in their own units; the identity for all others.
    """

    features: Scaler
    targets: Scaler

    def save(self, directory: Path) -> None:
        """Writes both to the fold's folder."""
        scalers = dataclasses.asdict(self).items()
        arrays = {f"{name}.{part}": array for name, s in scalers for part, array in s.items()}
        write_arrays(directory / SCALERS_FILE, arrays)

    @classmethod
    def load(cls, directory: Path) -> FoldScalers:
        """Reads what `save` wrote."""
        arrays = read_arrays(directory / SCALERS_FILE)
        return cls(
            *(Scaler(arrays[f"{n}.mean"], arrays[f"{n}.sd"]) for n in ("features", "targets"))
        )

    def normalise(self, problem: Problem, x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
        """Normalises (examples, ...). The caller applies a trial's or subject's statistics."""
        mode = problem.settings.features.normalise
        if mode == "example":
            return standardise_examples(x, lengths)
        return self.features(x) if mode == "train" else x

    def restore(self, problem: Problem, outputs: np.ndarray) -> np.ndarray:
        """Brings a learner's (examples, outputs) back to the targets' own units."""
        widths = [target.n_outputs for target in problem.targets]
        return outputs * self.targets.sd.repeat(widths) + self.targets.mean.repeat(widths)


def fit_target_scaler(targets: tuple[Target, ...], y: np.ndarray) -> Scaler:
    """Returns `FoldScalers.targets` for the (examples, targets) values that a fold has seen."""
    unbounded = np.array([not t.classes and t.midpoint is None for t in targets])
    scaler = Scaler.fit([(y, None)])
    return Scaler(scaler.mean * unbounded, np.where(unbounded, scaler.sd, 1))


@dataclasses.dataclass(frozen=True)
class FoldModel:
    """All that was fitted in one fold."""

    problem: Problem
    scalers: FoldScalers
    predictor: Predictor

    @classmethod
    def load(cls, learner: Learner, directory: Path) -> FoldModel:
        """Reads a finished fold's folder."""
        return cls(learner.problem, FoldScalers.load(directory), learner.load(directory))

    @property
    def views(self) -> np.ndarray:
        """Which of a window's examples count: (0,), or the chosen channels' images."""
        chosen = self.predictor.channels
        return np.arange(self.problem.examples_per_window) if chosen is None else np.array(chosen)

    def example_outputs(self, x: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
        """Maps (examples, ...) features to (examples, outputs)."""
        x = self.scalers.normalise(self.problem, x, lengths)
        return self.scalers.restore(self.problem, np.asarray(self.predictor.function(x, lengths)))

    def __call__(self, features: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
        """Maps (windows, ...) features to (windows, outputs), averaging a window's images."""
        if not self.problem.front_end.per_channel:
            return self.example_outputs(features, lengths)
        images = features[:, self.views].reshape(-1, *self.problem.example_shape)
        return self.example_outputs(images).reshape(len(features), len(self.views), -1).mean(axis=1)


def name_values(target: Target, values: np.ndarray) -> np.ndarray:
    """Returns class names for class indices ("" for NaN), and regression values as they are."""
    if not target.classes:
        return values
    return np.array([*target.classes, ""], object)[np.nan_to_num(values, nan=-1).astype(int)]


def decode(target: Target, outputs: np.ndarray) -> pd.DataFrame:
    """Returns `y_pred` and each `score_<class>` from one target's (rows, outputs)."""
    if not target.classes:
        return pd.DataFrame({"y_pred": outputs[:, 0]})
    scores = {f"score_{name}": outputs[:, k] for k, name in enumerate(target.classes)}
    return pd.DataFrame({"y_pred": name_values(target, outputs.argmax(axis=1)), **scores})
