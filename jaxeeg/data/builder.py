"""The TFDS builder that every data set derives from."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
import inspect
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import tensorflow_datasets as tfds
from tensorflow_datasets.core.dataset_builder import FileReaderBuilder

from jaxeeg._files import atomic_path, digest, read_json, remove_partials, write_json
from jaxeeg._progress import progress
from jaxeeg.buckets.claims import exclusive
from jaxeeg.buckets.mirror import local_path, pull, push
from jaxeeg.data.formats.sources import SourceFile, by_name, fetch_source, find_files
from jaxeeg.data.prepared import records
from jaxeeg.data.prepared.dataset import LabelCheck
from jaxeeg.data.prepared.hashes import content_hashes, stamp
from jaxeeg.data.prepared.options import FileOptions, changed_options, keyed_options, parse_options
from jaxeeg.data.prepared.screening import Layout, LeftOut, Notice, Reading, Screen, counted
from jaxeeg.errors import InputError, MissingFileError, check_choice

# All that a builder outside jaxeeg needs.
__all__ = [
    "FileOptions",
    "Layout",
    "LeftOut",
    "Notice",
    "SourceFile",
    "TrialBuilder",
    "by_name",
    "find_files",
]

_LAST_SOURCE_VERSION = 1
_log = logging.getLogger(__name__)

Files = Mapping[str, SourceFile]


class TrialBuilder(FileReaderBuilder):
    """A TFDS builder with one record a trial, which needs neither TensorFlow nor a network.

    A subclass implements `find`, `describe` and `read`. This class keys the prepared folder on
    the files' content and the options, screens the trials, and writes under a lock, atomically.

    Attributes:
        VERSION: Raise it when the same files would give other records, or a default changes.
        EARLIER_VERSIONS: Its former values. A run that began on their records resumes on them.
        Options: A frozen dataclass with a default for every field; `self.options` is one.
        EXPECTED: The files that a source must hold, in words, for error messages.
        ACCESS: How to get them, as a sentence for the same messages.
        SYNTHETIC: Whether the signals are generated.
        check_labels: What the caller wants to see the labels for, before the signals are read.
        labels_as_before: Whether earlier versions gave the present source the same labels.
    """

    VERSION = tfds.core.Version("1.0.0")
    Options: ClassVar[type] = FileOptions
    EXPECTED = "its files"
    ACCESS = ""
    EARLIER_VERSIONS: tuple[str, ...] = ()
    SYNTHETIC = False
    HOMEPAGE = ""
    CITATION = ""
    check_labels: LabelCheck | None = None
    labels_as_before = True
    _remembers_source = True

    def __init__(
        self,
        *,
        source: str | os.PathLike[str] | None = None,
        data_dir: str | os.PathLike[str] | None = None,
        config: Any = None,
        version: Any = None,
        file_format: Any = None,
        **options: Any,
    ) -> None:
        self._check_format(file_format)
        self.options: Any = parse_options(self.Options, options, self.name)
        self._source = fetch_source(source).absolute() if source else None
        self._stored_info: records.LocalInfo | None = None
        data_dir = data_dir and local_path(data_dir, lasting=True)
        super().__init__(data_dir=data_dir, config=config, version=version)
        self._original_state.update(options, source=self._source)
        self._home = Path(self._data_dir_root).expanduser().absolute() / self.name
        self._point_at("unprepared" if source else self._last().get("fingerprint", "unprepared"))

    @abc.abstractmethod
    def find(self, source: Path) -> Files:
        """Returns every file that `describe` and `read` depend on, for the chosen subjects.

        Names and contents make the fingerprint, so a name must not depend on where the source is.
        """

    @abc.abstractmethod
    def describe(self, files: Files) -> Layout:
        """Returns the rate, channels and labels, which it may look up in the files."""

    @abc.abstractmethod
    def read(self, files: Files) -> Iterator[Reading]:
        """Yields the trials, and any `LeftOut` or `Notice`, holding one file at a time.

        Signals may have any float type. Empty, unrated and NaN trials need no care here.
        """

    def default_source(self) -> Path:
        """Returns the source to use when none is given. A data set may fetch itself here."""
        manual = self.downloads / "manual"  # where TFDS tells people to put files
        if manual.is_dir():
            return manual
        raise MissingFileError(
            f"The data set {self.name} needs a source: {self.EXPECTED}. Give its path as "
            "data.source in a config, --source to `jaxeeg prepare`, or manual_dir to TFDS. "
            f"{self.ACCESS}".strip()
        )

    def not_found(self, source: Path) -> MissingFileError:
        """Returns the error for a source that holds none of the data set's files."""
        return MissingFileError(f"{source} holds no files of {self.name}. {self._advice}")

    @property
    def downloads(self) -> Path:
        """The folder for what is downloaded, inside the data folder."""
        return self._home.parent / "downloads"

    @property
    def skip_invalid(self) -> bool:
        """Whether a trial with NaN is left out, rather than refused."""
        return getattr(self.options, "skip_invalid", True)

    def prepare(self, *, rebuild: bool = False) -> Path:
        """Prepares the source as it is now, unless that was done, and returns the folder.

        Without a source, it takes the one last prepared with these options, or its records if the
        files have gone.
        """
        self._source = self._source or self._recall()
        if not self._source and records.is_complete(pull(self._folder)):
            return self._folder
        self._point_at("unprepared")  # so that a failure leaves no earlier source's records in view
        try:
            source = self._source or self.default_source()
            files = self._identify(source)
            if rebuild or not records.is_complete(pull(self._folder)):
                self._write_once(files, rebuild)
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"Cannot prepare {self.name} in {self._home.parent}: {error}. Check that the "
                "source can be read, and that the data folder can be written and has room."
            ) from error
        self._source, self._stored_info = source, None
        self._original_state["source"] = source
        self._remember(source)
        return self._folder

    def earlier_folder(self, fingerprint: str) -> Path | None:
        """Returns where an earlier version kept the source as it is now, under `fingerprint`."""
        if not (self._source and self.EARLIER_VERSIONS):
            return None
        hashes = self._hashes(self._find(self._source), self._source)
        versions = (v for v in self.EARLIER_VERSIONS if self._key(v, hashes) == fingerprint)
        return next((self._home / fingerprint / version for version in versions), None)

    # What follows adapts TFDS, which keys on name and version alone, to keys made of content.

    def download_and_prepare(
        self, *, download_dir: Any = None, download_config: Any = None, file_format: Any = None
    ) -> None:
        """Prepares `manual_dir`, else the builder's source, else the one last prepared."""
        self._check_format(file_format)
        settings = download_config or tfds.download.DownloadConfig()
        if settings.max_examples_per_split is not None:
            raise InputError("max_examples_per_split is not supported. Use the option subjects.")
        if settings.manual_dir:
            self._source = fetch_source(settings.manual_dir).absolute()
        elif download_dir and Path(download_dir, "manual").is_dir():
            self._source = Path(download_dir, "manual").absolute()
        self.prepare(rebuild=settings.download_mode.overwrite_dataset)
        for notice in self.info.metadata["notices"]:
            _log.warning("%s", notice)

    def is_prepared(self) -> bool:
        """Whether the builder's source is prepared as it is now.

        False while the builder has no source, or TFDS would ignore a new `manual_dir`.
        """
        return self._source is not None and self._is_current()

    def as_data_source(self, *args: Any, **kwargs: Any) -> Any:
        """As in TFDS, but refuses records whose source has changed since."""
        if not self._is_current():
            raise MissingFileError(
                f"{self.name} is not prepared in {self._home.parent}, or its source has changed. "
                "Call download_and_prepare."
            )
        return super().as_data_source(*args, **kwargs)

    @property
    def info(self) -> records.LocalInfo:
        """The TFDS info. Features, splits and metadata appear once the data are prepared."""
        if self._stored_info is None:
            self._stored_info = self._info()
            if records.is_complete(Path(self.data_dir)):
                self._stored_info.read_from_directory(self.data_dir)
        return self._stored_info

    def _info(self, **contents: Any) -> records.LocalInfo:
        info = records.LocalInfo(
            builder=self,
            description=inspect.getdoc(self),
            homepage=self.HOMEPAGE,
            citation=self.CITATION,
            disable_shuffling=True,
            **contents,
        )
        info.set_file_format(records.FILE_FORMAT)
        return info

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        self.download_and_prepare(download_config=download_config)

    @staticmethod
    def _check_format(file_format: Any) -> None:
        if file_format is not None:
            name = getattr(file_format, "value", file_format)
            check_choice("file_format", name, [records.FILE_FORMAT.value])

    def _point_at(self, fingerprint: str) -> None:
        self._fingerprint = fingerprint
        self._folder = self._home / fingerprint / str(self.version)
        self._data_dir, self._stored_info = str(self._folder), None

    def _identify(self, source: Path) -> Files:
        """Points the builder at the folder for the present content of `source`."""
        files = self._find(source)
        self._stamps = [stamp(file) for file in files.values()]
        self._point_at(self._key(str(self.version), self._hashes(files, source)))
        return files

    def _find(self, source: Path) -> Files:
        try:
            return self.find(source)
        except MissingFileError as error:
            if source.exists() or self.EXPECTED in str(error):
                raise
            raise MissingFileError(f"{error} {self._advice}") from None

    @property
    def _advice(self) -> str:
        return f"Expected {self.EXPECTED}. {self.ACCESS}".strip()

    def _hashes(self, files: Files, source: Path) -> dict[str, str]:
        return content_hashes(files, self._home / f"hashes-{digest(source)}.json")

    def _key(self, version: str, hashes: dict[str, str]) -> str:
        return digest([self.name, version, keyed_options(self.options), list(hashes.items())])

    def _is_current(self) -> bool:
        source = self._source or self._last().get("source")
        # People delete the download once it is prepared; what they prepared stays usable.
        if source and Path(source).exists():
            try:
                self._identify(Path(source))
            except MissingFileError:
                return False
        return records.is_complete(self._folder)

    @property
    def _last_path(self) -> Path:
        return (
            self._home / f"last-{digest([str(self.version), changed_options(self.options)])}.json"
        )

    def _recall(self) -> Path | None:
        """Points the builder at what was last prepared, and returns its source if that exists."""
        if not (last := self._last()):
            return None
        self._point_at(last["fingerprint"])
        source = Path(last["source"])
        if not self.SYNTHETIC and (source.exists() or records.is_complete(self._folder)):
            _log.info("No source is given, so %s is that of %s", self.name, source)
        return source if source.exists() else None

    def _remember(self, source: Path) -> None:
        last = {"source": str(source), "fingerprint": self._fingerprint}
        if self._remembers_source and last != self._last():
            with contextlib.suppress(OSError):  # a read-only folder still serves what it holds
                write_json(self._last_path, last, version=_LAST_SOURCE_VERSION)
                push(self._last_path)

    def _last(self) -> dict[str, Any]:
        """The source last prepared with these options, for calls that name none."""
        try:
            return read_json(pull(self._last_path), version=_LAST_SOURCE_VERSION)
        except (InputError, OSError):
            return {}

    def _write_once(self, files: Files, rebuild: bool) -> None:
        target = self._folder.parent
        with exclusive(self._home / f".{target.name}.lock"):
            if not rebuild and records.is_complete(pull(self._folder)):
                return  # another process prepared it while this one waited
            remove_partials(target)
            _log.info("Preparing %s in %s", self.name, self._folder)
            with atomic_path(target) as partial:
                self._write(files, partial / self._folder.name)
                if self._stamps != [stamp(file) for file in files.values()]:
                    raise InputError(
                        f"The files of {self.name} changed while they were read. "
                        "Run again once nothing is writing to them."
                    )
                if target.exists():
                    target.rename(target.with_name(f".partial-old-{target.name}"))
            remove_partials(target)
            push(target, prune=True)

    def _write(self, files: Files, folder: Path) -> None:
        layout = self.describe(files)
        features = records.record_features(layout)
        info = self._info(features=features, metadata=tfds.core.MetadataDict())
        keep_empty = getattr(self.options, "keep_empty_channels", False)
        screen = Screen(layout, skip_invalid=self.skip_invalid, keep_empty=keep_empty)
        about = {
            "name": self.name,
            "fingerprint": self._fingerprint,
            "synthetic": self.SYNTHETIC,
            "options": dataclasses.asdict(self.options),
        }
        with progress(f"Preparing {self.name}", layout.n_trials or len(files)) as advance:
            trials = screen(counted(self.read(files), layout, advance))
            records.write_dataset(folder, info, layout, screen, trials, about)
