import concurrent.futures
import dataclasses
import json
import os
import pickle
import signal
import subprocess
import sys
import weakref

import grain
import numpy as np
import pytest
import tensorflow_datasets as tfds

from jaxeeg.data.builder import TrialBuilder
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.prepared import hashes, records, screening
from jaxeeg.data.prepared.dataset import Dataset, dataset_names, default_data_dir, load_dataset
from jaxeeg.data.prepared.options import StrictOptions
from jaxeeg.data.prepared.screening import Layout
from jaxeeg.data.schema import Label, Trial
from jaxeeg.errors import InputError


class Listed(TrialBuilder, skip_registration=True):
    """A JSON list of trials, whose labels are found in the file."""

    Options = StrictOptions

    def find(self, source):
        return {"trials": SourceFile(source)}

    def describe(self, files):
        first = json.loads(files["trials"].path.read_text())[0]["labels"]
        labels = {name: Label(not isinstance(value, str)) for name, value in first.items()}
        return Layout(sfreq=100, ch_names=("Cz", "Pz"), labels=labels)

    def read(self, files):
        for row in json.loads(files["trials"].path.read_text()):
            yield Trial(**{k: np.array(v) if isinstance(v, list) else v for k, v in row.items()})


@pytest.fixture
def write(tmp_path):
    def write(*changes, name="source.json"):
        sound = {"eeg": [[1, 2], [3, 4]], "subject": "01", "labels": {"valence": 0.1}}
        rows = [sound | {"trial": str(i)} | change for i, change in enumerate(changes or [{}])]
        (tmp_path / name).write_text(json.dumps(rows))
        return tmp_path / name

    return write


def prepare(source, builder=Listed, **options):
    return Dataset(builder(source=source, data_dir=source.parent / "data", **options).prepare())


def test_every_field_comes_back(write):
    fields = {"stimulus": "clip é", "visit": 2, "origin": "a.edf", "onset": 0.1, "group": "g"}
    signals = {"baseline": [[5], [6]], "eog": [[7, 8]], "baseline_eog": [[9]]}
    fields |= {"source_sfreq": 500, "device": "EDF"}
    marks = {"bad_baseline": True, "bad_spans": [[0, 0.5]], "bad_channels": ["C3"]}
    dataset = prepare(write(fields | signals | marks, {}))
    expected = fields | signals | marks | {"eeg": [[1, 2], [3, 4]], "subject": "01", "trial": "0"}
    np.testing.assert_equal(dataclasses.asdict(dataset[0]), expected | {"labels": {"valence": 0.1}})
    assert dataset.trials.iloc[0].to_dict() == fields | {
        "subject": "01",
        "trial": "0",
        "n_times": 2,
        "n_baseline": 1,
    }
    assert dataset[-1].baseline.shape == (2, 0) and dataset[np.int64(1)].eog.size == 0
    with pytest.raises(IndexError):
        dataset[2]


def test_labels_may_have_any_name(write):
    labels = {
        "eeg": 1.5,
        "label_0": 2.5,
        "a/b": "x",
        "Stimmung ä": "",
        "trial": "t",
        "ok": 2**40 + 1,
    }
    dataset = prepare(write({"labels": labels}, {"labels": {"a/b": "y"}}))
    assert dataset[0].labels == dataset.label_values.iloc[0].to_dict() == labels
    assert np.isnan(dataset[1].labels["eeg"]) and dataset[1].labels["trial"] == ""
    builder = tfds.builder_from_directory(dataset.path)
    record, keys = builder.as_data_source("train")[0], builder.info.metadata["label_keys"]
    assert [record[keys[name]] for name in labels] == [1.5, 2.5, b"x", b"", b"t", 2**40 + 1]
    assert (keys["ok"], record["trial"], record["eeg"].shape) == ("ok", b"0", (2, 2))


def test_unlabelled_data_set(write):
    assert prepare(write({"labels": {}}, {"labels": {}})).label_values.shape == (2, 0)


def test_windows_file_format(write, monkeypatch):
    monkeypatch.setattr(records, "FILE_FORMAT", tfds.core.FileFormat.PARQUET)
    dataset = prepare(write({}, {"eeg": [[5], [6]]}))
    assert dataset[1].eeg.tolist() == [[5], [6]] and list(dataset.path.glob("*.parquet*"))


def test_grain_reads_it_in_threads_and_it_pickles(write):
    dataset = prepare(write(*({"eeg": [[i], [0]]} for i in range(64))))
    dataset[0]
    for source in (dataset, pickle.loads(pickle.dumps(dataset))):
        values = grain.MapDataset.source(source).map(lambda trial: trial.eeg[0, 0])
        assert list(values.to_iter_dataset(grain.ReadOptions(num_threads=8))) == list(range(64))


def test_unusable_trials_are_counted_and_named(write):
    source = write(
        {"eog": [[np.nan, 0]]},
        {"eeg": [[], []]},
        {"labels": {"valence": None}},
        {"baseline": [[0], [1e300]], "origin": "b.edf"},
    )
    with pytest.raises(InputError, match=r"trial 3 of subject 01 in b\.edf .* channel Pz"):
        prepare(source)
    dataset = prepare(source, skip_invalid=True)
    assert len(dataset) == 1 and dataset[0].eog.size == 0
    assert dataset.notices == (
        "trial 0 of subject 01 has NaN in its EOG, so only its EEG is kept.",
        "Left out 1 of 4 trials (empty): trial 1 of subject 01.",
        "Left out 1 of 4 trials (unrated): trial 2 of subject 01.",
        "Left out 1 of 4 trials (NaN or infinite samples in channel Pz): "
        "trial 3 of subject 01 in b.edf.",
    )
    dataset = prepare(write({}, *[{"eeg": []}] * 60))
    assert "and 10 more" in dataset.notices[0] and len(dataset.left_out) == 60


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([{"eeg": [[np.nan], [0]]}], "No usable trial is left of 1. trial 0.*channel Cz"),
        ([{}, {"trial": "0"}], "two trials named 0"),
        ([{"eeg": [[1, 2]]}], r"shape \(1, 2\), not \(2 channels"),
        ([{"eeg": [[0] * 20] * 2}], "exceeds the limit"),
    ],
)
def test_refusals(write, monkeypatch, changes, message):
    monkeypatch.setattr(screening, "MAX_TRIAL_BYTES", 100)
    with pytest.raises(InputError, match=message):
        prepare(write(*changes), skip_invalid=True)


def test_fingerprint_follows_content_and_options_but_not_the_path(write):
    first = prepare(write())
    assert prepare(write(name="elsewhere.json")).path == first.path
    assert prepare(write(), skip_invalid=True).fingerprint != first.fingerprint
    assert prepare(write({"eeg": [[1, 2], [3, 5]]}))[0].eeg[1, 1] == 5
    assert first[0].eeg[1, 1] == 4


def test_hashes_are_remembered_until_the_file_is_written_to(write, monkeypatch):
    source, reads, sha256 = write(), [], hashes.sha256
    monkeypatch.setattr(hashes, "sha256", lambda file: reads.append(file) or sha256(file))
    monkeypatch.setattr(hashes, "_SETTLED_NS", 10**15)
    prepare(source), prepare(source)
    assert len(reads) == 2  # too fresh for its times to be trusted
    monkeypatch.setattr(hashes, "_SETTLED_NS", -(10**15))
    prepare(source), prepare(source)
    assert len(reads) == 3
    before = source.stat()
    while source.stat().st_ctime_ns == before.st_ctime_ns:
        write({"eeg": [[1, 2], [3, 5]]})
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert source.stat().st_size == before.st_size and prepare(source)[0].eeg[1, 1] == 5


def test_source_edited_while_it_is_read(write):
    class Edited(Listed, skip_registration=True):
        def read(self, files):
            write({}, {})
            yield from super().read(files)

    with pytest.raises(InputError, match="changed while they were read"):
        prepare(write(), Edited)
    assert len(prepare(write())) == 1


def test_damaged_records_are_prepared_again(write):
    folder = prepare(write()).path
    next(folder.glob("*array_record*")).write_bytes(b"cut")
    assert prepare(write())[0].eeg[1, 1] == 4
    assert [path.name for path in folder.parents[1].iterdir() if path.is_dir()] == [
        folder.parent.name
    ]


def test_concurrent_callers_prepare_once_and_hold_few_trials(write):
    signals = []

    class Watched(Listed, skip_registration=True):
        def read(self, files):
            for index in range(20):
                assert sum(reference() is not None for reference in signals) <= 2
                eeg = np.zeros((2, 8), np.float32)
                signals.append(weakref.ref(eeg))
                yield Trial(eeg=eeg, subject="a", trial=str(index), labels={"valence": 1})

    source = write()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: len(prepare(source, Watched)), range(4))) == [20] * 4
    assert len(signals) == 20


def test_preparation_survives_a_kill(tmp_path):
    script = """
import os, signal, sys
from jaxeeg.data.builders.synthetic import Synthetic
read = Synthetic.read
def read_and_die(self, files):
    yield from read(self, files)
    os.kill(os.getpid(), signal.SIGKILL)
Synthetic.read = read_and_die
Synthetic(data_dir=sys.argv[1], n_subjects=1, n_trials=3, seconds=1).prepare()
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -signal.SIGKILL
    assert list(tmp_path.rglob(".partial-*"))
    assert (
        len(load_dataset("synthetic", data_dir=tmp_path, n_subjects=1, n_trials=3, seconds=1)) == 3
    )
    assert not list(tmp_path.rglob(".partial-*"))


def test_data_folder_that_cannot_be_written(write):
    with pytest.raises(InputError, match=r"Cannot prepare .* data folder"):
        Listed(source=write(), data_dir=write()).prepare()


def test_tfds_settings(write, tmp_path):
    builder = Listed(source=write(), data_dir=tmp_path)
    shard = next(builder.prepare().glob("*array_record*"))
    size = shard.write_bytes(bytes(shard.stat().st_size))
    with pytest.raises(InputError, match="damaged"):
        Dataset(shard.parent)[0]
    again = tfds.download.DownloadConfig(download_mode=tfds.GenerateMode.FORCE_REDOWNLOAD)
    builder.download_and_prepare(download_config=again)
    assert shard.read_bytes() != bytes(size)
    with pytest.raises(InputError, match="array_record"):
        builder.download_and_prepare(file_format="tfrecord")
    with pytest.raises(InputError, match="subjects"):
        builder.download_and_prepare(
            download_config=tfds.download.DownloadConfig(max_examples_per_split=1)
        )


def test_names_and_default_folder(monkeypatch, tmp_path):
    assert {"deap", "eegmat", "recordings", "seed_iv", "synthetic"} <= set(dataset_names())
    with pytest.raises(InputError, match="Did you mean 'deap'"):
        load_dataset("deep")
    monkeypatch.setenv("JAXEEG_DATA_DIR", str(tmp_path))
    assert default_data_dir() == tmp_path
    monkeypatch.delenv("JAXEEG_DATA_DIR")
    assert default_data_dir().parts[-2:] == (".cache", "jaxeeg")
