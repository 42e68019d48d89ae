import dataclasses
import pickle
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tensorflow_datasets as tfds

import tfds_deap
from jaxeeg.data.prepared.dataset import load_dataset
from jaxeeg.errors import InputError
from tests.datasets import generate
from tests.datasets.formats import python2_pickle, zip_folder
from tests.datasets.generate import assert_holds, deap_labels, deap_table, write_deap

PYTHON = "data_preprocessed_python"


@pytest.fixture(scope="module")
def deap(tmp_path_factory):
    root = tmp_path_factory.mktemp("deap")
    return root, write_deap(root, seconds=0.125)


def write_subject(folder, data, labels=None):
    folder.mkdir(exist_ok=True)
    labels = deap_labels(1)[: len(data)] if labels is None else labels
    (folder / "s01.dat").write_bytes(python2_pickle({"data": data, "labels": labels}))
    return folder


def manual(folder):
    return tfds.download.DownloadConfig(manual_dir=folder)


def test_folder_parent_and_zip_are_one_data_set(deap, tmp_path):
    root, expected = deap
    dataset = load_dataset("deap", root / PYTHON)
    assert_holds(dataset, expected)
    assert (dataset.sfreq, list(dataset.ch_names)) == (128, generate.GENEVA)
    assert dataset.labels["valence"].scale == (1, 9) and not dataset.synthetic
    archive = zip_folder(root / PYTHON, tmp_path / f"{PYTHON}.zip")
    assert_holds(load_dataset("deap", archive, data_dir=tmp_path / "data"), expected)
    for source in (root, archive, tmp_path):
        assert load_dataset("deap", source).fingerprint == dataset.fingerprint


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_release(tmp_path, version):
    expected = write_deap(tmp_path, [7], form=version, seconds=0.125)
    assert_holds(load_dataset("deap", tmp_path), expected)


def test_full_length_subject_gives_no_notice(tmp_path):
    data = np.zeros((40, 40, 8064))
    data[39, 31, [383, 384]] = 1, 2
    dataset = load_dataset("deap", write_subject(tmp_path, data))
    assert dataset.notices == ()
    assert dataset[39].eeg.shape == (32, 7680)
    assert (dataset[39].baseline[31, -1], dataset[39].eeg[31, 0]) == (1, 2)


def test_copy_without_baseline_keeps_the_whole_video(tmp_path):
    dataset = load_dataset("deap", write_subject(tmp_path, np.ones((1, 32, 7680))))
    assert (dataset[0].eeg.shape, dataset[0].baseline.shape) == ((32, 7680), (32, 0))
    assert "first 0 samples as baseline" in dataset.notices[0]


@pytest.mark.parametrize("subjects", [2, "02", ["s02"], "2,", np.array([2])])
def test_subset_of_subjects(deap, subjects):
    assert set(load_dataset("deap", deap[0], subjects=subjects).trials.subject) == {"s02"}


def test_mistakes_are_named(deap, tmp_path):
    for source, options, message in [
        (None, {}, "needs a source"),
        (tmp_path / "nowhere", {}, "nowhere does not exist"),
        (tmp_path, {}, r"holds no files of deap. Expected s01\.dat"),
        (deap[0], {"subjects": [3]}, "'3'.*s01, s02"),
        (deap[0], {"release": "orignal"}, "Did you mean 'original'"),
        (deap[0], {"ratings": tmp_path}, "holds no participant_ratings"),
    ]:
        with pytest.raises(InputError, match=message):
            load_dataset("deap", source, data_dir=tmp_path / "data", **options)
    with pytest.raises(InputError, match=r"shape \(2, 400, 40\)"):
        load_dataset("deap", write_subject(tmp_path, np.zeros((2, 400, 40))))


def test_without_a_source_the_last_one_prepared_is_used(tmp_path, caplog):
    caplog.set_level("INFO", "jaxeeg")
    source, data = tmp_path / "source", tmp_path / "data"
    load_dataset("deap", write_subject(source, np.ones((2, 40, 400))), data_dir=data)
    assert len(load_dataset("deap", data_dir=data)) == 2
    assert f"deap is that of {source}" in caplog.text
    write_subject(source, np.ones((3, 40, 400)))
    assert len(load_dataset("deap", data_dir=data)) == 3
    shutil.rmtree(source)
    assert load_dataset("deap", data_dir=data)[2].eeg.shape == (32, 16)
    with pytest.raises(InputError, match="does not exist"):
        load_dataset("deap", source, data_dir=data)
    with pytest.raises(InputError, match="needs a source"):
        load_dataset("deap", data_dir=data, subjects=1)


def test_a_new_option_keeps_the_prepared_records(deap, monkeypatch):
    before = load_dataset("deap", deap[0], subjects=2)
    later = dataclasses.make_dataclass(
        "Later", [("new", int, 0)], bases=(tfds_deap.Deap.Options,), frozen=True, kw_only=True
    )
    monkeypatch.setattr(tfds_deap.Deap, "Options", later)
    assert load_dataset("deap", deap[0], subjects=2).path == before.path
    assert load_dataset("deap", deap[0], subjects=2, new=1).path != before.path


def test_truncated_file_leaves_nothing_behind(deap, tmp_path):
    source = shutil.copytree(deap[0] / PYTHON, tmp_path / "source")
    (source / "s02.dat").write_bytes((source / "s02.dat").read_bytes()[:100_000])
    with pytest.raises(InputError, match=r"s02\.dat.*truncated"):
        load_dataset("deap", source, data_dir=tmp_path / "data")
    assert not [path for path in (tmp_path / "data" / "deap").iterdir() if path.is_dir()]


def test_nan_is_refused_unless_skipped(tmp_path):
    data = np.ones((3, 40, 400))
    data[1, 2, 390] = data[2, 36, 0] = np.nan  # the second is not EEG
    write_subject(tmp_path, data)
    with pytest.raises(InputError, match=r"trial 02 .* s01\.dat .*channel F3.*skip_invalid=True"):
        load_dataset("deap", tmp_path)
    dataset = load_dataset("deap", tmp_path, skip_invalid=True)
    assert list(dataset.trials.trial) == ["01", "03"]
    assert "Left out 1 of 3 trials" in dataset.notices[-1]


def test_wrong_labels_are_reported_and_repaired(tmp_path, caplog):
    expected = write_deap(tmp_path / "deap", [1], seconds=0.125, wrong_labels=True)
    load_dataset("deap", tmp_path / "deap")
    assert "circulating copy of DEAP with wrong labels" in caplog.text
    deap_table([1, 2]).to_excel(tmp_path / "table.xlsx", index=False)
    dataset = load_dataset("deap", tmp_path / "deap", ratings=tmp_path / "table.xlsx")
    assert_holds(dataset, expected)
    assert "wrong labels in 14 trials" in dataset.notices[-1]
    assert not any("below 1" in notice for notice in dataset.notices)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(Experiment_id=t.Trial), "does not belong"),
        (lambda t: t[t.Experiment_id != 2], "no row for Experiment_id 2"),
        (lambda t: t.assign(Valence=t.Valence * 100), "row 2: valence is"),
        (lambda t: t.assign(Trial=1), "row 3: participant 1 already has trial 1"),
        (lambda t: t.assign(Trial=t.Trial + 0.5), "row 2: trial is '1.5'"),
        (lambda t: t.drop(columns="Liking"), "no column 'liking'"),
    ],
)
def test_unfit_table_is_refused(tmp_path, change, message):
    write_subject(tmp_path, np.ones((3, 40, 400)))
    change(deap_table([1])).to_csv(tmp_path / "participant_ratings.csv", index=False)
    with pytest.raises(InputError, match=message):
        load_dataset("deap", tmp_path)


def test_original_release_in_every_channel_order_and_trigger_format(tmp_path):
    expected = generate.write_deap_original(tmp_path, [1, 23, 24, 28, 29])
    dataset = load_dataset("deap", tmp_path / "data_original", release="original")
    assert_holds(dataset, expected)
    assert dataset.sfreq == 8 and dataset.notices == ()
    assert list(dataset.trials.stimulus[:40].astype(int)) == list(generate.deap_order(1))
    assert dataset[1].onset == 81 + 1 / 8 and dataset[1].baseline_eog.shape == (4, 24)


def test_original_release_with_a_missing_row_or_table(tmp_path):
    expected = generate.write_deap_original(tmp_path, [2])
    shutil.rmtree(tmp_path / "metadata_csv")
    with pytest.raises(InputError, match="holds no participant_ratings"):
        load_dataset("deap", tmp_path, release="original")
    table = deap_table([2]).drop(index=4)
    table.to_csv(tmp_path / "mine.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    dataset = load_dataset("deap", tmp_path, release="original", ratings=tmp_path / "mine.csv")
    del expected["s02", f"{generate.deap_order(2)[4]:02d}"]
    assert_holds(dataset, expected)
    assert "shown-05" in dataset.notices[0]


def test_original_release_needs_forty_triggers(tmp_path):
    generate.write_deap_original(tmp_path, [1], n_videos=39)
    builder = tfds.builder("deap/original", data_dir=tmp_path / "data")
    with pytest.raises(InputError, match="39 videos, not 40"):
        builder.download_and_prepare(download_config=manual(tmp_path))


def test_plain_tfds_calls(deap, tmp_path):
    root, expected = deap
    builder = tfds.builder("deap", data_dir=tmp_path)
    assert isinstance(builder, tfds_deap.Deap)
    with pytest.raises(FileNotFoundError, match="not prepared"):
        builder.as_data_source()
    builder.download_and_prepare(download_config=manual(root), file_format="array_record")
    assert builder.is_prepared() and builder.info.metadata["sfreq"] == 128
    fresh = tfds.builder("deap", data_dir=tmp_path)
    assert fresh.info.splits["train"].num_examples == 80
    assert fresh.info.features["eeg"].shape == (32, None)
    for source in (
        builder.as_data_source()["train"],
        fresh.as_data_source(split="train"),
        pickle.loads(pickle.dumps(builder)).as_data_source(split="train"),
        tfds.data_source("deap", data_dir=tmp_path, split="train"),
        tfds.data_source("deap/preprocessed:1.0.0", data_dir=tmp_path, split="train"),
    ):
        record, wanted = source[41], expected["s02", "02"]
        assert (len(source), record["subject"], record["trial"]) == (80, b"s02", b"02")
        assert record["valence"] == wanted.labels["valence"]
        np.testing.assert_array_equal(record["eeg"], wanted.eeg.astype(np.float32))
    assert len(builder.as_data_source(split="train[:25%]")) == 20


def test_plain_tfds_never_serves_another_or_an_older_source(tmp_path):
    def first_sample(folder=None):
        kwargs = {"download_config": manual(folder)} if folder else None
        source = tfds.data_source("deap", data_dir=tmp_path, download_and_prepare_kwargs=kwargs)
        return source["train"][0]["eeg"][0, 0]

    ones = np.ones((1, 40, 400))
    assert first_sample(write_subject(tmp_path / "a", ones)) == 1
    assert first_sample(write_subject(tmp_path / "b", 2 * ones)) == 2
    write_subject(tmp_path / "b", 3 * ones)
    with pytest.raises(InputError, match="source has changed"):
        tfds.builder("deap", data_dir=tmp_path).as_data_source()
    assert first_sample() == 3
    builder = tfds.builder("deap", data_dir=tmp_path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        builder.download_and_prepare(download_config=manual(tmp_path / "c"))
    assert not builder.is_prepared()
    shutil.rmtree(tmp_path / "b")
    assert first_sample() == 3


def test_tfds_runs_quietly_without_tensorflow_or_a_network(tmp_path):
    (tmp_path / "downloads").mkdir()
    write_subject(tmp_path / "downloads" / "manual", np.ones((1, 40, 400)))
    script = """
import logging, sys
import jaxeeg.data.prepared.dataset
assert "tensorflow_datasets" not in sys.modules
logging.getLogger("jaxeeg").setLevel("ERROR")
import tensorflow_datasets as tfds, tfds_deap
from tensorflow_datasets.core.utils import gcs_utils
def refuse(*args):
    sys.exit(f"reached for the network: {args}")
gcs_utils.gcs_path = refuse
sys.addaudithook(lambda name, args: name in ("socket.connect", "socket.getaddrinfo") and refuse())
print(tfds.data_source("deap", data_dir=sys.argv[1])["train"][0]["eeg"].shape)
assert "tensorflow" not in sys.modules
"""
    result = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True
    )
    assert (result.stderr, result.stdout, result.returncode) == ("", "(32, 16)\n", 0)


def test_the_tfds_commands_of_the_manual(tmp_path):
    source, data = write_subject(tmp_path / "DEAP", np.ones((2, 40, 400))), tmp_path / "prepared"
    generate.write_deap_original(tmp_path / "BDF", [1])
    script = """
import sys
from tensorflow_datasets.core.utils import gcs_utils
def refuse(*args):
    sys.exit(f"reached for the network: {args}")
gcs_utils.gcs_path = refuse
sys.addaudithook(lambda name, args: name in ("socket.connect", "socket.getaddrinfo") and refuse())
import simple_parsing, tensorflow_datasets as tfds
from tensorflow_datasets.scripts.cli import build  # The program around it imports TensorFlow.
data, *folders = sys.argv[1:]
for name, folder in zip(("deap/preprocessed", "deap/original"), folders):
    words = [name, "--imports", "tfds_deap", "--manual_dir", folder, "--data_dir", data]
    simple_parsing.parse(build.Args, args=words).execute()
    print("records:", len(tfds.data_source(name, data_dir=data, split="train")))
"""
    command = [sys.executable, "-c", script, data, source, tmp_path / "BDF"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert re.findall(r"records: (\d+)", done.stdout) == ["2", "40"], done.stderr
