"""The settings of one training run."""

from __future__ import annotations

import dataclasses
import math

from jaxeeg.errors import InputError, check_choice


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainOptions:
    """How to train a network with Adam. A config's `train` section holds these fields.

    Attributes:
        epochs: Passes over the training examples.
        batch_size: Examples in one update, over all devices, processes and accumulated parts.
        learning_rate: Adam's step size; the first one under a schedule.
        l2: This times each parameter is added to its gradient, as by `weight_decay` in
            `torch.optim.Adam`. The reported loss leaves the penalty out.
        weight_decay: Decoupled decay of every parameter, as in `torch.optim.AdamW`.
        beta2: Decay of Adam's second moment.
        schedule: "constant", or "cosine" to fall to zero over all steps.
        select: The epoch to keep: lowest validation "loss", best validation "score", or "last".
            Without validation examples it is the last.
        accumulate: Parts of a batch that are computed in turn, to save memory. Batch norm sees
            one part at a time.
        parallel: "jit" (with `NamedSharding`) or "pmap". They give the same results.
        checkpoint_seconds: Time between checkpoints; 0 saves after every step.
        keep_checkpoints: How many of the newest checkpoints stay on disk.
        profile: Whether to record a profiler trace of a few steps.
    """

    epochs: int = 10
    batch_size: int = 32
    learning_rate: float = 1e-3
    l2: float = 0.0
    weight_decay: float = 0.0
    beta2: float = 0.999
    schedule: str = "constant"
    select: str = "loss"
    accumulate: int = 1
    parallel: str = "jit"
    checkpoint_seconds: float = 60.0
    keep_checkpoints: int = 2
    profile: bool = False

    def __post_init__(self) -> None:
        check_choice("train.schedule", self.schedule, ("constant", "cosine"))
        check_choice("train.select", self.select, ("loss", "score", "last"))
        check_choice("train.parallel", self.parallel, ("jit", "pmap"))
        for name in ("epochs", "batch_size", "accumulate", "keep_checkpoints"):
            value = getattr(self, name)
            self._require(name, isinstance(value, int) and value >= 1, "a whole number, 1 or more")
        for name in ("l2", "weight_decay"):
            self._require(name, 0 <= getattr(self, name) < math.inf, "finite and 0 or more")
        self._require("learning_rate", 0 < self.learning_rate < math.inf, "finite and above 0")
        self._require("beta2", 0 <= self.beta2 < 1, "at least 0 and below 1")
        self._require("checkpoint_seconds", self.checkpoint_seconds >= 0, "0 or more")
        self._require(
            "accumulate",
            self.accumulate <= self.batch_size,
            f"at most train.batch_size ({self.batch_size})",
        )

    def learning_rate_at(self, step: int, n_steps: int) -> float:
        """Returns the learning rate of update `step` (from 0) out of `n_steps`."""
        if self.schedule == "cosine":
            return self.learning_rate * (1 + math.cos(math.pi * step / n_steps)) / 2
        return self.learning_rate

    def _require(self, name: str, holds: bool, requirement: str) -> None:
        if not holds:
            raise InputError(f"train.{name} is {getattr(self, name)!r}, but must be {requirement}.")
