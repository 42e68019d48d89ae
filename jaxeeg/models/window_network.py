"""What the networks for windows of one fixed length have in common."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from numbers import Real

from jax.typing import DTypeLike

from jaxeeg.errors import InputError
from jaxeeg.models.network import Network, check_positive


class WindowNetwork(Network):
    """A network that takes (batch, n_chans, n_times), and no other length."""

    axes = ("time",)
    inputs = "raw"
    head_name = "final_layer"

    def __init__(self, *, n_chans: int, n_times: int, n_outputs: int, dtype: DTypeLike) -> None:
        super().__init__(n_chans=n_chans, n_outputs=n_outputs, dtype=dtype)
        check_positive(n_times=n_times)
        self.n_times = n_times

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if tuple(shape[1:]) != (self.n_chans, self.n_times):
            raise InputError(
                f"This {type(self).__name__} takes (batch, {self.n_chans} channels, "
                f"{self.n_times}), not {shape}. Use features of that shape, or build it with "
                "their n_chans and n_times."
            )

    def _final_length(self, length_from: Callable[[int], int], sfreq: float) -> int:
        """Returns the length of the last maps, or raises with the least window that has any.

        Args:
            length_from: From the samples in a window to that length; it never falls.
            sfreq: The sampling rate in Hz, for the message.
        """
        if length_from(self.n_times) < 1:
            least = bisect.bisect_left(range(2**31), 1, key=length_from)
            raise InputError(
                f"{type(self).__name__} needs windows of at least {least} samples "
                f"({math.ceil(100 * least / sfreq) / 100:g} s at {sfreq:g} Hz), not "
                f"{self.n_times}. Give it raw signals (features.name=raw), and raise "
                "window.seconds or shorten its kernels and pools."
            )
        return length_from(self.n_times)


def to_samples(sfreq: float, **durations: float) -> list[int]:
    """Returns each duration in seconds as the nearest number of samples, and at least one."""
    check_above_zero(sfreq=sfreq, **durations)
    return [max(math.floor(seconds * sfreq + 0.5), 1) for seconds in durations.values()]


def check_above_zero(**values: float) -> None:
    """Raises `InputError` unless every value is a finite number above zero."""
    for name, value in values.items():
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"{name} must be a number above zero, not {value!r}.")


def check_share(**values: float) -> None:
    """Raises `InputError` unless every value is at least 0 and below 1."""
    for name, value in values.items():
        if not isinstance(value, Real) or not 0 <= value < 1:
            raise InputError(f"{name} must be at least 0 and below 1, not {value!r}.")
