import collections
import os
import pickle
import shutil

import numpy as np
import pytest

from jaxeeg.data import load_dataset
from jaxeeg.errors import InputError
from jaxeeg.experiment import load_config, run_experiment
from tests.datasets import generate_newer as generate
from tests.datasets.formats import zip_folder


def train(name, source, workdir, **fields):
    fields = {name.replace("__", "."): value for name, value in fields.items()}
    fields = {"data.channels": "F3,F4", "window.seconds": 1.0, "window.hop": 100, **fields}
    fields |= {"data.name": name, "data.source": source}
    return run_experiment(load_config("band_power", fields), workdir).predictions()


def test_faced(tmp_path):
    data = load_dataset("faced", generate.write_faced(tmp_path, (11, 12, 23, 79, 80, 100, 122)))
    assert (data.sfreq, data.ch_names[:3], data.ch_names[-2:]) == (
        250,
        ("Fp1", "Fp2", "Fz"),
        ("A2", "A1"),
    )
    np.testing.assert_allclose(data[29].eeg, generate.faced_signal(12, 250)[1], rtol=1e-6)
    labels = data.label_values
    assert labels["emotion"][[0, 3, 6, 9, 12, 15, 16, 19, 22, 25, 27]].tolist() == [
        "anger", "disgust", "fear", "sadness", "neutral", "neutral",
        "amusement", "inspiration", "joy", "tenderness", "tenderness",
    ]  # fmt: skip
    assert labels["valence"][:28].tolist() == ["negative"] * 12 + [""] * 4 + ["positive"] * 12
    assert labels["customary_fold"][::28].tolist() == ["1", "2", "2", "7", "7", "9", "10"]
    assert labels["customary_split"][::28].tolist() == ["train"] * 4 + ["validation"] + ["test"] * 2
    assert [notice[:23] for notice in data.notices] == ["sub023 has an amplitude"]


def test_faced_trains_on_its_published_splits(tmp_path):
    source = generate.write_faced(tmp_path / "source", (0, 12, 80, 122))
    fields = {"task__target": "emotion", "split__protocol": "predefined"}
    assert set(train("faced", source, tmp_path / "a", **fields)["subject"]) == {"sub122"}
    table = train("faced", source, tmp_path / "b", split__column="customary_fold", **fields)
    assert table.groupby("fold")["subject"].nunique().tolist() == [1] * 4


def test_faced_runs_nothing_and_knows_its_features(tmp_path):
    class Harmful:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    for content, message in (
        (Harmful(), "Nothing was run"),
        (np.ones((28, 32, 30, 5)), "Features"),
    ):
        (tmp_path / "sub000.pkl").write_bytes(pickle.dumps(content))
        with pytest.raises(InputError, match=message):
            load_dataset("faced", tmp_path)
    assert not (tmp_path / "ran").exists()


def test_gameemo(tmp_path):
    source = generate.write_gameemo(generate.write_gameemo(tmp_path / "source"), raw=True)
    shutil.copytree(source / "GAMEEMO", tmp_path / "copy")
    (tmp_path / "copy").rename(source / "GAMEEMO/GAMEEMO")
    odd = next(source.glob("GAMEEMO/(S02)/Prep*/.csv format/S02G4*"))
    odd.rename(odd.with_name("G4 channels.csv"))
    rows = [generate.GAMEEMO_COLUMNS.index(name) for name in ("AF3", "F7", "F3")]
    for place in (source, zip_folder(source, tmp_path / "a.zip")):
        for release, offset in (("preprocessed", 0), ("raw", 4000)):
            data = load_dataset("gameemo", place, release=release)
            expected = generate.gameemo_signal(2, 4, 256)[rows] + offset
            np.testing.assert_allclose(data[7].eeg[:3], expected, atol=1e-3)
            assert len(data) == 8 and len(data.notices) == 1
    assert data.label_values[:4].to_numpy().tolist() == [
        ["boring", 0, 0], ["calm", 1, 0], ["horror", 0, 1], ["funny", 1, 1],
    ]  # fmt: skip


def test_gameemo_keeps_a_subject_whole_under_a_split_by_trial(tmp_path):
    source = generate.write_gameemo(tmp_path / "source", (1, 2, 3, 4))
    fields = {"split__protocol": "trial_kfold", "split__folds": 2, "task__target": "valence"}
    table = train("gameemo", source, tmp_path / "run", **fields)
    assert table.groupby("subject")["fold"].nunique().tolist() == [1] * 4


def test_seed_v_has_the_published_times_and_classes_and_trains(tmp_path):
    for visit in (1, 2, 3):
        generate.write_seed_v(tmp_path, f"7_{visit}_2018041{visit}.cnt", sfreq=20)
    (tmp_path / "EEG_raw/7_1_20180411_repaired.cnt").write_bytes(b"passed over")
    data = load_dataset("seed_v", tmp_path)
    assert (data.sfreq, len(data.ch_names), data[0].eog.shape) == (20, 62, (2, 72 * 20))
    seconds = data.trials["n_times"] // 20
    assert 16 * seconds.sum() == 117_744
    assert (seconds // 4).groupby(data.trials["visit"]).sum().tolist() == [681, 541, 601]
    emotions = data.label_values["emotion"].tolist()
    assert emotions[:5] == ["happy", "fear", "neutral", "sad", "disgust"]
    assert emotions[15:20] == emotions[30:35] == ["sad", "fear", "neutral", "disgust", "happy"]
    assert set(collections.Counter(emotions).values()) == {9}
    np.testing.assert_allclose(data[1].eeg.mean(axis=1), 10 * np.arange(62) + 1.8, atol=0.02)
    fields = {"task__target": "emotion", "split__protocol": "stimulus_kfold", "split__folds": 3}
    fields |= {"preprocess__resample": 128}
    assert train("seed_v", tmp_path, tmp_path / "run", **fields)["trial"].nunique() == 45


def test_seed_v_resamples_without_aliasing_and_accounts_for_what_is_missing(tmp_path):
    generate.write_seed_v(tmp_path, "7_1_20180411_repaired.cnt", 250, 120, without=("FC4", "M1"))
    data = load_dataset("seed_v", tmp_path, resample=50)
    t = 30 + np.arange(72 * 50) / 50
    expected = t / 100 + 10 * np.sin(6 * np.pi * t)
    np.testing.assert_allclose(data[0].eeg[0, 20:-20], expected[20:-20], atol=0.1)
    assert (len(data), len(data.left_out), data[0].bad_channels) == (1, 14, ("FC4",))
