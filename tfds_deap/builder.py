"""The TFDS builder of DEAP."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import tensorflow_datasets as tfds

from jaxeeg.data.builder import Files, TrialBuilder
from jaxeeg.data.formats.biosemi import open_bdf
from jaxeeg.data.formats.sources import SourceFile, by_name, fetch_source, find_files
from jaxeeg.data.prepared.options import LOCATION, StrictOptions
from jaxeeg.data.prepared.screening import Layout, Reading
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from jaxeeg.data.schema import Label
from jaxeeg.errors import InputError, MissingFileError, check_choice
from tfds_deap import preprocessed
from tfds_deap.original import read_original
from tfds_deap.ratings import N_VIDEOS, RATINGS, find_table, read_ratings

_RELEASES = {
    "preprocessed": "128 Hz, 4-45 Hz, EOG removed, average reference; .dat or .mat files.",
    "original": "512 Hz, unprocessed, with EOG; BDF files and the table participant_ratings.",
}
_TABLE = "participant_ratings"


@dataclasses.dataclass(frozen=True, kw_only=True)
class DeapOptions(StrictOptions):
    """Which release to read.

    Attributes:
        release: "preprocessed" or "original"; the same as the TFDS config.
        ratings: The table participant_ratings, or a folder or archive that holds it. By default
            it is looked for in the source.
    """

    release: str = "preprocessed"
    ratings: str = dataclasses.field(default="", metadata=LOCATION)


class Deap(TrialBuilder):
    """DEAP: 32 people watch 40 one-minute music videos; 32 EEG channels.

    A record is one trial, with its 3 s baseline and the participant's ratings, from 1 to 9, of
    valence, arousal, dominance and liking.
    """

    BUILDER_CONFIGS: ClassVar[list[Any]] = [
        tfds.core.BuilderConfig(name=name, description=text) for name, text in _RELEASES.items()
    ]
    RELEASE_NOTES: ClassVar[dict[str, str]] = {"1.0.0": "Initial release."}
    Options = DeapOptions
    EXPECTED = (
        "s01.dat or s01.mat to s32 (s01.bdf with the option release='original'), "
        "in a folder or zip archive"
    )
    MANUAL_DOWNLOAD_INSTRUCTIONS = f"Request DEAP from its authors. manual_dir holds {EXPECTED}."
    HOMEPAGE = "https://www.eecs.qmul.ac.uk/mmv/datasets/deap/"
    ACCESS = (
        f"DEAP is not public: request it from its authors at {HOMEPAGE}, who ask for a signed "
        "licence agreement. To try jaxeeg without it, use the data set synthetic."
    )
    CITATION = """@article{koelstra2012deap,
      title={{DEAP}: A Database for Emotion Analysis Using Physiological Signals},
      author={Koelstra, Sander and others},
      journal={IEEE Transactions on Affective Computing},
      volume={3}, number={1}, pages={18--31}, year={2012}
    }"""
    options: DeapOptions

    def __init__(self, *, config: Any = None, release: str | None = None, **kwargs: Any) -> None:
        named = getattr(config, "name", config)
        if named and release and named != release:
            raise InputError(f"The config {named!r} contradicts release={release!r}. Give one.")
        release = release or named or "preprocessed"
        check_choice("release", release, _RELEASES)
        super().__init__(config=release, release=release, **kwargs)

    @property
    def _original(self) -> bool:
        return self.options.release == "original"

    def find(self, source: Path) -> Files:
        found = find_files(source, r"s(\d\d)\.(bdf)" if self._original else r"s(\d\d)\.(dat|mat)")
        if not found:
            raise self.not_found(source)
        chosen = self.options.select(sorted(f"s{match[1]}" for match, _ in found))
        files = by_name((m[0].lower(), file) for m, file in found if f"s{m[1]}" in chosen)
        # The two preprocessed forms hold the same numbers.
        for subject in chosen:
            if f"{subject}.dat" in files:
                files.pop(f"{subject}.mat", None)
        table = self._find_table(source)
        return files | ({_TABLE: table} if table else {})

    def _find_table(self, source: Path) -> SourceFile | None:
        place = fetch_source(self.options.ratings).absolute() if self.options.ratings else None
        if place and place.is_file() and place.suffix.lower() != ".zip":
            return SourceFile(place)
        table = find_table(place or source)
        if not table and not place and self._original:
            # The download unpacks to data_original/ beside metadata_csv/.
            beside = [*source.parent.glob("[Mm]etadata*"), *source.parent.glob(f"{_TABLE}.*")]
            table = next(filter(None, map(find_table, sorted(beside))), None)
        if not table and (place or self._original):
            raise MissingFileError(
                f"{place or source} holds no {_TABLE}.csv, .xls, .xlsx or .ods. "
                "Set the option ratings to that table, from DEAP's metadata."
            )
        return table

    def describe(self, files: Files) -> Layout:
        labels = dict.fromkeys(RATINGS, Label(numeric=True, scale=(1.0, 9.0)))
        self._sfreq = preprocessed.SFREQ
        if self._original:
            labels["familiarity"] = Label(numeric=True, scale=(1.0, 5.0))
            with open_bdf(next(iter(files.values()))) as bdf:
                self._sfreq = bdf.sfreq
        n_trials = N_VIDEOS * len(files.keys() - {_TABLE})
        return Layout(sfreq=self._sfreq, ch_names=DEAP_CHANNELS, labels=labels, n_trials=n_trials)

    def read(self, files: Files) -> Iterator[Reading]:
        signals = {name: file for name, file in files.items() if name != _TABLE}
        table = read_ratings(files[_TABLE]) if _TABLE in files else None
        if table is not None and self._original:
            for name, file in signals.items():
                yield from read_original(name, file, table.get(int(name[1:3]), []), self._sfreq)
        else:
            yield from preprocessed.read_preprocessed(signals, table)
