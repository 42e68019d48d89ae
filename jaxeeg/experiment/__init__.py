"""Experiments: from a config to a work directory."""

from jaxeeg.experiment.catalog import load_config
from jaxeeg.experiment.features.traits import front_end
from jaxeeg.experiment.fields import SMOKE, default_config, with_variant
from jaxeeg.experiment.run.runner import run_experiment
from jaxeeg.experiment.run.workdir import Run
from jaxeeg.experiment.studies.audit import run_audit
from jaxeeg.experiment.studies.compare import compare_runs
from jaxeeg.experiment.studies.evaluate import evaluate_run
from jaxeeg.experiment.studies.grids import Point, Sweep, grid, table_points
from jaxeeg.experiment.studies.sweep import run_sweep

__all__ = [
    "SMOKE",
    "Point",
    "Run",
    "Sweep",
    "compare_runs",
    "default_config",
    "evaluate_run",
    "front_end",
    "grid",
    "load_config",
    "run_audit",
    "run_experiment",
    "run_sweep",
    "table_points",
    "with_variant",
]
