"""What the training loop asks of its data and of whatever computes its steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions

Arrays = dict[str, np.ndarray]


class Source(Protocol):
    """Examples that can be read in any order, from several threads at once.

    One that always gives the same example for an index can set the attribute `fixed = True`.
    Its examples then stay on an accelerator, if they fit.
    """

    def __len__(self) -> int: ...

    def read(self, indices: np.ndarray) -> Mapping[str, np.ndarray]:
        """Returns the examples at `indices` (n,).

        "x" is (n, ...) float32, and "y" is (n, n_targets) float32 class indices or values.
        Signals that are padded in time also have "lengths", their (n,) valid samples.
        """
        ...


class Front(NamedTuple):
    """What a source, by its attribute `front`, leaves the step to do to its "x".

    Attributes:
        function: From `arrays` and (rows, ...) to the network's input, each row on its own. Equal
            functions share a compiled program.
        arrays: What differs between folds, such as a scaler's mean.
    """

    function: Callable[[Arrays, Any], Any]
    arrays: Arrays


class Mixed(NamedTuple):
    """After mixup: each row's (rows,) `share` of itself, and the `y` and `weights` of the rest."""

    share: Any
    y: Any
    weights: Any


class Batch(NamedTuple):
    """This process's rows of a batch. Rows that only pad it come last and repeat an example.

    Under accumulation, part `k` of a batch is its rows `k::accumulate`.

    Attributes:
        x: (rows, ...) float32 inputs.
        y: (rows, n_targets) float32 class indices or values; None if the source has none.
        index: (rows,) int32 position of each example in its source, -1 for padding.
        lengths: (rows,) int32 valid samples of each signal, or None.
        weights: (rows, n_targets) float32 factors of the losses, or None.
        mixed: Set by mixup, inside an engine.
    """

    x: Any
    y: Any
    index: Any
    lengths: Any = None
    weights: Any = None
    mixed: Mixed | None = None

    @property
    def mask(self) -> Any:
        """(rows,) bool, false for padding."""
        return self.index >= 0


class Engine(Protocol):
    """Holds one model and its optimiser. The loop owns order, validation, files and resuming."""

    @property
    def n_devices(self) -> int:
        """The number of devices, in all processes, that share each batch."""
        ...

    def train_step(self, batch: Batch, learning_rate: float, step: int) -> SupportsFloat:
        """Makes update `step` (from 0) and returns the mean loss of the real examples.

        The loop reads the loss a few steps later, so it can be a device value. For an exact
        resume, dropout must depend on nothing but the seed, the step and the batch.
        """
        ...

    def predict(self, batch: Batch) -> ArrayLike:
        """Returns (rows, n_outputs) in inference mode, for the rows of all processes."""
        ...

    def weights(self) -> Arrays:
        """Returns copies of the parameters and batch statistics, by name."""
        ...

    def load_weights(self, weights: Arrays) -> None:
        """Puts what `weights` returned into the engine and into the model that it was given."""
        ...

    def optimizer_state(self) -> Arrays:
        """Returns copies of the optimiser's arrays, by name. It can be asked before any step."""
        ...

    def load_optimizer_state(self, state: Arrays) -> None:
        """Restores what `optimizer_state` returned."""
        ...


class EngineFactory(Protocol):
    """What `fit` and `predict` take as `engine`: usually the engine's class."""

    def __call__(
        self, model: Any, objective: Objective, options: TrainOptions, *, seed: int
    ) -> Engine: ...
