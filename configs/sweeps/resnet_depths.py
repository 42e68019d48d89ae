"""The ResNet paper's table 3: eight depths. Its figures are on validation data; ours on test."""

from jaxeeg.experiment import Point, Sweep

# RMSE of valence and arousal, then SAGR of each.
PUBLISHED = {
    6: (0.2624, 0.2319, 0.5156, 0.6641),
    10: (0.2591, 0.2356, 0.5391, 0.6641),
    14: (0.2602, 0.2345, 0.5469, 0.5625),
    18: (0.2460, 0.2465, 0.6563, 0.6094),
    26: (0.2557, 0.2435, 0.5781, 0.5391),
    34: (0.2614, 0.2343, 0.5313, 0.5781),
    50: (0.2713, 0.2403, 0.5781, 0.6016),
    66: (0.2739, 0.2470, 0.5234, 0.5234),
}


def get_sweep() -> Sweep:
    points = [
        Point(
            {"model.depth": depth},
            "wavelet_resnet",
            {
                "valence": {"rmse": row[0], "sagr": row[2]},
                "arousal": {"rmse": row[1], "sagr": row[3]},
            },
        )
        for depth, row in PUBLISHED.items()
    ]
    return Sweep(points, metrics=("rmse", "sagr"), dataset="deap")
