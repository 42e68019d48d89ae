"""TSception (Ding et al., 2022) on DEAP: high or low valence, on unseen subjects.

    jaxeeg train --config tsception --config.data.source=DEAP_FOLDER --workdir runs/tsception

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
    config = load_config("eegnet", {"model.name": "tsception"})
    config.train.epochs = 12
    config.train.learning_rate = 2e-3
    return with_variant(config, variant, VARIANTS)
