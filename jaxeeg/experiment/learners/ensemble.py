"""The average of ResNets of several depths."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.base import FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.learners.network import NetworkLearner


class EnsembleLearner(Learner):
    """Trains one ResNet for each of `model.depths`, each in a folder of its own."""

    multi_host = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model = self.settings.model
        if model.name != "resnet" or not model.depths:
            raise InputError("The ensemble needs model.name=resnet and some model.depths.")
        self.members = {}
        for depth in model.depths:
            member = dataclasses.replace(model, depth=depth)
            settings = dataclasses.replace(self.settings, model=member)
            learner = NetworkLearner(dataclasses.replace(problem, settings=settings))
            self.members[f"depth{depth}"] = learner

    def check(self) -> None:
        for member in self.members.values():
            member.check()

    def fit(self, fold: FoldData) -> dict[str, Any]:
        members = {
            name: member.fit(
                dataclasses.replace(
                    fold, name=f"{fold.name}, {name}", directory=fold.directory / name
                )
            )
            for name, member in self.members.items()
        }
        return {"members": members}

    def load(self, directory: Path) -> Predictor:
        members = [member.load(directory / name) for name, member in self.members.items()]
        return Predictor(lambda x, lengths: np.mean([m.function(x, lengths) for m in members], 0))
