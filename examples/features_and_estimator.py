"""Features of your own, written with SciPy, and a scikit-learn pipeline.

jaxeeg train --config examples/features_and_estimator.py --workdir runs/features
"""

import numpy as np
from ml_collections import ConfigDict
from scipy import signal
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from jaxeeg.experiment import default_config


def spectrum(x: np.ndarray, sfreq: float, highest: float = 40.0) -> np.ndarray:
    """Maps (windows, channels, samples) to the log spectrum, in steps of 2 Hz."""
    freqs, power = signal.welch(x, sfreq, nperseg=round(sfreq / 2))
    return np.log(power[..., (freqs > 0) & (freqs <= highest)] + 1e-12)


def classifier(components: int = 40) -> Pipeline:
    """Each fold fits a new one, on its own training data."""
    return make_pipeline(PCA(components), LogisticRegression(C=0.01))


def get_config() -> ConfigDict:
    config = default_config()
    config.data.name = "eegmat"
    config.preprocess.resample = 128.0
    config.task.target = "task"
    config.window.seconds = 4.0

    config.features.name = spectrum
    config.learner = classifier
    return config
