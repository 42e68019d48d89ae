"""The recipe to start with: five linear models on views of power and covariance, blended.

    jaxeeg train --config blend --config.data.source=DEAP_FOLDER --workdir runs/blend

It holds out whole subjects, and runs on any data set, montage and rate: change only `data.*` and
`task.target`. Nothing in it is searched, and all members weigh the same.

Variants: `adapted` centres each subject's features on their own mean, which reads the test
subject's unlabelled signal; `smoke` is a quick run on synthetic data.
"""

from itertools import pairwise

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, default_config, with_variant

VARIANTS: dict[str, dict] = {"adapted": {"adapt.reads": "everything"}, "smoke": SMOKE}
NARROW_BANDS = list(pairwise((1, 4, 6, 8, 10, 13, 18, 24, 30, 45)))
LINEAR = {"learner": "linear", "classical.options": {"C": "auto", "balanced": True}}


def power(relative: str) -> dict:
    options = {"bands": NARROW_BANDS, "relative": relative}
    return {"features.name": "band_power", "features.options": options, "adapt.method": "centre"}


def get_config(variant: str = "") -> ConfigDict:
    config = default_config()
    config.data.name = "deap"
    config.task.target = "valence"
    config.window.seconds = 4.0
    config.preprocess.resample = 128.0  # so that the bands and the cost hold at any rate

    views = {
        "power": power(""),
        "spectrum": power("bands"),
        "map": power("channels"),
        "bands": {"features.name": "tangent"},
        "broad": {"features.name": "tangent", "features.options.bands": [(1, 45)]},
    }
    config.learner = "blend"
    config.classical.options.members = {name: view | LINEAR for name, view in views.items()}
    return with_variant(config, variant, VARIANTS)
