"""Hashes of source files, remembered so that unchanged gigabytes are read only once."""

from __future__ import annotations

import contextlib
import hashlib
import time
from collections.abc import Mapping
from pathlib import Path

from jaxeeg._files import read_json, write_json
from jaxeeg._progress import progress
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.errors import InputError, MissingFileError

_VERSION = 1
# File times are coarse: a file this fresh could change again and keep the same stamp.
_SETTLED_NS = 2 * 10**9


def stamp(file: SourceFile) -> list[int]:
    """Returns size and times. Any write changes them, even one that puts the mtime back."""
    if not file.path.is_file():
        raise MissingFileError(f"{file.path} does not exist or is not a file. Check the path.")
    status = file.path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def content_hashes(files: Mapping[str, SourceFile], memory: Path) -> dict[str, str]:
    """Returns each file's SHA-256, reading only those whose stamp is not in the file `memory`."""
    try:
        known = read_json(memory, version=_VERSION)
    except InputError:
        known = {}
    hashes, learnt = {}, {}
    with progress("Checking the source files", len(files)) as advance:
        for name, file in files.items():
            current = stamp(file)
            entry = known.get(str(file), {})
            if entry.get("stamp") != current:
                settled = time.time_ns() - max(current[1:]) > _SETTLED_NS
                entry = {"stamp": current, "sha256": sha256(file)}
                if settled:
                    learnt[str(file)] = entry
            hashes[name] = entry["sha256"]
            advance(1)
    if learnt:
        with contextlib.suppress(OSError):  # a read-only data folder still serves what it holds
            write_json(memory, known | learnt, version=_VERSION)
    return hashes


def sha256(file: SourceFile) -> str:
    """Returns the SHA-256 of the file's content, in hex."""
    hasher = hashlib.sha256()
    with file.open() as stream:
        while block := stream.read(2**20):
            hasher.update(block)
    return hasher.hexdigest()
