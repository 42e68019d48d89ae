"""Colour scalograms, a fine-tuned ResNet-18 and an SVM (Bagherzadeh et al., 2023), on MAHNOB-HCI.

    jaxeeg train --config wcnn_svm_mahnob --config.data.source=MAHNOB_FOLDER \\
        --config.model.weights=resnet18.pth --workdir runs/wcnn_svm_mahnob

The layer and the four regions are those that the paper picked by their test scores. Published
accuracy per image: 0.775, where chance is 0.25.

Variants: `strict` and `smoke`, as for wcnn_svm.
"""

from ml_collections import ConfigDict

from jaxeeg.experiment import load_config


def get_config(variant: str = "") -> ConfigDict:
    config = load_config(f"wcnn_svm:{variant}", {"preprocess.preset": "wcnn_svm"})
    if config.data.name == "deap":
        config.data.name, config.data.options = "mahnob_hci", {}
    if config.search.regions:
        config.search.regions = 4
    else:
        config.data.channels = ("prefrontal", "frontal", "parietal", "parietal_occipital")
    return config
