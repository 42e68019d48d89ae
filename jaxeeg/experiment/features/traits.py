"""What a front end can say about its output."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Stage(Protocol):
    """The last part of a front end, which each fold fits on its own training data."""

    def fit(self, examples: np.ndarray) -> dict[str, np.ndarray]:
        """Returns the arrays to keep, from an even sample of (examples, ...) features."""
        ...

    def apply(self, fitted: dict[str, np.ndarray], examples: Any) -> Any:
        """Maps (examples, ...) features to what the learner gets, each example on its own."""
        ...


@dataclasses.dataclass(frozen=True, kw_only=True)
class Traits:
    """The attributes are the arguments of `front_end`."""

    pooled_axes: int = 0
    per_channel: bool = False
    keeps_samples: bool = False
    gives_covariances: bool = False
    stage: Stage | None = None
    analyse: Callable[..., dict[str, Any]] | None = None


def front_end(
    *,
    pooled_axes: int = 0,
    per_channel: bool = False,
    keeps_samples: bool = False,
    gives_covariances: bool = False,
    stage: Stage | None = None,
    analyse: Callable[..., dict[str, Any]] | None = None,
) -> Callable[[_Function], _Function]:
    """Describes the output of a feature function. One that gives plain features needs none of it.

    Args:
        pooled_axes: How many trailing axes share one mean and deviation in normalisation: 1 if
            the last is time.
        per_channel: Whether each channel gives an example of its own: an 8-bit image in 0..1.
        keeps_samples: Whether the output is the input itself, whose length may then vary.
        gives_covariances: Whether the last two axes are positive definite matrices over channels,
            which can be aligned or recentred on a subject.
        stage: An object with `fit` and `apply`, for what must be learnt from training data.
        analyse: Returns arrays for the report's figures, from a finished run's `Sample` and the
            function's options.

    Examples:
        >>> @front_end(pooled_axes=1)
        ... def slope(x, sfreq):
        ...     return (x[..., 1:] - x[..., :-1]) * sfreq
    """
    traits = Traits(
        pooled_axes=pooled_axes,
        per_channel=per_channel,
        keeps_samples=keeps_samples,
        gives_covariances=gives_covariances,
        stage=stage,
        analyse=analyse,
    )

    def describe(function: _Function) -> _Function:
        function.traits = traits  # type: ignore[attr-defined]
        return function

    return describe
