"""Which windows of a data set are left out of a study, and the account of them."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg._files import read_json, write_json
from jaxeeg._progress import progress
from jaxeeg.data.examples.faults import OK, REASONS, Judge, Verdict, rebuilding
from jaxeeg.data.examples.windows import to_samples
from jaxeeg.data.preprocessing.bad_channels import FLAT_MICROVOLTS
from jaxeeg.data.preprocessing.chain import find_bad_channels, preprocess_trial
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError
from jaxeeg.experiment.config import Settings

# Part of the key of cached findings: raise it whenever the rule changes.
VERSION = 1
_NAMED = 5


@dataclasses.dataclass(frozen=True)
class Findings:
    """What a pass over the records found.

    Attributes:
        faults: The row in the window table, the fault and the channels of each unusable window.
        always_flat: The channels that are flat in every trial, as a recorded reference is.
        rebuilt: In how many trials each channel is marked as bad and interpolated.
    """

    faults: list[tuple[int, str, list[str]]] = dataclasses.field(default_factory=list)
    always_flat: list[str] = dataclasses.field(default_factory=list)
    rebuilt: dict[str, int] = dataclasses.field(default_factory=dict)

    def notices(self, windows: pd.DataFrame) -> list[str]:
        """Counts and names what was found among `windows`, the table before any was left out."""
        notices = []
        for fault, reason in REASONS.items():
            if found := [(row, names) for row, kind, names in self.faults if kind == fault]:
                trials = windows.iloc[[row for row, _ in found]].drop_duplicates("trial_index")
                channels = ", ".join(dict.fromkeys(name for _, names in found for name in names))
                notices.append(
                    f"{len(found)} of {len(windows)} windows were left out ({reason}"
                    f"{channels and ': '}{channels}), in {name_trials(trials)}."
                )
        if self.rebuilt:
            counts = ", ".join(f"{name} in {count}" for name, count in self.rebuilt.items())
            notices.append(f"Channels marked as bad were interpolated: {counts} trial(s).")
        if self.always_flat:
            notices.append(
                f"Flat in every trial, and kept as a reference would be: "
                f"{', '.join(self.always_flat)}. If that is a surprise, check the units."
            )
        return notices


def cached_findings(path: Path, find: Callable[[], Findings]) -> Findings:
    """Returns the findings kept at `path`, or finds and keeps them."""
    with contextlib.suppress(InputError, KeyError):
        return Findings(**read_json(path, version=VERSION)["findings"])
    findings = find()
    with contextlib.suppress(OSError):  # a read-only data folder still serves what it holds
        path.parent.mkdir(parents=True, exist_ok=True)
        write_json(path, {"findings": dataclasses.asdict(findings)}, version=VERSION)
    return findings


def find_faults(
    read: Callable[[int], Trial],
    windows: pd.DataFrame,
    ch_names: tuple[str, ...],
    sfreq: float,
    settings: Settings,
) -> Findings:
    """Judges every window. `read` returns a record in `ch_names` as recorded, at `sfreq` Hz."""
    by_record = windows.reset_index(drop=True).groupby("record")
    flat = np.ones(len(ch_names), bool)
    for record in by_record.groups:
        if not (flat := flat & (read(record).eeg.std(axis=1, dtype=float) < FLAT_MICROVOLTS)).any():
            break
    always_flat = [name for name, still in zip(ch_names, flat, strict=True) if still]
    faults, rebuilt = [], collections.Counter[str]()
    with progress("Checking the windows", len(by_record)) as advance:
        for record, rows in by_record:
            trial = read(record)
            marked = () if settings.window.keep_bad else trial.bad_channels
            chain = rebuilding(settings.preprocess, ch_names, marked)
            mended = find_bad_channels(trial.eeg, sfreq, ch_names, chain)
            rebuilt.update(name for name in marked if name in mended)
            options: dict[str, Any] = {
                "rebuilt": [*map(ch_names.index, mended)],
                "allow_flat": always_flat,
            }
            spans = [(round(a * sfreq), round(b * sfreq)) for a, b in trial.bad_spans]
            judge = Judge(
                ch_names, sfreq, settings.window, bad_spans=spans, bad_channels=marked, **options
            )
            verdicts = list(_recorded(judge, trial, rows, sfreq, settings))
            if settings.features.remove_baseline and not settings.window.baseline_seconds:
                at_rest = Judge(ch_names, sfreq, settings.window, **options)
                spoilt = trial.bad_baseline and not settings.window.keep_bad
                if spoilt or at_rest.recorded(trial.baseline, 0) != OK:
                    verdicts = [("no_baseline", ()) if v == OK else v for v in verdicts]
            if settings.window.reject_microvolts and OK in verdicts:
                signal = preprocess_trial(trial, sfreq, ch_names, chain).eeg
                cuts = zip(verdicts, rows["start"], rows["stop"], strict=True)
                verdicts = [judge.cleaned(signal[:, a:b]) if v == OK else v for v, a, b in cuts]
            found = zip(rows.index, verdicts, strict=True)
            faults += [(row, kind, list(names)) for row, (kind, names) in found if kind != "ok"]
            advance(1)
    return Findings(faults, always_flat, dict(rebuilt))


def _recorded(
    judge: Judge, trial: Trial, rows: pd.DataFrame, sfreq: float, settings: Settings
) -> Iterator[Verdict]:
    """Yields the verdict on each window of one record; `rows` count resampled samples."""
    ratio = Fraction(*settings.preprocess.resampling_ratio(sfreq))
    lead = to_samples(settings.window.baseline_seconds, settings.preprocess.output_sfreq(sfreq))
    lead *= settings.features.remove_baseline
    shortest = int((rows["stop"] - rows["start"]).min())
    if judge.finds_nothing(trial.eeg, math.floor(min(shortest, lead or shortest) / ratio)):
        yield from [OK] * len(rows)
        return

    def verdict(start: int, stop: int) -> Verdict:
        first = math.floor(start / ratio)
        return judge.recorded(trial.eeg[:, first : math.ceil(stop / ratio)], first)

    for first, start, stop in rows[["trial_start", "start", "stop"]].to_numpy().tolist():
        own = verdict(start, stop)
        restless = own == OK and lead and verdict(first, first + lead) != OK
        yield ("no_baseline", ()) if restless else own


def name_trials(records: pd.DataFrame) -> str:
    """Names the first few rows of a table with `subject` and `trial`."""
    first = records.head(_NAMED).itertuples()
    names = [f"subject {row.subject} trial {row.trial}" for row in first]
    return ", ".join(names + ["..."] * (len(records) > _NAMED))
