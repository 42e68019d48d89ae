"""Which windows train, validate and test each fold."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn import model_selection

from jaxeeg.errors import InputError, check_choice

PREDEFINED_COLUMN = "customary_split"
_HOLDOUT_SHARE = 0.1


@dataclasses.dataclass(frozen=True)
class Protocol:
    """A way to split.

    Attributes:
        name: Its value of `split.protocol`.
        held_out: The grain that stays whole: "subjects", "trials", "videos" or "windows".
        leaks: Whether windows of one trial fall on both sides.
        sees_subject: Whether a tested subject is in the training data.
        per_subject: Whether each subject has models of their own.
    """

    name: str
    held_out: str
    leaks: bool = False
    sees_subject: bool = True
    per_subject: bool = False


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol("subject_kfold", "subjects", sees_subject=False),
        Protocol("loso", "subjects", sees_subject=False),
        Protocol("trial_kfold", "trials"),
        Protocol("holdout", "trials"),
        Protocol("within_subject", "trials", per_subject=True),
        Protocol("predefined", "trials", per_subject=True),
        Protocol("stimulus_kfold", "videos"),
        Protocol("window_kfold", "windows", leaks=True),
        Protocol("within_subject_windows", "windows", leaks=True, per_subject=True),
    )
}


@dataclasses.dataclass(frozen=True)
class SplitSettings:
    """The `split` section of a config.

    Attributes:
        protocol: A key of `PROTOCOLS`.
        folds: The number of folds, for protocols that have a choice.
        validation: The share of each fold's training data that is set aside for choosing, cut at
            the grain of the test set. `holdout` always takes a tenth of all trials.
    """

    protocol: str = "subject_kfold"
    folds: int = 5
    validation: float = 0.15

    def __post_init__(self) -> None:
        check_choice("split.protocol", self.protocol, PROTOCOLS)
        if self.folds < 2:
            raise InputError(f"split.folds is {self.folds}; it must be 2 or more.")
        if not 0 <= self.validation < 1:
            raise InputError(f"split.validation is {self.validation}; give a share from 0 to 1.")


@dataclasses.dataclass(frozen=True)
class Fold:
    """Three disjoint, sorted arrays of rows of the window table."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        """The rows that may be fitted on or chosen by."""
        return np.union1d(self.train, self.validation)


def split_units(windows: pd.DataFrame, protocol: Protocol) -> np.ndarray:
    """Returns (windows,) integers, equal for windows that `protocol` keeps on one side."""
    if protocol.held_out == "windows":
        return np.arange(len(windows))
    if protocol.held_out == "trials":
        grouped = windows["group"] != ""
        name = windows["group"].where(grouped, windows["trial"])
        return windows.groupby([windows["subject"], grouped, name]).ngroup().to_numpy()
    if protocol.held_out == "videos" and (windows["stimulus"] == "").any():
        raise InputError(
            "stimulus_kfold needs the stimulus of every trial, and this data set does not name "
            "them. Add a `stimulus` column to the manifest, or choose another split.protocol."
        )
    column = "subject" if protocol.held_out == "subjects" else "stimulus"
    return pd.factorize(windows[column], sort=True)[0]


def make_folds(
    windows: pd.DataFrame, settings: SplitSettings, *, seed: int, classes: np.ndarray | None = None
) -> list[Fold]:
    """Splits a window table into folds.

    Args:
        windows: From `locate_windows`; for "predefined", with a `customary_split` column.
        settings: How to split.
        seed: Fixes the shuffling.
        classes: (windows,) class indices to balance when trials or windows are held out.
    """
    splitter = _Splitter(windows, settings, seed, classes)
    protocol = splitter.protocol
    pools = {"the data set": np.arange(len(windows))}
    if protocol.per_subject:
        keys = ["subject", "visit"] if protocol.name == "predefined" else ["subject"]
        parts = windows.reset_index(drop=True).groupby(keys)
        pools = {" visit ".join(map(str, key)): part.index.to_numpy() for key, part in parts}
        pools = {f"subject {name}": rows for name, rows in pools.items()}
    return [
        splitter.fold(np.setdiff1d(pool, test), test)
        for owner, pool in pools.items()
        for test in splitter.test_sets(pool, owner)
    ]


def make_final_fold(
    windows: pd.DataFrame, settings: SplitSettings, *, seed: int, classes: np.ndarray | None = None
) -> Fold:
    """Returns a fold without a test set, for fitting one model on everything."""
    rows = np.arange(len(windows))
    return _Splitter(windows, settings, seed, classes).fold(rows, rows[:0])


class _Splitter:
    def __init__(
        self, windows: pd.DataFrame, settings: SplitSettings, seed: int, classes: np.ndarray | None
    ) -> None:
        self.protocol = PROTOCOLS[settings.protocol]
        self._windows, self._settings, self._seed = windows, settings, seed
        self._units = split_units(windows, self.protocol)
        self._rng = np.random.default_rng(seed)
        balance = classes is not None and self.protocol.held_out in ("trials", "windows")
        self._classes = np.asarray(classes, int) if balance else np.zeros(len(windows), int)

    def test_sets(self, pool: np.ndarray, owner: str) -> Iterator[np.ndarray]:
        name, count = self.protocol.name, len(np.unique(self._units[pool]))
        if name == "predefined":
            yield self._predefined(pool, owner)
            return
        folds = count if name == "loso" else self._settings.folds
        if count < 2 or (count < folds and name != "holdout"):
            remedy = f"Set split.folds to {count} or less" if count > 1 else "Add data"
            raise InputError(
                f"{name} with {max(folds, 2)} folds needs at least that many "
                f"{self.protocol.held_out}, but {owner} has {count}. {remedy}, or choose another "
                "split.protocol."
            )
        if name == "holdout":
            yield self._sample(pool, _HOLDOUT_SHARE)
        else:
            yield from self._partition(pool, folds)

    def fold(self, seen: np.ndarray, test: np.ndarray) -> Fold:
        holdout = self.protocol.name == "holdout"
        share = _HOLDOUT_SHARE / (1 - _HOLDOUT_SHARE) if holdout else self._settings.validation
        validation = self._sample(seen, share) if share else seen[:0]
        return Fold(np.setdiff1d(seen, validation), validation, test)

    def _predefined(self, pool: np.ndarray, owner: str) -> np.ndarray:
        sides = self._windows.get(PREDEFINED_COLUMN)
        if sides is None or set(sides.iloc[pool]) != {"train", "test"}:
            raise InputError(
                f"The predefined split needs a label `{PREDEFINED_COLUMN}` that puts each trial "
                f"of {owner} in 'train' or 'test', with some of both. Add it, or choose another "
                "split.protocol."
            )
        return pool[sides.iloc[pool].to_numpy() == "test"]

    def _partition(self, pool: np.ndarray, folds: int) -> list[np.ndarray]:
        units, first = np.unique(self._units[pool], return_index=True)
        classes = self._classes[pool[first]]
        if np.bincount(classes).max() < folds:
            classes = np.zeros_like(classes)
        shuffle = self.protocol.name != "loso"
        splitter = model_selection.StratifiedKFold(
            folds, shuffle=shuffle, random_state=self._seed if shuffle else None
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")
            tests = [units[test] for _, test in splitter.split(units, classes)]
        return [pool[np.isin(self._units[pool], test)] for test in tests]

    def _sample(self, pool: np.ndarray, share: float) -> np.ndarray:
        """Returns the rows of about `share` of the units: at least one unit, but never all."""
        units, first = np.unique(self._units[pool], return_index=True)
        count = min(max(round(share * len(units)), 1), len(units) - 1)
        # Evenly spaced picks from a list sorted by class keep the classes' shares, also where a
        # class is too rare for scikit-learn's stratified splitters.
        order = np.lexsort((self._rng.random(len(units)), self._classes[pool[first]]))
        picks = (np.arange(count) + self._rng.random()) * len(units) / max(count, 1)
        return pool[np.isin(self._units[pool], units[order[picks.astype(int)]])]
