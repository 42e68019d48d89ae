"""The DWT paper's tables 3 (pooled) and 4 (per subject), and in `chosen` its table 1. They LEAK.

data.source must hold both releases of DEAP: the five-channel SVMs use the original recordings.
"""

import itertools

from jaxeeg.experiment import Point, Sweep

# Accuracy in per cent, by target, window in seconds and method: 32 channels without and with
# baseline removal, then five channels without and with.
PUBLISHED = {
    "": {
        ("valence", 1, "de"): (68.52, 89.45, 63.66, 73.2),
        ("valence", 1, "entropy"): (62.8, 82.83, 65.96, 82.45),
        ("valence", 1, "stacked"): (66.63, 88.75, 64.95, 84.17),
        ("valence", 1, "svm"): (67.24, 94.41, 67.45, 90.59),
        ("valence", 1, "chained"): (71.97, 95.26, 72.54, 92.45),
        ("valence", 3, "de"): (65.19, 82.31, 62.16, 72.48),
        ("valence", 3, "entropy"): (63.67, 81.63, 68.01, 86.18),
        ("valence", 3, "stacked"): (67.35, 86.51, 67.91, 91.38),
        ("valence", 3, "svm"): (68.1, 95.32, 66.99, 92.2),
        ("valence", 3, "chained"): (72.37, 95.93, 72.15, 93.81),
        ("arousal", 1, "de"): (69.55, 90.24, 66.26, 76.52),
        ("arousal", 1, "entropy"): (64.74, 84.01, 67.99, 83.58),
        ("arousal", 1, "stacked"): (67.56, 89.74, 66.22, 85.62),
        ("arousal", 1, "svm"): (68.92, 94.86, 67.9, 90.97),
        ("arousal", 1, "chained"): (73.37, 95.58, 72.58, 92.91),
        ("arousal", 3, "de"): (66.59, 83.9, 65.11, 75.29),
        ("arousal", 3, "entropy"): (64.82, 83.1, 68.78, 86.88),
        ("arousal", 3, "stacked"): (67.75, 87.69, 69.51, 91.81),
        ("arousal", 3, "svm"): (69.05, 95.68, 67.5, 92.13),
        ("arousal", 3, "chained"): (73.22, 96.26, 72.12, 94.19),
    },
    "pooled": {
        ("valence", 1, "de"): (55.31, 55.31, 55.31, 55.31),
        ("valence", 1, "entropy"): (55.31, 55.31, 55.31, 55.31),
        ("valence", 1, "stacked"): (55.31, 55.31, 55.31, 55.31),
        ("valence", 1, "svm"): (64.36, 83.79, 63.36, 79.58),
        ("valence", 1, "chained"): (68.0, 84.0, 64.34, 81.68),
        ("valence", 3, "de"): (55.31, 55.31, 55.31, 55.31),
        ("valence", 3, "entropy"): (55.31, 55.31, 55.31, 55.31),
        ("valence", 3, "stacked"): (55.31, 55.31, 55.31, 55.31),
        ("valence", 3, "svm"): (63.1, 82.45, 64.86, 80.7),
        ("valence", 3, "chained"): (67.0, 83.0, 67.24, 82.75),
        ("arousal", 1, "de"): (57.58, 57.58, 57.58, 57.58),
        ("arousal", 1, "entropy"): (57.58, 57.58, 57.58, 60.24),
        ("arousal", 1, "stacked"): (57.58, 57.58, 57.58, 57.58),
        ("arousal", 1, "svm"): (66.9, 84.31, 64.34, 80.54),
        ("arousal", 1, "chained"): (70.0, 85.0, 66.86, 82.57),
        ("arousal", 3, "de"): (57.58, 57.58, 56.68, 55.49),
        ("arousal", 3, "entropy"): (57.58, 57.58, 58.68, 57.58),
        ("arousal", 3, "stacked"): (57.58, 57.58, 57.58, 57.58),
        ("arousal", 3, "svm"): (65.98, 83.86, 65.96, 81.41),
        ("arousal", 3, "chained"): (69.0, 84.0, 68.42, 83.44),
    },
}
METHODS = {
    "de": ("dwt_cnn", "de"),
    "entropy": ("dwt_cnn", ""),
    "stacked": ("dwt_cnn", "stacked"),
    "svm": ("dwt_svm", ""),
    "chained": ("dwt_svm", "chained"),
}


def get_sweep() -> Sweep:
    points = []
    for pooling, table in PUBLISHED.items():
        for (target, seconds, method), figures in table.items():
            columns = itertools.product(("", "insight"), (False, True))
            for (headset, baseline), figure in zip(columns, figures, strict=True):
                config, own = METHODS[method]
                variant = ",".join(filter(None, (own, pooling, headset)))
                fields = {"window.seconds": seconds, "features.remove_baseline": baseline}
                other = "arousal" if target == "valence" else "valence"
                targets = f"{target},{other}" if method == "chained" else target
                points.append(
                    Point(
                        {**fields, "task.target": targets},
                        f"{config}:{variant}".rstrip(":"),
                        {target: {"accuracy": figure / 100}},
                    )
                )
    return Sweep(points, metrics=("accuracy",), dataset="deap")
