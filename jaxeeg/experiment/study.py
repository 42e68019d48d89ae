"""What a config means for its data set: the channels, windows, targets and folds."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg.data.examples.splits import (
    PREDEFINED_COLUMN,
    RULES,
    Fold,
    make_final_fold,
    make_folds,
    protocol_of,
)
from jaxeeg.data.examples.targets import Target, make_targets
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.data_source import data_dir
from jaxeeg.experiment.features.adaptation import Adaptation
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.experiment.run.donor import in_channels_of_weights
from jaxeeg.experiment.scores.facts import Facts
from jaxeeg.experiment.scores.survey import Survey, survey, window_facts
from jaxeeg.experiment.signals import Signals, left_out

_UNEVEN = 0.2


class Study:
    """Everything about an experiment that is known before anything is fitted.

    Args:
        settings: The config.
        begun: The content of run.json, when a run is being resumed.

    Attributes:
        adaptation: What is read of a test subject.
        signals: The way to the samples.
        dataset: The prepared records.
        problem: What the learner is asked to do.
        windows: A row for each window, from `locate_windows`.
        y: (windows, targets) class indices or values; NaN where a trial lacks the label.
    """

    def __init__(self, settings: Settings, begun: Mapping[str, Any] | None = None) -> None:
        self.settings, self.adaptation = settings, Adaptation.of(settings)
        self.signals = Signals(in_channels_of_weights(settings, begun), begun)
        self.dataset, self.windows = self.signals.dataset, self.signals.windows

        trials = self.windows.drop_duplicates("trial_index")
        values = self.dataset.label_values.iloc[trials["record"]]
        targets, y = self._targets(values)
        if settings.task.shuffle_labels:
            rated = ~np.isnan(y).any(axis=1)
            y[rated] = np.random.default_rng(settings.seed).permutation(y[rated])
        self.y = y[pd.factorize(self.windows["trial_index"])[0]]
        self._rated = np.flatnonzero(~np.isnan(self.y).any(axis=1))

        rules = begun["protocol"].get("rules", 1) if begun else RULES
        self.protocol = protocol_of(self._rated_windows(), settings.split, rules)

        ch_names, sfreq = self.signals.ch_names, self.signals.sfreq
        self.problem = Problem(settings, targets, ch_names, sfreq, int(self.lengths.max()))

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        """(windows,) samples of each window."""
        return (self.windows["stop"] - self.windows["start"]).to_numpy()

    @functools.cached_property
    def is_padded(self) -> bool:
        """Whether the features are signals of unequal length, padded with zeros to the longest."""
        return self.problem.front_end.keeps_samples and bool(np.ptp(self.lengths))

    @functools.cached_property
    def survey(self) -> Survey:
        """The copies and flat stretches in the data set, which is read once to find them."""
        return survey(self.dataset, data_dir(self.settings) / "surveys")

    @functools.cached_property
    def facts(self) -> list[Facts]:
        """What is known of each window without its EEG, beside each target."""
        table = window_facts(self.dataset, self.survey, self.windows, self.signals.sfreq)
        if self.settings.features.normalise == "trial":  # z-scores show how many windows made them
            table["duration"] = table.groupby("trial_index")["duration"].transform("sum")
        y = np.full_like(self.y, np.nan)
        y[self._rated] = self.y[self._rated]
        return [Facts(table, y[:, k], target) for k, target in enumerate(self.problem.targets)]

    @functools.cached_property
    def calibration(self) -> tuple[np.ndarray, np.ndarray]:
        """(windows,) masks of those that calibrate a new subject, and of all that overlap them."""
        return self.adaptation.calibration(self.windows, self.signals.sfreq)

    def scored(self, rows: np.ndarray) -> np.ndarray:
        """Returns those of some held-out rows that no calibration has touched."""
        return rows[~self.calibration[1][rows]]

    def class_counts(self) -> dict[str, dict[str, int]]:
        """Returns how many trials each class of each target has."""
        _, first = np.unique(self.windows["trial_index"].iloc[self._rated], return_index=True)
        columns = zip(self.problem.targets, self.y[self._rated[first]].T, strict=True)
        return {
            target.name: {name: int(np.sum(y == k)) for k, name in enumerate(target.classes)}
            for target, y in columns
            if target.classes
        }

    def folds(self) -> list[Fold]:
        """Returns the folds, over the windows that have every label."""
        folds = make_folds(self._rated_windows(), self.settings.split, **self._split_options())
        folds = [self._in_all_windows(fold) for fold in folds]
        folds = [Fold(fold.train, fold.validation, self.scored(fold.test)) for fold in folds]
        if not all(len(fold.test) for fold in folds):
            raise InputError("The calibration leaves a fold nothing to score. Lower adapt.seconds.")
        return folds

    def final_fold(self) -> Fold:
        """Returns the fold that tests nothing and sees everything."""
        fold = make_final_fold(self._rated_windows(), self.settings.split, **self._split_options())
        return self._in_all_windows(fold)

    def notices(self) -> list[str]:
        """Returns what a reader of the scores must be told, leaks apart."""
        records, settings = self.dataset.trials, self.settings
        unrated = np.unique(self.windows["record"].drop(index=self._rated))
        conditions = {
            self.adaptation.notice(): bool(self.adaptation),
            "The labels were shuffled among the trials, as a control.": (
                settings.task.shuffle_labels
            ),
            left_out(records.iloc[unrated], f"lack {settings.task.target}"): len(unrated),
        }
        return [
            *self.signals.notices(),
            *(text for text, holds in conditions.items() if holds),
            *self._uneven_shares(),
        ]

    def _targets(self, values: pd.DataFrame) -> tuple[tuple[Target, ...], np.ndarray]:
        return make_targets(values, self.dataset.labels, self.settings.task)

    def _uneven_shares(self) -> Iterator[str]:
        """Yields a sentence for each target whose classes break what adaptation assumes."""
        read = (
            self.calibration[0]
            if self.adaptation.calibrates
            else np.full(len(self.y), bool(self.adaptation))
        )
        rows = np.intersect1d(np.flatnonzero(read), self._rated)
        for target, y in zip(self.problem.targets, self.y.T, strict=True):
            if not (target.classes and len(rows)):
                continue
            is_class = pd.DataFrame(np.eye(len(target.classes))[y[rows].astype(int)])
            shares = is_class.groupby(self.adaptation.owners(self.windows)[rows]).mean()
            usual = np.bincount(y[self._rated].astype(int), minlength=len(target.classes)) / len(
                self._rated
            )
            if (off := ((shares - usual).abs().sum(axis=1) / 2 > _UNEVEN).mean()) > _UNEVEN:
                yield (
                    f"In {off:.0%} of what is adapted to, the classes of {target.name} have other "
                    "shares than overall, so adaptation removes part of their difference."
                )

    def _rated_windows(self) -> pd.DataFrame:
        windows, column = self.windows.iloc[self._rated], self.settings.split.column.lower()
        names = {name.lower(): name for name in self.dataset.labels}
        if column not in names:
            return windows
        sides = self.dataset.label_values[names[column]].to_numpy()
        return windows.assign(**{PREDEFINED_COLUMN: sides[windows["record"]]})

    def _split_options(self) -> dict[str, Any]:
        classes = self.y[self._rated, 0] if self.problem.targets[0].classes else None
        return {"seed": self.settings.seed, "classes": classes, "rules": self.protocol.rules}

    def _in_all_windows(self, fold: Fold) -> Fold:
        return Fold(*(self._rated[rows] for rows in (fold.train, fold.validation, fold.test)))
