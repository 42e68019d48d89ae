"""ScalingNet (Hu et al., 2021) on whole DEAP trials: high or low valence, in 5 folds of trials.

    jaxeeg train --config scalingnet --config.data.source=DEAP_FOLDER --workdir runs/scalingnet

Published accuracy: 0.711 (valence), 0.700 (arousal), 0.708 (dominance). The paper gives neither
learning rate nor epochs. It calls its task cross-subject; docs/papers.md says what it splits.

Variants: `strict` holds out whole subjects; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "strict": {"split.protocol": "subject_kfold"},
    "smoke": {**SMOKE, "train.epochs": 2},
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence"
    config.split.protocol = "trial_kfold"
    config.split.folds = 5

    config.model.name = "scalingnet"
    config.model.kernel_length = 33
    config.model.filters = (16, 8, 6)
    config.train.epochs = 50
    config.train.batch_size = 32
    config.train.learning_rate = 1e-3
    return with_variant(config, variant, VARIANTS)
