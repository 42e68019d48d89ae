"""Tiny real runs for the tests of reports, comparisons and audits."""

import numpy as np
import pandas as pd

from jaxeeg.experiment import load_config, run_experiment

CHANNELS = ("F3", "F4", "C3", "C4", "O1", "O2")
TINY = {
    "data.name": "synthetic",
    "data.options": {"n_subjects": 7, "n_trials": 8, "seconds": 4.0, "channels": CHANNELS},
    "task.target": "valence",
    "window.seconds": 1.0,
    "split.folds": 2,
}


def tiny_config(overrides=None):
    return load_config("band_power", TINY | (overrides or {}))


def tiny_run(workdir, overrides=None):
    return run_experiment(tiny_config(overrides), workdir)


def write_recordings(folder, rows, n_files):
    """Writes 20 s of noise as 0.csv, 1.csv, ... and a manifest; returns overrides that read it."""
    rng = np.random.default_rng(0)
    for index in range(n_files):
        noise = rng.normal(0, 20, (20 * 128, len(CHANNELS)))
        pd.DataFrame(noise, columns=CHANNELS).to_csv(folder / f"{index}.csv", index=False)
    pd.DataFrame(rows).assign(sfreq=128).to_csv(folder / "manifest.csv", index=False)
    return {"data.name": "recordings", "data.options": {}, "data.source": folder / "manifest.csv"}
