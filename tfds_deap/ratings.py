"""DEAP's table participant_ratings."""

from __future__ import annotations

import collections
import dataclasses
from pathlib import Path

import numpy as np

from jaxeeg.data.formats.sources import SourceFile, find_files
from jaxeeg.data.formats.tables import Table, read_table
from jaxeeg.errors import InputError

RATINGS = ("valence", "arousal", "dominance", "liking")
N_VIDEOS = 40
_SUFFIXES = (".csv", ".xlsx", ".xls", ".ods")  # the download holds the same table in several


@dataclasses.dataclass(frozen=True)
class Rating:
    """One row of the table.

    Attributes:
        position: When the video was shown, from 1: the trial's place in the BDF file.
        video: Its `Experiment_id`, from 1: the trial's place in the preprocessed arrays.
        values: Valence, arousal, dominance and liking, from 1 to 9; NaN where not given.
        familiarity: From 1 to 5; NaN where not given.
    """

    position: int
    video: int
    values: tuple[float, ...]
    familiarity: float


def find_table(source: Path) -> SourceFile | None:
    """Returns the table in a folder or archive, if there is one."""
    files = [file for _, file in find_files(source, r"participant_ratings\.(csv|xlsx?|ods)")]
    if not files:
        return None
    return min(files, key=lambda file: _SUFFIXES.index(file.location.suffix.lower()))


def read_ratings(file: SourceFile) -> dict[int, list[Rating]]:
    """Returns each participant's rows, under their number, in order of presentation."""
    with file.local() as path:
        table = read_table(path, ("participant_id", "trial", "experiment_id", *RATINGS))
        people = _identifiers(table, "participant_id", 999)
        positions = _identifiers(table, "trial", N_VIDEOS)
        videos = _identifiers(table, "experiment_id", N_VIDEOS)
        _check_unique(table, "trial", people, positions)
        _check_unique(table, "experiment_id", people, videos)
        values = np.column_stack([_ratings(table, name, 9) for name in RATINGS]).tolist()
        familiarity = _ratings(table, "familiarity", 5).tolist()
    ratings = collections.defaultdict(list)
    for i in np.argsort(positions):
        ratings[people[i]].append(Rating(positions[i], videos[i], tuple(values[i]), familiarity[i]))
    return dict(ratings)


def _identifiers(table: Table, column: str, largest: int) -> list[int]:
    numbers = table.numbers(column)
    valid = np.isin(numbers, np.arange(1, largest + 1))
    _require(table, column, valid, f"a whole number from 1 to {largest}")
    return numbers.astype(int).tolist()


def _ratings(table: Table, column: str, largest: int) -> np.ndarray:
    numbers = table.numbers(column)
    if column == "familiarity":
        numbers[numbers == 0] = np.nan  # what some exports put in the cells that are empty
    valid = np.isnan(numbers) | ((numbers >= 1) & (numbers <= largest))
    _require(table, column, valid, f"a rating from 1 to {largest}")
    return numbers


def _require(table: Table, column: str, valid: np.ndarray, expected: str) -> None:
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(
            f"{table.where(row)}: {column} is {table.text(column)[row]!r}, not {expected}. "
            "Correct it, or use the data set's original table."
        )


def _check_unique(table: Table, column: str, people: list[int], numbers: list[int]) -> None:
    seen: dict[tuple[int, int], int] = {}
    for row, key in enumerate(zip(people, numbers, strict=True)):
        if seen.setdefault(key, row) != row:
            raise InputError(
                f"{table.where(row)}: participant {key[0]} already has {column} {key[1]}, in row "
                f"{table.rows[seen[key]]}. Remove one, or use the data set's original table."
            )
