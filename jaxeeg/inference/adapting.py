"""One person's windows in their order, for a model that may adapt to them."""

from __future__ import annotations

import dataclasses
import logging
import math
import numbers
from collections.abc import Sequence
from typing import Any

from jaxeeg.errors import InputError
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.inference.predictions import Prediction, Status
from jaxeeg.inference.reading import Opener
from jaxeeg.inference.trained import TrainedModels
from jaxeeg.inference.windowing import Window

_log = logging.getLogger(__name__)


class Sitting:
    """Predicts windows as they come, after those that it needs for a calibration.

    Args:
        models: The trained models.
        adapter: What is known of the person, for models that adapt.
        n_wanted: How many windows, side by side, are still to be gathered and not answered.
    """

    def __init__(
        self, models: TrainedModels, adapter: Adapter | None = None, n_wanted: int = 0
    ) -> None:
        self._models, self._adapter, self._n_wanted = models, adapter, n_wanted
        self._gathered = range(0)

    @classmethod
    def begin(cls, opener: Opener, calibration: Any, baseline: Any) -> Sitting:
        """Returns the sitting for a `calibration`: recordings, seconds, or None for the model's."""
        models, adaptation = opener.models, opener.models.adaptation
        if not adaptation:
            if calibration is not None:
                _log.warning("This model needs no calibration, so the one given is ignored.")
            return cls(models)
        if calibration is None and adaptation.reads == "running":
            return cls(models, models.adapter())
        if calibration is not None and not isinstance(calibration, numbers.Real):
            return cls(models, _calibrated(opener, calibration, baseline))
        if (
            not 0
            < (seconds := adaptation.seconds if calibration is None else float(calibration))
            < math.inf
        ):
            raise InputError(f"calibration cannot be {seconds:g}. Give seconds above 0.")
        window = models.problem.n_times / models.problem.sfreq
        return cls(models, models.adapter(), adaptation.n_windows(window, seconds))

    def predict(self, windows: Sequence[Window], offset: float = 0.0) -> list[Prediction]:
        """Returns the prediction for each window of a signal that began at `offset` seconds."""
        return self._models.predict([*map(self._admit, windows)], self._adapter, offset)

    def next_recording(self) -> None:
        """Says that the windows to come count their samples anew."""
        self._gathered = range(0)

    def _admit(self, window: Window) -> Window:
        overlaps = window.start in self._gathered
        if window.status is not Status.OK or not (self._n_wanted or overlaps):
            return window
        if not overlaps:
            assert self._adapter is not None
            before = self._adapter.n_windows
            self._n_wanted -= self._models.adapter([[window]], self._adapter).n_windows - before
            self._gathered = range(window.start, window.start + window.signal.shape[1])
        elif not (self._n_wanted or self._models.adaptation.calibrates):
            return window  # Only a model that was scored without such windows goes without them.
        return dataclasses.replace(window, status=Status.CALIBRATING)


def _calibrated(opener: Opener, sources: Any, baseline: Any) -> Adapter:
    models = opener.models
    baseline = baseline if models.problem.settings.features.remove_baseline else None
    readers = map(opener, sources if isinstance(sources, list | tuple) else [sources])
    plans = (reader.windows(*reader.plan(None, baseline)) for reader in readers)
    # Whole trials can differ in length, so each recording's windows are batched on their own.
    adapter = models.adapter(batch for windows in plans for batch in models.batches(windows))
    if not adapter.n_windows:
        raise InputError(
            "No window of the calibration is free of gaps and flat electrodes. Look at it with "
            "`jaxeeg inspect`, and give another."
        )
    return adapter
