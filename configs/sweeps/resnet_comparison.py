"""The ResNet paper's table 4: against k-NN and a forest, whose protocol leaks; and band power."""

from jaxeeg.experiment import Point, Sweep

PUBLISHED = {
    "descriptors_knn": {"valence": {"rmse": 0.172}, "arousal": {"rmse": 0.163}},
    "descriptors_knn:forest": {"valence": {"rmse": 0.153}, "arousal": {"rmse": 0.174}},
    "wavelet_resnet": {
        "valence": {"rmse": 0.299, "sagr": 0.477},
        "arousal": {"rmse": 0.259, "sagr": 0.531},
    },
}


def get_sweep() -> Sweep:
    points = [Point({}, config, published) for config, published in PUBLISHED.items()]
    cheap = {"features.name": "band_power", "features.normalise": "train", "learner": "linear"}
    return Sweep(
        [*points, Point(cheap, "wavelet_resnet")], metrics=("rmse", "sagr"), dataset="deap"
    )
