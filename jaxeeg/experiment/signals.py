"""The signals that a config takes from its data set: channels, cleaning and windows."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg.data.examples.windows import locate_windows
from jaxeeg.data.preprocessing.chain import preprocess_trial
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.data_source import open_dataset

_NAMED_TRIALS = 5


class Signals:
    """The windows of a data set, and the way to read them.

    Args:
        settings: The config.
        begun: The content of run.json, when a run is being resumed.

    Attributes:
        dataset: The prepared records.
        ch_names: The chosen channels.
        sfreq: Their rate after preprocessing, in Hz.
        windows: A row for each window, from `locate_windows`.
    """

    def __init__(self, settings: Settings, begun: Mapping[str, Any] | None = None) -> None:
        self.settings, self.begun = settings, begun
        self.dataset = open_dataset(settings)
        self._picks = pick_channels(self.dataset.ch_names, settings.data.channels)
        self.ch_names = tuple(self.dataset.ch_names[index] for index in self._picks)
        self.sfreq = sfreq = settings.preprocess.output_sfreq(self.dataset.sfreq)
        records = self.dataset.trials
        n_times = (records["n_times"].to_numpy() * sfreq / self.dataset.sfreq + 1e-6).astype(int)
        self.windows = locate_windows(records, n_times, sfreq, settings.window)
        self._check_baselines()

    def read(self, record: int) -> Trial:
        """Returns one record with the chosen channels, preprocessed."""
        trial = self.dataset[record]
        baseline = trial.baseline[self._picks] if trial.baseline.size else trial.baseline
        trial = dataclasses.replace(trial, eeg=trial.eeg[self._picks], baseline=baseline)
        ch_names, chain = self.ch_names, self.settings.preprocess
        return preprocess_trial(trial, self.dataset.sfreq, ch_names, chain)

    def key(self) -> dict[str, Any]:
        """Returns all that the windows' samples depend on, to key caches by."""
        return {
            "data": self.dataset.fingerprint,
            "channels": self.ch_names,
            "preprocess": dataclasses.asdict(self.settings.preprocess),
            "window": dataclasses.asdict(self.settings.window),
        }

    def describe(self) -> dict[str, Any]:
        """Returns `data` in run.json."""
        return {
            "name": self.dataset.name,
            "fingerprint": self.dataset.fingerprint,
            "synthetic": self.dataset.synthetic,
            "sfreq": self.dataset.sfreq,
            "ch_names": self.dataset.ch_names,
            "n_subjects": self.windows["subject"].nunique(),
            "n_trials": self.windows["trial_index"].nunique(),
            "n_windows": len(self.windows),
        }

    def notices(self) -> list[str]:
        """Returns what a reader of the scores must be told about the signals."""
        records, notices = self.dataset.trials, list(self.dataset.notices)
        if len(too_short := np.setdiff1d(np.arange(len(records)), self.windows["record"])):
            notices.append(left_out(records.iloc[too_short], "are shorter than a window"))
        return notices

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


def left_out(records: pd.DataFrame, reason: str) -> str:
    """Returns a sentence that counts and names some records."""
    return f"{len(records)} trials {reason} and were left out: {_name_trials(records)}."


def _name_trials(records: pd.DataFrame) -> str:
    first = records.head(_NAMED_TRIALS).itertuples()
    names = [f"subject {row.subject} trial {row.trial}" for row in first]
    return ", ".join(names + ["..."] * (len(records) > _NAMED_TRIALS))
