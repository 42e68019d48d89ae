"""The interface between the runner and anything that learns."""

from __future__ import annotations

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import blaming
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.features.front_ends import FrontEnd, batch_length, make_front_end, probe
from jaxeeg.experiment.features.members import Joined, member_settings
from jaxeeg.experiment.features.normalisation import Scaler
from jaxeeg.parts.lookup import short_name

if TYPE_CHECKING:
    from jaxeeg.experiment.learners.networks.network import NetworkLearner
    from jaxeeg.training.engines.interface import Front


@dataclasses.dataclass(frozen=True)
class Problem:
    """What is to be learnt from what. A work directory holds enough to make it again.

    Attributes:
        settings: The config.
        targets: What to predict.
        ch_names: The channels, in the order that the front end gets them.
        sfreq: Their rate after preprocessing, in Hz.
        n_times: Samples in a window; in the longest, when whole trials differ.
        trusted: Whether stored models may hold classes that are not known to be harmless.
    """

    settings: Settings
    targets: tuple[Target, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    n_times: int
    trusted: bool = True

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "front_end"}

    @functools.cached_property
    def members(self) -> dict[str, Problem]:
        """For a blend, the problem of each of its members."""
        members = member_settings(self.settings).items()
        return {name: dataclasses.replace(self, settings=own) for name, own in members}

    @property
    def member_slices(self) -> list[slice]:
        """Each member's columns in a blend's features."""
        return _slices([math.prod(member.window_shape) for member in self.members.values()])

    @property
    def scaling(self) -> str:
        """`features.normalise`, which a blend leaves to its members."""
        return "none" if self.members else self.settings.features.normalise

    @functools.cached_property
    def front_end(self) -> FrontEnd:
        """What turns windows into features."""
        if self.members:
            return Joined.of([member.front_end for member in self.members.values()])
        return make_front_end(self.settings, self.sfreq, self.ch_names, self.n_times)

    @functools.cached_property
    def window_shape(self) -> tuple[int, ...]:
        """The shape of one window's features."""
        return self.front_end.window_shape(len(self.ch_names), self.n_times)

    @property
    def examples_per_window(self) -> int:
        """One, or the number of channels where each channel's image is an example."""
        return len(self.ch_names) if self.front_end.per_channel else 1

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The shape of one example as the front end's function gives it."""
        return self.window_shape[1:] if self.front_end.per_channel else self.window_shape

    @functools.cached_property
    def example_shape(self) -> tuple[int, ...]:
        """The shape of what a learner gets for one example, after any fitted stage."""
        if (stage := self.front_end.stage) is None:
            return self.stored_shape
        x = self.front_end(probe(8, *self.front_end.window)).reshape(-1, *self.stored_shape)
        with blaming("The front end's fitted stage"):
            return tuple(stage.apply(stage.fit(x), x).shape[1:])

    @property
    def examples_are_fixed(self) -> bool:
        """Whether a learner gets the stored features as they are, the same in every fold."""
        changed = self.members or self.front_end.stage or self.settings.adapt.reads != "nothing"
        return self.scaling == "none" and not changed

    @property
    def output_slices(self) -> list[slice]:
        """Each target's columns in a model's output."""
        return _slices([target.n_outputs for target in self.targets])


def _slices(widths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(widths).tolist()
    return [slice(end - width, end) for width, end in zip(widths, ends, strict=True)]


@dataclasses.dataclass(frozen=True)
class Examples:
    """Labelled examples whose features stay on disk until they are read. A training `Source`.

    Attributes:
        fetch: Returns the normalised features of some `rows`.
        rows: (examples,) where each lies in the feature store.
        y: (examples, targets) float32 class indices or values.
        groups: (examples,) integers; an inner split must keep equal ones on one side.
        channels: (examples,) the channel of each per-channel image; otherwise zeros.
        lengths: (examples,) valid samples, when signals are padded in time.
        fetch_raw: Returns the samples of some `rows`, if a step is to compute the features itself.
        scaler: What normalises the features, for such a step.
        front: Set when `fetch` gives samples: what the step does to them.
    """

    fixed: ClassVar[bool] = True

    fetch: Callable[[np.ndarray], np.ndarray]
    rows: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    channels: np.ndarray
    lengths: np.ndarray | None = None
    fetch_raw: Callable[[np.ndarray], np.ndarray] | None = None
    scaler: Scaler = dataclasses.field(default_factory=Scaler.identity)
    front: Front | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: np.ndarray | slice) -> Examples:
        """Returns a subset, by indices, a mask or a slice, without reading it."""
        arrays = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Examples(**{**vars(self), **arrays})

    def features(self) -> np.ndarray:
        """Reads all of these examples into one (examples, ...) float32 array."""
        return self.fetch(self.rows)

    def read(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """Reads one batch: "x", "y" and, for padded signals, "lengths"."""
        batch = {"x": self.fetch(self.rows[indices]), "y": self.y[indices]}
        return batch if self.lengths is None else {**batch, "lengths": self.lengths[indices]}

    def parts(self, example_shape: tuple[int, ...]) -> Iterator[Examples]:
        """Yields consecutive subsets that are small enough to read at once."""
        size = batch_length(example_shape)
        return (self[start : start + size] for start in range(0, len(self), size))


@dataclasses.dataclass(frozen=True)
class FoldData:
    """All that a learner may see of one fold. The test set is not in it.

    Attributes:
        name: For progress messages.
        seen: The training and validation examples together.
        is_validation: (examples,) bool; all false when there was too little to set any aside.
        directory: Where to save the model, and checkpoints.
        seed: Differs between folds.
        epochs: When set, a network trains on all of `seen` for exactly this long.
        archive: Has the run keep one copy of what `seen.fetch` gives, if all folds get the same.
    """

    name: str
    seen: Examples
    is_validation: np.ndarray
    directory: Path
    seed: int
    epochs: int | None = None
    archive: Callable[[], None] | None = None

    @property
    def train(self) -> Examples:
        """The examples to fit on while choosing."""
        return self.seen[~self.is_validation]

    @property
    def validation(self) -> Examples:
        """The examples to choose by."""
        return self.seen[self.is_validation]


@dataclasses.dataclass(frozen=True)
class Predictor:
    """A fitted model.

    Attributes:
        function: From (examples, ...) normalised features, and their lengths or None, to
            (examples, outputs): for each target in turn, class scores that sum to 1 or one value.
        channels: For per-channel images, the channels whose images count; None for all.
        with_statistics: If it has batch norms: from some examples and their lengths to the model
            with their statistics.
    """

    function: Callable[[np.ndarray, np.ndarray | None], np.ndarray]
    channels: tuple[int, ...] | None = None
    with_statistics: Callable[[np.ndarray, np.ndarray | None], Predictor] | None = None

    def seeing(self, x: np.ndarray, lengths: np.ndarray | None) -> Predictor:
        """Returns the model with the batch statistics of these examples, if it has any."""
        return self.with_statistics(x, lengths) if self.with_statistics else self


class DiskUse(NamedTuple):
    """Bytes that a fold has `kept` at most, and those needed `once`: shared, or only in fitting."""

    kept: int = 0
    once: int = 0

    @classmethod
    def of(cls, parts: Iterable[DiskUse]) -> DiskUse:
        """Returns the use of several models together."""
        return cls(*map(sum, zip(*parts, strict=True)))


class Learner(abc.ABC):
    """Fits a model to a fold and loads it again.

    The constructor raises `InputError` if the problem does not suit the learner. It is also called
    for inference, where the training data and initial weights are gone; `check` is not.

    Attributes:
        multi_host: Whether the processes of one job can share a fold.
        takes_lengths: Whether it can ignore the zeros that pad signals of unequal length.
        averages_networks: Whether its outputs are the mean of those of its `networks`.
    """

    multi_host = False
    takes_lengths = False
    averages_networks = False

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings

    @property
    def name(self) -> str:
        """What to call it in a title."""
        return short_name(self.settings.learner)

    @property
    def networks(self) -> Mapping[str, NetworkLearner]:
        """The networks that it trains, by their folders inside a fold's."""
        return {}

    def reads(self, field: str) -> bool:
        """Returns whether a field of `model`, `train`, `svm`, `search` or `classical` matters."""
        return any(network.reads(field) for network in self.networks.values())

    def disk_use(self, n_examples: int) -> DiskUse:
        """Returns the disk for a fold that sees so many examples: by default, a copy a target."""
        matrix = 4 * n_examples * math.prod(self.problem.example_shape)
        return DiskUse(matrix * len(self.problem.targets), matrix)

    def check(self) -> None:  # noqa: B027
        """Raises `InputError` if something that only fitting needs is missing."""

    @abc.abstractmethod
    def fit(self, fold: FoldData) -> dict[str, Any]:
        """Fits a model and saves it, atomically, in `fold.directory`.

        Returns:
            JSON-like details for fold.json: `history`, `best_epoch`, `chosen`, `search`.
        """

    def fit_all(self, folds: Sequence[FoldData]) -> list[dict[str, Any]]:
        """Fits several folds; a learner that can do so at once overrides it."""
        return [self.fit(fold) for fold in folds]

    def validation_model(self, fold: FoldData, scratch: Path) -> Predictor:
        """Returns a model of a finished fold that was not fitted on its validation examples.

        It is fitted anew in the empty folder `scratch`, unless the saved one is such a model.
        """
        train, none = fold.train, fold.is_validation[~fold.is_validation]
        self.fit(dataclasses.replace(fold, seen=train, is_validation=none, directory=scratch))
        return self.load(scratch)

    @abc.abstractmethod
    def load(self, directory: Path) -> Predictor:
        """Loads what `fit` saved. Held-out data and new recordings are both scored this way."""
