"""db4 entropy on a scalp grid with the continuous CNN (Bajada and Borg Bonello, 2021), on DEAP.

    jaxeeg train --config dwt_cnn --config.data.source=DEAP_FOLDER --workdir runs/dwt_cnn

Each subject's windows are shuffled over the folds, so it LEAKS. Published accuracy for valence:
0.828; with differential entropy 0.895; with both 0.888.

Variants: `de` takes differential entropy, `stacked` both; `pooled` has one model for everyone;
`insight` takes the five channels of the Emotiv Insight, on a 5 x 5 grid; `strict` holds out whole
subjects and chooses the epoch without them; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "de": {"features.kinds": "de"},
    "stacked": {"features.kinds": "entropy,de", "train.epochs": 300},
    "pooled": {"split.protocol": "window_kfold", "train.epochs": 20},
    "insight": {"data.channels": "insight"},
    "strict": {
        "split.protocol": "subject_kfold",
        "split.validation": 0.15,
        "train.epochs": 20,
        "train.select": "loss",
    },
    "smoke": {
        **SMOKE,
        "data.options": {"n_subjects": 2, "n_trials": 8, "seconds": 3.0},
        "train.epochs": 2,
        "train.batch_size": 12,
    },
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence"
    config.split.protocol = "within_subject_windows"
    config.split.folds = 10
    config.split.validation = 0.0
    config.window.seconds = 1.0

    config.features.name = "dwt"
    config.features.kinds = ("entropy",)
    config.features.remove_baseline = True
    config.features.normalise = "example"

    config.model.name = "continuous_cnn"
    config.train.epochs = 50
    config.train.batch_size = 128
    config.train.learning_rate = 1e-4
    config.train.l2 = 0.5
    config.train.select = "last"
    config.train.discard_checkpoints = True  # those of 320 folds would take tens of gigabytes
    return with_variant(config, variant, VARIANTS)
