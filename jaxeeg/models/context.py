"""What every network is told about a batch besides its values."""

from __future__ import annotations

import dataclasses

import jax


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Context:
    """The second argument of every network. The default means plain inference.

    Attributes:
        train: Whether to use and update batch statistics, and to apply dropout.
        mask: (batch,) bool, false for examples that only pad the batch.
        lengths: (batch,) valid samples of each signal, when signals are padded in time.
        keys: (batch,) random keys for dropout. One for each example makes the result
            independent of how the batch is spread over devices.
        axis_name: The mapped axis to sum batch statistics over, under `pmap` or `shard_map`.
    """

    train: bool = dataclasses.field(default=False, metadata={"static": True})
    mask: jax.Array | None = None
    lengths: jax.Array | None = None
    keys: jax.Array | None = None
    axis_name: str | None = dataclasses.field(default=None, metadata={"static": True})


INFERENCE = Context()
