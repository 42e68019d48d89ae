"""ScalingNet (Hu et al., 2021) on the externally rated 20 s segments of AMIGOS.

    jaxeeg train --config scalingnet_amigos --config.data.source=AMIGOS_FOLDER --workdir runs/amigos

Segments of one video overlap, and are shuffled over the folds, so it LEAKS. Published accuracy:
0.688 (valence) and 0.738 (arousal).

Variants: `strict` holds out whole subjects; `smoke` is a quick run on synthetic data.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import SMOKE, load_config, with_variant

VARIANTS: dict[str, dict] = {
    "strict": {"split.protocol": "subject_kfold"},
    "smoke": {**SMOKE, "data.options.jitter": 0.3, "train.epochs": 2},
}


def get_config(variant: str = "") -> ConfigDict:
    config = load_config("scalingnet")
    config.data.name = "amigos"
    config.data.options = {"labels": "external"}
    config.split.protocol = "window_kfold"
    return with_variant(config, variant, VARIANTS)
