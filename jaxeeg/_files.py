"""Files that are either whole or absent, and that say which format version they hold."""

from __future__ import annotations

import atexit
import contextlib
import errno
import hashlib
import json
import math
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from jaxeeg.errors import InputError, MissingFileError


def is_url(place: str | os.PathLike[str]) -> bool:
    """Returns whether `place` is a URL. An existing folder that is named like one is not."""
    text = os.fspath(place)
    # `Path` turns the two slashes into one. A single letter before the colon is a Windows drive.
    looks_so = re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", text)
    return bool(looks_so) and ("://" in text or not Path(text).exists())


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yields a hidden sibling of `path` to create, as a file or folder; success renames it."""
    if is_url(path) and not path.parent.exists():
        raise InputError(f"{path} is a URL, and this output needs a path on this machine.")
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name ends as the final one does, because writers choose their format by the suffix.
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield partial
        for file in partial.rglob("*") if partial.is_dir() else [partial]:
            if file.is_file():
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        _remove(partial)


@contextlib.contextmanager
def file_lock(path: Path, *, blocking: bool = True) -> Iterator[None]:
    """Holds a lock that the system frees if this process dies; if busy, raises `TimeoutError`."""
    import filelock  # It takes a tenth of a second, and predicting needs no lock.

    path.parent.mkdir(parents=True, exist_ok=True)
    # The fallback is a marker file, which a killed process would leave behind for ever.
    lock = filelock.FileLock(path, blocking=blocking, fallback_to_soft=False)
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        raise InputError(
            f"The file system of {path.parent} has no file locks. Give the folder as a URL, "
            "file:///..., whose claims expire by themselves; or mount it with flock."
        ) from error
    try:
        yield
    finally:
        lock.release()


def scratch_folder() -> Path:
    """Returns a new folder that goes when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="jaxeeg-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def free_bytes(path: Path) -> float:
    """Returns the room on the disk that holds, or would hold, `path`; infinity if it is unknown."""
    disk = shutil.disk_usage(next(filter(Path.exists, [path, *path.absolute().parents])))
    return disk.free if disk.total else math.inf  # Some network mounts report no size at all.


def remove_partials(path: Path) -> None:
    """Removes what killed writers of `path` left behind. Hold the lock on `path` to call it."""
    for partial in path.parent.glob(".partial-*"):
        if partial.name.endswith(f"-{path.name}"):
            _remove(partial)


def remove_leftovers(folder: Path) -> None:
    """Removes what any killed writer, safetensors included, left in a folder that is locked."""
    for partial in [*folder.glob(".partial-*"), *folder.glob(".tmp*")]:
        _remove(partial)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8 text atomically."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_safetensors(path: Path, arrays: Mapping[str, Any], metadata: dict[str, str]) -> None:
    """Writes NumPy arrays atomically, without a copy in memory."""
    contiguous = {name: np.array(array, order="C", copy=None) for name, array in arrays.items()}
    with atomic_path(path) as partial:
        partial.touch()
        mode = partial.stat().st_mode
        try:
            safetensors.numpy.save_file(contiguous, partial, metadata)
        except safetensors.SafetensorError as error:  # which is how it reports a full disk
            if code := re.search(r"os error (\d+)", str(error)):
                raise OSError(int(code[1]), os.strerror(int(code[1])), str(path)) from error
            raise
        partial.chmod(mode)  # `save_file` lets only the owner read it


def read_safetensors(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Reads a .safetensors file into arrays by name."""
    if not Path(path).is_file():
        raise MissingFileError(f"There is no weights file at {path}. Check the path.")
    try:
        return safetensors.numpy.load_file(path)
    except safetensors.SafetensorError as error:
        raise InputError(
            f"{path} is damaged or is not a safetensors file ({error}). Save or fetch it again."
        ) from error


def write_json(path: Path, content: Mapping[str, Any], *, version: int) -> None:
    """Writes strict JSON atomically, under a `format_version`. NaN and infinity become null."""
    document = plain({"format_version": version, **content})
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path, *, version: int) -> dict[str, Any]:
    """Reads what `write_json` wrote, refusing a format newer than `version`."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        newer = content["format_version"] > version
    except (FileNotFoundError, NotADirectoryError):
        raise MissingFileError(f"{path} does not exist. Check the path.") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or was not written by jaxeeg ({error}). Restore it from a copy."
        ) from error
    if newer:
        raise InputError(f"{path} was written by a newer jaxeeg. Upgrade jaxeeg to open it.")
    del content["format_version"]
    return dict(content)


def plain(value: Any) -> Any:
    """Returns `value` as the dicts, lists, strings and finite numbers that JSON can hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def digest(content: Any) -> str:
    """Returns 16 hex digits that identify JSON-like `content`, to key what is made from it."""
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()[:16]
