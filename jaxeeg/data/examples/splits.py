"""Which windows train, validate and test each fold."""

from __future__ import annotations

import dataclasses
import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxeeg.errors import InputError, check_choice

PREDEFINED_COLUMN = "customary_split"
RULES = 2
"""A run keeps the version that it began with. Version 1 does not stratify subjects."""
_HOLDOUT_SHARE = 0.1
_CROSSED = "subject_stimulus_kfold"


@dataclasses.dataclass(frozen=True)
class Protocol:
    """A way to split.

    Attributes:
        name: Its value of `split.protocol`.
        held_out: The grain that stays whole: "subjects", "trials", "videos" or "windows".
        leaks: Whether windows of one trial fall on both sides. A run can leak in other ways too.
        sees_subject: Whether a tested subject is in the training data.
        per_subject: Whether each subject has models of their own.
        rules: The version of the splitting; see `RULES`.
    """

    name: str
    held_out: str
    leaks: bool = False
    sees_subject: bool = True
    per_subject: bool = False
    rules: int = RULES


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol("subject_kfold", "subjects", sees_subject=False),
        Protocol("loso", "subjects", sees_subject=False),
        Protocol(_CROSSED, "subjects", sees_subject=False),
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
        column: The label that `predefined` reads. It holds "train", "test" and perhaps
            "validation", or else the names of folds, each of which is tested once.
    """

    protocol: str = "subject_kfold"
    folds: int = 5
    validation: float = 0.15
    column: str = PREDEFINED_COLUMN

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


def protocol_of(windows: pd.DataFrame, settings: SplitSettings, rules: int = RULES) -> Protocol:
    """Returns what `settings` do to these windows. Predefined sides may be whole subjects."""
    protocol = PROTOCOLS[settings.protocol]
    if protocol.name == "predefined" and PREDEFINED_COLUMN in windows:
        sides = windows.groupby("subject")[PREDEFINED_COLUMN].nunique()
        if len(sides) > 1 and sides.max() == 1:
            protocol = Protocol(protocol.name, "subjects", sees_subject=False)
    return dataclasses.replace(protocol, rules=rules)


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
            "Holding out videos needs the stimulus of every trial, and this data set does not name "
            "them. Add a `stimulus` column to the manifest, or choose another split.protocol."
        )
    column = "subject" if protocol.held_out == "subjects" else "stimulus"
    return pd.factorize(windows[column], sort=True)[0]


def make_folds(
    windows: pd.DataFrame,
    settings: SplitSettings,
    *,
    seed: int,
    classes: np.ndarray | None = None,
    rules: int = RULES,
) -> list[Fold]:
    """Splits a window table into folds.

    Args:
        windows: From `locate_windows`; for "predefined", with a `customary_split` column.
        settings: How to split.
        seed: Fixes the shuffling.
        classes: (windows,) class indices to share out evenly.
        rules: The version of the splitting that a run began with; see `RULES`.
    """
    splitter = _Splitter(windows, settings, seed, classes, rules)
    protocol = splitter.protocol
    if protocol.name == _CROSSED:
        return _crossed_folds(windows, settings, splitter, seed, classes)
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
    windows: pd.DataFrame,
    settings: SplitSettings,
    *,
    seed: int,
    classes: np.ndarray | None = None,
    rules: int = RULES,
) -> Fold:
    """Returns a fold without a test set, for fitting one model on everything."""
    rows = np.arange(len(windows))
    return _Splitter(windows, settings, seed, classes, rules).fold(rows, rows[:0])


def _crossed_folds(
    windows: pd.DataFrame,
    settings: SplitSettings,
    subjects: _Splitter,
    seed: int,
    classes: np.ndarray | None,
) -> list[Fold]:
    """Tests each fold of subjects on each fold of videos, by a model that has met neither."""
    rows = np.arange(len(windows))
    # Videos are dealt out as subjects are: evenly by class, where each has its own.
    split_units(windows, PROTOCOLS["stimulus_kfold"])
    as_subjects = windows.assign(subject=windows["stimulus"])
    videos = _Splitter(as_subjects, settings, seed, classes, RULES, unit="videos")
    folds = []
    for people, clips in itertools.product(
        subjects.test_sets(rows, "the data set"), list(videos.test_sets(rows, "the data set"))
    ):
        seen = np.setdiff1d(rows, np.union1d(people, clips))
        if not len(test := np.intersect1d(people, clips)):
            continue
        if not len(seen):
            raise InputError(f"{_CROSSED} leaves a fold nothing to train on. Raise split.folds.")
        by_subject, by_video = subjects.fold(seen, test), videos.fold(seen, test)
        train = np.intersect1d(by_subject.train, by_video.train)
        validation = np.intersect1d(by_subject.validation, by_video.validation)
        folds.append(
            Fold(train, validation, test)
            if len(train) and len(validation)
            else Fold(seen, rows[:0], test)
        )
    return folds


def _class_sets(units: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Returns (windows,) integers, equal for the units that have the same classes.

    Where most units have every class, any fold will too, and the split need not follow the labels.
    """
    present = np.zeros((units.max() + 1, classes.max() + 1), bool)
    present[units, classes] = True
    if present[:, present.any(0)].all(1).mean() > 0.5:
        return np.zeros_like(units)
    rarest_first = np.argsort(present.sum(0), kind="stable")
    return np.unique(present[:, rarest_first], axis=0, return_inverse=True)[1].ravel()[units]


class _Splitter:
    def __init__(
        self,
        windows: pd.DataFrame,
        settings: SplitSettings,
        seed: int,
        classes: np.ndarray | None,
        rules: int,
        unit: str = "",
    ) -> None:
        self.protocol = protocol_of(windows, settings, rules)
        self._unit = unit or self.protocol.held_out
        self._windows, self._settings, self._seed = windows, settings, seed
        self._units = split_units(windows, self.protocol)
        self._rng = np.random.default_rng(seed)
        self._classes = np.zeros(len(windows), int)
        if classes is not None and self.protocol.held_out in ("trials", "windows"):
            self._classes = np.asarray(classes, int)
        elif classes is not None and self.protocol.held_out == "subjects" and rules > 1:
            self._classes = _class_sets(self._units, np.asarray(classes, int))

    def test_sets(self, pool: np.ndarray, owner: str) -> Iterator[np.ndarray]:
        name, count = self.protocol.name, len(np.unique(self._units[pool]))
        if name == "predefined":
            yield from self._predefined(pool, owner)
            return
        folds = count if name == "loso" else self._settings.folds
        if count < 2 or (count < folds and name != "holdout"):
            remedy = f"Set split.folds to {count} or less" if count > 1 else "Add data"
            raise InputError(
                f"{name} with {max(folds, 2)} folds needs at least that many "
                f"{self._unit}, but {owner} has {count}. {remedy}, or choose another "
                "split.protocol."
            )
        if name == "holdout":
            yield self._sample(pool, _HOLDOUT_SHARE)
        else:
            yield from self._partition(pool, folds)

    def fold(self, seen: np.ndarray, test: np.ndarray) -> Fold:
        holdout = self.protocol.name == "holdout"
        share = _HOLDOUT_SHARE / (1 - _HOLDOUT_SHARE) if holdout else self._settings.validation
        validation = seen[self._sides(seen) == "validation"]
        if share and not len(validation):
            validation = self._sample(seen, share)
        return Fold(np.setdiff1d(seen, validation), validation, test)

    def _sides(self, rows: np.ndarray) -> np.ndarray:
        if self.protocol.name != "predefined" or PREDEFINED_COLUMN not in self._windows:
            return np.full(len(rows), "")
        return self._windows[PREDEFINED_COLUMN].fillna("").to_numpy()[rows]

    def _predefined(self, pool: np.ndarray, owner: str) -> list[np.ndarray]:
        sides = self._sides(pool)
        names = set(sides)
        if names - {"validation"} == {"train", "test"}:
            return [pool[sides == "test"]]
        if len(names) < 2 or names & {"train", "validation", "test", ""}:
            raise InputError(
                f"The predefined split needs a label `{self._settings.column}` that puts each "
                f"trial of {owner} in 'train' or 'test' (or 'validation'), with some of both, or "
                "in one of several folds. Add it, name another with split.column, or choose "
                "another split.protocol."
            )
        in_order = sorted(names, key=lambda name: (len(str(name)), str(name)))
        return [pool[sides == name] for name in in_order]

    def _partition(self, pool: np.ndarray, folds: int) -> list[np.ndarray]:
        units, first = np.unique(self._units[pool], return_index=True)
        classes = self._classes[pool[first]]
        shuffle = self.protocol.name != "loso"
        if shuffle and self.protocol.held_out == "subjects" and classes.any():
            # Dealt like cards, since no class need have a subject for every fold.
            dealt = units[np.lexsort((self._rng.random(len(units)), classes))]
            return [pool[np.isin(self._units[pool], dealt[k::folds])] for k in range(folds)]
        if not shuffle or np.bincount(classes).max() < folds:
            classes = np.zeros_like(classes)
        from sklearn.model_selection import StratifiedKFold  # Predicting has no use for it.

        splitter = StratifiedKFold(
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
