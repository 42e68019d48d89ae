"""The ScalingNet paper's table 3: 5 folds, 10 folds and leaving one subject out, on AMIGOS."""

from jaxeeg.experiment import Sweep, table_points

TARGETS = ("arousal", "valence")
PUBLISHED = [
    ({"split.folds": 5}, (0.7377, 0.6880)),
    ({"split.folds": 10}, (0.7406, 0.6952)),
    ({"split.protocol": "loso"}, (0.7389, 0.6928)),
]


def get_sweep() -> Sweep:
    points = table_points("scalingnet_amigos", TARGETS, PUBLISHED)
    return Sweep(points, metrics=("accuracy",), dataset="amigos")
