"""The settings of one training run."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from jaxeeg.errors import InputError, check_choice
from jaxeeg.training.devices.precision import PRECISIONS
from jaxeeg.training.recipe.schedules import find_schedule, learning_rates

# These say how to compute, not what, so a run may resume with others.
FREE_TO_CHANGE = ("parallel", "checkpoint_seconds", "keep_checkpoints", "profile", "data")


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainOptions:
    """How to train a network. A config's `train` section holds these fields.

    Attributes:
        epochs: Passes over the training examples.
        batch_size: Examples in one update, over all devices, processes and accumulated parts.
        learning_rate: The step size; the highest one under a schedule.
        l2: This times each parameter is added to its gradient, as by `weight_decay` in
            `torch.optim.Adam`. The reported loss leaves the penalty out.
        weight_decay: Decoupled decay of every parameter, as in `torch.optim.AdamW`.
        beta2: Decay of Adam's second moment; `b2` of any optimiser that has one.
        schedule: "constant"; "cosine" to fall to zero over all steps; the name of one of Optax's
            schedules; a function from the step to the rate; or a function that builds one.
        select: The epoch to keep: lowest validation "loss", best validation "score", or "last".
            Without validation examples it is the last.
        accumulate: Parts of a batch that are computed in turn, to save memory. Batch norm sees
            one part at a time.
        parallel: "jit" (with `NamedSharding`) or "pmap". They give the same results.
        checkpoint_seconds: Time between checkpoints; 0 saves after every step.
        keep_checkpoints: How many of the newest checkpoints stay on disk.
        profile: Whether to record a profiler trace of a few steps.
        optimizer: The name of one of Optax's optimisers, a function that builds one, or one.
        optimizer_options: Its arguments, beside `learning_rate`.
        schedule_options: The schedule's arguments. Its first value and length have defaults.
        warmup: Steps in which the rate rises from zero, before the schedule begins; below 1,
            their share of all steps.
        clip: The largest norm of the gradient over all parameters; 0 sets no limit.
        patience: Stop after this many epochs without a better one by `select`; 0 never does.
        class_weights: "balanced" to make every class of the training set weigh the same, or a
            number for each class, as in "1,3". They are scaled to average 1 on the training set.
        label_smoothing: The share of each label that is spread evenly over all classes.
        loss: A function from one target's outputs and true values to one loss an example, in
            place of cross-entropy or squared error. For classes it gets (n, classes) logits and
            (n,) indices; for regression (n, 1) and (n, 1).
        augment: The strength of each of "noise", "shift", "mask", "channel_dropout", "surrogate"
            and "mixup" that is wanted.
        freeze: Layers whose parameters stay as they are, by dotted name or a pattern with `*`.
            Their batch statistics still follow the data.
        precision: Of float32 products on an accelerator: "default" (bfloat16 on a TPU, TF32 on a
            GPU), "high", or "highest" for true float32.
        data: How examples reach the step: "device" keeps them all on the devices, "prefetch"
            sends batches ahead, "host" passes each with its step, and "auto" chooses.
    """

    epochs: int = 10
    batch_size: int = 32
    learning_rate: float = 1e-3
    l2: float = 0.0
    weight_decay: float = 0.0
    beta2: float = 0.999
    schedule: str | Callable[..., Any] = "constant"
    select: str = "loss"
    accumulate: int = 1
    parallel: str = "jit"
    checkpoint_seconds: float = 60.0
    keep_checkpoints: int = 2
    profile: bool = False
    optimizer: str | Callable[..., Any] = "adam"
    optimizer_options: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    schedule_options: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    warmup: float = 0.0
    clip: float = 0.0
    patience: int = 0
    class_weights: str = ""
    label_smoothing: float = 0.0
    loss: str | Callable[..., Any] = ""
    augment: Mapping[str, float] = dataclasses.field(default_factory=dict, hash=False)
    freeze: tuple[str, ...] = ()
    precision: str = "default"
    data: str = "auto"

    def __post_init__(self) -> None:
        self._check_parts()
        check_choice("train.select", self.select, ("loss", "score", "last"))
        check_choice("train.parallel", self.parallel, ("jit", "pmap"))
        check_choice("train.precision", self.precision, PRECISIONS)
        check_choice("train.data", self.data, ("auto", "device", "prefetch", "host"))
        for name in ("epochs", "batch_size", "accumulate", "keep_checkpoints"):
            value = getattr(self, name)
            self._require(name, isinstance(value, int) and value >= 1, "a whole number, 1 or more")
        for name in ("l2", "weight_decay", "warmup", "clip", "patience"):
            self._require(name, 0 <= getattr(self, name) < math.inf, "finite and 0 or more")
        self._require("learning_rate", 0 < self.learning_rate < math.inf, "finite and above 0")
        self._require("beta2", 0 <= self.beta2 < 1, "at least 0 and below 1")
        self._require("label_smoothing", 0 <= self.label_smoothing < 1, "at least 0 and below 1")
        self._require(
            "label_smoothing", not (self.label_smoothing and self.loss), "0 beside a train.loss"
        )
        self._require(
            "patience", not self.patience or self.select != "last", "0 with train.select=last"
        )
        self._require("checkpoint_seconds", self.checkpoint_seconds >= 0, "0 or more")
        self._require(
            "accumulate",
            self.accumulate <= self.batch_size,
            f"at most train.batch_size ({self.batch_size})",
        )

    def learning_rate_at(self, step: int, n_steps: int) -> float:
        """Returns the learning rate of update `step` (from 0) out of `n_steps`."""
        return float(learning_rates(self, n_steps)[min(step, n_steps)])

    def _check_parts(self) -> None:
        find_schedule(self.schedule)

    def _require(self, name: str, holds: bool, requirement: str) -> None:
        if not holds:
            raise InputError(f"train.{name} is {getattr(self, name)!r}, but must be {requirement}.")
