"""Labels from paths: a pattern such as `{subject}/{mood}_{trial}.edf` in place of a manifest."""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path, PurePosixPath

from jaxeeg.data.formats.sources import natural_order, walk
from jaxeeg.data.formats.tables import Table
from jaxeeg.errors import InputError, MissingFileError

_TOKEN = re.compile(r"(\{[^{}/]*\}|\*\*/|\*)")
_FIELD = re.compile(r"\{\s*([^\W\d]\w*)?\s*(:d)?\}")


@dataclasses.dataclass(frozen=True)
class _Matches(Table):
    """A table whose rows are files; `path` is the pattern's place, as if it were a manifest."""

    def where(self, index: int) -> str:
        return str(self.path.parent / self.cells["file"][index])


def split_pattern(source: Path) -> tuple[Path, str]:
    """Parts a source into its folder and the pattern in it; "" when it holds none."""
    if source.exists() or not _FIELD.search(str(source)):
        return source, ""
    first = next(i for i, part in enumerate(source.parts) if _TOKEN.search(part))
    return Path(*source.parts[:first]), "/".join(source.parts[first:])


def match_files(folder: Path, pattern: str) -> tuple[Table, list[str]]:
    """Returns a manifest's table for the files that match, and a notice of those that do not."""
    pattern = pattern.replace("\\", "/").removeprefix("./")
    shortest, longest = (_compile(pattern, lazy=lazy) for lazy in ("?", ""))
    if not folder.is_dir():
        raise MissingFileError(
            f"{folder} is not a folder. A pattern needs the folder of the files."
        )
    names = sorted(
        (path.relative_to(folder).as_posix() for path in walk(folder)), key=natural_order
    )
    rows, others = [], []
    for name in names:
        if not (match := shortest.fullmatch(name)):
            others.append(name)
        elif (other := longest.fullmatch(name)) and other.groupdict() != match.groupdict():
            raise InputError(
                f"The pattern {pattern} reads {name} in two ways: {match.groupdict()} and "
                f"{other.groupdict()}. Mark the fields that are digits, as in {{trial:d}}, or "
                "write a manifest."
            )
        else:
            rows.append({"file": name, **match.groupdict()})
    suffix = PurePosixPath(pattern).suffix.lower()
    alike = [name for name in others if name.lower().endswith(suffix)]
    if not rows:
        raise MissingFileError(
            f"No file in {folder} matches the pattern {pattern}. Its files have paths such as "
            f"{', '.join((alike or others)[:3]) or '(none)'}."
        )
    # happy_1 and sad_1 are two trials, and then the whole name tells them apart.
    if len({(r["subject"], r.get("visit"), r.get("trial")) for r in rows}) < len(rows):
        for row in rows:
            stem = row["file"].removesuffix(PurePosixPath(row["file"]).suffix)
            row["trial"] = "-".join(part for part in stem.split("/") if part != row["subject"])
    cells = {column: [row[column] for row in rows] for column in rows[0]}
    notice = f"{len(alike)} file(s) do not match the pattern {pattern}: {', '.join(alike[:3])}"
    notices = [notice + (", ..." if len(alike) > 3 else ".")] if alike else []
    return _Matches(folder / "pattern", cells, tuple(range(1, len(rows) + 1))), notices


def _compile(pattern: str, *, lazy: str) -> re.Pattern[str]:
    parts, seen = [], {"file"}
    for position, token in enumerate(_TOKEN.split(pattern)):
        if position % 2 == 0:
            parts.append(re.escape(token))
        elif token.startswith("*"):
            parts.append(f"[^/]*{lazy}" if token == "*" else f"(?:[^/]+/)*{lazy}")
        elif not (field := _FIELD.fullmatch(token)) or (name := (field[1] or "").lower()) == "file":
            raise InputError(
                f"The pattern {pattern} cannot hold {token}. Write a field as {{name}}, or as "
                "{name:d} for digits."
            )
        else:
            text = r"\d+" if field[2] else f"[^/]+{lazy}"
            parts.append(
                f"(?P={name})" if name in seen else f"(?P<{name}>{text})" if name else text
            )
            seen |= {name} - {""}
    if "subject" not in seen:
        raise InputError(
            f"The pattern {pattern} has no field {{subject}}. Put it where the path names the "
            "person, as in {subject}/{mood}_{trial}.edf."
        )
    return re.compile("".join(parts), re.IGNORECASE)
