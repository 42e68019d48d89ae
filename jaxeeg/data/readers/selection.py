"""Deciding which of a file's channels are EEG."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Sequence

from jaxeeg.data.formats.delimited import is_number
from jaxeeg.data.recordings.channels import bare_name, canonical_name
from jaxeeg.errors import InputError

_EOG = re.compile(r"eog|^(eeg )?(loc|roc|[vh]eo[lrud]?|[lis]o[12]?)\b", re.IGNORECASE)
# Columns of these names give every row a class, so 0 is one too.
LABEL = re.compile(
    r"(\w+[ _])?(labels?|class(es)?|targets?|conditions?|category|emotions?|mood)([ _]?id)?"
    r"|y|state",
    re.IGNORECASE,
)
_MARKER = re.compile(
    r"(?!.*(index|marker ?type|date|duration|time))(.*((?<![a-z])marks?(?![a-z])|marker|trig|trg).*"
    r"|(eeg\.)?(events?|stim(ul(us|i|ation))?)([ _]?(id|code|type|channel|\d+))?"
    r"|sti ?\d+|status|elements|annotations?)",
    re.IGNORECASE,
)
_BAND_POWER = re.compile(r"^pow\.|delta|theta|alpha|beta|gamma", re.IGNORECASE)
_OTHER = re.compile(
    r"e[ck]g|emg|gsr|eda\b|ppg|resp|temp(?!oral)|plet|s[ap]o2|pulse|heart|photic|acc|gyr|aux|batt|"
    r"count|index|time|sampl|mark|interpol|ergo?\b|erg\d|exg ?\d|misc|analog|digital|^[ce]q[._]|"
    r"_cq$|^(hsi|mot|pm)[._]|^(other|not used|epoch|event .*|unnamed.*)$|headband|attention|"
    rf"meditation|quality|\b(dc|bip|x)\d|{_BAND_POWER.pattern}",
    re.IGNORECASE,
)
# Names that no montage lists: "P" or "T1" in the manner of 10-20, "L3" or "2LA" on other caps.
_NEAR_10_20 = re.compile(r"(fp|af|f[ct]?|cp?|tp?|po?|o)(\d{1,2}|z)?['h]?", re.IGNORECASE)
_CAP_LABEL = re.compile(r"[a-z]{1,3}\d{1,3}[a-z]?|\d{1,2}[a-z]{1,2}", re.IGNORECASE)
_SAYS_EEG = re.compile(r"eeg|^raw([ _]?(value|data|signal))?$", re.IGNORECASE)
_MIN_CAP_LABELS = 4
_NUMBERED = re.compile(
    r"(eeg|e|((eeg|exg)[ _.-]?)?(ch|chan|channel)|electrode|column|row)?"
    r"[ _.#-]*\d+( ?[(\[].*[)\]])?",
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
        labels: Every channel's label in the file.
        unknown: The channels that are left out only because their names mean nothing.
        reordered: Whether the user's names put the file's own in another order.
    """

    eeg: dict[int, str]
    eog: dict[int, str]
    markers: tuple[int, ...]
    dropped: dict[str, str]
    warnings: tuple[str, ...]
    labels: tuple[str, ...] = ()
    unknown: tuple[int, ...] = ()
    reordered: bool = False

    @property
    def signals(self) -> list[int]:
        """The EEG and then the EOG channels."""
        return [*self.eeg, *self.eog]


def looks_like_channel(name: str) -> bool:
    """Whether `name` is a label that recordings use, which tells a header from a title."""
    if is_number(name):
        return False
    return bool(canonical_name(name) or _kind(Column(name)) or _NUMBERED.fullmatch(name))


def is_marker_name(name: str) -> bool:
    """Whether a column of this name marks moments, so that 0 in it means "nothing"."""
    return bool(_MARKER.fullmatch(name)) and not LABEL.fullmatch(name)


def select_channels(
    source: object,
    columns: Sequence[Column],
    ch_names: Sequence[str] = (),
    *,
    signals: bool = False,
) -> Selection:
    """Sorts a file's channels into EEG, EOG, markers and the rest.

    Args:
        source: Names the recording in messages.
        columns: All its channels.
        ch_names: The user's names: one for each EEG channel found, or one for each channel of
            the file, or "old=new" for some. The name "-" drops a channel.
        signals: Whether the format holds signals only, so that all of them count as EEG when no
            name is recognised.
    """
    kinds = [_kind(column) for column in columns]
    own = [column.name or f"column {i + 1}" for i, column in enumerate(columns)]
    repeats = [i for i, label in enumerate(own) if label in own[:i] and kinds[i] in ("", "eeg")]
    kinds = ["a second channel of this name" if i in repeats else k for i, k in enumerate(kinds)]
    candidates = {i: column for i, column in enumerate(columns) if kinds[i] in ("", "eeg")}
    eeg = _find_eeg(candidates) or {i: own[i] for i in candidates if signals}
    labels = list(own)
    given = _given_names(source, labels, eeg, ch_names)
    swapped = [i for i, name in given.items() if _is_swapped(eeg, i, name)]
    for i, name in given.items():
        labels[i] = labels[i] if name in ("", "-") else name
        kinds[i] = "left out by ch_names" if name in ("", "-") else _kind(Column(name, "eeg"))
        eeg[i] = canonical_name(name) or name
    eeg = {i: eeg[i] for i in sorted(eeg) if kinds[i] in ("", "eeg")}
    _check_names(source, labels, eeg)
    unknown = [i for i in candidates if i not in {*eeg, *given} and _is_unknown(columns[i].name)]
    reasons = dict.fromkeys(("", "eeg"), "not a scalp electrode") | {"eog": "EOG"}
    warnings = [*_naming_warnings([name for i, name in eeg.items() if i not in given])]
    if twins := [own[i] for i in repeats if own[i] in (own[k] for k in eeg) and i not in eeg]:
        warnings.append(f"It has several channels named {', '.join(twins)}; the first is read.")
    if swapped:
        changes = ", ".join(f"{own[i]} is now {labels[i]}" for i in swapped[:4])
        warnings.append(f"ch_names overrules the order of its own names: {changes}.")
    return Selection(
        eeg=eeg,
        eog={i: labels[i] for i, kind in enumerate(kinds) if kind == "eog"},
        markers=tuple(i for i, kind in enumerate(kinds) if kind == "marker"),
        dropped={labels[i]: reasons.get(k, k) for i, k in enumerate(kinds) if i not in eeg},
        warnings=tuple(warnings),
        labels=tuple(own),
        unknown=tuple(unknown),
        reordered=bool(swapped) and "=" not in ch_names[0],
    )


def _kind(column: Column) -> str:
    if column.kind not in ("", "eeg") or canonical_name(column.name):
        return column.kind
    if _EOG.search(column.name):
        return "eog"
    if _MARKER.fullmatch(column.name) or LABEL.fullmatch(column.name):
        return "marker"
    return "not EEG" if _OTHER.search(column.name) else column.kind


def _is_swapped(eeg: dict[int, str], position: int, name: str) -> bool:
    electrode = canonical_name(name)
    return position in eeg and electrode != eeg[position] and electrode in eeg.values()


def _is_unknown(name: str) -> bool:
    return bool(name) and not all(map(canonical_name, name.split("-")))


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
    bare = {i: bare_name(name) for i, name in others.items() if i not in numbered}
    found = scalp | {i: names[i] for i, name in bare.items() if _NEAR_10_20.fullmatch(name)}
    cap = {i: names[i] for i, name in bare.items() if _CAP_LABEL.fullmatch(name)}
    if len(cap) >= _MIN_CAP_LABELS:
        found = cap | found
    # Beside named electrodes, a few numbered or bipolar channels are other sensors.
    derived = _derivations(others)
    for group in (derived, numbered):
        if len(group) > len(scalp):
            return found | group
    typed = {i: name for i, name in others.items() if candidates[i].kind == "eeg"}
    if scalp:
        return found | {i: name for i, name in typed.items() if i in bare and i not in derived}
    said = {i: name for i, name in others.items() if _SAYS_EEG.search(name)}
    return found | typed | said or {i: electrodes[i] for i in electrodes if candidates[i].kind}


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
    known = {i: name for i, name in eeg.items() if canonical_name(name)}
    listed = [name for name in map(canonical_name, names) if name]
    if known and sorted(listed) == sorted(known.values()):
        return dict(zip(sorted(known), listed, strict=True))
    if known and len(known) == len(eeg):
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
    if not eeg and (powers := list(filter(_BAND_POWER.search, labels))):
        raise InputError(
            f"{source} holds band power ({', '.join(powers[:3])}) and no raw EEG. Record or "
            "export it with the raw signal, which some makers tie to a licence."
        )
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
