"""Finds a data set's files in a folder, a parent of it, or zip archives."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import itertools
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from jaxeeg.buckets.mirror import Place, local_path, pull
from jaxeeg.errors import InputError, MissingFileError

MAX_ENTRIES = 1_000_000
MAX_MEMBER_BYTES = 16 * 2**30
MAX_UNPACKED_BYTES = 256 * 2**30
_MAX_DEPTH = 6
# RuntimeError is how zipfile reports a password or an unknown compression method.
_READ_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    ValueError,
)


@dataclasses.dataclass(frozen=True, order=True)
class SourceFile:
    """A file on disk, or the `member` of the zip archive at `path`."""

    path: Path
    member: str = ""

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def location(self) -> PurePosixPath:
        """Where the file would be if its archive were a folder."""
        return PurePosixPath(self.path.as_posix(), self.member.replace("\\", "/").lstrip("/"))

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Opens the file to read bytes; a failure to read it becomes an `InputError`."""
        try:
            if self.member:
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as stream:
                    yield stream
            else:
                with self.path.open("rb") as stream:
                    yield stream
        except InputError:
            raise
        except FileNotFoundError:
            raise MissingFileError(f"{self} does not exist. Check the path.") from None
        except _READ_ERRORS as error:
            raise unreadable(self, error) from error

    @contextlib.contextmanager
    def local(self) -> Iterator[Path]:
        """Yields a path to the content. A member of an archive is unpacked for that long."""
        if not self.member:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="jaxeeg-") as folder:
            # Only the last part of the name is used, so a member cannot land anywhere else.
            path = Path(folder, self.location.name)
            with self.open() as stream, path.open("wb") as copy:
                shutil.copyfileobj(stream, copy, 2**20)
            try:
                yield path
            except InputError as error:
                raise InputError(str(error).replace(str(path), str(self))) from error


def unreadable(file: object, cause: object) -> InputError:
    """Returns the error for a file that is cut short, damaged or not what its name says."""
    return InputError(
        f"Cannot read {file}: it is truncated, damaged or of another format ({cause}). "
        "Copy or download it again."
    )


def fetch_source(source: Place) -> Path:
    """Returns a source's path; for a URL, that of a copy which has been brought up to date."""
    path = local_path(source, lasting=True)
    # Of a path that ends in a pattern, the folder before that is fetched.
    fixed = itertools.takewhile(lambda part: not set(part) & set("{*"), path.parts)
    pull(Path(*fixed))
    return path


def find_files(
    source: Path, pattern: str, *, hidden: str = ""
) -> list[tuple[re.Match[str], SourceFile]]:
    """Lists the files whose whole name matches `pattern`, in any case, each with its match.

    `source` is a file, a zip archive or a folder, which is searched with its subfolders and the
    zip archives in them. A file that lies unpacked hides packed files of the same name.
    Names that start with a dot are passed over, except that of the folder `hidden`.
    """
    if not source.exists():
        raise MissingFileError(f"{source} does not exist. Check the path of the data set.")
    wanted = re.compile(pattern, re.IGNORECASE)
    paths = sorted(walk(source, hidden)) if source.is_dir() else [source]
    files = [SourceFile(path) for path in paths if wanted.fullmatch(path.name)]
    unpacked = {file.path.name.lower() for file in files}
    damaged = []
    for archive in (path for path in paths if path.suffix.lower() == ".zip"):
        try:
            members = _members(archive, wanted)
        except zipfile.BadZipFile as error:
            damaged.append(unreadable(archive, error))
        else:
            files += [file for file in members if file.location.name.lower() not in unpacked]
    # Beside unpacked files, a broken archive is a leftover. Otherwise data may be missing.
    if damaged and not unpacked:
        raise damaged[0]
    return [(match, file) for file in files if (match := wanted.fullmatch(file.location.name))]


def by_name(named: Iterable[tuple[str, SourceFile]]) -> dict[str, SourceFile]:
    """Returns the files under their names, in natural order, refusing two of one name."""
    files: dict[str, SourceFile] = {}
    for name, file in named:
        if files.setdefault(name, file) != file:
            raise InputError(
                f"There are two copies of {name}: {files[name]} and {file}. "
                "Give the folder or archive of the one to use as the source."
            )
    return {name: files[name] for name in sorted(files, key=natural_order)}


def natural_order(name: str) -> list[str]:
    """A sort key that puts "2" before "10"."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def walk(root: Path, hidden: str = "") -> Iterator[Path]:
    """Yields the visible files below `root`, following links but no folder twice."""
    folders = collections.deque([(root, 0)])
    seen: set[Path] = set()
    count = 0
    while folders:
        folder, depth = folders.popleft()
        if folder.resolve() in seen or (depth and not os.access(folder, os.R_OK | os.X_OK)):
            continue
        seen.add(folder.resolve())
        for path in sorted(folder.iterdir()):
            count += 1
            if count > MAX_ENTRIES:
                raise InputError(
                    f"{root} holds more than {MAX_ENTRIES:,} files. "
                    "Give the data set's own folder as the source."
                )
            if path.name.startswith(".") and path.name != hidden:
                continue
            if not path.is_dir():
                yield path
            elif depth < _MAX_DEPTH:
                folders.append((path, depth + 1))


def _members(path: Path, wanted: re.Pattern[str]) -> list[SourceFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {SourceFile(path, i.filename): i.file_size for i in archive.infolist()}
    except _READ_ERRORS as error:
        raise zipfile.BadZipFile(error) from error
    sizes = {
        file: size
        for file, size in sizes.items()
        if wanted.fullmatch(file.location.name) and not file.location.name.startswith(".")
    }
    # zipfile stops at the size that a member declares, so the declared sizes bound the work.
    largest, total = max(sizes.values(), default=0), sum(sizes.values())
    if largest > MAX_MEMBER_BYTES or total > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} would unpack to {total / 2**30:,.0f} GiB; the limits are "
            f"{MAX_MEMBER_BYTES >> 30} GiB a file and {MAX_UNPACKED_BYTES >> 30} GiB in all. "
            "If the archive is sound, unpack it and give the folder as the source."
        )
    return sorted(sizes)
