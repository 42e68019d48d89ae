"""Makes the archive of what this version stores: `python -m tests.release.make_stored`.

Run it once for a release that changes a stored format. Never replace an older archive.
"""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import jaxeeg
from jaxeeg.experiment import load_config, run_audit, run_experiment, run_sweep
from jaxeeg.experiment.learners import svm_storage
from jaxeeg.inference import Pipeline
from jaxeeg.training import checkpoints
from jaxeeg.training.checkpoints import Checkpoints

COMMON = {
    "data.dir": "data",
    "data.name": "synthetic",
    "data.options": {"n_subjects": 4, "n_trials": 4, "seconds": 2.0, "channels": ("F3", "F4")},
    "task.target": "valence",
    "split.folds": 2,
    "window.seconds": 1.0,
}
AXES = {"classical.C": [0.1, 1.0]}
NETWORK = {"learner": "network", "train.epochs": 3, "train.batch_size": 4}
RESNET = {
    **NETWORK,
    "features.name": "scalogram",
    "features.size": (8, 8),
    "model.name": "resnet",
    "model.depth": 6,
    "model.width": 2,
    "train.discard_checkpoints": True,
}
RUNS = {
    "linear": {"task.kind": "regression"},
    "knn": {"learner": "knn"},
    "forest": {"learner": "forest", "classical.trees": 3},
    "svm": {"learner": "svm", "features.name": "dwt", "train.refit": True},
    "chain": {"learner": "svm", "svm.chain": True, "task.target": "valence,arousal"},
    "resnet": RESNET,
    "ensemble": {**RESNET, "learner": "ensemble", "model.depths": (6,)},
    "network_svm": {**RESNET, "learner": "network_svm", "features.name": "rgb"},
    "scalingnet": {
        **NETWORK,
        "features.name": "raw",
        "model.kernel_length": 5,
        "model.filters": (2,),
        "train.checkpoint_seconds": 0,
        "train.discard_checkpoints": True,
    },
}
# The kinds of model that archives hold from 0.2.0 on.
LATER_RUNS = {
    "shared_examples": {**RUNS["network_svm"], "features.normalise": "none"},
    "estimator": {"learner": "sklearn.naive_bayes:GaussianNB"},
    "adapted": {"features.name": "tangent", "adapt.reads": "everything"},
    "blend": {
        "learner": "blend",
        "classical.options.members": {"a": {"features.name": "dwt"}, "b": {"learner": "knn"}},
    },
}


def new_recording():
    """Returns the (2, 384) microvolts whose predictions the archive holds."""
    return 10 * np.sin(np.arange(384) ** 1.3 * np.array([[0.07], [0.11]]))


def stop_in_mid_epoch(config, workdir):
    save, write_manifest = Checkpoints.save, checkpoints._write_manifest

    def forget_the_path(path, notes):
        (path / "state" / "commit_success.txt").write_text(
            ""
        )  # Orbax notes the absolute path there
        write_manifest(path, notes)

    def save_and_stop(self, checkpoint):
        save(self, checkpoint)
        if self._numbers()[-1] == 3:
            raise SystemExit

    with (
        mock.patch.object(Checkpoints, "save", save_and_stop),
        mock.patch.object(checkpoints, "_write_manifest", forget_the_path),
        contextlib.suppress(SystemExit),
    ):
        run_experiment(config, workdir)


def main():
    archive = Path(__file__).resolve().with_name(f"stored-{jaxeeg.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, fields in (LATER_RUNS | RUNS).items():
            config = load_config("band_power", COMMON | fields)
            with mock.patch.object(svm_storage, "LARGE_BYTES", 0):
                run_experiment(config, name)
            Pipeline.load(name, trust_code=True).predict(new_recording(), sfreq=128).to_csv(
                f"{name}.csv", index=False
            )
        stop_in_mid_epoch(config, "stopped")
        run_sweep("band_power", "sweep", overrides=COMMON, axes=AXES)
        run_audit(load_config("band_power", COMMON), "audit")
        shutil.make_archive(str(archive), "zip")


if __name__ == "__main__":
    main()
