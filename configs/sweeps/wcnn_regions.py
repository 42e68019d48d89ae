"""The wavelet CNN paper's figures 5 and 6: each network and region, with softmax and an SVM."""

import itertools

from jaxeeg.data import REGIONS
from jaxeeg.experiment import Point, Sweep

NETWORKS: dict[str, dict[str, object]] = {
    "resnet18": {},
    "alexnet": {"features.size": (227, 227)},
    "vgg19": {},
    "inception_v3": {"features.size": (299, 299)},
}
# The only values that the text gives; the others are bars in the figures.
PUBLISHED = {
    ("resnet18", "frontal", "network"): 0.77,
    ("resnet18", "parietal", "network"): 0.74,
    ("resnet18", "prefrontal", "network"): 0.674,
    ("resnet18", "prefrontal", "network_svm"): 0.785,
}


def get_sweep() -> Sweep:
    points = []
    for key in itertools.product(NETWORKS, REGIONS, ("network", "network_svm")):
        network, region, learner = key
        fields = {"model.name": network, "data.channels": region, "learner": learner}
        figure = {"accuracy": PUBLISHED[key]} if key in PUBLISHED else {}
        points.append(Point({**fields, **NETWORKS[network]}, "wcnn_svm", {"quadrant": figure}))
    metrics = ("accuracy", "one_vs_rest_accuracy")
    return Sweep(points, metrics, per="image", dataset="deap", smoke=(2, 3))
