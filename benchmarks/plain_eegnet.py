"""The config `eegnet` on eegmat, written plainly with MNE, Braindecode and scikit-learn."""

from __future__ import annotations

import sys
from pathlib import Path

import mne
import numpy as np
import torch
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold

from benchmarks.oracles import braindecode_models
from jaxeeg.cli.allocator import keep_freed_memory


def read(folder: Path) -> tuple[torch.Tensor, torch.Tensor, list[str]]:
    """Returns standardised windows of 4 s, their classes and their subjects."""
    windows, classes, subjects = [], [], []
    for path in sorted(folder.glob("Subject*.edf")):
        raw = mne.io.read_raw_edf(path, exclude=["ECG ECG", "EEG A2-A1"], preload=True)
        x = mne.make_fixed_length_epochs(raw.filter(4, None).resample(128), 4).get_data()
        windows.append((x - x.mean((1, 2), keepdims=True)) / x.std((1, 2), keepdims=True))
        classes += [int(path.stem[-1]) - 1] * len(x)
        subjects += [path.stem[:-2]] * len(x)
    return torch.tensor(np.concatenate(windows)).float(), torch.tensor(classes), subjects


def trained(x: torch.Tensor, y: torch.Tensor, epochs: int) -> torch.nn.Module:
    """Trains in `channels_last`, which is the quickest form of Braindecode's EEGNet."""
    network = (
        braindecode_models()
        .EEGNet(
            n_chans=x.shape[1],
            n_times=x.shape[2],
            n_outputs=2,
            drop_prob=0.5,
            batch_norm_momentum=0.1,
            final_layer_with_constraint=True,
        )
        .to(memory_format=torch.channels_last)
    )
    batches = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(x, y), 32, shuffle=True)
    optimizer = torch.optim.Adam(network.parameters(), 3e-3, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs * len(batches))
    for _ in range(epochs):
        for inputs, labels in batches:
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(inputs), labels).backward()
            optimizer.step()
            schedule.step()
    return network.eval()


if __name__ == "__main__":
    keep_freed_memory()
    mne.set_log_level("ERROR")
    torch.manual_seed(0)
    x, y, subjects = read(Path(sys.argv[1]))
    predicted = torch.zeros_like(y)
    for train, test in GroupKFold(5, shuffle=True, random_state=0).split(x, y, subjects):
        network = trained(x[train], y[train], int(sys.argv[2]))
        with torch.no_grad():
            predicted[test] = network(x[test]).argmax(1)
    print(balanced_accuracy_score(y, predicted))
