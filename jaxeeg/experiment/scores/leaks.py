"""The one place that decides what leaks: from the folds, the signals and the initial weights.

The name of a protocol decides nothing.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxeeg.data.examples.splits import Fold
from jaxeeg.data.prepared.dataset import Dataset
from jaxeeg.experiment.scores.facts import Facts
from jaxeeg.experiment.scores.origins import Origin
from jaxeeg.experiment.scores.survey import Survey, group_numbers

PAIR_COLUMNS = ["subject", "trial", "other_subject", "other_trial", "shared"]
_OWN_DATA = ("recordings", "memory")  # where two studies may well both have a subject "1"
_NAMED = 3


@dataclasses.dataclass(frozen=True)
class Leakage:
    """What `find_leaks` found.

    Attributes:
        leaks: Each way in which test data reach a model, as a sentence with its remedy. The keys
            are "windows", "recordings", "overlaps", "copies" and "weights".
        doubts: What may be a leak and cannot be told. No win is declared while there is one.
        notes: What else a reader must be told.
        pairs: The pairs of trials that share signal and lie on both sides, in `PAIR_COLUMNS`.
    """

    leaks: dict[str, str]
    doubts: list[str]
    notes: list[str]
    pairs: pd.DataFrame

    @property
    def notices(self) -> list[str]:
        """All of it in words, the worst first."""
        return [*(f"LEAKS: {text}" for text in self.leaks.values()), *self.doubts, *self.notes]


def find_leaks(
    dataset: Dataset,
    found: Survey,
    facts: Sequence[Facts],
    folds: Sequence[Fold],
    origins: Sequence[Origin] = (),
) -> Leakage:
    """Finds every way in which the folds' models can know their test data.

    Args:
        dataset: The records.
        found: Their survey.
        facts: The windows, beside each target.
        folds: Rows of those windows. To score a finished model, give one that only tests.
        origins: What the models were trained on before these folds.
    """
    table, leaks, notes = facts[0].table, {}, []
    if _crossing(table["trial_index"], folds).any():
        leaks["windows"] = (
            "The split puts windows of one trial on both sides, so these scores overstate what "
            "new data would give."
        )
    else:
        crossing = _crossing(table["recording"], folds)
        whole = crossing & np.any([each.whole_recordings for each in facts], axis=0)
        stretches = (
            "Trials are stretches of longer recordings, and one recording can lie on both sides "
            "of the split."
        )
        if whole.any():
            leaks["recordings"] = (
                f"{stretches} Here {table['recording'][whole].nunique()} with a single label do, "
                "so a model only has to recognise the recording. Hold out subjects, or record "
                "each class several times and make each recording one trial."
            )
        elif _crossing(table["record"], folds).any():
            notes.append(stretches)

    overlaps = _crossing_pairs(_group_pairs(dataset, table, folds), table, folds)
    copies = _crossing_pairs(found.copies, table, folds)
    if len(overlaps):
        leaks["overlaps"] = (
            f"Trials that overlap, or are pieces of one, lie on both sides of the split "
            f"({_name_pairs(dataset, overlaps)}). End the overlaps, or hold out trials or subjects."
        )
    if len(copies):
        leaks["copies"] = (
            f"The same signal lies on both sides of the split ({_name_pairs(dataset, copies)}). "
            "Remove the copies."
        )
    elif len(twice := found.copies[np.isin(found.copies, table["record"]).all(axis=1)]):
        notes.append(
            f"The same signal is in the data twice ({_name_pairs(dataset, twice)}). No fold "
            "parts the copies, but they count twice. Remove them."
        )

    known, doubtful = _known_subjects(dataset, found, table, folds, origins)
    doubts = []
    if known:
        leaks["weights"] = (
            f"The initial weights were trained on the test data of {_name_subjects(known)}. "
            "Start from weights that were trained on other people."
        )
    elif doubtful:
        doubts.append(
            f"The initial weights were trained on other recordings of {_name_subjects(doubtful)}, "
            "which leaks if they are the same people. If they are not, give them other names."
        )
    if any(not origin.name for origin in origins):
        notes.append(
            "The initial weights are of unknown origin. If they were trained on these people, "
            "the scores overstate what new data would give."
        )
    names = dataset.trials[["subject", "trial"]].to_numpy()
    shared = {"overlapping stretches of one file": overlaps, "same signal": copies}
    rows = [(*names[a], *names[b], what) for what, pairs in shared.items() for a, b in pairs]
    return Leakage(leaks, doubts, notes, pd.DataFrame(rows, columns=PAIR_COLUMNS))


def _sides(units: np.ndarray, folds: Sequence[Fold]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return ((np.unique(units[fold.test]), np.unique(units[fold.seen])) for fold in folds)


def _crossing(column: pd.Series, folds: Sequence[Fold]) -> np.ndarray:
    """Returns (windows,) whether some fold both tests and sees each one's value of `column`."""
    units = pd.factorize(column)[0]
    return np.isin(units, np.concatenate([np.intersect1d(*s) for s in _sides(units, folds)]))


def _group_pairs(dataset: Dataset, table: pd.DataFrame, folds: Sequence[Fold]) -> np.ndarray:
    """Returns (n, 2) records that follow each other in a group: a split of it parts some pair."""
    used = np.unique(np.concatenate([np.r_[s] for s in _sides(table["record"].to_numpy(), folds)]))
    groups = group_numbers(dataset.trials)
    used = used[np.argsort(groups[used], kind="stable")]
    return np.column_stack([used[:-1], used[1:]])[np.diff(groups[used]) == 0]


def _crossing_pairs(pairs: np.ndarray, table: pd.DataFrame, folds: Sequence[Fold]) -> np.ndarray:
    """Returns those (n, 2) records of which some fold tests one and sees the other."""
    crosses = np.zeros(len(pairs), bool)
    for tested, seen in _sides(table["record"].to_numpy(), folds):
        crosses |= (np.isin(pairs, tested) & np.isin(pairs[:, ::-1], seen)).any(axis=1)
    return pairs[crosses]


def _known_subjects(
    dataset: Dataset,
    found: Survey,
    table: pd.DataFrame,
    folds: Sequence[Fold],
    origins: Sequence[Origin],
) -> tuple[list[str], list[str]]:
    """Returns the subjects whose test data the weights know, and those whom they may know.

    Where a fold claims that a subject is new, any recording of that subject counts.
    """
    subjects, records = dataset.trials["subject"].to_numpy(), table["record"].to_numpy()
    trained, namesakes = np.zeros(len(dataset), bool), set()
    for origin in origins:
        trained |= origin.find(dataset, found)
        if dataset.name == origin.name and not dataset.synthetic:
            namesakes |= set(origin.subjects)
    for a, b in (found.copies.T, found.copies.T[::-1]):
        trained[a[trained[b]]] = True
    met = set(subjects[trained]) | (set() if dataset.name in _OWN_DATA else namesakes)
    known, doubtful = set(), set()
    for tested, seen in _sides(records, folds):
        new = set(subjects[tested]) - set(subjects[seen])
        known |= set(subjects[tested[trained[tested]]]) | (new & met)
        doubtful |= new & namesakes
    return sorted(known), sorted(doubtful)


def _name_pairs(dataset: Dataset, pairs: np.ndarray) -> str:
    a, b = (
        f"subject {t.subject} trial {t.trial}" for t in dataset.trials.iloc[pairs[0]].itertuples()
    )
    return f"{a} and {b}" + f", and {len(pairs) - 1:,} more pairs" * (len(pairs) > 1)


def _name_subjects(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return f"subject{'s' * (len(names) > 1)} {', '.join(names[:_NAMED])}{more}"
