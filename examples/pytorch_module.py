"""A PyTorch module of your own, on the folds and with the scores of any other run.

    jaxeeg train --config examples/pytorch_module.py --workdir runs/torch

A Braindecode model needs no file: --config.model.name=braindecode.models:EEGNet.
"""

import torch
from ml_collections import ConfigDict
from torch import nn

from jaxeeg.experiment import default_config


class PowerNet(nn.Module):
    """Learned filters over channels and time, then the log of their power."""

    def __init__(self, n_chans: int, n_outputs: int, width: int = 32) -> None:
        super().__init__()
        self.conv = nn.Conv1d(n_chans, width, kernel_size=9)
        self.head = nn.Sequential(nn.BatchNorm1d(width), nn.Dropout(), nn.Linear(width, n_outputs))

    def forward(self, x: torch.Tensor) -> torch.Tensor:  # (batch, channels, samples)
        return self.head(torch.log(self.conv(x).square().mean(dim=2) + 1e-6))


def get_config() -> ConfigDict:
    config = default_config()
    config.data.name = "eegmat"
    config.preprocess.resample = 128.0
    config.task.target = "task"
    config.window.seconds = 4.0

    config.model.name = PowerNet
    config.train.learning_rate = 3e-3
    config.train.schedule = "cosine"
    config.train.epochs = 12
    config.train.select = "score"
    return config
