"""The ScalingNet paper's table 4: the length of the base kernel."""

from jaxeeg.experiment import Sweep, table_points

TARGETS = ("arousal", "valence", "dominance")
PUBLISHED = [
    ({"model.kernel_length": 129}, (0.6659, 0.6778, 0.6731)),
    ({"model.kernel_length": 65}, (0.6773, 0.6844, 0.6886)),
    ({"model.kernel_length": 63}, (0.6642, 0.6882, 0.6902)),
    ({"model.kernel_length": 33}, (0.6999, 0.7113, 0.7078)),
    ({"model.kernel_length": 17}, (0.6711, 0.6726, 0.6995)),
]


def get_sweep() -> Sweep:
    points = table_points("scalingnet", TARGETS, PUBLISHED)
    return Sweep(points, metrics=("accuracy",), dataset="deap")
