"""What a config's training step will cost on devices that are not at hand."""

from __future__ import annotations

import logging

from jaxeeg.errors import InputError
from jaxeeg.experiment.features.computed import runs_in_step
from jaxeeg.experiment.features.normalisation import Scaler
from jaxeeg.experiment.fields import Config, to_settings, with_overrides
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.study import Study
from jaxeeg.training.devices.targets import target_devices
from jaxeeg.training.engines.plan import StepPlan, plan_step

_STAND_IN = {"data.name": "synthetic", "data.options": {"n_subjects": 1, "n_trials": 4}}
_DEAP_TRIALS = 1280
_log = logging.getLogger(__name__)


def plan_config(config: Config, target: str) -> StepPlan:
    """Compiles the training step of `config` for `target`, such as "v5e:2x2" or "local"."""
    settings = to_settings(config)
    device = target_devices(target)[0]  # before JAX starts, or it would look for real TPUs
    n_trials = 0
    if settings.data.name == "deap" and not settings.data.source:
        _log.info(
            "There is no data.source, so the shapes are those of DEAP's preprocessed release."
        )
        settings = to_settings(with_overrides(config, _STAND_IN))
        n_trials = _DEAP_TRIALS
    study = Study(settings)
    whole = make_learner(study.problem)
    learner, *others = whole.networks.values() or [None]
    if learner is None or others or learner.framework != "jax":
        raise InputError(
            "Only the step of a single JAX network can be planned. Set learner=network and "
            "train.framework=jax; for an ensemble, plan its deepest member."
        )
    problem = study.problem
    n_windows = len(study.windows) * (n_trials or len(study.dataset)) // len(study.dataset)
    in_step = runs_in_step(study, whole, device, n_windows)
    return plan_step(
        learner.architecture.outline,
        problem.front_end.window if in_step else learner.architecture.input_shape,
        learner.objective,
        learner.options(),
        target,
        lengths=study.is_padded,
        n_examples=n_windows * problem.examples_per_window,
        front=learner.front(Scaler.identity()) if in_step else None,
    )
