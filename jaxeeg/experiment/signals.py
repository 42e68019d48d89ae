"""The signals that a config takes from its data set: channels, cleaning and windows."""

from __future__ import annotations

import dataclasses
import functools
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._files import digest
from jaxeeg.data.examples.faults import rebuilding
from jaxeeg.data.examples.targets import QUADRANT, TaskSettings, make_targets
from jaxeeg.data.examples.windows import locate_windows
from jaxeeg.data.prepared.dataset import Dataset
from jaxeeg.data.prepared.screening import EmptyChannelError
from jaxeeg.data.preprocessing.chain import preprocess_trial
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError
from jaxeeg.experiment import usable
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.data_source import data_dir, open_dataset

_log = logging.getLogger(__name__)


class Signals:
    """The windows of a data set, and the way to read them.

    Args:
        settings: The config.
        begun: The content of run.json, when a run is being resumed.

    Attributes:
        dataset: The prepared records.
        ch_names: The chosen channels.
        sfreq: Their rate after preprocessing, in Hz.
        windows: A row for each usable window, from `locate_windows`.
    """

    def __init__(self, settings: Settings, begun: Mapping[str, Any] | None = None) -> None:
        self.settings, self.begun = settings, begun
        self.dataset = _open(settings, begun)
        self._picks = pick_channels(self.dataset.ch_names, settings.data.channels)
        self.ch_names = tuple(self.dataset.ch_names[index] for index in self._picks)
        self.sfreq = sfreq = settings.preprocess.output_sfreq(self.dataset.sfreq)
        records = self.dataset.trials
        n_times = (records["n_times"].to_numpy() * sfreq / self.dataset.sfreq + 1e-6).astype(int)
        self._located = locate_windows(records, n_times, sfreq, settings.window)
        self._check_baselines()
        self._content = self.dataset.fingerprint
        # A run that began before windows were judged goes on with all of them.
        self._judged = begun is None or "n_left_out" in begun["data"]
        self._findings = self._find_faults() if self._judged else usable.Findings()
        unusable = [row for row, _, _ in self._findings.faults]
        self.windows = self._located.drop(index=unusable).reset_index(drop=True)
        if self.windows.empty:
            raise InputError(
                f"No window can be used. {' '.join(self._findings.notices(self._located))} Choose "
                "other data.channels, interpolate with preprocess.bad_channels or detect_bad, "
                "shorten window.seconds, or keep them with window.keep_bad=True."
            )
        if begun and self.dataset.stands_in_for:
            self._stand_in(begun["data"])

    def read(self, record: int) -> Trial:
        """Returns one record with the chosen channels, preprocessed."""
        trial, chain = self._read_recorded(record), self.settings.preprocess
        if self._judged and not self.settings.window.keep_bad:
            chain = rebuilding(chain, self.ch_names, trial.bad_channels)
        return preprocess_trial(trial, self.dataset.sfreq, self.ch_names, chain)

    def key(self) -> dict[str, Any]:
        """Returns all that the windows' samples depend on, to key caches by."""
        return {
            "data": self._content,
            # The last decides whether a spoilt baseline costs windows.
            "judged": self._judged and [usable.VERSION, self.settings.features.remove_baseline],
            "channels": self.ch_names,
            "preprocess": dataclasses.asdict(self.settings.preprocess),
            "window": dataclasses.asdict(self.settings.window),
        }

    def describe(self) -> dict[str, Any]:
        """Returns `data` in run.json."""
        found = self._findings
        judged = {"n_left_out": len(found.faults), "always_flat": found.always_flat}
        return {
            "name": self.dataset.name,
            "fingerprint": self.dataset.fingerprint,
            "synthetic": self.dataset.synthetic,
            "sfreq": self.dataset.sfreq,
            "ch_names": self.dataset.ch_names,
            "n_subjects": self.windows["subject"].nunique(),
            "n_trials": self.windows["trial_index"].nunique(),
            "n_windows": len(self.windows),
            **(judged if self._judged else {}),
        }

    def notices(self) -> list[str]:
        """Returns what a reader of the scores must be told about the signals."""
        records, notices = self.dataset.trials, list(self.dataset.notices)
        if len(too_short := np.setdiff1d(np.arange(len(records)), self._located["record"])):
            notices.append(left_out(records.iloc[too_short], "are shorter than a window"))
        return [*notices, *self._findings.notices(self._located)]

    def _read_recorded(self, record: int) -> Trial:
        trial = self.dataset[record]
        baseline = trial.baseline[self._picks] if trial.baseline.size else trial.baseline
        return dataclasses.replace(trial, eeg=trial.eeg[self._picks], baseline=baseline)

    def _find_faults(self) -> usable.Findings:
        path = data_dir(self.settings) / "windows" / f"{digest(self.key())}.json"
        arguments = self._located, self.ch_names, self.dataset.sfreq, self.settings
        return usable.cached_findings(
            path, lambda: usable.find_faults(self._read_recorded, *arguments)
        )

    def _stand_in(self, before: Mapping[str, Any]) -> None:
        """Lets records made today replace a run's own deleted ones, if they look the same."""
        now = self.describe() | {"ch_names": list(self.dataset.ch_names)}
        keys = ("sfreq", "ch_names", "n_subjects", "n_trials", "n_windows")
        if changed := [key for key in keys if now[key] != before[key]]:
            raise InputError(
                "This run began on records that an earlier release prepared. They are gone, and "
                f"its files are now read differently ({', '.join(changed)}). Choose a new work "
                "directory, or give the old data folder as data.dir."
            )
        _log.warning("The records that this run began on are gone, and were prepared again.")
        self.dataset.fingerprint = self.dataset.stands_in_for

    def _check_baselines(self) -> None:
        if self.settings.features.remove_baseline and not self.settings.window.baseline_seconds:
            without = self.dataset.trials.query("n_baseline == 0")
            if len(without):
                raise InputError(
                    f"features.remove_baseline needs a resting baseline, and {len(without)} "
                    f"trials have none ({usable.name_trials(without)}). Give baseline_start and "
                    "baseline_stop in the manifest, take it from the start of each trial with "
                    "window.baseline_seconds, or set features.remove_baseline=False."
                )


def left_out(records: pd.DataFrame, reason: str) -> str:
    """Returns a sentence that counts and names some records."""
    return f"{len(records)} trials {reason} and were left out: {usable.name_trials(records)}."


def _open(settings: Settings, begun: Mapping[str, Any] | None) -> Dataset:
    extra = {
        "check_labels": functools.partial(_check_task, settings.task),
        "resumed": begun["data"]["fingerprint"] if begun else "",
    }
    try:
        return open_dataset(settings, **extra)
    except EmptyChannelError:
        chain = settings.preprocess
        if not (chain.bad_channels or chain.detect_bad or settings.data.channels):
            raise
    return open_dataset(settings, keep_empty_channels=True, **extra)


def _check_task(task: TaskSettings, values: pd.DataFrame, labels: Mapping[str, Label]) -> None:
    """Refuses ratings on an unknown scale that the task gives no threshold for."""
    wanted = task.target.lower().replace(QUADRANT, "valence,arousal").split(",")
    names = {name.strip() for name in wanted}
    if task.threshold is None and names <= labels.keys():
        unscaled = (name for name in names if labels[name].numeric and not labels[name].scale)
        if any(values[name].nunique() > 1 for name in unscaled):
            make_targets(values, labels, task)
