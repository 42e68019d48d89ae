"""Totals over the predictions for a recording, gathered a piece at a time."""

from __future__ import annotations

import collections
from collections.abc import Sequence

import pandas as pd

from jaxeeg.data.examples.targets import Target
from jaxeeg.inference.predictions import REASONS, Status

_REMEDIES = {Status.FLAT: " Check the units, or name a reference channel in allow_flat."}


class Summary:
    """Counts windows by status and by predicted class, and averages the outputs."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets = targets
        self._statuses: collections.Counter[str] = collections.Counter()
        self._channels: dict[str, dict[str, None]] = collections.defaultdict(dict)
        self._counts: collections.Counter[tuple[str, str]] = collections.Counter()
        self._sums: dict[tuple[str, str], float] = collections.defaultdict(float)

    def add(self, table: pd.DataFrame) -> None:
        """Takes a table from `Pipeline.iter_predict`."""
        windows = table[table["target"] == self._targets[0].name]
        self._statuses.update(windows["status"])
        for status, channels in zip(windows["status"], windows["channels"], strict=True):
            self._channels[status] |= dict.fromkeys(channels.split())
        for target in self._targets:
            rows = table[(table["target"] == target.name) & (table["status"] == Status.OK.value)]
            for name in target.classes:
                self._counts[target.name, name] += int((rows["y_pred"] == name).sum())
                self._sums[target.name, name] += rows[f"score_{name}"].sum()
            if not target.classes:
                self._counts[target.name, ""] += len(rows)
                self._sums[target.name, ""] += rows["y_pred"].sum()

    def table(self) -> pd.DataFrame:
        """Returns each class's windows and mean score, and each regression's mean value."""
        answered = self._statuses[Status.OK]
        rows = [
            (*key, count, count / answered, float(self._sums[key]) / answered)
            for key, count in self._counts.items()
            if answered
        ]
        table = pd.DataFrame(rows, columns=["target", "class", "windows", "share", "mean output"])
        has_classes = any(target.classes for target in self._targets)
        return table if has_classes else table.drop(columns=["class", "share"])

    def lines(self) -> list[str]:
        """Says how many windows have a prediction, and why the others have none."""
        lines = [f"{self._statuses[Status.OK]} of {self._statuses.total()} windows predicted."]
        for status, reason in REASONS.items():
            if count := self._statuses[status]:
                where = f" ({', '.join(self._channels[status])})" if self._channels[status] else ""
                remedy = _REMEDIES.get(status, "")
                lines.append(f"No prediction for {count}: {reason}{where}.{remedy}")
        return lines
