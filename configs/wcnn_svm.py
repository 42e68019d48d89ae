"""Colour scalograms, a fine-tuned ResNet-18 and an SVM (Bagherzadeh et al., 2023), on DEAP.

    jaxeeg train --config wcnn_svm --config.data.source=DEAP_FOLDER \\
        --config.model.weights=resnet18.pth --workdir runs/wcnn_svm

Four valence-arousal quadrants, leaving one subject out. The layer and the regions are those that
the paper picked by their test scores. Published accuracy per image: 0.875, where
chance is 0.25. A fold's features take a scratch file of 10 GB, or 1.2 GB at res5a.

Variants: `original` starts from the 512 Hz recordings, with the paper's filters; `strict` chooses
the epoch, layer and regions on validation data; `smoke` is a quick run on synthetic data, with
random weights.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "original": {
        "data.options.release": "original",
        "preprocess.preset": "wcnn_svm",
        "preprocess.resample": 128.0,
    },
    "strict": {
        "data.channels": (),
        "train.select": "loss",
        "search.layers": ("res2a", "res3a", "res4a", "res5a"),
        "search.regions": 2,
    },
    "smoke": {
        **SMOKE,
        "data.options": {"n_subjects": 3, "n_trials": 8, "seconds": 4.0},
        "features.size": (32, 32),
        "model.weights": "random",
        "train.epochs": 1,
    },
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.data.channels = ("frontal", "parietal")
    config.task.target = "quadrant"
    config.split.protocol = "loso"
    config.split.validation = 0.1

    config.features.name = "rgb"
    config.features.size = (224, 224)
    config.features.voices = 12
    config.features.normalise = "none"

    config.learner = "network_svm"
    config.model.name = "resnet18"
    config.train.epochs = 20
    config.train.batch_size = 32
    config.train.learning_rate = 4e-4
    config.train.beta2 = 0.99
    config.train.l2 = 1e-4
    config.train.select = "last"
    return with_variant(config, variant, VARIANTS)
