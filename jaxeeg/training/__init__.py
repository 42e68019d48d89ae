"""Training of one fold, or of several in one program, on any number of devices and hosts."""

from jaxeeg.errors import Interrupted
from jaxeeg.training.devices.compilation import enable_compilation_cache
from jaxeeg.training.devices.distributed import start_distributed
from jaxeeg.training.engines.interface import Source
from jaxeeg.training.engines.plan import StepPlan, plan_step
from jaxeeg.training.fold import FitResult
from jaxeeg.training.interrupts import graceful_interrupts
from jaxeeg.training.loop import fit, fit_together
from jaxeeg.training.monitoring.callbacks import Event, observing
from jaxeeg.training.objective import Objective
from jaxeeg.training.options import TrainOptions
from jaxeeg.training.prediction import predict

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
