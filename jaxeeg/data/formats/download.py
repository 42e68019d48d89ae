"""Downloads that arrive whole and checked, or not at all."""

from __future__ import annotations

import hashlib
import http.client
import urllib.error
import urllib.request
from pathlib import Path

from jaxeeg._files import atomic_path, remove_partials
from jaxeeg.errors import InputError, MissingFileError

MAX_DOWNLOAD_BYTES = 2**30
_TIMEOUT_SECONDS = 60
_REMEDY = "Run again to continue, or download the data yourself and give the folder as the source."


def download(url: str, path: Path, sha256: str = "") -> None:
    """Saves `url` as `path`, if its length, and its hash when given, are right.

    The caller holds a lock on the folder.

    Raises:
        MissingFileError: The server has no such file.
        InputError: Any other failure.
    """
    if not url.startswith(("https://", "http://")):
        raise InputError(f"Cannot download {url}: the address must start with https:// or http://.")
    remove_partials(path)
    try:
        with atomic_path(path) as partial:
            found = _save(url, partial)
            if sha256 and found != sha256.lower():
                raise ValueError("its SHA-256 is not the published one")
    except (OSError, ValueError, http.client.HTTPException) as error:
        missing = isinstance(error, urllib.error.HTTPError) and error.code == 404
        kind = MissingFileError if missing else InputError
        raise kind(f"Cannot download {url}: {error}. {_REMEDY}") from error


def _save(url: str, path: Path) -> str:
    hasher = hashlib.sha256()
    with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as reply, path.open("wb") as copy:
        claimed = int(reply.headers.get("Content-Length", 0))
        while max(claimed, copy.tell()) <= MAX_DOWNLOAD_BYTES:
            if not (block := reply.read(2**20)):
                break
            hasher.update(block)
            copy.write(block)
        else:
            raise ValueError(f"it is larger than the limit of {MAX_DOWNLOAD_BYTES >> 20} MiB")
        if copy.tell() < claimed:
            raise ValueError(f"the connection closed after {copy.tell()} of {claimed} bytes")
    return hasher.hexdigest()
