"""How long a live window waits for its answer."""

from __future__ import annotations

import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import isolated
from benchmarks.inputs import SFREQ
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.inference import Pipeline, Stream

_GOAL_MS = 10.0
_HOP_SECONDS, _REST_SECONDS = 0.25, 3.0
# The config, which of its models answer, and the rate of the stream in Hz.
_CASES = (
    ("dwt_svm:strict", "final", SFREQ),
    ("dwt_svm:strict", "all", SFREQ),
    ("insight_live", "final", 256.0),
)


def latency(tiny: bool) -> list[dict[str, Any]]:
    """Times `Stream.push` for each hop of samples: screening, filters, features and the SVMs."""
    with tempfile.TemporaryDirectory() as folder:
        return isolated(_all_cases, Path(folder), tiny)


def _all_cases(folder: Path, tiny: bool) -> list[dict[str, Any]]:
    logging.getLogger("jaxeeg").setLevel(logging.ERROR)
    # Without an effect nearly every window becomes a support vector, which is the slowest case.
    data = {"n_subjects": 5, "n_trials": 4 if tiny else 40, "seconds": 6 if tiny else 60}
    fields = {"data.name": "synthetic", "data.dir": folder, "data.options": data | {"effect": 0}}
    fields |= {"split.folds": 2 if tiny else 5, "svm.C": 1.0, "train.refit": True}
    rows = []
    for config, fold, sfreq in _CASES:
        run = run_experiment(load_config(config, fields), folder / config.replace(":", "-"))
        pipeline = Pipeline.load(run.path, fold=fold)
        work = (
            f"DWT + SVM, {len(pipeline.ch_names)} channels at {sfreq:g} Hz, 2 targets, "
            f"{len(pipeline.folds)} model(s) from {run.info['data']['n_windows']:,} windows"
        )
        rows.append({"work": work, **_follow(pipeline, sfreq, 20 if tiny else 2000)})
    return rows


def _follow(pipeline: Pipeline, sfreq: float, n_hops: int) -> dict[str, Any]:
    hop, rest = round(_HOP_SECONDS * sfreq), round(_REST_SECONDS * sfreq)
    x = np.random.default_rng(0).normal(0, 10, (len(pipeline.ch_names), rest + n_hops * hop))
    options: dict[str, Any] = {"sfreq": sfreq, "hop": _HOP_SECONDS, "baseline": _REST_SECONDS}
    stream, answers, milliseconds = Stream(pipeline, **options), [], []
    for chunk in np.split(x, range(hop, x.shape[1], hop), axis=1):
        start = time.perf_counter()
        if predictions := stream.push(chunk):
            milliseconds.append(1000 * (time.perf_counter() - start))
            answers += predictions
    live, offline = pipeline.table(answers + stream.flush()), pipeline.predict(x, **options)
    median, p99, worst = np.percentile(milliseconds, [50, 99, 100]).tolist()
    return {
        "windows": len(milliseconds),
        "median ms": median,
        "p99 ms": p99,
        "max ms": worst,
        f"p99 under {_GOAL_MS:g} ms": p99 < _GOAL_MS,
        "correct": bool(np.allclose(live["score_high"], offline["score_high"], atol=1e-4)),
    }
