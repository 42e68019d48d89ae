"""The average of a network at several depths."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeeg.errors import InputError
from jaxeeg.experiment.learners.base import DiskUse, FoldData, Learner, Predictor, Problem
from jaxeeg.experiment.learners.networks.architecture import Architecture
from jaxeeg.experiment.learners.networks.network import NetworkLearner, network_learner
from jaxeeg.parts.lookup import parameters


class EnsembleLearner(Learner):
    """Trains the network with each of `model.depths` as its `depth`, in a folder each."""

    averages_networks = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model = self.settings.model
        if not model.depths or "depth" not in parameters(Architecture(problem).constructor):
            raise InputError(
                "The ensemble needs some model.depths, and a network with the option depth, such "
                "as model.name=resnet."
            )
        self.members = {}
        for depth in model.depths:
            member = dataclasses.replace(model, options=model.options | {"depth": depth})
            settings = dataclasses.replace(self.settings, model=member)
            self.members[f"depth{depth}"] = network_learner(
                dataclasses.replace(problem, settings=settings)
            )
        self.multi_host = all(member.multi_host for member in self.members.values())

    @property
    def networks(self) -> Mapping[str, NetworkLearner]:
        return self.members

    def reads(self, field: str) -> bool:
        return field == "model.depths" or (field != "model.depth" and super().reads(field))

    def check(self) -> None:
        for member in self.members.values():
            member.check()

    def disk_use(self, n_examples: int) -> DiskUse:
        return DiskUse.of(member.disk_use(n_examples) for member in self.members.values())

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

    def validation_model(self, fold: FoldData, scratch: Path) -> Predictor:
        return self.load(fold.directory)

    def load(self, directory: Path) -> Predictor:
        return _mean([member.load(directory / name) for name, member in self.members.items()])


def _mean(members: list[Predictor]) -> Predictor:
    return Predictor(
        lambda x, lengths: np.mean([m.function(x, lengths) for m in members], 0),
        with_statistics=lambda x, lengths: _mean([m.seeing(x, lengths) for m in members]),
    )
