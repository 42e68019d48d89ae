"""Trained models at work: on recordings, on live signals, exported, and in scikit-learn."""

from jaxeeg.inference.exporting import export
from jaxeeg.inference.live.streaming import Stream
from jaxeeg.inference.pipeline import Pipeline
from jaxeeg.inference.predictions import Prediction
from jaxeeg.inference.sklearn.estimators import EEGClassifier, EEGRegressor, FeatureTransformer

__all__ = [
    "EEGClassifier",
    "EEGRegressor",
    "FeatureTransformer",
    "Pipeline",
    "Prediction",
    "Stream",
    "export",
]
