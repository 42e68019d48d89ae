"""What a model says about a window, as an object and as rows of a table."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxeeg.data.examples import faults
from jaxeeg.data.examples.targets import Target
from jaxeeg.experiment.run.fold_model import decode


class Status(enum.StrEnum):
    """Whether a window has a prediction, and if not, why."""

    OK = "ok"
    GAP = "gap"
    BAD = "bad"
    FLAT = "flat"
    OVERFLOW = "overflow"
    AMPLITUDE = "amplitude"
    NO_BASELINE = "no_baseline"
    CALIBRATING = "calibrating"
    SKIPPED = "skipped"


REASONS = {
    **{Status(fault): reason for fault, reason in faults.REASONS.items()},
    Status.CALIBRATING: "calibrating",
    Status.SKIPPED: "skipped to catch up",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """The answer for one window.

    Attributes:
        start: Seconds from the first sample of the signal.
        stop: Likewise.
        status: "ok", or the reason why there is no answer.
        channels: Those at fault, unless all or none are.
        outputs: For each target in turn, its class scores or its value; NaN without an answer.
        targets: What the model predicts.
    """

    start: float
    stop: float
    status: Status
    channels: tuple[str, ...]
    outputs: np.ndarray
    targets: tuple[Target, ...] = dataclasses.field(repr=False)

    @property
    def y_pred(self) -> dict[str, str | float]:
        """The class or value of each target; empty without an answer."""
        return {
            target.name: target.classes[part.argmax()] if target.classes else float(part[0])
            for target, part in self._answers()
        }

    @property
    def scores(self) -> dict[str, dict[str, float]]:
        """The score of each class, for each target that has classes; empty without an answer."""
        return {
            target.name: dict(zip(target.classes, part.tolist(), strict=True))
            for target, part in self._answers()
            if target.classes
        }

    def _answers(self) -> Iterator[tuple[Target, np.ndarray]]:
        return _by_target(self.targets, self.outputs) if self.status is Status.OK else iter(())


def output_names(targets: Sequence[Target]) -> list[str]:
    """Names a model's outputs: "valence:high" for a class, "valence" for a value."""
    names = ([f"{t.name}:{name}" for name in t.classes] or [t.name] for t in targets)
    return [name for group in names for name in group]


def tabulate(predictions: Sequence[Prediction]) -> pd.DataFrame:
    """Returns a row for each of one or more windows and each target, in order of time."""
    windows = pd.DataFrame([(p.start, p.stop) for p in predictions], columns=["start", "stop"])
    outputs, tables = np.stack([p.outputs for p in predictions]), []
    answered = np.array([p.status is Status.OK for p in predictions])
    for target, part in _by_target(predictions[0].targets, outputs):
        decoded = decode(target, part)
        decoded["y_pred"] = decoded["y_pred"].where(answered)
        tables.append(windows.assign(target=target.name).join(decoded))
    table = pd.concat(tables).sort_index(kind="stable")
    table["status"] = [predictions[k].status.value for k in table.index]
    table["channels"] = [" ".join(predictions[k].channels) for k in table.index]
    return table.reset_index(drop=True)


def _by_target(
    targets: Sequence[Target], outputs: np.ndarray
) -> Iterator[tuple[Target, np.ndarray]]:
    ends = np.cumsum([target.n_outputs for target in targets])
    return zip(targets, np.split(outputs, ends[:-1], axis=-1), strict=True)
