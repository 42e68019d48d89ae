"""What a front end can say about its output."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Traits:
    """The attributes are the arguments of `front_end`."""

    pooled_axes: int = 0
    per_channel: bool = False
    keeps_samples: bool = False
    analyse: Callable[..., dict[str, Any]] | None = None


def front_end(
    *,
    pooled_axes: int = 0,
    per_channel: bool = False,
    keeps_samples: bool = False,
    analyse: Callable[..., dict[str, Any]] | None = None,
) -> Callable[[_Function], _Function]:
    """Describes the output of a feature function. One that gives plain features needs none of it.

    Args:
        pooled_axes: How many trailing axes share one mean and deviation in normalisation: 1 if
            the last is time.
        per_channel: Whether each channel gives an example of its own: an 8-bit image in 0..1.
        keeps_samples: Whether the output is the input itself, whose length may then vary.
        analyse: Returns arrays for the report's figures, from a finished run's `Sample` and the
            function's options.

    Example:
        >>> @front_end(pooled_axes=1)
        ... def slope(x, sfreq):
        ...     return (x[..., 1:] - x[..., :-1]) * sfreq
    """
    traits = Traits(
        pooled_axes=pooled_axes,
        per_channel=per_channel,
        keeps_samples=keeps_samples,
        analyse=analyse,
    )

    def describe(function: _Function) -> _Function:
        function.traits = traits  # type: ignore[attr-defined]
        return function

    return describe
