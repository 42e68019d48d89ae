"""The arrays behind the papers' figures, saved with a run so that its report needs no data.

analysis.npz holds `format_version`, `sfreq` (Hz), `ch_names`, and those of these that apply:

- `example_signal` (samples,) microvolts and `example_channel`: the start of the first trial.
- `class_names` (classes,): those of the first target; "low" and "high" halves for regression.
- Scalogram and rgb front ends: `class_scalograms` (classes, rows, columns), the mean magnitude
  over channels and over a seeded sample of each class's windows, with `scalogram_freqs` (rows,)
  in Hz and `scalogram_seconds`.
- The dwt front end: `channel_correlation` (bands, channels, channels), Pearson's r of wavelet
  entropy within a subject, averaged over subjects, with `band_names`.
- ScalingNet, by the first fold's model: `kernels` (channels, taps); `scaling_maps` (levels,
  samples) of the first channel of one window; and for that fold's held-out trials `level_means`
  (trials, channels, levels) with `level_classes` (trials,).
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxeeg import signal
from jaxeeg._files import atomic_path
from jaxeeg.data.examples.splits import Fold
from jaxeeg.experiment.features.reader import ExampleReader
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.learners.networks.network import WEIGHTS_FILE
from jaxeeg.experiment.run.fold_model import FoldScalers
from jaxeeg.experiment.run.workdir import FORMAT_VERSION, read_arrays
from jaxeeg.experiment.study import Study
from jaxeeg.training.devices.sharding import map_sharded

_EXAMPLE_SECONDS = 60


@dataclasses.dataclass(frozen=True)
class Sample:
    """What a front end may draw its figures from.

    Attributes:
        study: The windows and their signals.
        examples: Their features.
        class_names: Those of the first target.
        classes: (windows,) indices into those; NaN without a label.
    """

    study: Study
    examples: ExampleReader
    class_names: tuple[str, ...]
    classes: np.ndarray


def write_analysis(runner: FoldRunner, first_fold: Fold) -> None:
    """Writes analysis.npz into the work directory of a run whose folds are done."""
    study, problem = runner.study, runner.study.problem
    names, classes = _classes(study)
    example = study.signals.read(int(study.windows["record"].iloc[0])).eeg
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "sfreq": problem.sfreq,
        "ch_names": problem.ch_names,
        "class_names": names,
        "example_channel": problem.ch_names[0],
        "example_signal": example[0, : round(_EXAMPLE_SECONDS * problem.sfreq)],
    }
    if analyse := problem.front_end.analyse:
        arrays |= analyse(
            Sample(study, runner.examples, names, classes), **problem.front_end.arguments
        )
    network = runner.learner.networks.get("")
    if network and getattr(network.architecture.outline, "has_scaling_layer", False):
        arrays |= _scaling_layer(runner, first_fold, classes)
    with atomic_path(runner.run.path / "analysis.npz") as partial:
        np.savez_compressed(partial, **arrays)


def _classes(study: Study) -> tuple[tuple[str, ...], np.ndarray]:
    """Returns class names, and each window's class by the first target; NaN without a label."""
    target, y = study.problem.targets[0], study.y[:, 0]
    if target.classes:
        return target.classes, y
    middle = np.nanmedian(y) if target.midpoint is None else target.midpoint
    return ("low", "high"), np.where(np.isnan(y), np.nan, y > middle)


def _scaling_layer(runner: FoldRunner, fold: Fold, classes: np.ndarray) -> dict[str, Any]:
    problem, directory = runner.study.problem, runner.run.model_directory(0)
    weights = read_arrays(directory / WEIGHTS_FILE)
    weight, bias = weights["front.weight"], weights["front.bias"]
    scalers = FoldScalers.load(directory)
    scaling_maps = map_sharded(lambda x: signal.scaling_layer(x, weight, bias))
    means, example = [], None
    for part in runner.examples(fold.test).parts((*bias.shape, problem.n_times)):
        x = scalers.normalise(problem, part.features(), part.lengths)
        lengths = np.full(len(x), x.shape[-1]) if part.lengths is None else part.lengths
        maps = scaling_maps(x * (np.arange(x.shape[-1]) < lengths[:, None, None]))
        means += [each[..., :n].mean(axis=-1) for each, n in zip(maps, lengths, strict=True)]
        example = maps[0, 0, :, : lengths[0]] if example is None else example
    trials = pd.Series(fold.test).groupby(runner.study.windows["trial_index"].to_numpy()[fold.test])
    members = list(trials.indices.values())
    return {
        "kernels": weight,
        "scaling_maps": example,
        "level_means": np.stack([np.mean([means[k] for k in rows], axis=0) for rows in members]),
        "level_classes": classes[fold.test[[rows[0] for rows in members]]].astype(int),
    }
