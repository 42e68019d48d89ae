"""Data sets and recordings."""

from jaxeeg.data.memory import TrialArrays
from jaxeeg.data.prepared.dataset import Dataset, dataset_names, load_dataset
from jaxeeg.data.preprocessing.chain import CausalChain, Preprocessing, preprocess
from jaxeeg.data.recordings.inspection import inspect_recording
from jaxeeg.data.recordings.montages import REGIONS
from jaxeeg.data.recordings.recording import Recording, open_recording
from jaxeeg.data.schema import Label, Trial

__all__ = [
    "REGIONS",
    "CausalChain",
    "Dataset",
    "Label",
    "Preprocessing",
    "Recording",
    "Trial",
    "TrialArrays",
    "dataset_names",
    "inspect_recording",
    "load_dataset",
    "open_recording",
    "preprocess",
]
