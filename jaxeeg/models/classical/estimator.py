"""What the SVM and the other classical models share: they are plain arrays, stored as such."""

from __future__ import annotations

import abc
import dataclasses
import json
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors

from jaxeeg._files import write_safetensors
from jaxeeg.errors import InputError, MissingFileError
from jaxeeg.models.classical.rows import MEMORY_BYTES, Rows, gather

_FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(abc.ABC):
    """A fitted model of one target. Its fields are arrays and plain numbers.

    Attributes:
        n_features: The length of an example.
        n_classes: 0 for a regression.
    """

    n_features: int
    n_classes: int

    @abc.abstractmethod
    def _outputs(self, x: Rows) -> np.ndarray: ...

    def outputs(self, x: Rows) -> np.ndarray:
        """Maps (n, n_features) to (n, n_classes) scores that sum to 1, or to (n, 1) values."""
        if len(x.shape) != 2 or x.shape[1] != self.n_features:
            raise InputError(
                f"This model takes (examples, {self.n_features}) features, not {x.shape}. "
                "Compute them as they were computed for training."
            )
        return self._outputs(x) if x.shape[0] else np.zeros((0, max(1, self.n_classes)))

    def predict(self, x: Rows) -> np.ndarray:
        """Maps (n, n_features) to (n,) class indices or values."""
        return predictions_from(self.outputs(x), self.n_classes)

    def save(self, path: str | Path) -> None:
        """Writes the model as one safetensors file."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        arrays = {
            name: fields.pop(name) for name in list(fields) if isinstance(fields[name], np.ndarray)
        }
        header = {"format_version": _FORMAT_VERSION, "model": type(self).__name__, "fields": fields}
        write_safetensors(Path(path), arrays, {"jaxeeg": json.dumps(header)})

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Reads what `save` wrote."""
        if not Path(path).is_file():
            raise MissingFileError(f"{path} does not exist. Check the path.")
        try:
            with safetensors.safe_open(path, "numpy") as file:
                header = json.loads(file.metadata()["jaxeeg"])
            if header["format_version"] <= _FORMAT_VERSION and header["model"] == cls.__name__:
                return cls(**header["fields"], **_read_arrays(Path(path)))
        except (safetensors.SafetensorError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged or was not written by jaxeeg ({error}). Restore it from a copy."
            ) from error
        if header["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer jaxeeg. Upgrade jaxeeg to open it.")
        raise InputError(f"{path} holds no {cls.__name__}. Open it with {header['model']}.load.")


def _read_arrays(path: Path) -> dict[str, Any]:
    """Reads a safetensors file, but maps its float32 arrays that are too large for memory."""
    with path.open("rb") as stream:
        entries = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))
        body = stream.tell()
    arrays: dict[str, Any] = {}
    with safetensors.safe_open(path, "numpy") as file:
        for name in file.keys():  # noqa: SIM118
            (start, stop), shape = entries[name]["data_offsets"], tuple(entries[name]["shape"])
            if stop - start > MEMORY_BYTES and entries[name]["dtype"] == "F32":
                arrays[name] = np.memmap(path, "<f4", "r", body + start, shape)
            else:
                arrays[name] = file.get_tensor(name)
    return arrays


def predictions_from(outputs: np.ndarray, n_classes: int) -> np.ndarray:
    """Turns (n, n_classes) scores into class indices, or (n, 1) values into (n,)."""
    return outputs.argmax(axis=1) if n_classes else outputs[:, 0]


def checked_targets(x: Rows, y: np.ndarray, n_classes: int) -> np.ndarray:
    """Returns `y` as class indices or float64 values, after checking it against `x`."""
    y = np.asarray(y)
    if len(x.shape) != 2 or y.shape != x.shape[:1] or 0 in x.shape:
        raise InputError(
            f"Features of shape {x.shape} and targets of shape {y.shape} do not fit. "
            "Give (examples, features) and (examples,), with at least one of each."
        )
    if n_classes < 0 or n_classes == 1:
        raise InputError(f"n_classes cannot be {n_classes}. Give 2 or more, or 0 for a regression.")
    if n_classes and not np.isin(y, np.arange(n_classes)).all():
        raise InputError(f"The targets must be class indices from 0 to {n_classes - 1}.")
    if not np.isfinite(y).all():
        raise InputError("The targets hold NaN or infinity. Leave those examples out.")
    return y.astype(int if n_classes else float)


def check_positive(**settings: float) -> None:
    """Raises `InputError` unless every setting is a finite number above zero."""
    for name, value in settings.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} cannot be {value}. Give a number above 0.")


def finite_rows(x: Rows) -> np.ndarray:
    """Returns all of `x` as float32, refusing NaN and infinity."""
    points = gather(x)
    if not np.isfinite(points).all():
        raise InputError(
            "The features hold NaN or infinity. Check the signals for gaps and flat channels."
        )
    return points
