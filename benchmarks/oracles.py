"""Braindecode's and TorchEEG's networks, which the tests and the races compare ours with.

`make test-oracles` and `make bench` install `oracles.txt` into a folder on `PYTHONPATH`.
"""

from __future__ import annotations

import functools
import importlib
import importlib.util
import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import MagicMock

from jaxeeg.data.recordings.montages import SEED_CHANNELS, mne_info

# Braindecode imports these for other networks and for data sets. torchaudio needs CUDA's libraries.
_UNUSED = (
    "linear_attention_transformer",
    "torchaudio",
    "torchaudio.functional",
    "torchaudio.transforms",
    "wfdb",
)


def installed() -> bool:
    """Returns whether both libraries, and PyTorch, can be found."""
    return all(map(importlib.util.find_spec, ("braindecode", "torcheeg", "torch")))


@functools.cache
def braindecode_models() -> ModuleType:
    """Returns `braindecode.models`."""
    mocks = {name: MagicMock() for name in _UNUSED if name not in sys.modules}
    sys.modules.update(mocks)
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module("braindecode.models")
    finally:
        for name in mocks:
            del sys.modules[name]


@functools.cache
def torcheeg_model(file: str, name: str) -> Any:
    """Returns a class from one file of `torcheeg.models`, whose package needs `torch_scatter`."""
    package = importlib.util.find_spec("torcheeg")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'torcheeg'", name="torcheeg")
    path = Path(package.origin).parent / "models" / file
    spec = importlib.util.spec_from_file_location(f"torcheeg_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name)


def original(name: str, n_chans: int, n_times: int, n_outputs: int, **options: Any) -> Any:
    """Builds a PyTorch network, which takes (batch, channels, samples) as ours do.

    Args:
        name: "TSception" or "Conformer" for TorchEEG's, or any of Braindecode's classes.
        n_chans: EEG channels.
        n_times: Samples in a window, or features of a channel.
        n_outputs: Logits.
        **options: For the class itself.
    """
    if name == "TSception":
        build = torcheeg_model("cnn/tsception.py", "TSCeption")
    elif name == "Conformer":
        build = torcheeg_model("transformer/conformer.py", "Conformer")
        options["sampling_rate"] = n_times  # It means the length of a window.
    else:
        if name == "DGCNN":  # Positions only shape its initial graph.
            options["chs_info"] = mne_info(SEED_CHANNELS[:n_chans], 128.0)["chs"]
        build = getattr(braindecode_models(), name)
        return build(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, **options)
    module = build(num_electrodes=n_chans, num_classes=n_outputs, **options)
    module.register_forward_pre_hook(lambda _, inputs: inputs[0][:, None])
    return module


def without_dropout(module: Any) -> Any:
    """Turns off a PyTorch network's dropout, whose masks cannot be ours, and returns it."""
    for layer in module.modules():
        if type(layer).__name__.startswith("Dropout"):
            layer.p = 0.0
    return module
