"""The wavelet CNN paper's table 6: the best sets of four regions on MAHNOB-HCI."""

from jaxeeg.experiment import Point, Sweep

METRICS = ("accuracy", "precision", "recall")
PUBLISHED = [
    ("prefrontal,frontal,parietal,parietal_occipital", (0.7747, 0.774, 0.7752)),
    ("prefrontal,frontal,frontal_central,parietal_occipital", (0.752, 0.7516, 0.7527)),
    ("prefrontal,frontal,frontal_central,central", (0.7266, 0.7259, 0.7269)),
    ("prefrontal,frontal,frontal_central,parietal", (0.6975, 0.6958, 0.6981)),
    ("prefrontal,frontal,frontal_central,temporal", (0.693, 0.6926, 0.6938)),
    ("frontal,frontal_central,central,parietal", (0.6652, 0.6636, 0.6661)),
]


def get_sweep() -> Sweep:
    points = [
        Point(
            {"data.channels": regions},
            "wcnn_svm_mahnob",
            {"quadrant": dict(zip(METRICS, row, strict=True))},
        )
        for regions, row in PUBLISHED
    ]
    return Sweep(points, (*METRICS, "one_vs_rest_accuracy"), per="image", dataset="mahnob_hci")
