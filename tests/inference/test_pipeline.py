import shutil
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from jaxeeg.errors import InputError
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.inference import Pipeline
from tests.inference.runs import (
    CHANNELS,
    assert_same_answers,
    held_out,
    noise,
    statuses,
    train,
    trials,
)

CONFIGS = {
    "overlap": {"window__hop": 0.25, "features__normalise": "example", "task__target": "quadrant"},
    "trials_with_their_own_baseline": {
        "window__trial_seconds": 3.0,
        "window__baseline_seconds": 1.0,
        "features__remove_baseline": True,
        "features__normalise": "trial",
    },
    "resampled_with_bad_channels": {
        "preprocess__resample": 100.0,
        "preprocess__bad_channels": "Pz",
        "preprocess__detect_bad": True,
        "task__kind": "regression",
        "learner": "knn",
    },
    "an_image_a_channel": {
        "features__name": "rgb",
        "features__size": (6, 6),
        "features__normalise": "trial",
        "learner": "linear",
    },
}


@pytest.mark.parametrize("name", CONFIGS)
def test_a_held_out_recording_reproduces_predictions_csv(name, tmp_path):
    run = train(tmp_path, **CONFIGS[name])
    trial, expected = held_out(run, fold=1)
    assert_same_answers(Pipeline.load(tmp_path, fold=1).predict(trial.eeg, sfreq=128), expected)


def test_so_does_a_whole_trial_that_is_shorter_than_the_longest(network_run):
    trial, expected = held_out(network_run)
    assert trial.eeg.shape[1] < network_run.problem.n_times
    found = Pipeline.load(network_run.path, fold=0).predict(trial.eeg, sfreq=128)
    assert_same_answers(found, expected)


def test_so_does_a_baseline_given_apart_or_as_a_stretch(live_run):
    (trial, expected), pipeline = held_out(live_run), Pipeline.load(live_run.path, fold=0)
    assert_same_answers(pipeline.predict(trial.eeg, sfreq=128, baseline=trial.baseline), expected)
    joined = np.hstack([trial.baseline, trial.eeg])
    found = pipeline.predict(joined, sfreq=128, baseline=(0, 3), span=(3, None))
    assert_same_answers(found, expected.assign(start=expected.start + 3, stop=expected.stop + 3))


def test_so_does_calibration_on_the_subjects_recordings(subject_run, caplog):
    (trial, expected), pipeline = held_out(subject_run), Pipeline.load(subject_run.path, fold=0)
    theirs = [t.eeg for t in trials(subject_run) if t.subject == trial.subject]
    assert_same_answers(pipeline.predict(trial.eeg, sfreq=128, calibration=theirs), expected)
    assert "this one recording" not in caplog.text
    alone = pipeline.predict(trial.eeg, sfreq=128)
    assert_same_answers(alone, pipeline.predict(trial.eeg, sfreq=128, calibration=trial.eeg))
    assert "this one recording" in caplog.text


def test_the_500_hz_originals_get_the_classes_of_the_128_hz_copies(real_eeg, tmp_path):
    fields = {"data.name": "eegmat", "data.source": real_eeg / "eegmat", "task.target": "task"}
    fields |= {"features.remove_baseline": False, "svm.C": 1.0, "split.folds": 2}
    run_experiment(load_config("dwt_svm:strict", fields), tmp_path)
    pipeline, pairs = Pipeline.load(tmp_path), []
    for name in ("Subject00_1.edf", "Subject00_2.edf"):
        copy = pipeline.predict(real_eeg / "eegmat" / name, hop=1)
        original = pipeline.predict(real_eeg / "formats" / "eegmat" / name, hop=1)
        pairs.append(copy.merge(original, on="start"))
    both = pd.concat(pairs)
    assert len(both) == 116
    assert set(both["y_pred_x"]) == {"rest", "arithmetic"}
    assert (both["y_pred_x"] == both["y_pred_y"]).mean() >= 0.9


def test_the_default_is_the_final_model_or_else_the_mean_of_the_folds(plain_run, live_run):
    assert Pipeline.load(live_run.path).folds == ("final",)
    assert Pipeline.load(live_run.path, fold="all").folds == (0, 1)
    mean, first, second = (
        Pipeline.load(plain_run.path, fold=fold).predict(noise(3), sfreq=128)["score_high"]
        for fold in (None, 0, "1")
    )
    assert not np.allclose(first, second)
    np.testing.assert_allclose(mean, (first + second) / 2, atol=1e-6)


def test_a_moved_work_directory_needs_no_data_and_holds_no_pickle(plain_run, tmp_path, monkeypatch):
    shutil.copytree(plain_run.path, tmp_path / "moved")
    monkeypatch.setenv("JAXEEG_DATA_DIR", str(tmp_path / "nothing"))
    assert len(Pipeline.load(tmp_path / "moved").predict(noise(3), sfreq=128)) == 6
    assert not (tmp_path / "nothing").exists()
    suffixes = {path.suffix for path in (tmp_path / "moved").rglob("*")}
    assert suffixes <= {"", ".json", ".csv", ".safetensors", ".npz", ".lock"}


def test_channels_are_found_by_name_in_an_mne_object_at_another_rate(plain_run):
    (trial, _), pipeline = held_out(plain_run), Pipeline.load(plain_run.path)
    slow = signal.sosfiltfilt(signal.butter(8, 45, fs=128, output="sos"), trial.eeg)
    fast = signal.resample_poly(np.vstack([slow[::-1], slow[:1]]), 2, 1, axis=1)
    info = mne.create_info(["EEG T4-REF", "af4", "Pz.", "T3", "AF3", "Cz"], 256, "eeg")
    found = pipeline.predict(mne.io.RawArray(fast * 1e-6, info, verbose="error"))
    expected = pipeline.predict(slow, sfreq=128)
    np.testing.assert_allclose(found["score_high"], expected["score_high"], atol=0.01)


def test_faulty_windows_get_a_status_and_no_prediction(live_run):
    x = noise(9) + 4000
    x[1, 200], x[2, 384:512], x[:, 700:800], x[4, 1100] = np.nan, 4000, np.inf, 1e30
    table = Pipeline.load(live_run.path).predict(x, sfreq=128, baseline=noise(3))
    assert statuses(table) == ["ok", "gap", "ok", "flat", "ok", "gap", "gap", "ok", "overflow"]
    assert table["channels"][::2].tolist() == ["", "T7", "", "Pz", "", "", "", "", "T8"]
    answers = table[["y_pred", "score_low", "score_high"]].notna()
    assert answers.eq(table["status"] == "ok", axis=0).all(axis=None)


def test_a_reference_channel_may_be_allowed_to_be_flat(plain_run):
    x, pipeline = noise(2), Pipeline.load(plain_run.path)
    x[2] = 0
    assert statuses(pipeline.predict(x, sfreq=128)) == ["flat"] * 2
    assert statuses(pipeline.predict(x, sfreq=128, allow_flat="pz")) == ["ok"] * 2


def test_a_recording_without_a_usable_window_gets_no_statistics_and_no_answer(subject_run):
    table = Pipeline.load(subject_run.path).predict(np.zeros((5, 256)), sfreq=128)
    assert statuses(table) == ["flat"] * 2


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda x: x, None),
        (lambda x: 25 * x, "Check its units"),
        (lambda x: x + 4000, "preprocess.highpass"),
        (lambda x: x + 200 * np.sin(np.arange(x.shape[1]) * 2 * np.pi * 50 / 128), "mains"),
    ],
)
def test_a_signal_unlike_the_training_data_gets_a_warning(plain_run, caplog, change, warning):
    (trial, _), pipeline = held_out(plain_run), Pipeline.load(plain_run.path)
    caplog.clear()
    pipeline.predict(change(trial.eeg), sfreq=128)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_leaky_personal_and_synthetic_models_say_so(tmp_path, caplog):
    train(tmp_path, split__protocol="within_subject_windows")
    table = Pipeline.load(tmp_path).predict(noise(1), sfreq=128)
    assert table[["leaks", "synthetic"]].all(axis=None)
    assert all(word in caplog.text for word in ("LEAKS", "SYNTHETIC", "8 personal models"))
    assert not any("personal" in notice for notice in Pipeline.load(tmp_path, fold=3).notices)


def test_memory_does_not_grow_with_the_recording(subject_run, tmp_path):
    pipeline, peaks = Pipeline.load(subject_run.path, fold=0), []
    for minutes in (10, 10, 40):  # the first pass compiles
        np.save(tmp_path / "long.npy", noise(60 * minutes))
        tracemalloc.start()
        tables = pipeline.iter_predict(tmp_path / "long.npy", sfreq=128, ch_names=CHANNELS, hop=2)
        assert sum(map(len, tables)) == 60 * minutes
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.25 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": None}, "subtracts the features of a resting baseline"),
        ({"baseline": np.zeros((5, 384))}, r"baseline .* cannot be used \(flat"),
        ({"baseline": (3, 99)}, "no stretch from 3 to 99 s"),
        ({"baseline": 3.5}, "gives 4 s, but the model needs 4.5 s"),
        ({"span": (0, 0.5)}, "gives 0.5 s, but the model needs 1 s"),
        ({"hop": 0}, "hop cannot be 0"),
        ({"sfreq": None}, "Give sfreq"),
        ({"ch_names": ["AF3", "T7", "Cz", "AF4", "O1"]}, "lacks Pz, T8"),
    ],
)
def test_mistakes_are_named(live_run, options, message):
    with pytest.raises(InputError, match=message):
        Pipeline.load(live_run.path).predict(
            noise(4), **{"sfreq": 128, "baseline": (0, 1)} | options
        )


@pytest.mark.parametrize(("fold", "message"), [(2, "0 to 1"), (-1, "0 to 1"), ("final", "refit")])
def test_a_fold_that_does_not_exist_is_refused(plain_run, fold, message):
    with pytest.raises(InputError, match=message):
        Pipeline.load(plain_run.path, fold=fold)


def test_an_unfinished_run_offers_only_its_finished_folds(plain_run, tmp_path):
    shutil.copytree(plain_run.path, tmp_path, dirs_exist_ok=True)
    (tmp_path / "results.json").unlink()
    (tmp_path / "folds" / "01" / "fold.json").unlink()
    assert Pipeline.load(tmp_path, fold=0).folds == (0,)
    with pytest.raises(InputError, match="has not finished"):
        Pipeline.load(tmp_path)
