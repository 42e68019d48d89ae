"""A six-layer ResNet on scalograms of real recordings: rest against mental arithmetic.

    jaxeeg train --config eegmat_resnet --workdir runs/eegmat_resnet

Without --config.data.source=FOLDER the recordings are downloaded from PhysioNet.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.data.name = "eegmat"
    config.preprocess.resample = 128.0
    config.task.target = "task"
    config.window.seconds = 4.0

    config.features.name = "scalogram"
    config.features.scale = "log"
    config.features.size = (32, 32)

    config.model.name = "resnet"
    config.model.depth = 6
    config.train.epochs = 8
    config.train.learning_rate = 1e-4
    config.train.augment = {"shift": 0.5, "noise": 0.5}
    config.train.select = "score"  # validation loss rises at once, while accuracy still grows
    return config
