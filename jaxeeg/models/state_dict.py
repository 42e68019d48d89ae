"""Weights under PyTorch's names and in its layouts, as NumPy arrays. Needs no PyTorch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxeeg._files import read_safetensors as read_safetensors
from jaxeeg.errors import InputError
from jaxeeg.models.network import Network


def to_state_dict(net: nnx.Module | nnx.State) -> dict[str, np.ndarray]:
    """Returns copies of a network's parameters and batch statistics, as its original stores them.

    That is torchvision's, Braindecode's or TorchEEG's network. An `nnx.State`, such as a network's
    gradients, converts in the same way, but keeps our names where the original has others.
    """
    arrays = {}
    for name, (_, value, axes) in _variables(net).items():
        arrays[name] = np.asarray(value).transpose(axes).copy()
        if name.endswith("running_var"):
            arrays[name.replace("running_var", "num_batches_tracked")] = np.zeros((), np.int64)
    return arrays


def load_state_dict(
    net: nnx.Module, arrays: Mapping[str, np.ndarray], *, skip_head: bool = False
) -> None:
    """Puts a PyTorch state dict into a network; if they do not match, nothing changes.

    Batch counters, Inception's auxiliary classifier and the prefixes that `DataParallel` and
    `torch.compile` add are ignored.

    Args:
        net: The network to change.
        arrays: Arrays by PyTorch name, in PyTorch's layouts.
        skip_head: Whether to keep the network's own last layer, its `head_name`, for a new task.

    Raises:
        InputError: A name is missing or unknown, or a shape differs.
    """
    head = getattr(net, "head_name", None) if skip_head else None
    ignored = ("AuxLogits.", f"{head}.") if head else ("AuxLogits.",)

    def wanted(name: str) -> bool:
        return not name.startswith(ignored) and not name.endswith("num_batches_tracked")

    variables = {name: entry for name, entry in _variables(net).items() if wanted(name)}
    arrays = {k if k in variables else _unwrapped(k): array for k, array in arrays.items()}
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    if isinstance(net, Network):
        arrays = net.adopt(arrays)
    arrays = {name: array for name, array in arrays.items() if wanted(name)}
    shapes = {name: shape for name, shape in torch_shapes(net).items() if wanted(name)}
    _check_match(type(net).__name__, shapes, arrays)
    loaded = {
        path: jax.device_put(
            np.array(
                arrays[name].transpose(np.argsort(axes)), jax.dtypes.result_type(value), order="C"
            )
        )
        for name, (path, value, axes) in variables.items()
    }
    nnx.update(net, nnx.traversals.unflatten_mapping(loaded))


def torch_shapes(net: nnx.Module) -> dict[str, tuple[int, ...]]:
    """Returns the PyTorch name and shape of each array that a network loads."""
    return {
        name: tuple(np.shape(value)[axis] for axis in axes)
        for name, (_, value, axes) in _variables(net).items()
    }


def _variables(net: nnx.Module | nnx.State) -> dict[str, tuple[Any, Any, tuple[int, ...]]]:
    """Returns by PyTorch name each array's path, its value and the order of its axes in PyTorch."""
    found, renamed = {}, net.torch_names() if isinstance(net, Network) else {}
    for path, held in nnx.to_flat_state(net if isinstance(net, nnx.State) else nnx.state(net)):
        if isinstance(held, nnx.RngState):
            continue
        value = held.get_value() if isinstance(held, nnx.Variable) else held
        if value is None:
            continue
        *parents, leaf = path
        rank = np.ndim(value)
        # A Flax kernel is (..., in, out), and PyTorch's (out, in, ...).
        is_kernel = leaf == "kernel" and rank > 1
        axes = (rank - 1, rank - 2, *range(rank - 2)) if is_kernel else tuple(range(rank))
        # A trailing underscore keeps an attribute from hiding a method, as in `features_`.
        parts = [str(part).rstrip("_") for part in parents]
        layer, last = ".".join(parts), "weight" if is_kernel else str(leaf)
        name = f"{renamed.get(layer, layer)}.{last}" if parts else last
        name = renamed.get(name, name)
        if name in found:
            raise InputError(f"Two of this network's arrays would be saved as {name}. Rename one.")
        found[name] = path, value, axes
    return found


def _unwrapped(name: str) -> str:
    return ".".join(part for part in name.split(".") if part not in ("module", "_orig_mod"))


def _check_match(
    network: str, shapes: Mapping[str, tuple[int, ...]], arrays: Mapping[str, np.ndarray]
) -> None:
    faults = {
        "Missing": shapes.keys() - arrays.keys(),
        "Unknown": arrays.keys() - shapes.keys(),
        "Wrong shape": {
            f"{name} is {arrays[name].shape}, not {shape}"
            for name, shape in shapes.items()
            if name in arrays and arrays[name].shape != shape
        },
    }
    found = [f"{kind}: {_some(names)}." for kind, names in faults.items() if names]
    if found:
        raise InputError(
            f"These weights do not fit this {network}. {' '.join(found)} "
            "Use weights of the same architecture; skip_head=True leaves out the last layer."
        )


def _some(names: Iterable[str]) -> str:
    ordered = sorted(names)
    return "; ".join(ordered[:3]) + (f" and {len(ordered) - 3} more" if len(ordered) > 3 else "")
