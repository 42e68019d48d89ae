"""The field's usual networks, the papers' methods and the classical ones, on the same folds.

    jaxeeg sweep --config sweeps/leaderboard --config.data.source=DEAP_FOLDER --workdir runs/board

Change `data.*` and `task.target` for another data set. `--grid seed=0,1,2` pools several seeds, and
`--add mine.py` adds a row. The papers' methods are here without their baseline removal, which not
every data set allows, and their networks are small and start from random weights. A method that
cannot take the montage is left out, with the reason.
"""

from jaxeeg.experiment import Point, Sweep

NETWORKS = ("eegnet", "shallow_convnet", "deep_convnet", "tsception", "conformer", "dgcnn")
PLAIN = {"features.remove_baseline": False, "preprocess.resample": 128.0}
SMALL_WCNN = {
    "data.channels": "parietal",
    "features.size": (32, 32),
    "model.name": "resnet",
    "model.depth": 10,
    "model.width": 8,
    "model.layer": "res2a",
    "train.epochs": 3,
}


def get_sweep() -> Sweep:
    points = [
        Point({}, "band_power"),
        *(Point({}, name) for name in ("riemann", "blend", *NETWORKS)),
        Point({}, "eegmat_resnet", label="wavelet_resnet"),
        Point({}, "eegmat_scalingnet", label="scalingnet"),
        Point(PLAIN | {"svm.C": 1.0}, "dwt_svm", label="dwt_svm"),
        Point(
            PLAIN | {"train.epochs": 3, "train.batch_size": 32, "train.l2": 0.0},
            "dwt_cnn",
            label="dwt_cnn",
        ),
        Point(PLAIN, "descriptors_knn", label="descriptors_knn"),
        Point(PLAIN | SMALL_WCNN, "wcnn_svm", label="wcnn_svm"),
        *(Point({}, f"{name}:adapted") for name in ("riemann", "blend", "eegnet")),
    ]
    return Sweep(points, smoke=(0, 1), reference="band_power")
