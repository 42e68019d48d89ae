"""From MNE Epochs in memory to a report and a prediction, with no config file.

python examples/data_in_memory.py EEGMAT_FOLDER runs/memory
"""

import sys
from pathlib import Path

import mne
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.inference import Pipeline
from jaxeeg.report import write_report


def read_epochs(file: Path) -> mne.Epochs:
    """Cuts the first minute of a file such as Subject00_1.edf into epochs that know their label."""
    raw = mne.io.read_raw_edf(file, exclude=("EEG A2-A1", "ECG ECG"), verbose="error")
    events = mne.make_fixed_length_events(raw, stop=56.5, duration=4)
    subject, task = file.stem.split("_")
    # Naming the recording as their trial keeps its epochs on one side of any split.
    about = {"subject": subject, "trial": task, "task": {"1": "rest", "2": "arithmetic"}[task]}
    metadata = pd.DataFrame([about] * len(events))
    last = 4 - 1 / raw.info["sfreq"]
    return mne.Epochs(
        raw, events, tmin=0, tmax=last, baseline=None, metadata=metadata, verbose="error"
    )


if __name__ == "__main__":
    folder, workdir = map(Path, sys.argv[1:])
    epochs = [read_epochs(file) for file in sorted(folder.glob("Subject*.edf"))]
    config = load_config("band_power", {"data.source": epochs, "task.target": "task"})
    config.learner = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")

    run = run_experiment(config, workdir)
    print("Report:", write_report(run.path))
    print(Pipeline.load(workdir).predict(epochs[0])[["subject", "trial", "y_pred"]])
