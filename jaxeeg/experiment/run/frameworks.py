"""Sharing a GPU with PyTorch, which must be settled before JAX starts."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from jaxeeg.experiment.config import Settings
from jaxeeg.parts.lookup import is_torch_class
from jaxeeg.parts.references import Reference
from jaxeeg.training.devices.inventory import leave_gpus_to_pytorch


def make_room_for_pytorch(runs: Sequence[Settings], *, owns_process: bool = False) -> None:
    """Keeps JAX from reserving GPU memory if PyTorch may train in any of these runs.

    If it trains in all of them, and the process has no other work, JAX stays on the CPU.
    """
    in_pytorch = [_trains_in_pytorch(settings) for settings in runs]
    # What a function builds is not known before it is called, but it has imported its library.
    if any(in_pytorch) or "torch" in sys.modules:
        leave_gpus_to_pytorch(wholly=owns_process and all(in_pytorch))


def _trains_in_pytorch(settings: Settings) -> bool:
    name = settings.model.name
    part = name.load() if isinstance(name, Reference) else None
    kind = part if isinstance(part, type) else type(part)
    return settings.train.framework == "pytorch" or is_torch_class(kind)
