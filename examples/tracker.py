"""Sends every step and epoch to an experiment tracker.

    jaxeeg train --config eegnet:smoke --workdir runs/tracked --callback examples/tracker.py:to_csv

From Python, train inside `with jaxeeg.training.observing(to_csv):`.
"""

import csv
from pathlib import Path

from jaxeeg.training import Event


def named(event: Event) -> dict[str, float]:
    """Gives each fold curves of its own, such as "00/step/loss"."""
    fold = Path(event.folder).name
    return {f"{fold}/{event.kind}/{name}": value for name, value in event.metrics.items()}


def to_csv(event: Event) -> None:
    with Path("tracked.csv").open("a", newline="") as stream:
        csv.writer(stream).writerows((event.step, *item) for item in named(event).items())


def to_mlflow(event: Event) -> None:
    import mlflow

    mlflow.log_metrics(named(event), step=event.step)


def to_wandb(event: Event) -> None:
    import wandb

    # Each fold counts its steps from zero, and W&B's own step may only grow.
    (wandb.run or wandb.init(project="jaxeeg")).log({**named(event), "update": event.step})
