"""The ScalingNet paper's table 5: the scaling layer against wavelets and a plain convolution."""

from jaxeeg.experiment import Sweep, table_points

TARGETS = ("arousal", "valence", "dominance")
PUBLISHED = [
    ({"model.front": "wavelet"}, (0.6477, 0.6250, 0.6734)),
    ({"model.front": "scaling"}, (0.6999, 0.7113, 0.7078)),
    ({"model.front": "convolution"}, (0.6574, 0.6641, 0.6628)),
]


def get_sweep() -> Sweep:
    points = table_points("scalingnet", TARGETS, PUBLISHED)
    return Sweep(points, metrics=("accuracy",), dataset="deap")
