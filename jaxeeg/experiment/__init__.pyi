from .catalog import load_config
from .features.traits import front_end
from .fields import SMOKE, default_config, with_variant
from .run.runner import run_experiment
from .run.workdir import Run
from .studies.audit import run_audit
from .studies.compare import compare_runs
from .studies.evaluate import evaluate_run
from .studies.grids import Point, Sweep, grid, table_points
from .studies.sweep import run_sweep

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
