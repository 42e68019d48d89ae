"""The members of a blend: their settings, and their features side by side in one row."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.features.front_ends import FrontEnd
from jaxeeg.experiment.fields import to_config, to_settings, with_overrides
from jaxeeg.experiment.values import MEMBERS

_OWN = ("learner", "features.", "model.", "train.", "svm.", "search.", "classical.", "adapt.method")
_SHARED = ("features.remove_baseline", "model.weights", "train.refit", "train.together")


def member_settings(settings: Settings) -> dict[str, Settings]:
    """Returns the config of each member of a blend, by name; nothing for another learner."""
    if settings.learner != "blend":
        return {}
    members = settings.classical.options.get("members")
    if not (
        members
        and isinstance(members, Mapping)
        and all(isinstance(m, Mapping) for m in members.values())
    ):
        raise InputError(
            f"A blend needs {MEMBERS}: for each name, the fields that it sets, as in "
            "{'power': {'features.name': 'band_power', 'learner': 'linear'}}."
        )
    shared = with_overrides(to_config(settings), {"learner": "linear"})
    found = {}
    for name, overrides in members.items():
        if not re.fullmatch(r"\w+", name, re.ASCII):
            raise InputError(f"A member cannot be called {name!r}. Use letters, digits and _.")
        found[name] = own = to_settings(with_overrides(shared, overrides))
        refused = [field for field in overrides if not field.startswith(_OWN) or field in _SHARED]
        refused += ["learner=blend"] * (own.learner == "blend")
        if {own.features.normalise, settings.features.normalise} & {"trial", "subject"}:
            refused += ["features.normalise"] * (
                own.features.normalise != settings.features.normalise
            )
        if refused:
            raise InputError(
                f"The member {name} cannot set {refused[0]}. Set that for the whole blend."
            )
    return found


@dataclasses.dataclass(frozen=True, kw_only=True)
class Joined(FrontEnd):
    """Several front ends, whose features are flattened into one row a window."""

    members: Sequence[FrontEnd]

    @classmethod
    def of(cls, members: Sequence[FrontEnd]) -> Joined:
        """Joins front ends for the same windows."""
        first = members[0]
        return cls(
            name="blend",
            part=np.hstack,
            sfreq=first.sfreq,
            arguments={},
            window=first.window,
            members=members,
        )

    @functools.cached_property
    def on_host(self) -> bool:
        return True

    def window_shape(self, n_chans: int, n_times: int) -> tuple[int, ...]:
        return (sum(math.prod(each.window_shape(n_chans, n_times)) for each in self.members),)

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        return np.hstack([each(windows).reshape(len(windows), -1) for each in self.members])

    def key(self) -> list[Any]:
        return [each.key() for each in self.members]
