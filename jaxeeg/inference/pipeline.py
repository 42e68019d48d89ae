"""A trained model with all that surrounds it, applied to whole recordings."""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxeeg._progress import progress
from jaxeeg.errors import InputError
from jaxeeg.experiment.run.workdir import Run, choose_folds
from jaxeeg.inference.adapting import Sitting
from jaxeeg.inference.mismatch import MismatchAlarm
from jaxeeg.inference.predictions import Prediction, Status, tabulate
from jaxeeg.inference.reading import Opener, Reader, Source, Span
from jaxeeg.inference.trained import TrainedModels, notices
from jaxeeg.inference.trials import OneTrial, several_trials
from jaxeeg.inference.windowing import Window

_log = logging.getLogger(__name__)


class Pipeline:
    """Channel map, preprocessing, front end, scalers and learner. `Pipeline.load` makes one.

    Attributes:
        ch_names: The channels that it needs.
        targets: What it predicts; each has a `name` and, unless it is a regression, `classes`.
        folds: The folds whose models it averages, or ("final",).
        notices: What a user of its predictions must be told.
        marks: Whether its run `leaks`, and whether its training data were `synthetic`; and
            `adapted`, if it is.
    """

    def __init__(self, run: Run, folds: Sequence[int | str]) -> None:
        self._models = TrainedModels(run, folds)
        self.ch_names, self.targets, self.folds = run.problem.ch_names, run.targets, tuple(folds)
        self.notices = notices(run, folds)
        self.marks = {
            "leaks": run.info["protocol"]["leaks"],
            "synthetic": run.info["data"]["synthetic"],
            **({"adapted": True} if run.adapted else {}),
        }

    @classmethod
    def load(
        cls,
        workdir: str | os.PathLike[str],
        *,
        fold: int | str | None = None,
        trust_code: bool = False,
        parts: Mapping[str, Any] | None = None,
    ) -> Pipeline:
        """Loads a work directory, and logs its notices. The training data are not needed.

        Args:
            workdir: What `jaxeeg train` wrote.
            fold: A fold's number from 0, "all" for the average of the folds, or "final" for the
                model of `train.refit`. By default the final model if there is one, else "all".
            trust_code: Whether to run the code of a user's own parts, which the run has kept.
            parts: The objects for parts that no file defines, as `{"model.name": Net}`.

        Examples:
            >>> import numpy as np
            >>> from jaxeeg.experiment import load_config, run_experiment
            >>> run = run_experiment(load_config("band_power:smoke"), "runs/power")
            >>> eeg = np.random.default_rng(0).normal(0, 10, (32, 8 * 128))  # microvolts
            >>> Pipeline.load(run.path).predict(eeg, sfreq=128)["stop"].unique().tolist()
            [4.0, 8.0]
        """
        run = Run(workdir, trust_code=trust_code, parts=parts)
        pipeline = cls(run, choose_folds(run, fold))
        for notice in pipeline.notices:
            _log.warning("%s", notice)
        return pipeline

    def __repr__(self) -> str:
        targets = ", ".join(target.name for target in self.targets)
        return f"<Pipeline {self._models.run.path}: {targets} from {len(self.ch_names)} channels>"

    def predict(self, source: Any, **options: Any) -> pd.DataFrame:
        """Returns a row for each window and target of a file, an array or an MNE `Raw`.

        The options and columns are those of `iter_predict`. Several trials may be given at once,
        in any form that `data.source` takes from Python or as a (trials, channels, samples) array.
        Each is then predicted on its own, and the table begins with `subject` and `trial`.
        """
        if (trials := several_trials(source, options)) is None:
            return pd.concat(self.iter_predict(source, **options), ignore_index=True)
        alarm, tables = MismatchAlarm(self._models.run), []
        sittings: dict[tuple[str, int], Sitting | None] = {}
        for trial in trials:
            if trial.owner not in sittings:
                sittings[trial.owner] = self._sitting(
                    [t for t in trials if t.owner == trial.owner], options
                )
            names = {"subject": trial.subject, "trial": trial.trial}
            for table in self._predict(
                trial.signal, alarm, sittings[trial.owner], **self._options(trial, options)
            ):
                tables.append(pd.DataFrame(names, table.index).join(table))
        return pd.concat(tables, ignore_index=True)

    def iter_predict(
        self,
        source: Source,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | str | None = None,
        units: str = "",
        span: Span | None = None,
        hop: float | None = None,
        baseline: float | Span | Source | None = None,
        calibration: float | Source | list[Source] | None = None,
        allow_flat: Sequence[str] | str = (),
    ) -> Iterator[pd.DataFrame]:
        """Yields the predictions for a recording in pieces, so that memory stays flat.

        Args:
            source: A file, a (channels, samples) array in microvolts, or an MNE `Raw`.
            sfreq: Its rate in Hz, if it does not say.
            ch_names: Names for its unnamed channels. An array without them must have the
                channels of the model, or of its training data, in their order.
            units: "V", "mV", "uV" or "nV", if it states none or the wrong one.
            span: The (start, stop) seconds to predict; by default all.
            hop: Seconds from one window to the next; by default as in training.
            baseline: For a model that subtracts one: (start, stop) seconds of this recording,
                another recording, or how many seconds at the start are rest.
            calibration: For an adapted model: the recordings to take the statistics from, or how
                many seconds at the start. By default it reads this one as the run read its own.
            allow_flat: Channels that may be flat, such as a recorded reference.

        Yields:
            Tables of `start` and `stop` in seconds, `target`, `y_pred`, a `score_<class>` for each
            class, `status`, the `channels` at fault, `leaks`, `synthetic` and, if so, `adapted`.
            Unless the status is "ok", `y_pred` and the scores are missing.
        """
        reading = {"sfreq": sfreq, "ch_names": ch_names, "units": units, "allow_flat": allow_flat}
        alarm = MismatchAlarm(self._models.run)
        return self._predict(
            source,
            alarm,
            None,
            span=span,
            hop=hop,
            baseline=baseline,
            calibration=calibration,
            **reading,
        )

    def _open(
        self, source: Source, *, span: Span | None = None, **given: Any
    ) -> tuple[Opener, Reader]:
        reading: dict[str, Any] = {
            "sfreq": None,
            "ch_names": None,
            "units": "",
            "allow_flat": (),
        } | given
        opener = Opener(models=self._models, **reading)
        return opener, opener(source, span)

    def _options(self, trial: OneTrial, given: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the options of one of several trials, less a baseline that it need not bring."""
        wanted = self._models.problem.settings.features.remove_baseline
        return {**given, **{k: v for k, v in trial.options.items() if wanted or k != "baseline"}}

    def _sitting(self, trials: Sequence[OneTrial], given: Mapping[str, Any]) -> Sitting | None:
        """Returns what one person's trials share, adapting to them as the run's test did."""
        models, adapter = self._models, None
        for trial in trials if models.adaptation and models.adaptation.owner != "trial" else ():
            reading = self._options(trial, given)
            hop, baseline, calibration = (
                reading.pop(k, None) for k in ("hop", "baseline", "calibration")
            )
            opener, reader = self._open(trial.signal, **reading)
            if calibration is not None or models.adaptation.reads != "everything":
                return Sitting.begin(opener, calibration, baseline)
            adapter = models.adapter(
                models.batches(reader.windows(*reader.plan(hop, baseline))), adapter
            )
        return Sitting(models, adapter) if adapter else None

    def _predict(
        self,
        source: Source,
        alarm: MismatchAlarm,
        sitting: Sitting | None,
        *,
        hop: float | None = None,
        baseline: Any = None,
        calibration: Any = None,
        **reading: Any,
    ) -> Iterator[pd.DataFrame]:
        models = self._models
        opener, reader = self._open(source, **reading)
        plan = reader.plan(hop, baseline)
        if sitting is None and calibration is None and models.adaptation.reads == "everything":
            parts = self._own_statistics(reader.windows(*plan), reader.windows(*plan))
        else:
            parts = iter(
                [(reader.windows(*plan), sitting or Sitting.begin(opener, calibration, baseline))]
            )
        done = int(reader.offset)
        with progress("Seconds", int(reader.n_times / reader.recording.sfreq)) as advance:
            for windows, own in parts:
                own.next_recording()
                for batch in models.batches(windows):
                    if usable := [w for w in batch if w.status is Status.OK]:
                        alarm(usable[len(usable) // 2].signal)
                    predictions = own.predict(batch, reader.offset)
                    advance(int(predictions[-1].stop) - done)
                    done = int(predictions[-1].stop)
                    yield self.table(predictions)

    def table(self, predictions: Sequence[Prediction]) -> pd.DataFrame:
        """Returns the predictions of a `Stream` in the form that `predict` gives."""
        if not predictions:
            raise InputError("There are no predictions yet. Push at least a window of samples.")
        return tabulate(predictions).assign(**self.marks)

    def _own_statistics(
        self, windows: Iterable[Window], again: Iterable[Window]
    ) -> Iterator[tuple[Iterator[Window], Sitting]]:
        """Yields each trial's windows with their statistics, which a second reading gathers."""
        models = self._models
        by_trial = models.adaptation.owner == "trial"
        if not by_trial:
            _log.warning(
                "This model adapts to each subject, and here to this one recording. Unless it "
                "holds all of the person's states, give their recordings as calibration."
            )
        groups = (itertools.groupby(w, lambda x: by_trial and x.trial) for w in (windows, again))
        for (_, trial), (_, same) in zip(*groups, strict=True):
            yield trial, Sitting(models, models.adapter(models.batches(same)))
