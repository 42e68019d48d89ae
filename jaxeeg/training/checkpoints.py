"""A folder of Orbax checkpoints that survives kills, damage and full disks."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import json
import logging
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxeeg._files import digest, read_json, write_json
from jaxeeg.errors import InputError
from jaxeeg.training.devices.distributed import failing_together, gather, is_writer
from jaxeeg.training.engines.interface import Arrays
from jaxeeg.training.storage import writing_to

_FORMAT_VERSION = 2  # Version 1 held Adam's moments, where this holds Optax's state.
_MANIFEST = "manifest.json"
_UNFINISHED = "unfinished"
_LIBRARIES = ("jax", "flax", "optax", "orbax-checkpoint")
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
    can load damaged arrays without noticing. Every process must make the same calls.
    """

    def __init__(self, directory: Path, keep: int) -> None:
        self._directory, self._keep = directory.resolve(), keep

    def save(self, checkpoint: Checkpoint) -> None:
        """Adds a checkpoint, whole or not at all, and only then prunes the oldest."""
        unfinished = self._directory / _UNFINISHED
        try:
            with failing_together(), writing_to(self._directory):
                if is_writer():
                    self._make_room(checkpoint)
            with writing_to(self._directory), _orbax() as ocp:
                ocp.save(unfinished, checkpoint.arrays)
            with failing_together(), writing_to(self._directory):
                if is_writer():
                    _write_manifest(unfinished, checkpoint.notes)
                    self._commit(unfinished)
        finally:
            if is_writer():
                self._remove_unfinished()

    def load_newest(self) -> Checkpoint | None:
        """Returns the newest sound checkpoint. Damaged ones are set aside, with a warning."""
        with failing_together():
            number = self._newest_sound() if is_writer() else 0
        if not (number := int(gather(number)[0])):
            return None
        path = self._path(number)
        with failing_together():
            if not path.is_dir():
                raise InputError(f"This process cannot see {path}. Use a folder that all share.")
            notes = read_json(path / _MANIFEST, version=_FORMAT_VERSION)["notes"]
            version = json.loads((path / _MANIFEST).read_bytes())["format_version"]
        with _orbax() as ocp:
            return Checkpoint(ocp.load(path), notes, version)

    def _path(self, number: int) -> Path:
        return self._directory / f"{number:06d}"

    def _numbers(self) -> list[int]:
        return sorted(int(path.name) for path in self._directory.glob("*") if path.name.isdecimal())

    def _make_room(self, checkpoint: Checkpoint) -> None:
        """Fails before Orbax starts, while every process can still be told."""
        self._directory.mkdir(parents=True, exist_ok=True)
        self._remove_unfinished()
        tempfile.TemporaryFile(dir=self._directory).close()
        size = sum(a.nbytes for arrays in checkpoint.arrays.values() for a in arrays.values())
        disk = shutil.disk_usage(self._directory)
        if disk.total and disk.free < size:  # Some network mounts report no size at all.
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
            if not (problem := _damage(path)):
                return number
            with writing_to(self._directory):
                shutil.rmtree(path.with_suffix(".damaged"), ignore_errors=True)
                path.rename(path.with_suffix(".damaged"))
            then = "Trying the one before" if self._numbers() else "Training from the start"
            _log.warning("The checkpoint %s is damaged: %s. %s.", path, problem, then)
        return 0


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
    except PermissionError as error:
        raise InputError(f"Cannot read {error.filename}. Make it readable to resume.") from error
    except OSError as error:
        return f"a file cannot be read ({error.strerror})"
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
    """Yields Orbax's v1 API with its logging off: it narrates every save."""
    import orbax.checkpoint.experimental.v1 as ocp  # Slow to import, and only training needs it.

    logger = logging.getLogger("absl")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield ocp
    finally:
        logger.disabled = was_disabled
