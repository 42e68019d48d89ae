"""What a config's training step will cost on devices that are not at hand."""

from __future__ import annotations

import logging

from jaxeeg.errors import InputError
from jaxeeg.experiment.fields import Config, to_settings, with_overrides
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.study import Study
from jaxeeg.training.devices.targets import target_devices
from jaxeeg.training.engines.plan import StepPlan, plan_step

_STAND_IN = {"data.name": "synthetic", "data.options": {"n_subjects": 1, "n_trials": 4}}
_log = logging.getLogger(__name__)


def plan_config(config: Config, target: str) -> StepPlan:
    """Compiles the training step of `config` for `target`, such as "v5e:2x2" or "local"."""
    settings = to_settings(config)
    target_devices(target)  # before JAX starts, or it would look for real TPUs
    if settings.data.name == "deap" and not settings.data.source:
        _log.info(
            "There is no data.source, so the shapes are those of DEAP's preprocessed release."
        )
        settings = to_settings(with_overrides(config, _STAND_IN))
    study = Study(settings)
    learner, *others = make_learner(study.problem).networks.values() or [None]
    if learner is None or others or learner.framework != "jax":
        raise InputError(
            "Only the step of a single JAX network can be planned. Set learner=network and "
            "train.framework=jax; for an ensemble, plan its deepest member."
        )
    return plan_step(
        learner.architecture.outline,
        learner.architecture.input_shape,
        learner.objective,
        learner.options(),
        target,
        lengths=study.is_padded,
    )
