"""Band covariances in their Riemannian tangent space, and logistic regression, on unseen subjects.

    jaxeeg train --config riemann --config.data.source=DEAP_FOLDER --workdir runs/riemann

It runs on any data set, montage and rate: change only `data.*` and `task.target`.

Variants: `adapted` recentres each subject's covariances on their own mean, which reads the test
subject's unlabelled signal; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {"adapted": {"adapt.reads": "everything"}, "smoke": SMOKE}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence"
    config.window.seconds = 4.0
    config.preprocess.resample = 128.0  # so that the bands and the cost hold at any rate

    config.features.name = "tangent"
    config.learner = "linear"
    config.classical.options = {"C": "auto", "balanced": True}
    return with_variant(config, variant, VARIANTS)
