"""Starting a work directory, and making sure that a resumed one gets the same experiment."""

from __future__ import annotations

import dataclasses
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

import jaxeeg
from jaxeeg._files import digest, plain, write_json
from jaxeeg.buckets.claims import exclusive
from jaxeeg.buckets.mirror import push
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings
from jaxeeg.experiment.fields import flatten, references
from jaxeeg.experiment.learners.base import Learner
from jaxeeg.experiment.run.workdir import CODE, FORMAT_VERSION, Run, fetch_records
from jaxeeg.experiment.study import Study
from jaxeeg.parts.lookup import short_name
from jaxeeg.training.devices.job import exchange
from jaxeeg.training.devices.precision import describe_precision
from jaxeeg.training.options import FREE_TO_CHANGE

# These say where and how to compute, not what. The data's fingerprint stands in for its source.
_FREE_TO_CHANGE = {
    "data.dir",
    "data.source",
    "model.remat",
    "train.discard_checkpoints",
    "train.front_end",
    "train.refit",
    "train.together",
    *(f"train.{name}" for name in FREE_TO_CHANGE),
}
_LIBRARIES = (
    "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "grain", "tensorflow-datasets",
    "numpy", "scipy", "scikit-learn", "mne",
)  # fmt: skip


def check_workdir(workdir: Path, settings: Settings) -> None:
    """Raises `InputError` if `workdir` holds anything but a run of this config."""
    if fetch_records(workdir).is_file():
        raise InputError(f"{workdir} is a file. Give a folder as the work directory.")
    if not (workdir / "config.json").exists():
        for name in ("sweep.json", "results.json", "predictions.csv", "report.html", "folds"):
            # A worker that started a moment earlier may have written config.json by now.
            if (workdir / name).exists() and not (workdir / "config.json").exists():
                raise InputError(
                    f"{workdir} already holds {name}, and is not the work directory of a run. "
                    "Choose another folder."
                )
        return
    stored, given = _identity(Run(workdir).settings), _identity(settings)
    changes = [
        f"  {name}: {stored.get(name)!r} -> {given.get(name)!r}"
        for name in sorted((stored.keys() | given.keys()) - _FREE_TO_CHANGE)
        if stored.get(name) != given.get(name)
    ]
    if changes:
        raise InputError(
            "\n".join([f"{workdir} holds a run with another config:", *changes])
            + "\nChoose a new work directory, or undo the change to resume."
        )


def begun_run(workdir: Path) -> dict[str, Any] | None:
    """Returns the content of run.json, if a run has begun in `workdir`."""
    return Run(workdir).info if (fetch_records(workdir) / "config.json").exists() else None


def check_processes_agree(study: Study, weights: str) -> None:
    """Raises `InputError` unless all processes of the job have one config, data and `weights`."""
    places = ("data.dir", "data.source", "model.weights")
    fields = {name: v for name, v in _identity(study.settings).items() if name not in places}
    own = {"config": digest(fields), "data": study.dataset.fingerprint, "initial weights": weights}
    first, *others = exchange(own)
    for number, other in enumerate(others, start=1):
        if differing := [name for name in own if other[name] != first[name]]:
            raise InputError(
                f"Processes 0 and {number} differ in their {differing[0]}. Give every host the "
                "same command and the same files."
            )


def _identity(settings: Settings) -> dict[str, Any]:
    """Returns the fields by dotted name, with a user's code by its content and not its place."""
    code = {field: f"{r.name} (code {r.digest})" for field, r in references(settings).items()}
    return flatten(plain(dataclasses.asdict(settings))) | code


def open_workdir(workdir: Path, study: Study, learner: Learner, n_folds: int, **more: Any) -> Run:
    """Records the experiment in a new work directory, or checks it against a used one."""
    with exclusive(workdir / ".lock"):
        check_workdir(workdir, study.settings)
        if not (workdir / "config.json").exists():
            for reference in references(study.settings).values():
                reference.keep(workdir / CODE)
            write_json(
                workdir / "run.json",
                _describe(study, learner, n_folds) | more,
                version=FORMAT_VERSION,
            )
            config = dataclasses.asdict(study.settings)
            write_json(workdir / "config.json", config, version=FORMAT_VERSION)
            push(workdir)
    run = Run(workdir, trust_code=True)  # Its code has just been found to be the caller's own.
    before, now = run.info["data"]["fingerprint"], study.dataset.fingerprint
    if before != now:
        raise InputError(
            f"{workdir} holds a run on other data: the files of data.source "
            f"({study.settings.data.source}) differ from those it used "
            f"({run.settings.data.source}; fingerprint {before} -> {now}). Choose a new work "
            "directory, or restore the files to resume."
        )
    return run


def _describe(study: Study, learner: Learner, n_folds: int) -> dict[str, Any]:
    problem = study.problem
    parts = problem.members.values() or [problem]
    features = " + ".join(dict.fromkeys(short_name(p.settings.features.name) for p in parts))
    libraries = _LIBRARIES + ("torch",) * any(
        each.framework == "pytorch" for each in learner.networks.values()
    )
    return {
        "seed": study.settings.seed,
        "n_folds": n_folds,
        "method": f"{features} → {learner.name}" + ", adapted" * bool(study.adaptation),
        "code": {field: each.digest for field, each in references(study.settings).items()},
        "protocol": dataclasses.asdict(study.protocol),
        "notices": study.notices(),
        "targets": [dataclasses.asdict(target) for target in problem.targets],
        "data": study.signals.describe(),
        "input": {"ch_names": problem.ch_names, "sfreq": problem.sfreq, "n_times": problem.n_times},
        "devices": {
            "platform": jax.default_backend(),
            "kind": jax.devices()[0].device_kind,
            "count": jax.device_count(),
            "processes": jax.process_count(),
            "products": describe_precision(study.settings.train.precision, jax.default_backend()),
        },
        "versions": {
            "jaxeeg": jaxeeg.__version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in libraries},
        },
    }
