"""Hjorth, entropy and energy features with one nearest neighbour (Galvão et al., 2021), on DEAP.

    jaxeeg train --config descriptors_knn --config.data.source=DEAP_FOLDER --workdir runs/knn

The ResNet paper compares itself with this method. Its overlapping windows are shuffled, so it
LEAKS. Published RMSE: 0.172 (valence) and 0.163 (arousal); with a forest, 0.153 and 0.174.

Variants: `forest` has 500 trees in place of the neighbour; `strict` holds out whole subjects;
`smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "forest": {"learner": "forest"},
    "strict": {"split.protocol": "subject_kfold"},
    "smoke": {**SMOKE, "data.channels": "frontal"},
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence,arousal"
    config.task.kind = "regression"
    config.split.protocol = "window_kfold"
    config.split.folds = 10
    config.window.seconds = 4.0
    config.window.hop = 2.0

    config.features.name = "descriptors"
    config.learner = "knn"
    config.classical.neighbours = 1
    config.classical.trees = 500
    return with_variant(config, variant, VARIANTS)
