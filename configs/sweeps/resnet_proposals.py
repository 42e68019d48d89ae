"""What the ResNet paper proposes: an ensemble, unsquashed scalograms and a multi-level head."""

from jaxeeg.experiment import Point, Sweep


def get_sweep() -> Sweep:
    proposals: list[dict[str, object]] = [
        {"learner": "ensemble", "model.depths": (6, 18)},
        {},
        {"features.size": (0, -1)},
        {"model.head": "multilevel"},
    ]
    return Sweep([Point(each, "wavelet_resnet") for each in proposals], metrics=("rmse", "sagr"))
