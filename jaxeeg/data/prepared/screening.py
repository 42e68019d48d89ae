"""Decides which of a reader's trials become records, and keeps the account of the rest."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError

MAX_TRIAL_BYTES = 2_000_000_000  # a record is a protocol buffer, which ends at 2 GiB
_NAMED_IN_ERROR, _NAMED_IN_NOTICE = 5, 50


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """What all the trials of a data set share.

    Attributes:
        sfreq: The sampling rate in Hz.
        ch_names: The rows of every trial's `eeg` and `baseline`.
        labels: The kind of each label, under any name.
        n_trials: About how many trials to expect, for the progress bar; 0 counts files instead.
    """

    sfreq: float
    ch_names: tuple[str, ...]
    labels: Mapping[str, Label]
    n_trials: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class LeftOut:
    """What a reader yields in place of a trial that it cannot give; `reason` is a few words."""

    subject: str
    trial: str
    origin: str
    reason: str


@dataclasses.dataclass(frozen=True)
class Notice:
    """What a reader yields to tell every user of the prepared data something."""

    text: str


Reading = Trial | LeftOut | Notice


class EmptyChannelError(InputError):
    """All that is wrong with a trial is that some of its channels are NaN throughout."""


class Screen:
    """Passes on sound trials, with float32 signals and every label present."""

    def __init__(self, layout: Layout, *, skip_invalid: bool, keep_empty: bool = False) -> None:
        self._layout, self._skip_invalid = layout, skip_invalid
        self._keep_empty = keep_empty
        self._notices: list[str] = []
        self.left_out: list[LeftOut] = []
        self._origins: dict[tuple[str, str], str] = {}

    def __call__(self, readings: Iterable[Reading]) -> Iterator[Trial]:
        for reading in readings:
            if isinstance(reading, Trial):
                reading = self._judge(self._complete(reading))
            if isinstance(reading, Notice):
                self._notices.append(reading.text)
            elif isinstance(reading, LeftOut):
                self.left_out.append(reading)
            else:
                self._claim_name(reading)
                yield reading
        if not self._origins:
            examples = [f"{_name(t)}: {t.reason}" for t in self.left_out[:_NAMED_IN_ERROR]]
            raise InputError(
                f"No usable trial is left of {len(self.left_out)}. "
                + "".join(f"{example}. " for example in examples)
                + "Check that the source is complete."
            )

    @property
    def notices(self) -> list[str]:
        """The reader's notices, then one for each reason that trials were left out."""
        by_reason = collections.defaultdict(list)
        for trial in self.left_out:
            by_reason[trial.reason].append(_name(trial))
        total = len(self.left_out) + len(self._origins)
        return list(dict.fromkeys(self._notices)) + [
            f"Left out {len(names)} of {total} trials ({reason}): {_listed(names)}."
            for reason, names in by_reason.items()
        ]

    def _complete(self, trial: Trial) -> Trial:
        fields = (trial.eeg, trial.baseline, trial.eog, trial.baseline_eog)
        if 4 * sum(signal.size for signal in fields) > MAX_TRIAL_BYTES:
            raise InputError(
                f"{_name(trial)} exceeds the limit of {MAX_TRIAL_BYTES / 1e9:g} GB a trial. "
                "Cut it into shorter trials."
            )
        # Whatever float32 cannot hold becomes infinite or NaN, which is then caught.
        with np.errstate(over="ignore", invalid="ignore"):
            eeg, baseline, eog, baseline_eog = (np.asarray(x, np.float32) for x in fields)
        n_chans = len(self._layout.ch_names)
        if not baseline.size:
            baseline = np.zeros((n_chans, 0), np.float32)
        for signal in (eeg, baseline):
            if signal.size and (signal.ndim != 2 or len(signal) != n_chans):
                raise InputError(
                    f"{_name(trial)} has a signal of shape {signal.shape}, not "
                    f"({n_chans} channels, samples). Check that the file belongs to this data set."
                )
        labels = {
            name: _label_value(trial.labels.get(name), label)
            for name, label in self._layout.labels.items()
        }
        return dataclasses.replace(
            trial, eeg=eeg, baseline=baseline, eog=eog, baseline_eog=baseline_eog, labels=labels
        )

    def _judge(self, trial: Trial) -> Trial | LeftOut:
        if not trial.eeg.size:
            return _leave_out(trial, "empty")
        if trial.labels and all(_is_missing(value) for value in trial.labels.values()):
            return _leave_out(trial, "unrated")
        finite = np.isfinite(trial.eeg).all(axis=1) & np.isfinite(trial.baseline).all(axis=1)
        mendable = finite.any() and np.isnan(trial.eeg[~finite]).all()
        if not finite.all() and not (mendable and self._keep_empty):
            names = [n for n, ok in zip(self._layout.ch_names, finite, strict=True) if not ok]
            channels = f"channel {', '.join(names)}" if finite.any() else "every channel"
            if self._skip_invalid:
                return _leave_out(trial, f"NaN or infinite samples in {channels}")
            if mendable:
                raise EmptyChannelError(
                    f"{_name(trial)} has only NaN in {channels}. In a config, interpolate it with "
                    "preprocess.bad_channels or detect_bad, or choose others with data.channels. "
                    "Or set the data set's option keep_empty_channels or skip_invalid to True."
                )
            raise InputError(
                f"{_name(trial)} has NaN or infinite samples in {channels}. Repair the file, "
                "or set the data set's option skip_invalid=True to leave such trials out."
            )
        if not (np.isfinite(trial.eog).all() and np.isfinite(trial.baseline_eog).all()):
            self._notices.append(f"{_name(trial)} has NaN in its EOG, so only its EEG is kept.")
            return dataclasses.replace(trial, eog=trial.eog[:0], baseline_eog=trial.eog[:0])
        return trial

    def _claim_name(self, trial: Trial) -> None:
        key = (trial.subject, trial.trial)
        if key in self._origins:
            raise InputError(
                f"Subject {trial.subject} has two trials named {trial.trial}, from "
                f"{self._origins[key]} and {trial.origin}. Rename or remove one of them."
            )
        self._origins[key] = trial.origin


def counted(
    readings: Iterable[Reading], layout: Layout, advance: Callable[[int], None]
) -> Iterator[Reading]:
    """Advances by trials when their number is known, and otherwise by the files they come from."""
    done: set[object] = set()
    for position, reading in enumerate(readings):
        yield reading
        if not isinstance(reading, Notice):
            unit = position if layout.n_trials else reading.origin
            if unit not in done and len(done) != (layout.n_trials or -1):
                done.add(unit)
                advance(1)


def _listed(names: list[str]) -> str:
    rest = len(names) - _NAMED_IN_NOTICE
    more = [f"and {rest} more, which `Dataset.left_out` lists"] if rest > 0 else []
    return "; ".join(names[:_NAMED_IN_NOTICE] + more)


def _label_value(value: float | str | None, label: Label) -> float | str:
    if not label.numeric:
        return "" if value is None else str(value)
    number = math.nan if value is None or value == "" else float(value)
    return number if math.isfinite(number) else math.nan


def _is_missing(value: float | str) -> bool:
    return not value if isinstance(value, str) else math.isnan(value)


def _leave_out(trial: Trial, reason: str) -> LeftOut:
    return LeftOut(subject=trial.subject, trial=trial.trial, origin=trial.origin, reason=reason)


def _name(trial: Trial | LeftOut) -> str:
    where = f" in {trial.origin}" if trial.origin else ""
    return f"trial {trial.trial} of subject {trial.subject}{where}"
