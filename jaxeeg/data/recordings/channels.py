"""Channel names: one spelling for each electrode, and selection by name, region or montage."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

from jaxeeg.data.recordings.montages import MONTAGES, REGIONS, electrode_positions
from jaxeeg.errors import InputError, did_you_mean

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_PREFIX = re.compile(r"^(eeg|raw)[\s._:-]*")
_UNIT = re.compile(r"[\s_]*([(\[][^()\[\]]*[)\]]|[\s_][uµμmn]?v)$")
_REFERENCE = re.compile(
    r"[\s_:/-]+(ref\d?|le|re|ar|av|avg|car|cms|gnd|lm|a1[+_-]?a2|m1[+_-]?m2|[am][12]|aa)$"
)


@functools.cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in electrode_positions()} | _OLD_NAMES


def canonical_name(name: str) -> str | None:
    """Returns the 10-05 spelling of an electrode, or None when `name` is no electrode.

    Case, a prefix, a reference, a unit, padding dots and the old 10-20 names make no difference:
    "EEG FP1-REF" is "Fp1", "Fc5." is "FC5" and "T3" is "T7".
    """
    return _spellings().get(bare_name(name))


def bare_name(name: str) -> str:
    """Returns a label in lower case, without its prefix, reference, unit and padding."""
    bare = _UNIT.sub("", " ".join(name.lower().split()).strip(".'\" "))
    return _REFERENCE.sub("", _PREFIX.sub("", bare)).strip(". ")


def pick_channels(available: Sequence[str], wanted: Sequence[str] | str) -> list[int]:
    """Returns the indices in `available` of the wanted channels, in the order asked for.

    Args:
        available: The channels of a recording or data set.
        wanted: Channel, region ("frontal") or montage ("insight") names, as a sequence or one
            comma-separated string. Empty means all. A region gives those of its channels that
            exist; a montage needs all of its own.
    """
    if isinstance(wanted, str):
        wanted = [name for name in wanted.split(",") if name.strip()]
    if not wanted:
        return list(range(len(available)))
    index = {_key(name): position for position, name in enumerate(available)}
    exact = {name: position for position, name in enumerate(available)}
    names = [name for item in wanted for name in _expand(item, index)]
    if missing := list(dict.fromkeys(name for name in names if _key(name) not in index)):
        hint = did_you_mean(missing[0], [*REGIONS, *MONTAGES])
        raise InputError(
            f"There is no channel {', '.join(missing)}.{hint} The channels are "
            f"{', '.join(available)}. Choose among them, or name a region ({', '.join(REGIONS)})."
        )
    return list(dict.fromkeys(exact.get(name, index[_key(name)]) for name in names))


def _key(name: str) -> str:
    return (canonical_name(name) or name).strip().casefold()


def _expand(item: str, index: dict[str, int]) -> Sequence[str]:
    group = re.sub(r"[\s-]+", "_", item.strip().lower())
    if _key(item) in index:
        return [item]
    if group in REGIONS:
        return [name for name in REGIONS[group] if _key(name) in index] or REGIONS[group]
    return MONTAGES.get(group, [item.strip()])
