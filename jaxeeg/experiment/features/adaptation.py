"""Whose unlabelled signal a run adapts to, and how much of it that reads."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pandas as pd

from jaxeeg.experiment.config import Settings

_OWNERS = {"trial": ["trial_index"], "subject": ["subject"], "visit": ["subject", "visit"]}


@dataclasses.dataclass(frozen=True)
class Adaptation:
    """What `adapt`, or `features.normalise` by trial or subject, comes to.

    Attributes:
        reads: As in `AdaptSettings`.
        owner: What has statistics of its own: a "trial", a "subject" or a subject's "visit".
        seconds: The length of a calibration.
    """

    reads: str
    owner: str
    seconds: float

    @classmethod
    def of(cls, settings: Settings) -> Adaptation:
        """Returns a config's."""
        if (mode := settings.features.normalise) in ("trial", "subject"):
            return cls("everything", mode, settings.adapt.seconds)
        return cls(settings.adapt.reads, "visit", settings.adapt.seconds)

    def __bool__(self) -> bool:
        return self.reads != "nothing"

    @property
    def calibrates(self) -> bool:
        """Whether some windows are read and not scored."""
        return self.reads in ("calibration", "spread")

    def describe(self) -> str:
        """Says what is read of the test data; "" for nothing."""
        owner = "trial" if self.owner == "trial" else "subject"
        return {
            "nothing": "",
            "calibration": f"the first {self.seconds:g} s of each test {owner}",
            "spread": f"{self.seconds:g} s from the starts of each test {owner}'s trials",
            "running": f"each test {owner}'s signal so far",
            "everything": f"all of each test {owner}'s signal",
        }[self.reads]

    def notice(self) -> str:
        """Returns what a reader of scores or predictions must be told."""
        owner = "trial" if self.owner == "trial" else "subject"
        return (
            f"ADAPTED: the model reads {self.describe()}, without labels. That assumes similar "
            f"shares of the classes in every {owner} and in what is read of it. Compare it with "
            "other adapted models only."
        )

    def owners(self, windows: pd.DataFrame) -> np.ndarray:
        """Returns (windows,) integers, equal for the windows that share their statistics."""
        return windows.groupby(_OWNERS[self.owner], sort=False).ngroup().to_numpy()

    def n_windows(self, window_seconds: float, seconds: float | None = None) -> int:
        """Returns how many windows, side by side, make a calibration."""
        return max(math.ceil(round((seconds or self.seconds) / window_seconds, 6)), 2)

    def calibration(self, windows: pd.DataFrame, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns two (windows,) masks: those of the calibration, and those that overlap them."""
        chosen, touched = np.zeros((2, len(windows)), bool)
        if not self.calibrates:
            return chosen, touched
        record, start, stop = windows[["record", "start", "stop"]].to_numpy().T
        apart, until = np.zeros(len(windows), bool), (-1, 0)
        for k in range(len(windows)):
            if (record[k], start[k]) >= until:
                apart[k], until = True, (record[k], stop[k])
        table = windows.assign(owner=self.owners(windows)).reset_index(drop=True)[apart]
        if self.reads == "spread":
            table = table.iloc[np.argsort(table.groupby("trial_index").cumcount(), kind="stable")]
        count = self.n_windows((stop - start).max() / sfreq)
        chosen[table.groupby("owner").head(count).index] = True
        for k in np.flatnonzero(chosen).tolist():
            touched |= (record == record[k]) & (start < stop[k]) & (stop > start[k])
        return chosen, touched
