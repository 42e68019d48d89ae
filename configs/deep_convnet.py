"""DeepConvNet (Schirrmeister et al., 2017) on DEAP: high or low valence, on unseen subjects.

    jaxeeg train --config deep_convnet --config.data.source=DEAP_FOLDER --workdir runs/deep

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
    config = load_config("eegnet", {"model.name": "deep_convnet"})
    # The paper's 10 and 3 samples: 5 and 2 leave a last layer that learns the subjects by heart.
    # With its dropout of 0.5, the batch statistics of a short run do not hold at inference.
    config.model.options = {"kernel_seconds": 0.08, "pool_seconds": 0.024, "dropout": 0.1}
    config.train.epochs = 15
    config.train.learning_rate = 1e-3
    return with_variant(config, variant, VARIANTS)
