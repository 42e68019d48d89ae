"""Which initial weights a run has: they are part of its identity, and may know its test data."""

from __future__ import annotations

import dataclasses
import hashlib
from pathlib import Path

from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.learners.networks.initial_weights import weights_file
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.scores.origins import Origin, read_origins


@dataclasses.dataclass(frozen=True)
class InitialWeights:
    """The file that `model.weights` names; without one, nothing is set.

    Attributes:
        path: The file.
        digest: Its SHA-256.
        origins: What it was trained on.
    """

    path: Path | None = None
    digest: str = ""
    origins: tuple[Origin, ...] = ()

    def check_unchanged(self, run: Run) -> None:
        """Raises `InputError` if `run` began with another file's content."""
        if run.info.get("weights", self.digest) != self.digest:
            raise InputError(
                f"The file of model.weights ({self.path}) has changed since the run in {run.path} "
                "began. Choose a new work directory, or restore the file to resume."
            )


def identify_weights(learner: Learner) -> InitialWeights:
    """Returns the initial weights of a learner that has passed its `check`."""
    network = next(iter(learner.networks.values()), None)
    if network is None:
        return InitialWeights()
    path = weights_file(learner.settings.model.weights, network.architecture.name)
    if path is None:  # A network that was given ready-built may have been trained on anything.
        return InitialWeights(
            origins=(Origin(),)
            * any(each.architecture.is_built for each in learner.networks.values())
        )
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return InitialWeights(path, digest, tuple(read_origins(path)))
