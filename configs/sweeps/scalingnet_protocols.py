"""The ScalingNet paper's table 2: 5 folds, 10 folds and leaving one subject out, on DEAP."""

from jaxeeg.experiment import Sweep, table_points

TARGETS = ("arousal", "valence", "dominance")
PUBLISHED = [
    ({"split.folds": 5}, (0.6999, 0.7113, 0.7078)),
    ({"split.folds": 10}, (0.7180, 0.7188, 0.7367)),
    ({"split.protocol": "loso"}, (0.7165, 0.7132, 0.7289)),
]


def get_sweep() -> Sweep:
    points = table_points("scalingnet", TARGETS, PUBLISHED)
    return Sweep(points, metrics=("accuracy",), dataset="deap")
