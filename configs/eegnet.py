"""EEGNet (Lawhern et al., 2018) on DEAP: high or low valence, on unseen subjects.

    jaxeeg train --config eegnet --config.data.source=DEAP_FOLDER --workdir runs/eegnet

It runs on any data set, montage and rate: change only `data.*` and `task.target`.

Variants: `adapted` aligns each subject's signals and takes their own batch statistics, which
reads the test subject's unlabelled signal; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {
    "adapted": {"adapt.reads": "everything", "adapt.batch_norm": True},
    "smoke": {**SMOKE, "train.epochs": 2},
}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence"
    config.window.seconds = 4.0
    config.preprocess.highpass = 4.0  # as in DEAP: offsets, drift and most eye movement go
    config.preprocess.resample = 128.0  # so that the recipe and its cost hold at any rate
    config.features.normalise = "example"  # amplitudes differ more between people than classes

    config.model.name = "eegnet"
    # The paper's momentum of 0.01 would leave the batch statistics behind in a short run.
    config.model.options = {"dropout": 0.5, "momentum": 0.1}
    config.train.epochs = 15
    config.train.learning_rate = 3e-3
    config.train.schedule = "cosine"
    config.train.class_weights = "balanced"
    # The rate ends at zero, so the last epoch is kept and no subject is set aside to choose one.
    config.split.validation = 0.0
    return with_variant(config, variant, VARIANTS)
