"""Experiments: from a config to a work directory."""

from jaxeeg.experiment.audit import run_audit
from jaxeeg.experiment.catalog import load_config
from jaxeeg.experiment.compare import compare_runs
from jaxeeg.experiment.fields import SMOKE, default_config, with_variant
from jaxeeg.experiment.grids import Point, Sweep, grid, table_points
from jaxeeg.experiment.runner import run_experiment
from jaxeeg.experiment.sweep import run_sweep
from jaxeeg.experiment.workdir import Run

__all__ = [
    "SMOKE",
    "Point",
    "Run",
    "Sweep",
    "compare_runs",
    "default_config",
    "grid",
    "load_config",
    "run_audit",
    "run_experiment",
    "run_sweep",
    "table_points",
    "with_variant",
]
