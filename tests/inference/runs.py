"""Small trained runs, and signals to give them."""

import numpy as np
import pandas as pd

from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.data_source import open_dataset

CHANNELS = ("AF3", "T7", "Pz", "AF4", "T8")
DATA = {"n_subjects": 4, "n_trials": 6, "seconds": 6.0, "channels": CHANNELS}
PLAIN = {
    "data.options": DATA,
    "split.folds": 2,
    "window.seconds": 1.0,
    "task.target": "valence,arousal",
    "features.name": "dwt",
    "features.remove_baseline": False,
    "learner": "svm",
    "train.refit": False,
}
NO_FILTERS = {f"preprocess.{name}": 0 for name in ("highpass", "lowpass", "notch", "resample")}
NO_FILTERS |= {"preprocess.reference": "", "preprocess.causal": False}


def train(workdir, *, filters=False, **overrides):
    """DWT and an SVM on synthetic data, optionally filtered causally; `a__b=1` sets `a.b`."""
    fields = PLAIN | ({} if filters else NO_FILTERS)
    fields |= {name.replace("__", "."): value for name, value in overrides.items()}
    return run_experiment(load_config("insight_live:smoke", fields), workdir)


def trials(run):
    dataset = open_dataset(run.settings)
    return [dataset[k] for k in range(len(dataset))]


def held_out(run, fold=0):
    """Returns a trial that the fold tested, and its rows of predictions.csv in order of time."""
    table = run.predictions().query("fold == @fold")
    subject, name = table["subject"].iloc[-1], table["trial"].iloc[-1].split("/")[0]
    rows = table[(table["subject"] == subject) & (table["trial"].str.split("/").str[0] == name)]
    trial = next(t for t in trials(run) if (t.subject, t.trial) == (subject, name))
    return trial, rows.sort_values("start", kind="stable").reset_index(drop=True)


def assert_same_answers(found, expected, atol=1e-4):
    columns = ["start", "stop", "target", "y_pred", *expected.filter(regex="^score_")]
    pd.testing.assert_frame_equal(
        found[columns].reset_index(drop=True),
        expected[columns].reset_index(drop=True),
        check_dtype=False,
        atol=atol,
    )


def noise(seconds, sfreq=128, seed=0, n_chans=5):
    samples = np.random.default_rng(seed).normal(0, 10, (n_chans, round(seconds * sfreq)))
    return samples.astype(np.float32)


def statuses(table):
    return table.drop_duplicates("start")["status"].tolist()
