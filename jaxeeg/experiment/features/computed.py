"""Features that are never stored: the training step computes them from raw windows."""

from __future__ import annotations

import logging
import math

import jax
import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.experiment.features.cache import (
    FeatureStore,
    cached_features,
    cached_windows,
    check_features,
)
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.study import Study
from jaxeeg.training.feeding import fits_on

_log = logging.getLogger(__name__)


class ComputedStore:
    """Reads as a `FeatureStore` does, by computing. `windows` has the raw samples."""

    def __init__(self, study: Study) -> None:
        self._study, self.windows = study, cached_windows(study)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Returns a new float32 array of the given windows' features."""
        features = np.array(self._study.problem.front_end(self.windows.read(rows)))
        check_features(features, self._study.windows.iloc[rows], self._study)
        return features


def feature_store(study: Study, learner: Learner) -> FeatureStore | ComputedStore:
    """Returns the features of every window, in the way that `train.front_end` asks for."""
    if not runs_in_step(study, learner, jax.local_devices()[0], len(study.windows)):
        return cached_features(study)
    _log.info("Features are computed inside the step, and not cached (train.front_end=step)")
    return ComputedStore(study)


def runs_in_step(study: Study, learner: Learner, device: jax.Device, n_windows: int) -> bool:
    """Returns whether the front end is to run inside the step, when `device` trains."""
    problem, wanted = study.problem, study.settings.train.front_end
    if wanted == "cache" or not learner.networks or problem.front_end.keeps_samples:
        return False
    if wanted == "step":
        if obstacle := _obstacle(study, learner):
            raise InputError(
                f"The front end cannot run inside the step, as {obstacle}. Set "
                "train.front_end=cache."
            )
        return True
    n_values = math.prod(problem.window_shape)
    # Features that fit on an accelerator are cheaper to keep, and a CPU has no time to spare.
    return (
        device.platform != "cpu"
        and n_values > math.prod(problem.front_end.window)
        and not fits_on(device, 4 * n_values * n_windows)
        and not _obstacle(study, learner)
    )


def _obstacle(study: Study, learner: Learner) -> str:
    front_end = study.problem.front_end
    conditions = {
        "it is not one JAX function": front_end.on_host,
        "PyTorch trains": any(each.framework != "jax" for each in learner.networks.values()),
        "each channel is an example": front_end.per_channel,
        "it has a fitted stage": front_end.stage is not None,
        "its output is adapted to each subject or trial": bool(study.adaptation),
        "a baseline is removed from its output": study.settings.features.remove_baseline,
        "the windows differ in length": bool(np.ptp(study.lengths)),
    }
    return next((text for text, holds in conditions.items() if holds), "")
