"""db4 energy and entropy with an RBF SVM (Bajada and Borg Bonello, 2021), on DEAP.

    jaxeeg train --config dwt_svm --config.data.source=DEAP_FOLDER --workdir runs/dwt_svm

Each subject's windows are shuffled over the folds, so it LEAKS. Published accuracy: 0.953
(valence) and 0.957 (arousal).

Variants: `chained` feeds each SVM the predicted other dimension; `pooled` has one model for
everyone, with the paper's grid search; `insight` takes the five channels of the Emotiv Insight from
the original recordings; `strict` holds out whole subjects and chooses C without them; `smoke` is a
quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

C_GRID = (1.0, 50.0, 100.0, 200.0, 300.0)
GAMMA_GRID = (1e-5, 1e-3, 1.0, 50.0, 100.0)
VARIANTS: dict[str, dict] = {
    "chained": {"svm.chain": True},
    "pooled": {
        "split.protocol": "window_kfold",
        "split.folds": 6,
        "svm.C": C_GRID,
        "svm.gamma": GAMMA_GRID,
    },
    "insight": {
        "data.options.release": "original",
        "data.channels": "insight",
        "preprocess.resample": 128.0,
        "preprocess.highpass": 1.0,
        "preprocess.reference": "average",
    },
    "strict": {"split.protocol": "subject_kfold", "svm.C": C_GRID},
    "smoke": SMOKE,
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence,arousal"
    config.task.ties = "high"
    config.split.protocol = "within_subject_windows"
    config.split.folds = 8
    config.window.seconds = 3.0

    config.features.name = "dwt"
    config.features.kinds = ("energy", "entropy")
    config.features.remove_baseline = True

    config.learner = "svm"
    config.svm.C = (200.0,)
    return with_variant(config, variant, VARIANTS)
