"""The few operations that every object store has, by URL, tried again when a request is lost."""

from __future__ import annotations

import contextlib
import functools
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from jaxeeg._extras import import_extra
from jaxeeg._files import atomic_path, digest
from jaxeeg.errors import InputError

# Each scheme with the package that serves it, and the extra that installs that.
SCHEMES = {"s3": ("s3fs", "s3"), "gs": ("gcsfs", "gcs"), "file": ("fsspec", "")}
_PAUSES = (0.2, 1.0, 3.0)
_IDENTITY = ("ETag", "generation", "mtime", "ino")
_T = TypeVar("_T")


class Entry(NamedTuple):
    """An object's size in bytes, and a `version` that changes whenever it is written."""

    size: int
    version: str


def listing(url: str) -> dict[str, Entry]:
    """Returns the objects under `url` by relative name; `url` itself, if it is one, as ""."""
    files = _files(url)
    root = files._strip_protocol(url)
    try:
        found = _tried("list", url, lambda: files.find(url, detail=True))
    except FileNotFoundError:
        return {}
    return {
        name[len(root) + 1 :]: Entry(info["size"], digest([str(info.get(k)) for k in _IDENTITY]))
        for name, info in found.items()
        if (name == root or name.startswith(f"{root}/")) and not name.endswith("/")
    }


def download(url: str, path: Path, size: int) -> None:
    """Copies an object, which was listed with `size` bytes, to `path`, whole or not at all."""

    def attempt() -> None:
        with atomic_path(path) as partial:
            _files(url).get_file(url, str(partial))
            if (got := partial.stat().st_size) != size and got != _files(url).size(url):
                raise ConnectionError("the download was cut short")

    _tried("read", url, attempt)


def upload(path: Path, url: str) -> None:
    """Copies a file to `url`, where it appears whole or not at all."""
    if url.startswith("file:"):
        with atomic_path(on_disk(url)) as partial:
            shutil.copyfile(path, partial)
    else:
        _written(url, lambda: _files(url).put_file(str(path), url))


def read(url: str) -> bytes:
    """Returns a small object, or b"" if it is gone."""
    try:
        return _tried("read", url, lambda: _files(url).cat_file(url))
    except FileNotFoundError:
        return b""


def write(url: str, content: bytes, *, exclusive: bool = False) -> None:
    """Writes a small object. With `exclusive`, raises `FileExistsError` if it is there."""

    def attempt() -> None:
        if url.startswith("file:"):  # fsspec would look first and write afterwards
            on_disk(url).parent.mkdir(parents=True, exist_ok=True)
            with on_disk(url).open("xb" if exclusive else "wb") as stream:
                stream.write(content)
        else:
            _files(url).pipe_file(url, content, mode="create" if exclusive else "overwrite")

    _written(url, attempt)


def remove(url: str) -> None:
    """Deletes an object, if it is there."""
    with contextlib.suppress(FileNotFoundError):
        _tried("delete", url, lambda: _files(url).rm_file(url))
    if url.startswith("file:"):
        with contextlib.suppress(OSError):  # as in a bucket, a folder goes with its last file
            for folder in on_disk(url).parents:
                folder.rmdir()


def on_disk(url: str) -> Path:
    """Returns the path that a file:// URL names."""
    return Path(_files(url)._strip_protocol(url))


def _files(url: str) -> Any:
    return _file_system(url.partition(":")[0])


@functools.cache
def _file_system(scheme: str) -> Any:
    import_extra(*SCHEMES[scheme])
    import fsspec

    # Other workers write too, so no listing may be remembered.
    return fsspec.filesystem(scheme, use_listings_cache=False, skip_instance_cache=True)


def _written(url: str, request: Callable[[], None]) -> None:
    try:
        _tried("write", url, request)
    except FileNotFoundError as error:
        raise InputError(f"Cannot write {url}: {error}. Create the bucket first.") from error


def _tried(verb: str, url: str, request: Callable[[], _T]) -> _T:
    pauses = list(_PAUSES)
    while True:
        try:
            return request()
        except (FileNotFoundError, FileExistsError, InputError):
            raise
        except Exception as error:  # Each client library has exceptions of its own.
            if isinstance(error, PermissionError) or not pauses:
                raise InputError(
                    f"Cannot {verb} {url}: {str(error).rstrip('.') or type(error).__name__}. What "
                    "was saved before is intact. Check the address, the network, the credentials "
                    "and the room on this disk, then run the same command again."
                ) from error
        time.sleep(pauses.pop(0))
