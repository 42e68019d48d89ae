from .devices.compilation import enable_compilation_cache
from .devices.distributed import start_distributed
from .engines.interface import Source
from .engines.plan import StepPlan, plan_step
from .fold import FitResult
from .interrupts import Interrupted, graceful_interrupts
from .loop import fit, fit_together
from .monitoring.callbacks import Event, observing
from .objective import Objective
from .options import TrainOptions
from .prediction import predict

__all__ = [
    "Event",
    "FitResult",
    "Interrupted",
    "Objective",
    "Source",
    "StepPlan",
    "TrainOptions",
    "enable_compilation_cache",
    "fit",
    "fit_together",
    "graceful_interrupts",
    "observing",
    "plan_step",
    "predict",
    "start_distributed",
]
