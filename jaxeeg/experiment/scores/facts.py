"""What is known of a window without its EEG, and how well that alone predicts the label.

A fact that a model could read off its input is a baseline. The order of the trials and the number
of the visit are part of many sound designs, so they get a notice instead.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxeeg.data.examples.splits import Fold
from jaxeeg.data.examples.targets import Target
from jaxeeg.evaluation.baselines import (
    group_prior,
    neighbour_prior,
    number_prior,
    trivial_prediction,
)
from jaxeeg.evaluation.metrics import METRIC_NAMES
from jaxeeg.experiment.scores import scoring
from jaxeeg.experiment.scores.results import summarise_level

_CONFOUNDS = {
    "order": "The order in which a subject's trials are listed",
    "visit": "The number of the visit",
}
_NOTABLE_LEAD = 0.2  # of the way from the usual baselines to a perfect score


@dataclasses.dataclass(frozen=True)
class Facts:
    """The facts of a study's windows, beside one target.

    Attributes:
        table: A row for each window: the columns of `locate_windows`, and `recording` (numbers a
            subject's file), `time` (seconds into it), `order` (the trial's place among its
            subject's), `duration` (seconds that the features are made of), `padding` (the share
            of the window in which no channel moves) and `device`.
        y: (windows,) class indices or values; NaN where a window is in no fold.
        target: What they are.
    """

    table: pd.DataFrame
    y: np.ndarray
    target: Target

    @functools.cached_property
    def whole_recordings(self) -> np.ndarray:
        """(windows,) whether each is of a recording that has several trials and was labelled once.

        Among events, a file may have one label by chance. So this holds only where most do.
        """
        rated = self.table.assign(y=self.y).dropna(subset="y")
        counts = rated.groupby("recording")[["trial_index", "y"]].nunique()
        several = counts[counts["trial_index"] > 1]
        single = several[several["y"] == 1]
        by_design = 2 * single["trial_index"].sum() >= several["trial_index"].sum()
        return self.table["recording"].isin(single.index).to_numpy() & by_design

    def usual_priors(self, fold: Fold) -> dict[str, np.ndarray]:
        """Returns the (test,) predictions of the baselines that every run has."""
        return {
            "trivial": self._trivial(fold),
            "subject_prior": self._by_group("subject", fold),
            "stimulus_prior": self._by_group("stimulus", fold),
        }

    def further_priors(self, folds: Sequence[Fold], *, leaks: bool) -> dict[str, np.ndarray]:
        """Returns the other baselines that apply, for the test rows of all folds in turn.

        A run that `leaks` goes without those that look up nearby labels: they would only measure
        the leak again.
        """
        table = self.table
        priors: dict[str, Callable[[Fold], np.ndarray]] = {}
        if not leaks and self._varies("visit", "subject"):
            visits = table.groupby(["subject", "visit"]).ngroup()
            own = dataclasses.replace(self, table=table.assign(visit=visits))
            priors["visit_prior"] = functools.partial(own._by_group, "visit", balanced=True)
        if not leaks and self._varies("recording", "subject"):
            priors["recording_prior"] = functools.partial(
                self._by_group, "recording", balanced=True
            )
        starts = table.drop_duplicates("trial_index").groupby("recording")["time"].nunique()
        if not leaks and starts.max() > 1:
            priors["neighbour_prior"] = self._by_neighbour
        for fact in ("duration", "padding"):
            if table[fact].nunique() > 1:
                priors[f"{fact}_prior"] = functools.partial(self._by_number, fact)
        if table["device"].nunique() > 1:
            priors["device_prior"] = functools.partial(self._by_group, "device", balanced=True)
        made = {name: np.concatenate([*map(prior, folds)]) for name, prior in priors.items()}
        return {name: values for name, values in made.items() if not np.isnan(values).all()}

    def confounds(self, folds: Sequence[Fold]) -> Iterator[str]:
        """Yields a notice for each fact of the design that predicts the label."""
        tested = np.concatenate([fold.test for fold in folds])
        # Where trials are listed by video, the order must say more than the video does.
        priors = pd.concat([pd.DataFrame(self.usual_priors(fold)) for fold in folds])
        known = priors.dropna(axis="columns", how="all").items()
        rows = self.table.iloc[tested].assign(
            **{name: np.where(prior.isna(), priors["trivial"], prior) for name, prior in known},
            y_true=self.y[tested],
            presentation=self.table["trial_index"].to_numpy()[tested],
            fold=0,
        )
        metric = scoring.headline_metric(self.target)
        for fact, name in _CONFOUNDS.items():
            if self.table[fact].nunique() < 2:
                continue
            guesses = np.concatenate([self._by_number(fact, fold) for fold in folds])
            level = summarise_level(rows.assign(y_pred=guesses), self.target)
            blind = level["baselines"][level["best_baseline"]][metric]
            margin = level["margins"][level["best_baseline"]]
            room = 1 - blind if self.target.classes else blind
            is_sure = margin["low"] > 0 or margin["value"] >= room - 1e-9
            if is_sure and margin["value"] > _NOTABLE_LEAD * room + 1e-9:
                yield (
                    f"{name} predicts {self.target.name} without EEG ({METRIC_NAMES[metric]} "
                    f"{level['scores'][metric]:.3f}), so a model may be following what changes "
                    "with time, such as fatigue or the electrodes."
                )

    def _varies(self, column: str, within: str) -> bool:
        return bool(self.table.groupby(within)[column].nunique().max() > 1)

    def _sides(self, fact: str, fold: Fold) -> tuple[np.ndarray, np.ndarray]:
        values = self.table[fact].to_numpy()
        return values[fold.seen], values[fold.test]

    def _trivial(self, fold: Fold) -> np.ndarray:
        value = trivial_prediction(self.y[fold.seen], len(self.target.classes))
        return np.full(len(fold.test), value)

    def _by_group(self, fact: str, fold: Fold, *, balanced: bool = False) -> np.ndarray:
        sides, n_classes = self._sides(fact, fold), len(self.target.classes)
        return group_prior(self.y[fold.seen], *sides, n_classes, balanced=balanced)

    def _by_number(self, fact: str, fold: Fold) -> np.ndarray:
        return number_prior(self.y[fold.seen], *self._sides(fact, fold), len(self.target.classes))

    def _by_neighbour(self, fold: Fold) -> np.ndarray:
        recordings, times = self._sides("recording", fold), self._sides("time", fold)
        return neighbour_prior(self.y[fold.seen], recordings[0], times[0], recordings[1], times[1])
