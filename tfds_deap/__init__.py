"""DEAP for TensorFlow Datasets. Importing this package registers the data set `deap`."""

from tfds_deap.builder import Deap

__all__ = ["Deap"]
