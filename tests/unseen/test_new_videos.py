"""Holding out subjects and videos together."""

import numpy as np
import pandas as pd
import pytest

from jaxeeg.data import TrialArrays
from jaxeeg.data.examples.splits import SplitSettings, make_folds
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.scores.results import judge
from tests.experiment.small import score

CROSSED = "subject_stimulus_kfold"


@pytest.mark.parametrize("seed", range(3))
def test_every_window_is_tested_once_by_a_model_that_met_neither(seed):
    cells = pd.MultiIndex.from_product([list("abcdefghi"), list("0123456789xy"), range(2)])
    windows = cells.to_frame(False, ["subject", "stimulus", "window"]).assign(
        group="", trial=lambda t: t["stimulus"]
    )
    classes = pd.factorize(windows["stimulus"])[0] % 3
    folds = make_folds(windows, SplitSettings(CROSSED, 3), seed=seed, classes=classes)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(windows)))
    for fold in folds:
        assert len(fold.validation) and set(classes[fold.test]) == set(classes[fold.train]) == {
            0,
            1,
            2,
        }
        for column in ("subject", "stimulus"):
            sides = [
                set(windows[column].iloc[rows]) for rows in (fold.train, fold.validation, fold.test)
            ]
            assert sum(map(len, sides)) == len(set.union(*sides))


def clips(effect):
    """Twelve people watch 24 clips, each with a signature of its own and eight random labels."""
    rng = np.random.default_rng(0)
    labels = {f"coin{k}": rng.permutation(np.arange(24) % 2) for k in range(8)}
    gains = np.exp(rng.normal(0, 0.4, (24, 16, 1)))
    gains[:, 0, 0] *= np.exp(effect * labels["coin0"])
    table = {"subject": np.arange(12).repeat(24), "stimulus": np.tile(range(24), 12)}
    table |= {name: np.tile(values, 12) for name, values in labels.items()}
    return TrialArrays(
        np.tile(gains, (12, 1, 1)) * rng.normal(0, 10, (288, 16, 512)), table, sfreq=128
    )


def outcomes(protocol, effect, folder):
    fields = {"data.source": clips(effect), "task.target": [f"coin{k}" for k in range(8)]}
    run = run_experiment(
        load_config("band_power", fields | {"split.protocol": protocol, "split.folds": 3}), folder
    )
    return [(score(run, t.name), judge(run.results, t.name)[0]) for t in run.targets]


def test_recognising_the_clip_wins_on_new_subjects_and_not_on_new_clips(tmp_path):
    assert min(outcomes("subject_kfold", 0, tmp_path / "a"))[0] > 0.8
    real, *coins = outcomes(CROSSED, 3, tmp_path / "b")
    assert real[1] == "better"
    assert [outcome for _, outcome in coins if outcome == "better"] == []
