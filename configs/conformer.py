"""EEG Conformer (Song et al., 2023) on DEAP: high or low valence, on unseen subjects.

    jaxeeg train --config conformer --config.data.source=DEAP_FOLDER --workdir runs/conformer

It runs on any data set, montage and rate: change only `data.*` and `task.target`.

Variants: `adapted` aligns each subject's signals and takes their own batch statistics, which
reads the test subject's unlabelled signal; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, load_config, with_variant

VARIANTS: dict[str, dict] = {
    "adapted": {"adapt.reads": "everything", "adapt.batch_norm": True},
    "smoke": {**SMOKE, "train.epochs": 2},
}


def get_config(variant: str = "") -> ConfigDict:
    config = load_config("eegnet", {"model.name": "conformer"})
    config.train.epochs = 10
    config.train.learning_rate = 5e-4
    return with_variant(config, variant, VARIANTS)
