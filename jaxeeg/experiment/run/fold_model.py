"""One fold's fitted scalers and learner: from features to outputs, in testing and in use."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import blaming
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.experiment.features.normalisation import Scaler, standardise_examples
from jaxeeg.experiment.learners.base import Examples, Learner, Predictor, Problem
from jaxeeg.experiment.run.workdir import read_arrays, write_arrays

SCALERS_FILE = "scalers.safetensors"
_MOST_FOR_A_STAGE = 512


@dataclasses.dataclass(frozen=True)
class FoldScalers:
    """What a fold learnt about the scale of its data.

    Attributes:
        features: For `features.normalise=train`; otherwise the identity.
        targets: For regression targets in their own units; the identity for all others.
        stage: What the front end's own stage fitted, if it has one.
    """

    features: Scaler
    targets: Scaler
    stage: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def fit(cls, problem: Problem, seen: Examples) -> FoldScalers:
        """Fits all three on stored examples."""
        scalers = cls(Scaler.identity(), _fit_target_scaler(problem.targets, seen.y))
        if stage := problem.front_end.stage:
            sample = seen[:: -(-len(seen) // _MOST_FOR_A_STAGE)].features()
            with blaming("The front end's fitted stage"):
                scalers.stage.update({k: np.asarray(v) for k, v in stage.fit(sample).items()})
        if problem.scaling != "train":
            return scalers
        parts = seen.parts(problem.stored_shape)
        batches = ((scalers._staged(problem, part.features()), part.lengths) for part in parts)
        return dataclasses.replace(
            scalers, features=Scaler.fit(batches, problem.front_end.pooled_axes)
        )

    def examples(self, problem: Problem, stored: Examples) -> Examples:
        """Returns stored examples, whose `rows` ascend, as a learner gets them."""

        def fetch(rows: np.ndarray) -> np.ndarray:
            own = (
                None
                if stored.lengths is None
                else stored.lengths[np.searchsorted(stored.rows, rows)]
            )
            return self.normalise(problem, stored.fetch(rows), own)

        return dataclasses.replace(
            stored, fetch=fetch, y=self.targets(stored.y), scaler=self.features
        )

    def save(self, directory: Path) -> None:
        """Writes them to the fold's folder."""
        scalers = dataclasses.asdict(self).items()
        arrays = {f"{name}.{part}": array for name, s in scalers for part, array in s.items()}
        write_arrays(directory / SCALERS_FILE, arrays)

    @classmethod
    def load(cls, directory: Path) -> FoldScalers:
        """Reads what `save` wrote."""
        arrays = read_arrays(directory / SCALERS_FILE)
        features, targets = (
            Scaler(arrays[f"{n}.mean"], arrays[f"{n}.sd"]) for n in ("features", "targets")
        )
        stage = {k.removeprefix("stage."): v for k, v in arrays.items() if k.startswith("stage.")}
        return cls(features, targets, stage)

    def normalise(self, problem: Problem, x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
        """Normalises (examples, ...). The caller has adapted them to their subject."""
        x, mode = self._staged(problem, x), problem.scaling
        if mode == "example":
            return standardise_examples(x, lengths)
        return self.features(x) if mode == "train" else x

    def restore(self, problem: Problem, outputs: np.ndarray) -> np.ndarray:
        """Brings a learner's (examples, outputs) back to the targets' own units."""
        widths = [target.n_outputs for target in problem.targets]
        return outputs * self.targets.sd.repeat(widths) + self.targets.mean.repeat(widths)

    def _staged(self, problem: Problem, x: np.ndarray) -> np.ndarray:
        stage = problem.front_end.stage
        return x if stage is None else stage.apply(self.stage, x)


def _fit_target_scaler(targets: tuple[Target, ...], y: np.ndarray) -> Scaler:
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

    def view_outputs(self, features: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
        """Maps (windows, ...) features to (windows, views, outputs)."""
        outputs = np.asarray(self.predictor.function(self._examples(features, lengths), lengths))
        return self.scalers.restore(self.problem, outputs).reshape(
            len(features), len(self.views), -1
        )

    def __call__(self, features: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
        """Maps (windows, ...) features to (windows, outputs), averaging a window's images."""
        return self.view_outputs(features, lengths).mean(axis=1)

    def seeing(self, features: np.ndarray, lengths: np.ndarray | None) -> FoldModel:
        """Returns the model with the batch statistics of these windows, if it has any."""
        if self.predictor.with_statistics is None:
            return self
        return dataclasses.replace(
            self, predictor=self.predictor.seeing(self._examples(features, lengths), lengths)
        )

    def _examples(self, features: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
        if self.problem.front_end.per_channel:
            features = features[:, self.views].reshape(-1, *self.problem.stored_shape)
        return self.scalers.normalise(self.problem, features, lengths)


def mean_outputs(
    models: Sequence[FoldModel],
    adapter: Adapter | None,
    x: np.ndarray,
    lengths: np.ndarray | None = None,
) -> np.ndarray:
    """Maps one subject's next (windows, ...) to the models' mean (windows, views, outputs).

    Held-out data, recordings and streams all come this way. Models whose views differ give one.
    """
    alike = len({tuple(model.views) for model in models}) == 1
    parts = []
    for part, valid, sample in adapter.steps(x, lengths) if adapter else [(x, lengths, None)]:
        outputs = [(m.seeing(*sample) if sample else m).view_outputs(part, valid) for m in models]
        parts.append(np.mean([o if alike else o.mean(1, keepdims=True) for o in outputs], axis=0))
    return np.concatenate(parts)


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
