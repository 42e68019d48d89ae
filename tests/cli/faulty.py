"""The command line with a fault: `python -m tests.cli.faulty FAULT train ...`."""

import os
import signal
import sys
import time

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.run import runner
from jaxeeg.training.engines.jax_engine import JaxEngine


def fault(action):
    def run(*_):
        print("fault at", time.time(), flush=True)
        action()

    return run


def terminate():
    os.kill(os.getpid(), signal.SIGTERM)


def refuse():
    raise InputError("An example cannot be read.")


match sys.argv[1]:
    case "stopped while scoring":
        FoldRunner.test = fault(terminate)
    case "stopped while preparing":
        runner.feature_store = fault(terminate)
    case "slow to prepare":
        runner.feature_store = lambda *_: time.sleep(600)
    case "failing in a step":
        JaxEngine.train_step = fault(refuse)
    case "killed while scoring":
        FoldRunner.test = fault(lambda: os.kill(os.getpid(), signal.SIGKILL))
sys.exit(main(sys.argv[2:]))
