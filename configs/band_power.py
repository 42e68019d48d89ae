"""Log band power and logistic regression on DEAP: the cheap baseline that a network must beat.

    jaxeeg train --config band_power --config.data.source=DEAP_FOLDER --workdir runs/band_power

Variants: `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence,arousal"
    config.window.seconds = 4.0
    config.features.name = "band_power"
    config.learner = "linear"
    return with_variant(config, variant, {"smoke": SMOKE})
