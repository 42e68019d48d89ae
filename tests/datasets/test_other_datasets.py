import shutil

import numpy as np
import pytest
import scipy.io

from jaxeeg.data.prepared.dataset import load_dataset
from jaxeeg.errors import InputError
from tests.datasets import generate
from tests.datasets.formats import damaged_copies, write_matlab, zip_folder
from tests.datasets.generate import assert_holds, write_mahnob_session

PLAIN = "5-uncompressed"


def test_amigos_self_assessment(tmp_path, caplog):
    expected = generate.write_amigos(tmp_path, [1, 8, 12, 32], seconds=(0.5, 1), version=PLAIN)
    dataset = load_dataset("amigos", tmp_path, labels="self")
    assert_holds(dataset, expected)
    assert (dataset.sfreq, list(dataset.ch_names)) == (128, generate.EMOTIV)
    assert dataset.left_out.groupby(["subject", "reason"]).size().to_dict() == {
        ("P08", "empty"): 4,
        ("P12", "NaN or infinite samples in every channel"): 1,
        ("P32", "unrated"): 4,
    }
    assert "trial 13 of subject P12 in Data_Preprocessed_P12.mat" in caplog.text
    long = load_dataset("amigos", tmp_path, labels="self", videos="long", subjects=1)
    assert list(long.trials.stimulus) == ["B1", "N1", "P1", "U1"]


def test_amigos_in_version_7_3(tmp_path):
    expected = generate.write_amigos(tmp_path, [8], seconds=(0.5, 1), version="7.3")
    assert_holds(load_dataset("amigos", tmp_path, labels="self"), expected)
    with pytest.raises(InputError, match=r"No usable trial is left of 20.*unrated"):
        load_dataset("amigos", tmp_path, labels="external")
    with pytest.raises(InputError, match="two sets of ratings"):
        load_dataset("amigos", tmp_path)


def test_amigos_external_segments(tmp_path):
    expected = generate.write_amigos(tmp_path, [2], labels="external", version=PLAIN)
    dataset = load_dataset("amigos", tmp_path, labels="external")
    assert_holds(dataset, expected)
    assert list(dataset.trials.group) == list(dataset.trials.stimulus)
    assert list(dataset.trials.onset[:3]) == [0, 5, 6.5]
    assert dataset.labels["valence"].scale == (-1, 1)

    # B1 is exactly two segments long, so it may have a row less; N1 is not, so it may not.
    path = tmp_path / "Data_Preprocessed_P02.mat"
    variables = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("_")}
    notes = variables["labels_ext_annotation"]
    notes[0, 16], notes[0, 17] = notes[0, 16][:-1], notes[0, 17][:-1]
    write_matlab(path, variables, PLAIN)
    dataset = load_dataset("amigos", tmp_path, labels="external", videos="long")
    assert list(dataset.trials.onset[dataset.trials.group == "B1"]) == [0, 5, 25]
    assert list(dataset.left_out.trial) == ["N1"]


def test_mahnob_hci(tmp_path):
    root = tmp_path / "mahnob"
    expected = generate.write_mahnob(root, sfreq=16)
    expected |= write_mahnob_session(root, 7, 3, sfreq=16, pulse=0)
    write_mahnob_session(root, 8, 3, eeg=False)
    write_mahnob_session(root, 9, 3, eeg=False, rated=False)
    write_mahnob_session(root, 10, 3, sfreq=16)
    (root / "Sessions" / "10" / "session.xml").unlink()
    dataset = load_dataset("mahnob_hci", zip_folder(root, tmp_path / "mahnob.zip"))
    assert_holds(dataset, expected)
    assert (dataset.sfreq, list(dataset.ch_names)) == (16, generate.GENEVA)
    reasons = dict(zip(dataset.left_out.trial, dataset.left_out.reason, strict=True))
    assert reasons == {"8": "no EEG file", "10": "unrated", "100": "unrated", "200": "unrated"}
    assert "7/Part_3_S_Trial7_emotion.bdf lacks the two pulses" in dataset.notices[0]
    assert list(load_dataset("mahnob_hci", root, subjects=[2]).trials.trial) == ["201", "202"]
    write_mahnob_session(root, 300, 4, sfreq=32)
    with pytest.raises(InputError, match="32 Hz and the first file at 16 Hz"):
        load_dataset("mahnob_hci", root)


def test_mahnob_hci_with_damaged_xml(tmp_path):
    write_mahnob_session(tmp_path, 2, 1, sfreq=2)
    path = tmp_path / "Sessions" / "2" / "session.xml"
    for _, content in damaged_copies(path.read_bytes().strip(), 20):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"session\.xml.*damaged"):
            load_dataset("mahnob_hci", tmp_path)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_dreamer(tmp_path, version):
    expected = generate.write_dreamer(tmp_path, n_clips=4, version=version)
    dataset = load_dataset("dreamer", tmp_path)
    assert_holds(dataset, expected)
    assert (dataset.sfreq, list(dataset.ch_names)) == (128, generate.EMOTIV)
    assert dataset.labels["arousal"].scale == (1, 5)
    second = load_dataset("dreamer", tmp_path / "DREAMER.mat", subjects=[2])
    assert_holds(second, {key: trial for key, trial in expected.items() if key[0] == "s02"})


@pytest.mark.parametrize("content", [{"other": 1.0}, {"DREAMER": 1.0}, {"DREAMER": {"Data": 1.0}}])
def test_dreamer_with_another_struct(tmp_path, content):
    with pytest.raises(InputError, match="no DREAMER struct"):
        load_dataset("dreamer", write_matlab(tmp_path / "DREAMER.mat", content))


@pytest.mark.parametrize("name", ["seed", "seed_iv"])
def test_seed(tmp_path, name):
    expected = generate.write_seed(tmp_path, iv=name == "seed_iv", seconds=0.05)
    dataset = load_dataset(name, tmp_path)
    assert_holds(dataset, expected)
    assert (dataset.sfreq, len(dataset.ch_names), dataset.notices) == (200, 62, ())
    assert set(load_dataset(name, tmp_path, subjects=[10]).trials.subject) == {"s10"}
    features = "ExtractedFeatures" if name == "seed" else "eeg_feature_smooth"
    with pytest.raises(InputError, match=r"de_LDS1.*features"):
        load_dataset(name, tmp_path / features)


def test_seed_labels_come_from_its_file_when_there_is_one(tmp_path):
    expected = generate.write_seed(tmp_path, [1], n_visits=1, seconds=0.05, version="7.3")
    path = tmp_path / "Preprocessed_EEG" / "label.mat"
    write_matlab(path, {"label": -np.array([generate.SEED_LABELS])})
    assert load_dataset("seed", tmp_path)[0].labels["emotion"] == "negative"
    write_matlab(path, {"label": np.arange(15)})
    with pytest.raises(InputError, match="15 labels of -1, 0 or 1"):
        load_dataset("seed", tmp_path)
    path.unlink()
    assert_holds(load_dataset("seed", tmp_path), expected)


def test_seed_and_seed_iv_are_not_taken_for_each_other(tmp_path):
    generate.write_seed(tmp_path, [1], n_visits=1, seconds=0.05)
    shutil.move(tmp_path / "Preprocessed_EEG", tmp_path / "1")
    with pytest.raises(InputError, match="15 signals, not those numbered 1 to 24"):
        load_dataset("seed_iv", tmp_path)
