"""Data sets and recordings."""

from jaxeeg.data.dataset import Dataset, dataset_names, load_dataset
from jaxeeg.data.inspection import inspect_recording
from jaxeeg.data.montages import REGIONS
from jaxeeg.data.preprocessing import CausalChain, Preprocessing, preprocess
from jaxeeg.data.recording import Recording, open_recording
from jaxeeg.data.schema import Label, Trial

__all__ = [
    "REGIONS",
    "CausalChain",
    "Dataset",
    "Label",
    "Preprocessing",
    "Recording",
    "Trial",
    "dataset_names",
    "inspect_recording",
    "load_dataset",
    "open_recording",
    "preprocess",
]
