"""Trainings that need a process of their own: `python -m tests.training.worker JOB FOLDER ...`."""

import dataclasses
import json
import signal
import sys
from pathlib import Path

import jax
import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.training import (
    Interrupted,
    enable_compilation_cache,
    fit_together,
    predict,
    start_distributed,
)
from jaxeeg.training.devices.job import is_writer
from jaxeeg.training.devices.sharding import map_sharded
from jaxeeg.training.engines.jax_engine import JaxEngine
from tests.training import toy

TOGETHER_SIZES = (21, 34)


def layouts(folder):
    """Trains in every way that must agree with one device, and saves what came of each."""
    rank, found = jax.process_index(), {}

    def keep(name, weights, result):
        np.savez(folder / f"{name}-{rank}.npz", **weights, curves=toy.curves(result))

    source = toy.Examples(toy.N_TRAIN)
    keep("jit", *toy.train(folder / "jit", source=source))
    found["reads"] = source.reads
    keep("pmap", *toy.train(folder / "pmap", parallel="pmap"))
    parallel = "jit" if jax.process_count() == 1 else "pmap"
    keep("accumulated", *toy.train(folder / "accumulated", accumulate=3, parallel=parallel))
    keep("resumed", *toy.train(folder / "stopped on one device"))

    keep("prefetched", *toy.train(folder / "prefetched", data="prefetch"))
    keep("resident", *toy.train(folder / "resident", data="device"))

    models = [toy.Net(seed) for seed in range(2)]
    results = fit_together(
        models,
        [toy.Examples(size) for size in TOGETHER_SIZES],
        [toy.Examples(13, seed=1)] * 2,
        toy.OBJECTIVE,
        dataclasses.replace(toy.OPTIONS, data="host" if jax.process_count() == 1 else "device"),
        directories=[folder / f"together{seed}" for seed in range(2)],
        seeds=range(2),
    )
    for seed in range(2):
        keep(f"together{seed}", toy.weights(models[seed]), results[seed])

    found["predictions"] = predict(toy.Net(), toy.Examples(23), 10).tolist()
    found["mapped"] = map_sharded(lambda x: 2 * x)(np.arange(7)).tolist()
    found["devices"] = jax.device_count()
    found |= faults(folder)
    assert "torch" not in sys.modules
    (folder / f"found-{rank}.json").write_text(json.dumps(found))


def faults(folder):
    """Signals the last process alone, then has the first fail to write."""
    found = {}
    last = jax.process_index() == jax.process_count() - 1
    engine = toy.signalling(JaxEngine, "train_step", 1, signal.SIGTERM) if last else None
    try:
        toy.train(folder / "stopped", engine=engine)
    except Interrupted as interruption:
        found["exit_status"] = interruption.exit_status
    if is_writer():
        (folder / "blocked").touch()
    try:
        toy.train(folder / "blocked")
    except InputError as error:
        found["error"] = str(error)
    return found


def victim(folder):
    """Trains with a checkpoint after every step, for the test to kill."""
    toy.train(folder / "fold", checkpoint_seconds=0.0)


if __name__ == "__main__":
    job, folder, *cluster = sys.argv[1:]
    if cluster:
        start_distributed(cluster[0], 2, int(cluster[1]))
    if job == "victim":
        enable_compilation_cache(Path(folder) / "compiled")
    {"layouts": layouts, "victim": victim}[job](Path(folder))
