"""ScalingNet on real recordings: rest against mental arithmetic, in 5 folds of subjects.

    jaxeeg train --config eegmat_scalingnet --workdir runs/eegmat_scalingnet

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
    config.features.normalise = "example"  # amplitudes differ more between people than tasks

    config.model.name = "scalingnet"
    config.train.epochs = 12
    config.train.batch_size = 16
    config.train.learning_rate = 2e-3
    config.train.schedule = "cosine"
    # Validation scores are level by the last epoch, so no subject is set aside to choose one.
    config.split.validation = 0.0
    return config
