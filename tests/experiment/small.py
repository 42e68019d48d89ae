"""A config that runs in about a second."""

from jaxeeg.experiment import load_config

CHANNELS = ("F3", "Fz", "F4", "P3", "P4")
DATA = {"n_subjects": 6, "n_trials": 12, "seconds": 4.0, "channels": CHANNELS}


def small_config(**overrides):
    """Band power and a linear model on synthetic data; `a__b=1` sets the field `a.b`."""
    fields = {"data.name": "synthetic", "data.options": DATA, "task.target": "valence"}
    fields |= {"split.folds": 3, "window.seconds": 2.0}
    return load_config(
        "band_power", fields | {k.replace("__", "."): v for k, v in overrides.items()}
    )


def score(run, target="valence", metric="balanced_accuracy"):
    return run.results["targets"][target]["window"]["scores"][metric]
