"""A folder of Orbax checkpoints that survives kills, damage and full disks."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import errno
import json
import logging
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from concurrent import futures
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxeeg._files import digest, free_bytes, read_json, write_json
from jaxeeg.buckets.mirror import pull, push, url_of
from jaxeeg.errors import OS_REMEDIES, InputError
from jaxeeg.training.devices.job import broadcast, decided, is_writer
from jaxeeg.training.engines.interface import Arrays
from jaxeeg.training.storage import writing_to

_FORMAT_VERSION = 2  # Version 1 held Adam's moments, where this holds Optax's state.
_MANIFEST = "manifest.json"
_ITEM = "state"
_UNFINISHED = "unfinished"
_LIBRARIES = ("jax", "flax", "optax", "orbax-checkpoint")
_background = futures.ThreadPoolExecutor(1, "checkpoints")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """Groups of named NumPy arrays, which suit any number of devices, and JSON `notes`."""

    arrays: dict[str, Arrays]
    notes: dict[str, Any]
    version: int = _FORMAT_VERSION


class Checkpoints:
    """The checkpoints of one fold, in subfolders numbered in the order of saving.

    Each is an Orbax checkpoint plus a manifest with the checksum of every file, because Orbax
    can load damaged arrays without noticing. One process alone reads and writes them.
    """

    def __init__(self, directory: Path, keep: int) -> None:
        self._directory, self._keep = directory.resolve(), keep

    def save(self, checkpoint: Checkpoint) -> None:
        """Adds a checkpoint, whole or not at all, and only then prunes the oldest."""
        unfinished = self._directory / _UNFINISHED
        try:
            with writing_to(self._directory):
                self._make_room(checkpoint)
                with _orbax() as orbax:
                    orbax.save(unfinished / _ITEM, checkpoint.arrays)
                _write_manifest(unfinished, checkpoint.notes)
                self._commit(unfinished)
        finally:
            self._remove_unfinished()

    def load_newest(self) -> Checkpoint | None:
        """Returns the newest sound checkpoint. Damaged ones are set aside, with a warning."""
        try:
            if not (number := self._newest_sound()):
                return None
            path = self._path(number)
            notes = read_json(path / _MANIFEST, version=_FORMAT_VERSION)["notes"]
            version = json.loads((path / _MANIFEST).read_bytes())["format_version"]
            (item,) = (file.parent for file in path.glob("*/_METADATA"))
            with _orbax() as orbax:
                return Checkpoint(orbax.restore(item), notes, version)
        except InputError:
            raise
        except OSError as error:  # such as a stale handle, which says nothing of the content
            remedy = OS_REMEDIES.get(error.errno or 0, "Check the file system")
            raise InputError(
                f"Cannot read the checkpoints in {self._directory}: {error}. They are left as they "
                f"are. {remedy}, then run the same command to resume."
            ) from error

    def _path(self, number: int) -> Path:
        return self._directory / f"{number:06d}"

    def _numbers(self) -> list[int]:
        try:  # `glob` would take a folder that cannot be read for an empty one.
            return sorted(int(p.name) for p in self._directory.iterdir() if p.name.isdecimal())
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _make_room(self, checkpoint: Checkpoint) -> None:
        """Fails before Orbax starts, whose own errors do not always name the cause."""
        self._directory.mkdir(parents=True, exist_ok=True)
        self._remove_unfinished()
        tempfile.TemporaryFile(dir=self._directory).close()
        size = sum(a.nbytes for arrays in checkpoint.arrays.values() for a in arrays.values())
        if free_bytes(self._directory) < size:
            raise OSError(errno.ENOSPC, f"a checkpoint needs {size} bytes")

    def _commit(self, unfinished: Path) -> None:
        unfinished.rename(self._path(max(self._numbers(), default=0) + 1))
        for number in self._numbers()[: -self._keep]:
            # Renamed before it is removed: half a checkpoint would pass for damage.
            self._path(number).rename(unfinished.with_suffix(f".{number}"))

    def _remove_unfinished(self) -> None:
        for path in self._directory.glob(f"{_UNFINISHED}*"):
            shutil.rmtree(path, ignore_errors=True)

    def _newest_sound(self) -> int:
        """Returns the number of the newest checkpoint that passes its checks, or 0."""
        for number in reversed(self._numbers()):
            path = self._path(number)
            if url_of(path) and not (path / _MANIFEST).exists():  # an upload that was cut short
                shutil.rmtree(path)
                continue
            if not (problem := _damage(path)):
                return number
            with writing_to(self._directory):
                shutil.rmtree(path.with_suffix(".damaged"), ignore_errors=True)
                path.rename(path.with_suffix(".damaged"))
            then = "Trying the one before" if self._numbers() else "Training from the start"
            _log.warning("The checkpoint %s is damaged: %s. %s.", path, problem, then)
        return 0


class JobCheckpoints:
    """The checkpoints under a model's folder, as a job uses them. All must make the same calls.

    Process 0 writes them while training goes on, and sends the others what it loads.
    """

    def __init__(self, folder: Path, keep: int) -> None:
        self._folder, self._checkpoints = folder, Checkpoints(folder / "checkpoints", keep)
        self._saving: list[futures.Future[None]] = []

    def load_newest(self) -> Checkpoint | None:
        """Returns the newest sound checkpoint, if there is one."""
        arrays: dict[str, Arrays] = collections.defaultdict(dict)

        def load() -> Any:
            pull(self._folder)
            if (found := self._checkpoints.load_newest()) is None:
                return None
            arrays.update(found.arrays)
            return list(arrays), found.notes, found.version

        if not (outline := decided(load)):
            return None
        groups, notes, version = outline
        return Checkpoint({name: broadcast(arrays[name]) for name in groups}, notes, version)

    def save(self, checkpoint: Checkpoint) -> None:
        """Waits for the save before, and starts this one. Leave `checkpoint` unchanged."""
        self.wait()
        if is_writer():
            self._saving.append(_background.submit(self._write, checkpoint))

    def wait(self) -> None:
        """Waits for the last save, and raises what it did."""
        decided(lambda: self._saving.pop().result() if self._saving else None)

    def settle(self) -> None:
        """Lets a save end, whatever comes of it. A process can call this alone."""
        futures.wait(self._saving)

    def _write(self, checkpoint: Checkpoint) -> None:
        self._checkpoints.save(checkpoint)
        push(self._folder, prune=True)


def _write_manifest(path: Path, notes: dict[str, Any]) -> None:
    files = {f.relative_to(path).as_posix(): _crc32(f) for f in path.rglob("*") if f.is_file()}
    manifest = {
        "versions": {name: metadata.version(name) for name in _LIBRARIES},
        "notes": notes,
        "files": files,
        "checksum": digest([notes, files]),
    }
    write_json(path / _MANIFEST, manifest, version=_FORMAT_VERSION)


def _damage(path: Path) -> str:
    """Returns what is wrong with the checkpoint at `path`, or "" when nothing is."""
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
        if manifest["format_version"] > _FORMAT_VERSION:
            return ""  # Not ours to judge. Reading it asks for an upgrade.
        if manifest["checksum"] != digest([manifest["notes"], manifest["files"]]):
            return f"{_MANIFEST} has changed"
        changed = [name for name, crc in manifest["files"].items() if _crc32(path / name) != crc]
    except FileNotFoundError as error:
        return f"{Path(error.filename).name} is missing"
    except (ValueError, KeyError, TypeError):
        return f"{_MANIFEST} cannot be understood"
    return f"{changed[0]} has changed" if changed else ""


def _crc32(path: Path) -> int:
    crc = 0
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc


@contextlib.contextmanager
def _orbax() -> Iterator[Any]:
    """Yields an Orbax checkpointer with its logging off: it narrates every save."""
    import orbax.checkpoint as ocp  # Slow to import, and only training needs it.

    # Orbax's v1 API would wait for the job's other processes, whatever these options say.
    alone = ocp.options.MultiprocessingOptions(active_processes={0})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    logger = logging.getLogger("absl")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield checkpointer
    finally:
        logger.disabled = was_disabled
