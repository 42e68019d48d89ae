"""Set-ups in which meaningless labels score well, and the verdict that each must get."""

import json
import logging
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from jaxeeg.cli import main
from jaxeeg.data import open_recording
from jaxeeg.evaluation.landmarks import landmarks, same_signal
from jaxeeg.experiment import Run, load_config, run_audit, run_experiment
from jaxeeg.experiment.folds import FoldRunner
from jaxeeg.experiment.scores.results import judge, notices, verdict
from jaxeeg.inference import Pipeline

CHANNELS = ["F3", "F4", "C3", "C4", "O1", "O2"]
FIVE_ROWS = [(12 * k, 12 * k + 12) for k in range(5)]


def noise(seed, seconds=60):
    """(samples, channels) at 128 Hz, with gains by which a model can tell it from other seeds."""
    rng = np.random.default_rng(seed)
    return rng.normal(0, 20, (seconds * 128, 6)) * np.exp(rng.normal(0, 0.3, 6))


def save(path, samples, sfreq=128):
    info = mne.create_info(CHANNELS, sfreq, "eeg")
    mne.io.RawArray(samples.T * 1e-6, info, verbose="error").save(path, verbose="error")
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two recordings of each of twelve people, as [subject][recording]."""
    folder = tmp_path_factory.mktemp("people")
    return [[save(folder / f"{s}-{k}.fif", noise([s, k])) for k in (0, 1)] for s in range(12)]


def config_of(folder, rows, **fields):
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    data = {"data.name": "recordings", "data.source": folder / "manifest.csv", "task.target": "y"}
    return load_config("band_power", data | {k.replace("__", "."): v for k, v in fields.items()})


def train(folder, rows, name="run", **fields):
    return run_experiment(config_of(folder, rows, **fields), folder / name)


def window_of(run):
    return run.results["targets"][run.targets[0].name]["window"]


def outcome(run):
    """Returns the score and what is made of it."""
    name = run.targets[0].name
    return window_of(run)["scores"]["balanced_accuracy"], judge(run.results, name)[0]


def high(least, outcome):
    return pytest.approx(1, abs=1 - least), outcome


def cut(files, spans, label):
    return [
        {"file": file, "subject": s, "start": start, "stop": stop, "y": "ab"[label(s, k, part)]}
        for s, pair in enumerate(files)
        for k, file in enumerate(pair)
        for part, (start, stop) in enumerate(spans)
    ]


def coin(s, k, part):
    return (np.random.default_rng(s).integers(2) + k) % 2


@pytest.mark.parametrize("protocol", ["within_subject", "trial_kfold"])
def test_rows_of_a_recording_with_one_label_are_treated_as_trial_seconds_is(
    files, tmp_path, protocol
):
    fields = {"split__protocol": protocol, "learner": "knn"}
    rows = train(tmp_path, cut(files[:6], FIVE_ROWS, coin), **fields)
    whole = cut(files[:6], [(0, 60)], coin)
    stretches = train(tmp_path, whole, "stretches", window__trial_seconds=12, **fields)
    for run in (rows, stretches):
        assert outcome(run) == high(0.9, "leaks")
        assert run.results["targets"]["y"]["test"]["p_value"] is None
        assert list(run.results["leaks"]) == ["recordings"]
        assert set(run.predictions()["leaks"]) == {"True"}
    assert rows.results["leaks"] == stretches.results["leaks"]


def test_with_subjects_held_out_such_a_recording_counts_once(files, tmp_path):
    rows = train(tmp_path, cut(files, FIVE_ROWS, coin))
    whole = train(tmp_path, cut(files, [(0, 60)], coin), "whole")
    assert not rows.results["leaks"] and outcome(rows)[1] != "better"
    assert rows.results["targets"]["y"]["test"] == whole.results["targets"]["y"]["test"]


def test_the_audit_finds_recordings_on_both_sides(files, tmp_path):
    config = config_of(tmp_path, cut(files[:3], FIVE_ROWS, coin), split__folds=2)
    audit = run_audit(config, tmp_path / "audit")
    assert audit.table.query("labels == 'true'")["leaks"].tolist() == [True, True, False]
    assert audit.notices[0].startswith("LEAKS with whole trials held out: Trials are stretches")
    assert "Whole trials leak too" in audit.sentences[0]


def test_events_with_several_labels_a_file_stay_valid(tmp_path):
    labels = np.random.default_rng(0).integers(2, size=(10, 15))
    labels[0] = 1  # One file has a single label by chance.
    files = []
    for s, each in enumerate(labels):
        gains = 1 + np.outer(each.repeat(4 * 128), [1, 0, 0, 0, 0, 0])
        files.append([save(tmp_path / f"{s}.fif", noise(s) * gains)])
    rows = cut(files, [(4 * k, 4 * k + 4) for k in range(15)], lambda s, _, part: labels[s, part])
    run = train(tmp_path, rows, split__protocol="within_subject")
    assert outcome(run) == high(0.9, "better") and not run.results["notices"]


def test_a_recordings_majority_and_its_visit_are_baselines(files, tmp_path):
    rows = cut(files, FIVE_ROWS, lambda s, k, part: (coin(s, k, part) + (part == s % 5)) % 2)
    rows = pd.DataFrame(rows).assign(visit=np.tile(np.repeat([1, 2], 5), 12))
    run = train(
        tmp_path, rows, split__protocol="trial_kfold", classical__neighbours=9, learner="knn"
    )
    assert outcome(run)[0] > 0.6 and outcome(run)[1] != "better"
    for name in ("recording_prior", "visit_prior"):
        assert window_of(run)["baselines"][name]["balanced_accuracy"] > 0.7


def test_in_blocks_of_one_drifting_file_the_nearest_trial_is_a_baseline(tmp_path):
    drift = np.exp(np.outer(np.linspace(-1, 1, 60 * 128), [2, -2, 1, -1, 0, 0]))
    files = [[save(tmp_path / f"{s}.fif", noise(s) * drift)] for s in range(6)]
    spans = [(2 * k, 2 * k + 2) for k in range(30)]
    rows = cut(files, spans, lambda s, _, part: (s + part // 10) % 2)
    run = train(tmp_path, rows, split__protocol="within_subject", window__seconds=2, learner="knn")
    assert outcome(run)[0] > 0.8 and outcome(run)[1] != "better"
    assert window_of(run)["best_baseline"] == "neighbour_prior"


@pytest.mark.parametrize("protocol", ["stimulus_kfold", "predefined", "within_subject"])
def test_overlapping_rows_are_kept_together_or_leak(files, tmp_path, protocol):
    rows = pd.DataFrame(cut(files[:4], [(4 * k, 4 * k + 40) for k in range(6)], coin))
    rows["stimulus"] = rows["start"]
    rows["customary_split"] = np.where(rows["start"] < 16, "train", "test")
    run = train(tmp_path, rows, split__protocol=protocol, split__folds=2)
    if protocol == "within_subject":
        assert not run.results["leaks"] and outcome(run)[1] == "no better"
    else:
        assert "overlaps" in run.results["leaks"] and outcome(run)[1] == "leaks"
        assert "stay together" not in " ".join(run.results["notices"])


COPIES = {
    "rounded": lambda x: (x.round(0), 0),
    "rescaled and offset": lambda x: (x * 0.3 + 500, 0),
    "cut elsewhere": lambda x: (x[:, 777:4000], 777),
    "re-referenced": lambda x: (x - x[:1], 0),
    "filtered": lambda x: (mne.filter.filter_data(x, 128, 1, 40, verbose="error"), 0),
    "resampled twice": lambda x: (
        signal.resample_poly(signal.resample_poly(x, 125, 32, axis=1), 32, 125, axis=1),
        0,
    ),
}


@pytest.mark.parametrize("change", COPIES)
def test_a_copy_of_real_eeg_is_recognised(real_eeg, change):
    own, other = (open_recording(real_eeg / f"eegmat/Subject0{k}_1.edf") for k in (0, 1))
    x, names = own.read().astype(float), own.ch_names
    copy, lag = COPIES[change](x)
    (hashes, at), (copied, at_copy) = landmarks(x, 128, names), landmarks(copy, 128, names)
    _, here, there = np.intersect1d(hashes, copied, return_indices=True)
    assert len(here) > 20 and set(at[here] - at_copy[there]) == {lag}
    assert same_signal(x, 2000 + lag, copy, 2000, 128)
    assert not len(np.intersect1d(hashes, landmarks(other.read(), 128, names)[0]))
    assert not same_signal(x, 2000, other.read(), 2000, 128)


def test_shared_rhythms_hum_and_flat_stretches_are_no_copies(tmp_path):
    seconds = np.arange(20 * 128)[:, None] / 128
    shared = 2000 * np.sin(2 * np.pi * seconds * [10, 10, 16, 16, 50, 50])
    files = [
        [save(tmp_path / f"{s}.fif", (shared + noise(s, 20)) * (seconds < 16))] for s in range(10)
    ]
    run = train(tmp_path, cut(files, [(0, 20)], lambda s, *_: s % 2), window__keep_bad=True)
    assert "same signal" not in " ".join(run.results["notices"])


def test_the_same_signal_under_two_names_is_found_in_any_format(files, tmp_path):
    rows = cut(files[:6], [(0, 60)], coin)
    for k, row in enumerate(list(rows)):
        copy = pd.DataFrame(open_recording(row["file"]).read().T[300:], columns=CHANNELS)
        copy[CHANNELS[::-1]].to_csv(tmp_path / f"{k}.csv", index=False, float_format="%.1f")
        rows.append({"file": f"{k}.csv", "subject": f"x{k // 2}", "y": row["y"], "sfreq": 128})
    run = train(tmp_path, rows, learner="knn", split__protocol="loso")
    assert outcome(run) == high(0.9, "leaks")
    assert "subject x0 trial 0, and 11 more pairs" in run.results["leaks"]["copies"]
    assert "same signal" in Pipeline.load(run.path).notices[0]


@pytest.mark.parametrize("front_end", ["dwt", pytest.param("descriptors", marks=pytest.mark.slow)])
def test_duration_is_a_baseline(files, tmp_path, front_end):
    rows = cut([pair[:1] for pair in files], [(0, 1), (1, 8)], lambda s, k, part: part)
    run = train(tmp_path, rows, window__seconds=0, features__name=front_end)
    assert outcome(run) == high(0.9, "no better")
    assert "against 1.000 without EEG (guess from the duration)" in verdict(run.results)[0]


@pytest.mark.parametrize("fact", ["padding", "rate", "dead channel"])
def test_what_tells_files_apart_is_a_baseline(tmp_path, fact):
    files = []
    for s in range(12):
        x, sfreq = noise(s, 8), 128
        if s % 2 and fact == "padding":
            x[np.arange(len(x)) % 512 >= 256] = 0
        elif s % 2 and fact == "rate":
            x, sfreq = np.r_[x, noise(99 + s, 8)], 256
        elif s % 2:
            x[:, 2] = 0
        files.append([save(tmp_path / f"{s}.fif", x, sfreq)])
    run = train(tmp_path, cut(files, [(0, 8)], lambda s, *_: s % 2), window__keep_bad=True)
    best = "padding_prior" if fact == "padding" else "device_prior"
    assert outcome(run) == high(0.8, "no better") and window_of(run)["best_baseline"] == best


def test_labels_that_follow_the_visit_get_a_notice(files, tmp_path):
    rows = pd.DataFrame(cut(files, [(0, 60)], coin))
    assert not train(tmp_path, rows).results["notices"]
    told = train(tmp_path, rows.assign(visit=1 + (rows["y"] == "a")), "visits").results["notices"]
    assert any(text.startswith("The number of the visit predicts y") for text in told)


def test_rest_against_arithmetic_still_wins_with_a_notice_on_order(real_eeg, tmp_path):
    fields = {"data.name": "eegmat", "data.source": real_eeg / "eegmat", "task.target": "task"}
    run = run_experiment(load_config("band_power", fields), tmp_path)
    assert outcome(run) == (pytest.approx(0.663, abs=0.005), "better")
    (notice,) = run.results["notices"]
    assert "order" in notice and "(balanced accuracy 1.000)" in notice


def test_results_from_before_these_checks_say_so_and_are_judged_again(files, tmp_path, monkeypatch):
    config = config_of(tmp_path, cut(files[:6], FIVE_ROWS, coin), split__protocol="within_subject")
    new = run_experiment(config, tmp_path / "new")
    path = shutil.copytree(new.path, tmp_path / "old")
    for file in (path / "run.json", path / "results.json"):
        old = json.loads(file.read_text()) | {"notices": []}
        old = {
            key: value for key, value in old.items() if key not in ("leaks", "doubts", "scoring")
        }
        file.write_text(json.dumps(old | {"protocol": old["protocol"] | {"leaks": False}}))
    assert "release 0.1.0" in notices(Run(path).results)[0]
    monkeypatch.setattr(FoldRunner, "__call__", lambda *_: pytest.fail("a fold was trained again"))
    assert run_experiment(config, path).results == new.results


def test_the_terminal_starts_with_the_plan_and_ends_with_the_verdict(files, tmp_path, capsys):
    rows = pd.DataFrame(cut(files, [(0, 60)], lambda s, k, _: k)).replace({"y": {"a": "rest"}})
    rows.loc[0, "y"] = "rest."
    config_of(tmp_path, rows)
    fields = f"data.name=recordings data.source={tmp_path} task.target=y model.depth=7"
    words = [f"--config.{field}" for field in fields.split()]
    assert main(["train", "--config", "band_power", "--workdir", str(tmp_path / "r"), *words]) == 0
    out, err = capsys.readouterr()
    assert "Learner: band_power → linear; devices: 1 x cpu" in err
    assert "Trials of y: 12 b, 11 rest, 1 rest." in err
    assert (
        "'rest.' of y has only 1 trial, too few to learn or to score. Did you mean 'rest'?" in err
    )
    assert "model.depth has no effect" in err
    results = Run(tmp_path / "r").results
    assert all((out + err).count(notice) == 1 for notice in results["notices"])
    *_, first, second, _, said, report = out.splitlines()
    assert first.split()[:3] == ["y", "window", "balanced"] and second.split()[1] == "trial"
    assert [said] == verdict(results) and report.startswith("Report: ") and "F1" not in out
    assert "macro F1" in (tmp_path / "r" / "report.html").read_text(encoding="utf-8")


def test_a_trial_of_one_window_cannot_be_normalised_by_itself(files, tmp_path, caplog):
    rows = cut(files[:5], [(0, 60)], coin)
    with caplog.at_level(logging.WARNING):
        run = train(tmp_path, rows, window__seconds=0, features__normalise="trial")
    assert "makes every feature zero in a trial with one window, as 10 of 10" in caplog.text
    assert outcome(run) == (0.5, "no better")


def test_a_pooled_final_model_after_personal_ones_is_said_to_be_unscored(files, tmp_path):
    rows = cut(files[:2], FIVE_ROWS, lambda s, k, part: part % 2)
    run = train(tmp_path, rows, split__protocol="within_subject", train__refit=True)
    assert "never scored" in " ".join(run.results["notices"])
    assert "never scored" in " ".join(Pipeline.load(run.path).notices)
    assert "never scored" not in " ".join(Pipeline.load(run.path, fold=0).notices)
