"""DGCNN (Song et al., 2018) on DEAP: high or low valence, on unseen subjects.

    jaxeeg train --config dgcnn --config.data.source=DEAP_FOLDER --workdir runs/dgcnn

It runs on any data set, montage and rate: change only `data.*` and `task.target`.

Variants: `adapted` z-scores each subject's features by their own statistics, which reads
the test subject's unlabelled signal; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "adapted": {"adapt.reads": "everything"},
    "smoke": {**SMOKE, "train.epochs": 2},
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence"
    config.window.seconds = 4.0
    config.features.name = "differential_entropy"

    config.model.name = "dgcnn"
    config.train.epochs = 20
    config.train.learning_rate = 1e-3
    config.train.schedule = "cosine"
    config.train.class_weights = "balanced"
    # The rate ends at zero, so the last epoch is kept and no subject is set aside to choose one.
    config.split.validation = 0.0
    return with_variant(config, variant, VARIANTS)
