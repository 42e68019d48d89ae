from .exporting import export
from .live.streaming import Stream
from .pipeline import Pipeline
from .predictions import Prediction
from .sklearn.estimators import EEGClassifier, EEGRegressor, FeatureTransformer

__all__ = [
    "EEGClassifier",
    "EEGRegressor",
    "FeatureTransformer",
    "Pipeline",
    "Prediction",
    "Stream",
    "export",
]
