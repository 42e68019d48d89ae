"""What a config means for its data set: the channels, windows, targets and folds."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pandas as pd

from jaxeeg.data.examples.splits import (
    PREDEFINED_COLUMN,
    PROTOCOLS,
    Fold,
    make_final_fold,
    make_folds,
)
from jaxeeg.data.examples.targets import make_targets
from jaxeeg.data.examples.windows import locate_windows
from jaxeeg.data.prepared.dataset import Dataset, default_data_dir, load_dataset
from jaxeeg.data.preprocessing.chain import preprocess_trial
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.learners.base import Problem

_NAMED_TRIALS = 5


def data_dir(settings: Settings) -> Path:
    """Returns the folder for prepared data and caches."""
    return Path(settings.data.dir).expanduser() if settings.data.dir else default_data_dir()


def open_dataset(settings: Settings) -> Dataset:
    """Returns the config's data set, preparing it first if need be."""
    data = settings.data
    return load_dataset(data.name, data.source or None, data_dir=data_dir(settings), **data.options)


class Study:
    """Everything about an experiment that is known before a signal is read.

    Attributes:
        settings: The config.
        dataset: The prepared records.
        problem: What the learner is asked to do.
        windows: A row for each window, from `locate_windows`.
        y: (windows, targets) class indices or values; NaN where a trial lacks the label.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.dataset = open_dataset(settings)
        self.protocol = PROTOCOLS[settings.split.protocol]
        self._picks = pick_channels(self.dataset.ch_names, settings.data.channels)
        sfreq = settings.preprocess.output_sfreq(self.dataset.sfreq)
        records = self.dataset.trials
        n_times = (records["n_times"].to_numpy() * sfreq / self.dataset.sfreq + 1e-6).astype(int)
        self.windows = locate_windows(records, n_times, sfreq, settings.window)

        trials = self.windows.drop_duplicates("trial_index")
        values = self.dataset.label_values.iloc[trials["record"]]
        targets, y = make_targets(values, self.dataset.labels, settings.task)
        if settings.task.shuffle_labels:
            rated = ~np.isnan(y).any(axis=1)
            y[rated] = np.random.default_rng(settings.seed).permutation(y[rated])
        self.y = y[pd.factorize(self.windows["trial_index"])[0]]
        self._rated = np.flatnonzero(~np.isnan(self.y).any(axis=1))

        ch_names = tuple(self.dataset.ch_names[index] for index in self._picks)
        self.problem = Problem(settings, targets, ch_names, sfreq, int(self.lengths.max()))
        self._check_baselines()

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        """(windows,) samples of each window."""
        return (self.windows["stop"] - self.windows["start"]).to_numpy()

    @functools.cached_property
    def is_padded(self) -> bool:
        """Whether the features are signals of unequal length, padded with zeros to the longest."""
        return self.problem.front_end.keeps_samples and bool(np.ptp(self.lengths))

    def read(self, record: int) -> Trial:
        """Returns one record with the chosen channels, preprocessed."""
        trial = self.dataset[record]
        baseline = trial.baseline[self._picks] if trial.baseline.size else trial.baseline
        trial = dataclasses.replace(trial, eeg=trial.eeg[self._picks], baseline=baseline)
        ch_names, chain = self.problem.ch_names, self.settings.preprocess
        return preprocess_trial(trial, self.dataset.sfreq, ch_names, chain)

    def folds(self) -> list[Fold]:
        """Returns the folds, over the windows that have every label."""
        windows = self.windows.iloc[self._rated]
        if PREDEFINED_COLUMN in self.dataset.labels:
            sides = self.dataset.label_values[PREDEFINED_COLUMN].to_numpy()
            windows = windows.assign(**{PREDEFINED_COLUMN: sides[windows["record"]]})
        split, seed = self.settings.split, self.settings.seed
        folds = make_folds(windows, split, seed=seed, classes=self._classes())
        return [self._in_all_windows(fold) for fold in folds]

    def final_fold(self) -> Fold:
        """Returns the fold that tests nothing and sees everything."""
        windows, seed = self.windows.iloc[self._rated], self.settings.seed
        fold = make_final_fold(windows, self.settings.split, seed=seed, classes=self._classes())
        return self._in_all_windows(fold)

    def notices(self) -> list[str]:
        """Returns what a reader of the scores must be told."""
        records, settings = self.dataset.trials, self.settings
        unrated = np.unique(self.windows["record"].drop(index=self._rated))
        too_short = np.setdiff1d(np.arange(len(records)), self.windows["record"])
        conditions = {
            f"LEAKS: {self.protocol.name} puts windows of one trial on both sides of the split, "
            "so these scores overstate what new data would give.": self.protocol.leaks,
            "Each subject is normalised by their own statistics, which uses the test subject's "
            "unlabelled data.": settings.features.normalise == "subject",
            "The labels were shuffled among the trials, as a control.": (
                settings.task.shuffle_labels
            ),
            "Trials are stretches of longer recordings, and one recording can lie on both sides "
            "of the split.": settings.window.trial_seconds and self.protocol.held_out == "trials",
            _left_out(records.iloc[unrated], f"lack {settings.task.target}"): len(unrated),
            _left_out(records.iloc[too_short], "are shorter than a window"): len(too_short),
        }
        return [*self.dataset.notices, *(text for text, holds in conditions.items() if holds)]

    def _classes(self) -> np.ndarray | None:
        return self.y[self._rated, 0] if self.problem.targets[0].classes else None

    def _in_all_windows(self, fold: Fold) -> Fold:
        return Fold(*(self._rated[rows] for rows in (fold.train, fold.validation, fold.test)))

    def _check_baselines(self) -> None:
        if self.settings.features.remove_baseline and not self.settings.window.baseline_seconds:
            without = self.dataset.trials.query("n_baseline == 0")
            if len(without):
                raise InputError(
                    f"features.remove_baseline needs a resting baseline, and {len(without)} "
                    f"trials have none ({_name_trials(without)}). Give baseline_start and "
                    "baseline_stop in the manifest, take it from the start of each trial with "
                    "window.baseline_seconds, or set features.remove_baseline=False."
                )


def _left_out(records: pd.DataFrame, reason: str) -> str:
    return f"{len(records)} trials {reason} and were left out: {_name_trials(records)}."


def _name_trials(records: pd.DataFrame) -> str:
    first = records.head(_NAMED_TRIALS).itertuples()
    names = [f"subject {row.subject} trial {row.trial}" for row in first]
    return ", ".join(names + ["..."] * (len(records) > _NAMED_TRIALS))
