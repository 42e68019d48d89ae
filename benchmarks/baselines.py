"""One training step of the usual EEG networks, against Braindecode's and TorchEEG's."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import torch
from flax import nnx

from benchmarks import oracles
from benchmarks.devices import use_equal_precision
from benchmarks.harness import OURS, Call, Errors, Race
from benchmarks.steps import jax_step, torch_step
from jaxeeg import models
from jaxeeg.pytorch import modules


def _race(name: str, oracle: str, sfreq: float, tiny: bool, **options: Any) -> Race:
    """Races at the rate in Hz for which our default sizes are the oracle's, with dropout."""
    if not oracles.installed():
        raise ModuleNotFoundError("This race needs the oracles, which `make bench` installs.")
    use_equal_precision()
    batch, n_chans = (4, 4) if tiny else (64, 32)
    n_times = 5 if name == "DGCNN" else 512
    x = np.random.default_rng(0).standard_normal((batch, n_chans, n_times), np.float32)
    y = np.arange(batch) % 2
    oracles.braindecode_models()  # Importing it is no part of a contender's set-up.

    def network(**changes: Any) -> Any:
        sizes = {"n_chans": n_chans, "n_times": n_times, "n_outputs": 2, "sfreq": sfreq}
        return getattr(models, name)(**sizes, **changes, rngs=nnx.Rngs(0))

    weights = models.to_state_dict(network())

    def original() -> torch.nn.Module:
        module = oracles.original(oracle, n_chans, n_times, 2, **options)
        modules.load(module, weights)
        return module

    def peer(*, channels_last: bool, compiled: bool) -> Call:
        module: Any = original()
        if channels_last:
            module.to(memory_format=torch.channels_last)
        return torch_step(module, x, y, compiled=compiled)

    @functools.cache
    def difference() -> float:
        # The timed steps draw different dropout masks, so two more are taken without any.
        unbridged = {"padding": "braindecode"} if name == "EEGNet" else {}
        steps = (
            jax_step(network(dropout=0.0, **unbridged), x, y),
            torch_step(oracles.without_dropout(original()), x, y, compiled=False),
        )
        ours, theirs = ([step(), step()][1] for step in steps)
        return abs(ours / theirs - 1)

    def compare(ours: float, theirs: float) -> Errors:
        error = difference() if np.isfinite([ours, theirs]).all() else np.inf
        return {"loss after one update, without dropout": (error, 1e-3)}

    library = "TorchEEG" if oracle in ("TSception", "Conformer") else "Braindecode"
    contenders = {
        OURS: lambda: jax_step(network(), x, y),
        library: lambda: peer(channels_last=False, compiled=False),
        f"{library}, channels_last": lambda: peer(channels_last=True, compiled=False),
        f"{library}, channels_last, compiled": lambda: peer(channels_last=True, compiled=True),
    }
    return Race(f"{name} step, {n_chans} x {n_times}, batch of {batch}", contenders, compare)


eegnet_race = functools.partial(_race, "EEGNet", "EEGNet", 128, final_layer_with_constraint=True)
shallow_convnet_race = functools.partial(_race, "ShallowConvNet", "ShallowFBCSPNet", 250)
deep_convnet_race = functools.partial(_race, "DeepConvNet", "Deep4Net", 250)
tsception_race = functools.partial(_race, "TSception", "TSception", 128)
conformer_race = functools.partial(_race, "Conformer", "Conformer", 128)
dgcnn_race = functools.partial(_race, "DGCNN", "DGCNN", 128)
