"""A small ResNet on Morse scalograms of synthetic EEG, tested on unseen subjects.

    jaxeeg train --config demo --workdir runs/demo

The data hold a planted effect, so the score shows that the toolbox works and nothing about brains.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import default_config


def get_config() -> ConfigDict:
    config = default_config()
    config.data.name = "synthetic"
    config.data.options = {"n_subjects": 12, "n_trials": 16, "seconds": 16.0}
    config.task.target = "valence,arousal"
    config.split.folds = 3
    config.window.seconds = 4.0

    config.features.name = "scalogram"
    config.features.scale = "log"
    config.features.size = (32, 32)
    config.features.freq_limits = (4.0, 45.0)

    config.model.name = "resnet"
    config.model.depth = 6
    config.model.width = 16
    config.train.epochs = 6
    config.train.learning_rate = 3e-3
    config.train.schedule = "cosine"
    return config
