"""The wavelet CNN paper's table 5: the best pairs of regions on DEAP.

The table lists frontal with central twice, at 0.878 and 0.771. Its text calls frontal with parietal
the best pair, so the lower figure stands here.
"""

from jaxeeg.experiment import Point, Sweep

METRICS = ("accuracy", "precision", "recall")
PUBLISHED = [
    ("frontal,parietal", (0.8745, 0.8734, 0.8746)),
    ("frontal,prefrontal", (0.8438, 0.8418, 0.8439)),
    ("frontal_central,parietal", (0.8215, 0.821, 0.8216)),
    ("parietal_occipital,occipital", (0.8048, 0.8036, 0.8049)),
    ("frontal,central_parietal", (0.783, 0.7819, 0.7832)),
    ("frontal,central", (0.7709, 0.7668, 0.7715)),
]


def get_sweep() -> Sweep:
    points = [
        Point(
            {"data.channels": regions},
            "wcnn_svm",
            {"quadrant": dict(zip(METRICS, row, strict=True))},
        )
        for regions, row in PUBLISHED
    ]
    return Sweep(points, (*METRICS, "one_vs_rest_accuracy"), per="image", dataset="deap")
