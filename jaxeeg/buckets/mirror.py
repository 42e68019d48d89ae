"""A URL as a folder on this machine, and the copying between the two.

Everything else works on `Path`s. `pull` and `push` do nothing to those that stand for no URL.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jaxeeg._files import digest, file_lock, is_url, scratch_folder, write_text
from jaxeeg.buckets import store
from jaxeeg.errors import InputError

Place = str | os.PathLike[str]

# A store cannot rename a folder into place. These files say that their folder is whole, so they
# go up last and are deleted first, in this order and its reverse.
_MARKERS = ("manifest.json", "trials.json", "fold.json", "config.json", "results.json")
_INDEX = ".index"
_REQUESTS_AT_ONCE = 8
_roots: dict[bool, Path] = {}

fences: dict[object, Callable[[], None]] = {}
"""Each raises unless a claim that this process took is still its own. `push` asks them all."""


def local_path(place: Place, *, lasting: bool = False) -> Path:
    """Returns a path as it is, and for a URL the place of its copy. Nothing is copied yet.

    Args:
        place: A path or a URL.
        lasting: Whether the copy outlives this process, as is right for what seldom changes.
    """
    if not is_url(place):
        return Path(place).expanduser()
    scheme, _, rest = os.fspath(place).partition(":")
    scheme, parts = scheme.lower(), [part for part in rest.split("/") if part]
    if scheme not in store.SCHEMES:
        raise InputError(
            f"{place} has the unknown scheme {scheme}. Give a folder, or a URL that begins with "
            f"{', '.join(f'{name}://' for name in store.SCHEMES)}."
        )
    if not parts or ".." in parts:
        raise InputError(f"{place} names no folder. Write {scheme}://BUCKET/FOLDER, without '..'.")
    return _root(lasting).joinpath(scheme, *parts)


def url_of(path: Path) -> str | None:
    """Returns the URL that `path` is the copy of, if it is one."""
    for root in _roots.values():
        if path.is_relative_to(root) and len(parts := path.relative_to(root).parts) > 1:
            return f"{parts[0]}://{'/' * (parts[0] == 'file')}{'/'.join(parts[1:])}"
    return None


def original_path(place: Place) -> Path:
    """As `local_path`, but for a file:// URL the folder that it names, not that folder's copy."""
    url = url_of(path := local_path(place))
    return store.on_disk(url) if url and url.startswith("file:") else path


def shown(text: object) -> str:
    """Returns a path or a message with the URLs that its copies stand for."""
    text = str(text)
    for root in _roots.values():
        for scheme in store.SCHEMES:
            text = text.replace(
                f"{root / scheme}{os.sep}", f"{scheme}://{'/' * (scheme == 'file')}"
            )
    return text


def home() -> Path:
    """Returns this machine's own folder for caches: $JAXEEG_DATA_DIR, unless that is a URL."""
    chosen = os.environ.get("JAXEEG_DATA_DIR")
    return Path(chosen if chosen and not is_url(chosen) else "~/.cache/jaxeeg").expanduser()


def pull(path: Path, wanted: Callable[[str], bool] = lambda name: True) -> Path:
    """Brings the copy of a file or folder up to date, and returns it.

    Args:
        path: The copy.
        wanted: Whether to fetch a file, by its name relative to `path`.
    """
    if (url := url_of(path)) is None:
        return path
    with _turn(path):
        listed = {k: v for k, v in store.listing(url).items() if _is_content(k)}

        def fetch(name: str) -> None:
            with contextlib.suppress(FileNotFoundError):  # deleted since it was listed
                store.download(_joined(url, name), path / name, listed[name].size)
                _note(path / name, _stamp(path / name), listed[name].version)

        # What was changed here stays, unless it has changed there too.
        stale = (n for n, e in listed.items() if wanted(n) and _noted(path / n)[1] != e.version)
        _markers_last(fetch, stale)
        for name in _content(path):
            if name not in listed and not _is_changed(path / name):
                (path / name).unlink()
    return path


def push(path: Path, *, prune: bool = False) -> None:
    """Uploads what has been written in a file or folder.

    Args:
        path: The copy.
        prune: Also delete what the copy lacks. That needs a claim on it, and a whole `pull`.
    """
    if (url := url_of(path)) is None:
        return
    with _turn(path):
        names = _content(path)
        stamps = {name: _stamp(path / name) for name in names if _is_changed(path / name)}
        if not (stamps or prune):
            return
        for fence in list(fences.values()):
            fence()
        _markers_last(lambda name: store.upload(path / name, _joined(url, name)), stamps)
        listed = store.listing(url)
        for name in stamps.keys() & listed.keys():
            _note(path / name, stamps[name], listed[name].version)
        gone = [name for name in listed if prune and _is_content(name) and name not in names]
        _markers_last(lambda name: store.remove(_joined(url, name)), gone, reverse=True)


def _root(lasting: bool) -> Path:
    if lasting:
        _roots[True] = home().absolute() / "buckets"
    elif False not in _roots:
        _roots[False] = scratch_folder()
    return _roots[lasting]


def _index(path: Path) -> Path:
    return next(root for root in _roots.values() if path.is_relative_to(root)) / _INDEX


def _turn(path: Path) -> contextlib.AbstractContextManager[object]:
    """Threads, and the processes that share a lasting copy, take turns."""
    return file_lock(_index(path) / "lock")


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ino}"


def _note(file: Path, stamp: str, version: str) -> None:
    write_text(_index(file) / digest(file), f"{stamp} {version}")


def _noted(file: Path) -> list[str]:
    """Returns a file's stamp and its object's version at their last copying, or two ""."""
    note = _index(file) / digest(file)
    return note.read_text().split() if file.is_file() and note.exists() else ["", ""]


def _is_changed(file: Path) -> bool:
    return _noted(file)[0] != _stamp(file)


def _content(path: Path) -> set[str]:
    if path.is_file():
        return {""}
    names = (file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
    return set(filter(_is_content, names))


def _is_content(name: str) -> bool:
    """Leaves out locks and half-written files, and names that would lead out of the copy."""
    parts = name.replace("\\", "/").split("/") if name else []
    return all(part and not part.startswith(".") and not part.endswith(".lock") for part in parts)


def _joined(url: str, name: str) -> str:
    return f"{url}/{name}" if name else url


def _markers_last(
    action: Callable[[str], None], names: Iterable[str], *, reverse: bool = False
) -> None:
    rounds: dict[str, list[str]] = {name: [] for name in ("", *_MARKERS)}
    for name in sorted(names):
        rounds.get(name.rpartition("/")[2], rounds[""]).append(name)
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        for together in list(rounds.values())[:: -1 if reverse else 1]:
            list(pool.map(action, together))
