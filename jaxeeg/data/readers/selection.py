"""Deciding which of a file's channels are EEG."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Sequence

from jaxeeg.data.recordings.channels import canonical_name
from jaxeeg.errors import InputError

_EOG = re.compile(r"eog|^(loc|roc)\b", re.IGNORECASE)
_MARKER = re.compile(
    r"(eeg\.)?(markers?[ _]?(\d*|channel|value ?int|hardware)|trig(ger)?s?|events?([ _]?id)?"
    r"|stim(ulus|ulation)?|sti ?\d+|status|elements|labels?|annotations?)",
    re.IGNORECASE,
)
_OTHER = re.compile(
    r"e[ck]g|emg|gsr|eda\b|ppg|resp|temp(?!oral)|plet|spo2|pulse|heart|photic|acc|gyr|aux|batt|count|"
    r"index|time|sample|mark|interpol|ergo?\b|erg\d|exg ?\d|misc|analog|digital|^[ce]q[._]",
    re.IGNORECASE,
)
_NUMBERED = re.compile(
    r"(eeg|e|((eeg|exg)[ _.-]?)?(ch|chan|channel)|electrode|column)?[ _.#-]*\d+( ?[(\[].*[)\]])?",
    re.IGNORECASE,
)
_BANK = re.compile(r"(\d-)?[A-Z]\d{1,2}")
_REFERENCES = {"A1", "A2", "M1", "M2"}


@dataclasses.dataclass(frozen=True)
class Column:
    """A channel as the file describes it.

    Attributes:
        name: Its label.
        kind: "eeg", "eog" or "marker" when the file says so, "" when it does not; anything else
            is the reason why it is not EEG.
    """

    name: str
    kind: str = ""


@dataclasses.dataclass(frozen=True)
class Selection:
    """The use of each channel; the integers are positions in the file.

    Attributes:
        eeg: The name of each EEG channel, canonical where it is an electrode's.
        eog: The name of each EOG channel.
        markers: The channels that hold markers.
        dropped: Why each channel that is not EEG is left out, by its label.
        warnings: What the user should know.
    """

    eeg: dict[int, str]
    eog: dict[int, str]
    markers: tuple[int, ...]
    dropped: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def signals(self) -> list[int]:
        """The EEG and then the EOG channels."""
        return [*self.eeg, *self.eog]


def looks_like_channel(name: str) -> bool:
    """Whether `name` is a label that recordings use, which tells a header from a title."""
    known = canonical_name(name) or _kind(Column(name))
    return bool(known or (_NUMBERED.fullmatch(name) and not name.isdigit()))


def select_channels(
    source: object, columns: Sequence[Column], ch_names: Sequence[str] = ()
) -> Selection:
    """Sorts a file's channels into EEG, EOG, markers and the rest.

    Args:
        source: Names the recording in messages.
        columns: All its channels.
        ch_names: The user's names: one for each EEG channel found, or one for each channel of
            the file, or "old=new" for some. The name "-" drops a channel.
    """
    kinds = [_kind(column) for column in columns]
    candidates = {i: column for i, column in enumerate(columns) if kinds[i] in ("", "eeg")}
    eeg = _find_eeg(candidates)
    labels = [column.name or f"column {i + 1}" for i, column in enumerate(columns)]
    given = _given_names(source, labels, eeg, ch_names)
    for i, name in given.items():
        labels[i] = labels[i] if name in ("", "-") else name
        kinds[i] = "left out by ch_names" if name in ("", "-") else _kind(Column(name, "eeg"))
        eeg[i] = canonical_name(name) or name
    eeg = {i: eeg[i] for i in sorted(eeg) if kinds[i] in ("", "eeg")}
    _check_names(source, labels, eeg)
    reasons = dict.fromkeys(("", "eeg"), "not a scalp electrode") | {"eog": "EOG"}
    return Selection(
        eeg=eeg,
        eog={i: labels[i] for i, kind in enumerate(kinds) if kind == "eog"},
        markers=tuple(i for i, kind in enumerate(kinds) if kind == "marker"),
        dropped={labels[i]: reasons.get(k, k) for i, k in enumerate(kinds) if i not in eeg},
        warnings=_naming_warnings([name for i, name in eeg.items() if i not in given]),
    )


def _kind(column: Column) -> str:
    if column.kind not in ("", "eeg") or canonical_name(column.name):
        return column.kind
    if _EOG.search(column.name):
        return "eog"
    if _MARKER.fullmatch(column.name):
        return "marker"
    return "not EEG" if _OTHER.search(column.name) else column.kind


def _is_lettered(names: Sequence[str]) -> bool:
    """Whether labels count through banks (A1, A2, A3, ... B1), as on BioSemi's large caps."""
    return {"A3", "A4"} <= {name.removeprefix("1-") for name in names}


def _find_eeg(candidates: dict[int, Column]) -> dict[int, str]:
    names = {i: column.name for i, column in candidates.items()}
    if _is_lettered(list(names.values())):
        return {i: name for i, name in names.items() if _BANK.fullmatch(name)}
    electrodes = {i: known for i, name in names.items() if (known := canonical_name(name))}
    scalp = {i: name for i, name in electrodes.items() if name not in _REFERENCES}
    others = {i: name for i, name in names.items() if i not in electrodes}
    numbered = {i: name for i, name in others.items() if _NUMBERED.fullmatch(name)}
    # Beside named electrodes, a few numbered or bipolar channels are other sensors.
    for group in (_derivations(others), numbered):
        if len(group) > len(scalp):
            return scalp | group
    return scalp or {i: name for i, name in names.items() if candidates[i].kind == "eeg"}


def _derivations(names: dict[int, str]) -> dict[int, str]:
    """Names channels such as "Fp1-F7"; a second electrode that all share is the reference."""
    pairs = {i: [canonical_name(part) for part in name.split("-")] for i, name in names.items()}
    pairs = {i: pair for i, pair in pairs.items() if len(pair) == 2 and all(pair)}
    shared = len(pairs) > 1 and len({second for _, second in pairs.values()}) == 1
    derived = {i: f"{a}" if shared else f"{a}-{b}" for i, (a, b) in pairs.items()}
    return {i: name for i, name in derived.items() if name not in _REFERENCES}


def _given_names(
    source: object, labels: Sequence[str], eeg: dict[int, str], ch_names: Sequence[str]
) -> dict[int, str]:
    names = [name.strip() for name in ch_names]
    if all("=" in name for name in names):
        index = {label.casefold(): i for i, label in enumerate(labels)}
        pairs = [[part.strip() for part in name.split("=", 1)] for name in names]
        if unknown := [old for old, _ in pairs if old.casefold() not in index]:
            raise InputError(
                f"ch_names renames {', '.join(unknown)}, which {source} does not have. "
                f"Its channels are: {', '.join(labels)}."
            )
        return {index[old.casefold()]: new for old, new in pairs}
    if eeg and all(map(canonical_name, eeg.values())):
        # Renaming by position would silently swap the channels of a file in another order.
        if {canonical_name(name) for name in names} - {None} == set(eeg.values()):
            return {}
        raise InputError(
            f"{source} already names its electrodes ({', '.join(eeg.values())}), and ch_names "
            "lists others. Leave ch_names out, or rename single channels as old=new."
        )
    if len(names) not in (len(eeg), len(labels)):
        raise InputError(
            f"ch_names has {len(names)} names, but {source} has {len(eeg)} EEG channels among "
            f"{len(labels)} in all. Give one name for each of either, and '-' for those to drop."
        )
    return dict(
        zip(sorted(eeg) if len(names) == len(eeg) else range(len(labels)), names, strict=True)
    )


def _check_names(source: object, labels: Sequence[str], eeg: dict[int, str]) -> None:
    if not eeg:
        raise InputError(
            f"No channel of {source} is recognisably EEG: {', '.join(labels)[:300]}. Name its "
            "EEG channels with ch_names, as old=new."
        )
    name, count = collections.Counter(eeg.values()).most_common(1)[0]
    if count > 1:
        twins = ", ".join(labels[i] for i in eeg if eeg[i] == name)
        raise InputError(
            f"{source} has {count} channels for {name} ({twins}). Rename one with ch_names as "
            "old=new, or drop it as old=-."
        )


def _naming_warnings(names: Sequence[str]) -> tuple[str, ...]:
    if _is_lettered(names):
        return (
            "The channels are lettered banks (A1, A2, ... B1), so a label such as C3 is not the "
            "10-20 electrode of that name. Name them with ch_names before using scalp positions.",
        )
    if unnamed := [name for name in names if not canonical_name(name)]:
        return (
            f"{len(unnamed)} channels, such as {unnamed[0]!r}, are taken for EEG but have no "
            "electrode name. Name them with ch_names to use regions, maps or other headsets.",
        )
    return ()
