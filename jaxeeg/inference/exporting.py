"""Saving a trained network for use without jaxeeg."""

from __future__ import annotations

import dataclasses
import functools
import logging
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from jaxeeg._extras import import_extra
from jaxeeg._files import atomic_path, write_json
from jaxeeg.buckets.mirror import local_path, pull, push
from jaxeeg.errors import InputError, blaming
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.learners.base import Problem
from jaxeeg.experiment.learners.networks.network import WEIGHTS_FILE, NetworkLearner
from jaxeeg.experiment.run.fold_model import SCALERS_FILE, FoldScalers
from jaxeeg.experiment.run.workdir import Run, choose_folds
from jaxeeg.inference.predictions import output_names
from jaxeeg.inference.trained import notices

_FORMAT_VERSION = 1
_PLATFORMS = ("cpu", "cuda", "tpu")
_COPY_INSTEAD = "Copy the work directory instead: `jaxeeg predict` needs nothing else."
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _Member:
    """One of the networks that are averaged."""

    name: str
    learner: NetworkLearner
    weights: Path
    fold: Path

    def function(self) -> Callable[[jax.Array], jax.Array]:
        """Returns the map from one window's features to its (outputs,)."""
        learner, problem = self.learner, self.learner.problem
        network = learner.function(learner.load_network(self.weights))
        scalers: Any = FoldScalers.load(self.fold)

        def outputs(features: jax.Array) -> jax.Array:
            x = features if problem.front_end.per_channel else features[None]
            x = learner.architecture.arrange(scalers.normalise(problem, x, None))
            y = network(x, None)
            return scalers.restore(problem, y).mean(axis=0)

        return outputs


def export(
    workdir: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    fold: int | str | None = None,
    trust_code: bool = False,
    parts: Mapping[str, Any] | None = None,
) -> Path:
    """Writes a trained network into the new folder `out`, and returns that.

    `model.jaxexport` holds front end, scalers and networks as one function for CPU, CUDA and TPU,
    `weights/` each network under PyTorch's names, `scalers/` its scalers, and `model.json`
    describes them all.

    Args:
        workdir: A run of the `network` or `ensemble` learner.
        out: A folder that does not exist yet, or is empty.
        fold: Which models to take, as for `Pipeline.load`.
        trust_code: Likewise.
        parts: Likewise.
    """
    run, out = Run(workdir, trust_code=trust_code, parts=parts), pull(local_path(out).resolve())
    folds = choose_folds(run, fold)
    members = _members(run, folds)
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} already exists. Choose a new folder, or remove that one.")
    import_extra("flatbuffers", "export")
    for notice in notices(run, folds):
        _log.warning("%s", notice)
    inputs = _inputs(run.problem)
    shapes = jax.export.symbolic_shape(", ".join(f"n_{name}" for name in inputs))
    window = len(run.problem.ch_names), run.problem.n_times
    program = jax.jit(_program(run.problem, members))
    with blaming("Lowering the model for CPU, CUDA and TPU", _COPY_INSTEAD):
        exported = jax.export.export(program, platforms=_PLATFORMS)(
            *(jax.ShapeDtypeStruct((n, *window), jnp.float32) for n in shapes)
        )
    with atomic_path(out) as partial:
        for folder in ("weights", "scalers"):
            (partial / folder).mkdir(parents=True)
        (partial / "model.jaxexport").write_bytes(exported.serialize())
        for member in members:
            file = f"{member.name}.safetensors"
            shutil.copyfile(member.weights / WEIGHTS_FILE, partial / "weights" / file)
            shutil.copyfile(member.fold / SCALERS_FILE, partial / "scalers" / file)
        description = _describe(run, folds, members)
        write_json(partial / "model.json", description, version=_FORMAT_VERSION)
    push(out)
    return out


def _members(run: Run, folds: Sequence[int | str]) -> list[_Member]:
    learner = make_learner(run.problem)
    networks = learner.networks
    if not learner.averages_networks or any(n.architecture.is_torch for n in networks.values()):
        raise InputError(
            f"Only networks written in Flax can be exported, and {run.path} holds {learner.name}. "
            f"{_COPY_INSTEAD}"
        )
    if run.settings.adapt.reads != "nothing":
        raise InputError(f"A run that uses `adapt` cannot be exported. {_COPY_INSTEAD}")
    if run.problem.front_end.on_host:
        raise InputError(
            f"This run's front end is not a JAX function, so it cannot be exported. {_COPY_INSTEAD}"
        )
    return [
        _Member(f"{directory.name}-{name}".rstrip("-"), network, directory / name, directory)
        for directory in map(run.model_directory, folds)
        for name, network in networks.items()
    ]


def _inputs(problem: Problem) -> list[str]:
    """Names the arguments of the exported function. Each is (any number, channels, samples)."""
    features = problem.settings.features
    # A baseline would shift the calibration's mean as much as the features, and so cancel.
    if features.normalise in ("trial", "subject"):
        return ["windows", "calibration"]
    return ["windows", "baseline"] if features.remove_baseline else ["windows"]


def _program(problem: Problem, members: Sequence[_Member]) -> Callable[..., jax.Array]:
    front_end, functions = problem.front_end, [member.function() for member in members]
    # Front ends and networks choose their methods by the batch size, which must stay symbolic
    # here. Mapped over the batch, they see one window.
    features_of = jax.vmap(lambda window: front_end.function(window[None])[0])

    def program(*signals: jax.Array) -> jax.Array:
        features = dict(zip(_inputs(problem), map(features_of, signals), strict=True))
        x = features["windows"]
        if "calibration" in features:
            sample = features["calibration"]
            pooled = range(sample.ndim - front_end.pooled_axes, sample.ndim)
            axes = (0, *[1] * front_end.per_channel, *pooled)
            sd = sample.std(axes, keepdims=True)
            x = (x - sample.mean(axes, keepdims=True)) / jnp.where(sd > 0, sd, 1)
        elif "baseline" in features:
            x = x - features["baseline"].mean(axis=0)
        return functools.reduce(jnp.add, [jax.vmap(f)(x) for f in functions]) / len(functions)

    return program


def _describe(run: Run, folds: Sequence[int | str], members: Sequence[_Member]) -> dict[str, Any]:
    problem, networks = run.problem, {}
    for member in members:
        arguments = member.learner.architecture.arguments
        networks[member.name] = {
            "name": member.learner.name,
            "arguments": {k: v for k, v in arguments.items() if k not in ("remat", "dtype")},
        }
    return {
        "inputs": _inputs(problem),
        "ch_names": problem.ch_names,
        "sfreq": problem.sfreq,
        "n_times": problem.n_times,
        "units": "uV",
        "outputs": output_names(problem.targets),
        "targets": run.info["targets"],
        "platforms": _PLATFORMS,
        "jax": jax.__version__,
        "networks": networks,
        "preprocess": run.config["preprocess"],
        "features": run.config["features"],
        "leaks": run.info["protocol"]["leaks"],
        "synthetic": run.info["data"]["synthetic"],
        "notices": notices(run, folds),
    }
