import numpy as np
import pandas as pd
import pytest

from jaxeeg.data.examples.splits import (
    PROTOCOLS,
    SplitSettings,
    make_final_fold,
    make_folds,
    protocol_of,
)
from jaxeeg.data.examples.windows import WindowSettings, locate_windows
from jaxeeg.errors import InputError

WHOLE = {"subjects": ["subject"], "trials": ["subject", "trial"], "videos": ["stimulus"]}


def windows_of(n_subjects=6, n_trials=10, seed=0, group=lambda trial: ""):
    rng = np.random.default_rng(seed)
    records = pd.DataFrame(
        {"subject": f"s{s}", "trial": f"t{t}", "stimulus": f"v{t}", "visit": 1, "group": group(t)}
        for s in range(n_subjects)
        for t in range(n_trials)
    )
    windows = locate_windows(records, rng.integers(2, 7, len(records)), 1.0, WindowSettings(1))
    windows["customary_split"] = np.where(windows["stimulus"] < "v6", "train", "test")
    return windows, rng.integers(0, 2, len(records))[windows["record"]]


def keys(windows, rows, columns):
    return set(windows.iloc[rows][columns].itertuples(index=False))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PROTOCOLS)
def test_sides_are_disjoint_at_the_protocols_grain(name, seed):
    windows, classes = windows_of(seed=seed)
    protocol = PROTOCOLS[name]
    folds = make_folds(windows, SplitSettings(name, folds=3), seed=seed, classes=classes)
    columns = WHOLE.get(protocol.held_out, ["subject", "trial", "window"])
    for fold in folds:
        sides = [keys(windows, rows, columns) for rows in (fold.train, fold.validation, fold.test)]
        assert all(sides)
        assert sum(map(len, sides)) == len(set.union(*sides))
        tested = keys(windows, fold.test, ["subject"])
        assert bool(tested & keys(windows, fold.seen, ["subject"])) == protocol.sees_subject
        shared = keys(windows, fold.test, WHOLE["trials"]) & keys(
            windows, fold.seen, WHOLE["trials"]
        )
        assert bool(shared) == protocol.leaks
        if protocol.per_subject:
            assert keys(windows, fold.seen, ["subject"]) == tested and len(tested) == 1
    if name not in ("holdout", "predefined"):
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(windows)))


def test_holdout_is_80_10_10():
    windows, _ = windows_of(32, 40)
    (fold,) = make_folds(windows, SplitSettings("holdout"), seed=0)
    sides = (fold.train, fold.validation, fold.test)
    assert [len(keys(windows, rows, WHOLE["trials"])) for rows in sides] == [1024, 128, 128]


def test_overlapping_trials_stay_together():
    windows, _ = windows_of(group=lambda trial: f"video{trial // 2}")
    for fold in make_folds(windows, SplitSettings("trial_kfold"), seed=0):
        sides = [keys(windows, rows, ["subject", "group"]) for rows in (fold.seen, fold.test)]
        assert not set.intersection(*sides)


def test_shuffled_windows_keep_the_class_shares():
    windows, classes = windows_of(20)
    for fold in make_folds(windows, SplitSettings("window_kfold"), seed=0, classes=classes):
        for rows in (fold.test, fold.validation):
            assert classes[rows].mean() == pytest.approx(classes.mean(), abs=0.015)


def test_the_seed_fixes_the_folds():
    windows, _ = windows_of(10)
    a, b, c = (
        [f.test.tolist() for f in make_folds(windows, SplitSettings(), seed=s)] for s in (1, 1, 2)
    )
    assert a == b != c


def test_two_subjects_leave_nothing_to_validate_on():
    windows, _ = windows_of(2)
    folds = make_folds(windows, SplitSettings("loso"), seed=0)
    assert [(len(fold.train) > 0, len(fold.validation)) for fold in folds] == [(True, 0)] * 2


def test_the_final_fold_sees_everything():
    windows, _ = windows_of()
    fold = make_final_fold(windows, SplitSettings(), seed=0)
    assert len(fold.seen) == len(windows) and not len(fold.test)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (SplitSettings(folds=7), "7 folds needs at least that many subjects.* has 6"),
        (SplitSettings("within_subject", folds=11), "subject s0 has 10"),
    ],
)
def test_too_many_folds(settings, message):
    with pytest.raises(InputError, match=message):
        make_folds(windows_of()[0], settings, seed=0)


def test_videos_must_be_known_to_be_held_out():
    with pytest.raises(InputError, match="stimulus"):
        make_folds(windows_of()[0].assign(stimulus=""), SplitSettings("stimulus_kfold"), seed=0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("n_subjects", "n_patients"), [(8, 4), (20, 5), (36, 10)])
def test_folds_of_subjects_share_out_each_class(n_subjects, n_patients, seed):
    windows, _ = windows_of(n_subjects, 2)
    subjects = pd.factorize(windows["subject"])[0]
    classes = 1 * (subjects < n_patients)
    folds = make_folds(windows, SplitSettings(), seed=seed, classes=classes)
    for members in (classes == 0, classes == 1, classes >= 0):
        assert np.ptp([len(set(subjects[f.test][members[f.test]])) for f in folds]) <= 1
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(windows)))


def test_runs_that_began_unstratified_keep_their_folds():
    windows, _ = windows_of(10, 2)
    subjects = pd.factorize(windows["subject"])[0]

    def tested(classes, **options):
        folds = make_folds(windows, SplitSettings(folds=2), seed=0, classes=classes, **options)
        return [sorted(set(subjects[rows])) for f in folds for rows in (f.test, f.validation)]

    assert tested(subjects % 2, rules=1) == tested(None) != tested(subjects % 2)
    assert tested(1 * (windows["trial"] == "t0")) == tested(None)


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        ("train train validation test train test", [[[0, 1, 4], [2], [3, 5]]]),
        (
            "2 2 10 10 1 1",
            [[[0, 1, 2, 3], [], [4, 5]], [[2, 3, 4, 5], [], [0, 1]], [[0, 1, 4, 5], [], [2, 3]]],
        ),
    ],
)
def test_predefined_sides_can_be_whole_subjects_or_named_folds(sides, expected):
    windows, _ = windows_of()
    subjects = pd.factorize(windows["subject"])[0]
    windows["customary_split"] = np.array(sides.split())[subjects]
    settings = SplitSettings("predefined", validation=0.15 * ("train" in sides))
    folds = make_folds(windows, settings, seed=0)
    assert [[sorted(set(subjects[rows])) for rows in vars(f).values()] for f in folds] == expected
    assert not protocol_of(windows, settings).sees_subject
