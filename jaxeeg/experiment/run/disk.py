"""How much disk a run will take, said before it takes any."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

from jaxeeg._files import free_bytes
from jaxeeg.data.examples.splits import Fold
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.study import Study

_BYTES_A_PREDICTION = 300  # in a fold's table and in the run's
_log = logging.getLogger(__name__)


def disk_bytes(study: Study, learner: Learner, folds: Sequence[Fold]) -> int:
    """Returns about the most that the work directory will hold at any time."""
    problem, views = study.problem, study.problem.examples_per_window
    seen = [len(fold.seen) for fold in folds] + [len(study.windows)] * study.settings.train.refit
    uses = [learner.disk_use(count * views) for count in seen]
    tables = _BYTES_A_PREDICTION * len(study.windows) * views * len(problem.targets)
    return sum(use.kept for use in uses) + max(use.once for use in uses) + tables


def announce_disk(workdir: Path, n_bytes: int) -> None:
    """Logs the estimate, as a warning if the disk of `workdir` has less room."""
    if (free := free_bytes(workdir)) < n_bytes:
        _log.warning(
            "The work directory may need %s, and its disk has %s free. Choose another, or set "
            "train.discard_checkpoints=True.",
            *map(_amount, (n_bytes, free)),
        )
    else:
        _log.info("Disk: up to about %s in the work directory", _amount(n_bytes))


def _amount(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{max(n_bytes / 1e6, 1):.0f} MB"
