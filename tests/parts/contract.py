"""Every kind of part as a small run, and the process that takes them all through a stage.

python -m tests.parts.contract start|resume FOLDER CASE...
"""

import os
import signal
import sys
import threading
from pathlib import Path

from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.models.networks import NETWORKS
from jaxeeg.training.checkpoints import JobCheckpoints

OWN = Path(__file__).with_name("own.py")
CHANNELS = ("F3", "F4", "C3", "C4", "P3", "P4")
# 12 training windows a fold make batches of 7 and 5: the first is padded on two devices, the
# second on any number.
COMMON = {
    "data.name": "synthetic",
    "data.options": {"n_subjects": 4, "n_trials": 6, "seconds": 2.0, "channels": CHANNELS},
    "task.target": "valence",
    "window.seconds": 2.0,
    "split.folds": 2,
    "split.validation": 0,
}
NETWORK = {
    "learner": "network",
    "features.name": "raw",
    "train.epochs": 2,
    "train.batch_size": 7,
    "train.checkpoint_seconds": 0,
    "train.discard_checkpoints": True,
    # Adam would blow the rounding in a gradient of zero up to a whole step.
    "train.optimizer": "sgd",
    "train.optimizer_options.momentum": 0.9,
    "train.clip": 1.0,
}


def images(size):
    return {
        "features.name": "rgb",
        "features.size": (size, size),
        "features.normalise": "none",
        "data.channels": "F3",
        "model.weights": "random",
    }


RESNET = {"features.name": "scalogram", "features.size": (8, 8), "model.depth": 6, "model.width": 2}
# What a shipped network needs beyond raw signals. A new one joins the test by being registered.
NEEDS = {
    "resnet": RESNET,
    "scalingnet": {"model.kernel_length": 5, "model.filters": (2,)},
    "continuous_cnn": {"features.name": "dwt"},
    "dgcnn": {"features.name": "differential_entropy"},
    "resnet18": images(32),
    "alexnet": images(63),
    "vgg19": images(32),
    "inception_v3": images(75),
}
LARGE = ("alexnet", "vgg19", "inception_v3", "resnet18")
LARGE += ("conformer", "tsception", "deep_convnet", "shallow_convnet")
STOCK = ("Convolution", "Normalised", "dropping", "Attention", "Recurrent", "torch_network")
CASES = {
    **{name: NETWORK | {"model.name": name} | NEEDS.get(name, {}) for name in NETWORKS},
    **{name: NETWORK | {"model.name": f"{OWN}:{name}"} for name in STOCK},
    "ensemble": NETWORK
    | RESNET
    | {"learner": "ensemble", "model.name": "resnet", "model.depths": (6,)},
    "network_svm": NETWORK | RESNET | {"learner": "network_svm", "model.name": "resnet"},
    "svm": {"learner": "svm", "features.name": "descriptors", "data.channels": "F3,F4"},
    "knn": {"learner": "knn", "features.name": "differential_entropy"},
    "forest": {"learner": "forest", "classical.options.trees": 5} | images(4),
    "blend": {"learner": "blend", "features.name": "tangent"}
    | {
        "classical.options.members": {
            "a": {"learner": "linear"},
            "b": {"features.name": "band_power"},
        }
    },
    "linear": {"learner": "linear", "features.name": "band_power"},
    "jax_features": {"learner": "sklearn.svm:SVC", "features.name": f"{OWN}:log_variance"},
    "scipy_features": {"learner": f"{OWN}:classifier", "features.name": f"{OWN}:spectrum"},
}


def run(case, folder):
    return run_experiment(load_config("band_power", COMMON | CASES[case]), folder / case)


def start_and_die(folder, cases):
    """Leaves each run hanging in its second fold, after one step if it has steps, and is killed."""
    hanging = threading.Semaphore(0)

    def hang_in(cls, method, applies):
        original = getattr(cls, method)

        def wrapper(self, *arguments):
            result = original(self, *arguments)
            if applies(self, *arguments):
                hanging.release()
                threading.Event().wait()
            return result

        setattr(cls, method, wrapper)

    hang_in(JobCheckpoints, "save", lambda self, _: self.wait() or "01" in self._folder.parts[-2:])
    hang_in(FoldRunner, "test", lambda _, key, *rest: key == 1)
    threading.excepthook = lambda failure: (sys.excepthook(*failure[:3]), os._exit(1))
    for case in cases:
        threading.Thread(target=run, args=(case, folder), daemon=True).start()
        hanging.acquire()
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    stage, folder, *cases = sys.argv[1:]
    if stage == "start":
        start_and_die(Path(folder, "killed"), cases)
    for case in cases:
        for name in ("killed", "unbroken"):
            run(case, Path(folder, name))
