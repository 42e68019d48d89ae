"""Experiments: from a config to a work directory."""

from jaxeeg.experiment.catalog import load_config
from jaxeeg.experiment.fields import default_config
from jaxeeg.experiment.runner import run_experiment
from jaxeeg.experiment.workdir import Run

__all__ = ["Run", "default_config", "load_config", "run_experiment"]
