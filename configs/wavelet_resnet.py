"""Morse scalograms and a ResNet-18 that regresses valence and arousal on DEAP.

    jaxeeg train --config wavelet_resnet --config.data.source=DEAP_FOLDER --workdir runs/resnet

Published test RMSE on ratings scaled to 0..1: 0.299 (valence) and 0.259 (arousal).

Variants: `text` takes power and a two-layer head, where the authors' code has magnitude and one
layer; `strict` holds out whole subjects; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "text": {"features.scale": "power", "model.head": "mlp"},
    "strict": {"split.protocol": "subject_kfold"},
    "smoke": {**SMOKE, "features.size": (32, 32), "model.width": 8, "train.epochs": 2},
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.seed = 531
    config.data.name = "deap"
    config.task.target = "valence,arousal"
    config.task.kind = "regression"
    config.split.protocol = "holdout"

    config.features.name = "scalogram"
    config.features.size = (224, 224)
    config.features.normalise = "none"

    config.model.name = "resnet"
    config.model.depth = 18
    config.train.epochs = 30
    config.train.batch_size = 64
    config.train.learning_rate = 1e-4
    config.train.l2 = 1e-4
    return with_variant(config, variant, VARIANTS)
