"""Label columns of a manifest, and the participants table of a BIDS folder."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxeeg.data.formats.delimited import is_missing, is_number
from jaxeeg.data.formats.tables import Table, read_table
from jaxeeg.errors import InputError

_SESSION_COLUMNS = ("session_id", "session", "ses", "visit_id", "visit")

_Labels = dict[str, float | str]


def holds_numbers(cells: Iterable[str]) -> bool:
    """Whether a label column is all numbers. Codes with leading zeros, such as 01, are text."""
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and all(is_number(c) and not re.fullmatch(r"0\d+", c) for c in present)


def label_column(table: Table, name: str, categories: Sequence[str]) -> list[float] | list[str]:
    """Returns a column as numbers, unless it holds words or `categories` names it."""
    cells = table.text(name)
    if name not in categories:
        if holds_numbers(cells):
            return table.numbers(name).tolist()
        words = [i for i, cell in enumerate(cells) if not (is_missing(cell) or is_number(cell))]
        if 0 < len(words) < sum(map(is_number, cells)):
            raise InputError(
                f"{table.where(words[0])}, column {name}: {cells[words[0]][:40]!r} stands among "
                f"numbers. Correct it, or name {name} in the data set's option categories."
            )
    # "none" and "-" can be classes.
    return ["" if cell.lower() in ("na", "n/a", "#n/a", "nan") else cell for cell in cells]


def spelling_notices(name: str, values: Sequence[float | str]) -> list[str]:
    """Returns a notice for each set of classes that differ only in case."""
    forms = collections.defaultdict(list)
    for value in dict.fromkeys(values):
        forms[str(value).casefold()].append(repr(value))
    return [
        f"The label {name} has the classes {' and '.join(alike)}, which differ only in case."
        for alike in forms.values()
        if len(set(alike)) > 1
    ]


class Participants:
    """The labels in participants.tsv, which may have a row for each visit.

    Attributes:
        by_visit: Whether some participant has rows that differ.
        fault: Why a visit that was asked for has no row of its own; "" if all have.
    """

    def __init__(self, path: Path, categories: Sequence[str]) -> None:
        table = read_table(path, ("participant_id",))
        # People did not write this table for us, so a column such as age with "89+" is just text.
        text = [name for name in table.columns if not holds_numbers(table.text(name))]
        columns = {
            name: label_column(table, name, [*categories, *text])
            for name in table.columns
            if name != "participant_id"
        }
        sessions = table.text(next((name for name in _SESSION_COLUMNS if name in table), ""))
        self._path, self.fault = path, ""
        self._rows: dict[str, list[tuple[str, _Labels]]] = collections.defaultdict(list)
        for i, person in enumerate(table.text("participant_id")):
            labels = {name: values[i] for name, values in columns.items()}
            self._rows[person.removeprefix("sub-")].append((_session_key(sessions[i]), labels))
        self.by_visit = any(len(set(map(repr, rows))) > 1 for rows in self._rows.values())

    def labels(self, subject: str, session: str) -> _Labels:
        """Returns the labels of one visit; none for a subject that the table lacks."""
        rows = self._rows.get(subject, [])
        named = self.by_visit and any(key for key, _ in rows)
        own = [labels for key, labels in rows if not named or key == _session_key(session)]
        # As text, so that NaN equals NaN.
        if len(set(map(repr, own))) > 1 or (len(rows) > 1 and not own):
            self.fault = self.fault or (
                f"{self._path} has {len(rows)} rows for sub-{subject}, and does not say which is "
                f"that of {f'ses-{session}' if session else 'its recording'}. Give each row its "
                "session in a column session_id, or keep one row."
            )
        return own[0] if own else {}


def _session_key(session: str) -> str:
    return re.sub(r"^(ses-)?(0+(?=\d))?", "", session.casefold())
