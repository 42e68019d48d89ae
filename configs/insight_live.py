"""Live valence and arousal from the five channels of an Emotiv Insight: causal DWT + SVM, on DEAP.

    jaxeeg train --config insight_live --config.data.source=DEAP_BDF_FOLDER --workdir runs/live
    jaxeeg stream runs/live --hop 0.5

It reads DEAP's original recordings, because the preprocessed release was filtered in ways that a
live signal cannot be. Whole subjects are held out, so its scores are what a new wearer can expect;
the model for streaming is then refitted on everyone.

Variant: `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.data.options = {"release": "original"}
    config.data.channels = ("insight",)
    config.task.target = "valence,arousal"
    config.window.seconds = 3.0

    config.preprocess.causal = True
    config.preprocess.reference = "average"
    config.preprocess.highpass = 1.0
    config.preprocess.lowpass = 45.0
    config.preprocess.notch = 50.0
    config.preprocess.resample = 128.0

    config.features.name = "dwt"
    config.features.remove_baseline = True

    config.learner = "svm"
    config.train.refit = True
    return with_variant(config, variant, {"smoke": SMOKE})
