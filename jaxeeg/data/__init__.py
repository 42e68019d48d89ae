"""Data sets and recordings."""

from jaxeeg.data.dataset import Dataset, dataset_names, load_dataset
from jaxeeg.data.montages import REGIONS
from jaxeeg.data.preprocessing import Preprocessing, preprocess
from jaxeeg.data.schema import Label, Trial

__all__ = [
    "REGIONS",
    "Dataset",
    "Label",
    "Preprocessing",
    "Trial",
    "dataset_names",
    "load_dataset",
    "preprocess",
]
