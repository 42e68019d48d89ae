"""The fitted models of a work directory: from windows to predictions."""

from __future__ import annotations

import dataclasses
import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxeeg.data.preprocessing.chain import Preprocessing
from jaxeeg.data.recordings.channels import pick_channels
from jaxeeg.errors import InputError
from jaxeeg.experiment.features.adaptation import Adaptation
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.experiment.features.front_ends import batch_length
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.run.fold_model import FoldModel, mean_outputs
from jaxeeg.experiment.run.workdir import FINAL, POOLED_REFIT, Run
from jaxeeg.inference.cleaning import Route
from jaxeeg.inference.predictions import Prediction, Status
from jaxeeg.inference.windowing import Window

_MAX_BATCH = 256
_log = logging.getLogger(__name__)


def notices(run: Run, folds: Sequence[int | str]) -> tuple[str, ...]:
    """Returns what a user of these models' predictions must be told."""
    protocol, causes = run.info["protocol"], " ".join(run.info.get("leaks", {}).values())
    conditions = {
        "SYNTHETIC: this model was trained on generated signals, so its predictions say nothing "
        "about people.": run.info["data"]["synthetic"],
        f"LEAKS: expect much less of this model on new data than it scored. {causes}".strip(): (
            protocol["leaks"]
        ),
        Adaptation.of(run.settings).notice(): bool(run.adapted),
        "This model was trained on shuffled labels, as a control.": (
            run.settings.task.shuffle_labels
        ),
        f"These are {len(folds)} personal models, each fitted to one subject, and their average "
        "was never tested. Choose one with fold.": protocol["per_subject"] and len(folds) > 1,
        POOLED_REFIT: FINAL in folds
        and protocol["per_subject"]
        and run.info["data"]["n_subjects"] > 1,
    }
    return tuple(text for text, holds in conditions.items() if holds)


class TrainedModels:
    """Some folds' models, whose outputs are averaged."""

    def __init__(self, run: Run, folds: Sequence[int | str]) -> None:
        self.run, self.problem, self.adaptation = run, run.problem, Adaptation.of(run.settings)
        self.learner = learner = make_learner(self.problem)
        self.models = [FoldModel.load(learner, run.model_directory(key)) for key in folds]
        window = (len(self.problem.ch_names), self.problem.n_times)
        self._batch = min(batch_length(self.problem.window_shape, window), _MAX_BATCH)

    def pick(self, name: str, ch_names: Sequence[str]) -> list[int]:
        """Returns where the model's channels lie among the `ch_names` of the signal `name`."""
        missing, picks = [], []
        for wanted in self.problem.ch_names:
            try:
                picks += pick_channels(ch_names, [wanted])
            except InputError:
                missing.append(wanted)
        if missing:
            raise InputError(
                f"{name} lacks {', '.join(missing)}, which the model needs. It has "
                f"{', '.join(ch_names)}. Name its channels with ch_names, or train on those that "
                "it has with data.channels."
            )
        return picks

    def route(self, settings: Preprocessing, sfreq: float) -> Route:
        """Returns the way from a signal at `sfreq` Hz to the model's input."""
        return Route(settings, self.problem.ch_names, sfreq, self.run.info["data"]["sfreq"])

    def warn_of_low_rate(self, name: str, sfreq: float) -> None:
        """Warns if a signal at `sfreq` Hz cannot hold frequencies that the model has seen."""
        rates = self.problem.sfreq, self.run.info["data"]["sfreq"]
        top = min(min(rates) / 2, self.problem.settings.preprocess.lowpass or np.inf)
        if sfreq / 2 < 0.9 * top:
            _log.warning("%s ends at %g Hz, but the model saw up to %g Hz.", name, sfreq / 2, top)

    def batches(self, windows: Iterable[Window]) -> Iterator[list[Window]]:
        """Groups windows into lists that are small enough to compute at once."""
        windows = iter(windows)
        while batch := list(itertools.islice(windows, self._batch)):
            yield batch

    def features(self, windows: Sequence[Window]) -> tuple[np.ndarray, np.ndarray]:
        """Returns which windows can be used, as indices, and their (windows, ...) features."""
        rows = np.flatnonzero([window.status is Status.OK for window in windows])
        if not rows.size:
            return rows, np.zeros((0, *self.problem.window_shape), np.float32)
        usable = [windows[k] for k in rows.tolist()]
        x = self.problem.front_end(np.stack([window.signal for window in usable]))
        if self.problem.settings.features.remove_baseline:
            x = x - np.array([window.rest for window in usable])
        finite = np.isfinite(x).reshape(len(x), -1).all(axis=1)
        return (rows, x) if finite.all() else (rows[finite], x[finite])

    def adapter(
        self, batches: Iterable[Sequence[Window]] = (), adapter: Adapter | None = None
    ) -> Adapter:
        """Returns a new adapter, or the one given, after it has gathered the usable windows."""
        adapter = adapter or Adapter(self.problem)
        for batch in batches:
            adapter.gather(self.features(batch)[1])
        return adapter

    def predict(
        self, windows: Sequence[Window], adapter: Adapter | None, offset: float = 0.0
    ) -> list[Prediction]:
        """Returns the prediction for each window of a signal that began at `offset` seconds."""
        problem = self.problem
        outputs = np.full((len(windows), problem.output_slices[-1].stop), np.nan, np.float32)
        rows, x = self.features(windows)
        if rows.size:
            outputs[rows] = mean_outputs(self.models, adapter, x).mean(axis=1)
        predictions = []
        for window, values in zip(windows, outputs, strict=True):
            if window.status is Status.OK and not np.isfinite(values).all():
                window, values[:] = dataclasses.replace(window, status=Status.OVERFLOW), np.nan
            ends = window.start, window.start + window.signal.shape[1]
            start, stop = (offset + sample / problem.sfreq for sample in ends)
            predictions.append(
                Prediction(start, stop, window.status, window.channels, values, problem.targets)
            )
        return predictions
