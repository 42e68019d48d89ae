"""The run that `model.weights` fine-tunes from, and how its input is matched."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxeeg.buckets.mirror import local_path, pull
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.experiment.run.workdir import FINAL, WEIGHTS_FILE, Run, is_model

_log = logging.getLogger(__name__)


def fetched_weights(weights: str) -> Path:
    """Returns the path of `model.weights`; for a URL, that of a copy."""
    return pull(local_path(weights), is_model)


def donor_file(path: Path) -> Path | None:
    """Returns the weights in the folder of a run (its final model, or else fold 0) or of a fold."""
    if (path / "config.json").is_file():
        run = Run(path)
        folders = [run.fold_directory(key) for key in (FINAL, 0)]
        finished = [folder for folder in folders if (folder / "fold.json").is_file()]
        if not finished or not (finished[0] / WEIGHTS_FILE).is_file():
            raise InputError(
                f"The run in {path} holds no single trained network. Finish it, or set "
                f"model.weights to one {WEIGHTS_FILE} inside it."
            )
        path = finished[0]
    return path / WEIGHTS_FILE if (path / WEIGHTS_FILE).is_file() else None


def in_channels_of_weights(settings: Settings, begun: Mapping[str, Any] | None) -> Settings:
    """Returns `settings` with the channels of the run that they fine-tune, in its order."""
    if (donor := _donor(settings)) is None:
        return settings
    names = tuple((begun or donor.info)["input"]["ch_names"])
    if not begun and _takes_any_channel(donor):
        return settings
    return dataclasses.replace(settings, data=dataclasses.replace(settings.data, channels=names))


def check_donor(problem: Problem) -> None:
    """Says how the run that `problem` fine-tunes was matched, and refuses another input."""
    if (donor := _donor(problem.settings)) is None:
        return
    before = donor.problem
    if before.sfreq != problem.sfreq and problem.front_end.keeps_samples:
        raise InputError(
            f"The network of {donor.path} was trained at {before.sfreq:g} Hz, and these signals "
            f"have {problem.sfreq:g} Hz. Set preprocess.resample={before.sfreq:g}."
        )
    channels = "any channel" if _takes_any_channel(donor) else ", ".join(problem.ch_names)
    head = "kept" if keeps_head(problem) else "new, as the targets differ"
    _log.info(
        "Fine-tuning %s on %s, matched by name. The last layer is %s.", donor.path, channels, head
    )


def keeps_head(problem: Problem) -> bool:
    """Returns whether the initial weights were trained for the same targets and classes."""
    donor = _donor(problem.settings)
    return donor is not None and [(t.name, t.classes) for t in donor.targets] == [
        (t.name, t.classes) for t in problem.targets
    ]


def _donor(settings: Settings) -> Run | None:
    """Returns the run that the initial weights lie in, if they lie in one."""
    if settings.model.weights in ("", "random", "download"):
        return None
    path = fetched_weights(settings.model.weights).resolve()
    # At the deepest, RUN/folds/00/member/weights.safetensors.
    for folder in [path, *path.parents[:4]]:
        inside = path == folder or path.relative_to(folder).parts[0] in ("folds", FINAL)
        if inside and all(pull(folder / name).is_file() for name in ("run.json", "config.json")):
            return Run(folder)
    return None


def _takes_any_channel(donor: Run) -> bool:
    return any((donor.path / "folds").glob("*/image_predictions.csv"))
