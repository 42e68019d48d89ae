"""The fields of a config that have no effect on its run."""

from __future__ import annotations

import operator

from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.flat_fields import idle_flat_fields
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.values import field_types

_OF_LEARNERS = ("model.", "train.", "svm.", "search.", "classical.")
_OF_THE_RUNNER = ("train.refit", "train.discard_checkpoints")


def unused_fields(learner: Learner) -> dict[str, bool]:
    """Returns the fields that no part of a run reads, and whether each is off its default."""
    settings, idle = learner.settings, idle_flat_fields(learner.settings)
    for member in learner.problem.members.values():
        idle &= idle_flat_fields(member.settings)
    own = (f for f in field_types() if f.startswith(_OF_LEARNERS) and f not in _OF_THE_RUNNER)
    idle |= {field for field in own if not learner.reads(field)}
    protocol, targets = settings.split.protocol, learner.problem.targets
    has_threshold = any("high if" in target.description for target in targets)
    conditions = {
        "split.folds": protocol in ("loso", "holdout", "predefined"),
        "split.validation": protocol == "holdout",
        "split.column": protocol != "predefined",
        "adapt.method": settings.adapt.reads == "nothing",
        "adapt.batch_norm": settings.adapt.reads == "nothing",
        "adapt.seconds": settings.adapt.reads not in ("calibration", "spread"),
        "features.name": _each_names_its_features(learner),
        "window.hop": not settings.window.seconds,
        "task.threshold": not has_threshold,
    }
    idle |= {field for field, holds in conditions.items() if holds}
    values = {field: operator.attrgetter(field) for field in sorted(idle)}
    return {field: value(settings) != value(Settings()) for field, value in values.items()}


def _each_names_its_features(learner: Learner) -> bool:
    members = learner.settings.classical.options["members"] if learner.problem.members else {}
    return bool(members) and all("features.name" in overrides for overrides in members.values())


def idle_warnings(learner: Learner) -> list[str]:
    """Returns a sentence for each field that is set and has no effect."""
    return [
        f"{field} has no effect: no part of this run reads it. Leave it out, or check learner, "
        "model.name, features.name, split.protocol and adapt.reads."
        for field, is_set in unused_fields(learner).items()
        if is_set
    ]
