import numpy as np
import pytest

from jaxeeg.data.prepared.dataset import load_dataset
from jaxeeg.data.recordings.manifest import read_manifest
from jaxeeg.data.schema import Label
from jaxeeg.errors import InputError
from tests.data import recording_files as files
from tests.data.recording_files import NAMES, noise, write_edf

X = noise(1280)
EVENTS = [(0.1, 1, "go"), (2, 2, "go"), (2.5, 1, "stop"), (6, 1, "go"), (7, 0, "note")]


@pytest.fixture
def folder(tmp_path):
    write_edf(tmp_path / "eeg" / "a.edf", X, events=EVENTS)
    write_edf(tmp_path / "eeg" / "b.edf", X[::-1] / 2, names=NAMES[::-1])
    return tmp_path


def manifest(folder, text):
    (folder / "manifest.csv").write_text(text)
    return folder


def load(folder, text, **options):
    return load_dataset("recordings", manifest(folder, text), **options)


def test_rows_become_trials(folder):
    data = load(
        folder,
        "File,Subject,Start (s),Stop,Baseline Start,baseline_stop,Stimulus,Visit,valence,code\n"
        "eeg\\a.edf,01,2,5,0,1,film,pre,7.5,01\n"
        "EEG/A.edf,01,5,,,,song,pre,n/a,02\n"
        "eeg/b.edf,01,,,,,film,post,2,01\n",
        scales="valence=1..9",
    )
    assert (data.sfreq, data.ch_names) == (128, NAMES)
    assert data.labels == {"valence": Label(True, (1, 9)), "code": Label(False)}
    assert data.trials[["trial", "stimulus", "visit", "onset", "group"]].to_numpy().tolist() == [
        ["a-1", "film", 1, 2, ""],
        ["a-2", "song", 1, 5, ""],
        ["b", "film", 2, 0, ""],
    ]
    assert (data[0].subject, data[0].labels) == ("01", {"valence": 7.5, "code": "01"})
    for ours, expected in [(data[0].eeg, X[:, 256:640]), (data[0].baseline, X[:, :128])]:
        np.testing.assert_allclose(ours, expected, atol=0.01)
    np.testing.assert_allclose(data[2].eeg, X / 2, atol=0.01)


def test_files_of_other_rates_and_channels_combine(tmp_path):
    def wave(sfreq):
        return 20 * np.sin(np.outer([10, 20, 30, 40], np.arange(4 * sfreq) / sfreq))

    write_edf(tmp_path / "fast.edf", wave(500), 500)
    files.write_text(tmp_path / "slow.csv", "EEG O2-REF,cz,FP1\n", wave(128)[[3, 2, 0]])
    data = load(tmp_path, "file,subject,sfreq,y\nfast.edf,1,,a\nslow.csv,2,128,b\n")
    assert (data.sfreq, data.ch_names) == (128, ("Fp1", "Cz", "O2"))
    np.testing.assert_allclose(data[0].eeg[:, 10:-10], data[1].eeg[:, 10:-10], atol=0.1)
    assert "Resampled from 500" in data.notices[0]
    assert "Left out C3" in data.notices[1]


def test_events_become_trials_and_overlaps_share_a_group(folder):
    data = load(folder, "file,subject\neeg/a.edf,1\n", events="go=1,stop", event_baseline=0.5)
    assert data.label_values["event"].tolist() == ["1", "stop", "1"]
    assert data.trials["group"].tolist() == ["a-2", "a-2", ""]
    np.testing.assert_allclose(data[0].eeg, X[:, 256:512], atol=0.01)
    np.testing.assert_allclose(data[0].baseline, X[:, 192:256], atol=0.01)
    assert "Left out 1 of 4 trials (runs past an end)" in data.notices[-1]


def test_overlap_is_followed_through_other_rows(folder):
    rows = "".join(f"eeg/a.edf,1,{a},{b}\n" for a, b in [(4, 6), (0, 5), (1, 2), (5.5, 7), (7, 9)])
    groups = load(folder, f"file,subject,start,stop\n{rows}").trials["group"].tolist()
    assert groups == ["a-2"] * 4 + [""]


def test_a_dropout_splits_its_trial_and_nan_is_refused(tmp_path):
    head = "time,Fp1,C3,Cz,O2\n"
    files.write_text(tmp_path / "a.csv", head, X, lambda i, c: f"{i / 128 + (i >= 640)},{c}")
    data = load(tmp_path, "file,subject\na.csv,1\n")
    assert data.trials[["trial", "onset", "group"]].to_numpy().tolist() == [
        ["a.1", 0, "a"],
        ["a.2", 6, "a"],
    ]
    files.write_text(
        tmp_path / "a.csv", head, X * [[1], [np.nan], [1], [1]], lambda i, c: f"{i / 128},{c}"
    )
    with pytest.raises(InputError, match=r"NaN.*channel C3"):
        load_dataset("recordings", tmp_path)


def test_bids(tmp_path):
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\tn/a\n")
    (tmp_path / "task-film_channels.tsv").write_text("name\ttype\nFp1\tVEOG\nC3\tEEG\nCz\tMISC\n")
    for subject, session in [("01", "2"), ("01", "10"), ("02", "2")]:
        stem = f"sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-film"
        write_edf(tmp_path / f"{stem}_eeg.edf", X)
        events = tmp_path / f"{stem}_events.tsv"
        events.write_text("onset\tduration\ttrial_type\tvalence\n1\t2\t1\t7.5\n5\t2\t2\tn/a\n")
    whole = load_dataset("recordings", tmp_path, subjects="1")
    assert (whole.ch_names, whole.trials["visit"].tolist()) == (("C3", "O2"), [2, 1])
    data = load_dataset("recordings", tmp_path, events="all")
    expected = {"age": 30, "task": "film", "trial_type": "1", "valence": 7.5, "event": "1"}
    assert (len(data), data[0].labels) == (6, expected)
    np.testing.assert_allclose(data[0].eog, X[:1, 128:384], atol=0.01)
    events.write_text(events.read_text().replace("7.5", "1.5"))
    assert load_dataset("recordings", tmp_path, events="all")[4].labels["valence"] == 1.5


def test_the_fingerprint_covers_companion_files_and_not_the_folder(tmp_path):
    def fingerprint():
        return load(folder, "file,subject\na.vhdr,1\nb.set,2\n").fingerprint

    (folder := tmp_path / "first").mkdir()
    files.write_brainvision(folder / "a.vhdr", X)
    files.write_eeglab(folder / "b.set", X, fdt=True)
    seen = [fingerprint()]
    folder = folder.rename(tmp_path / "second")
    assert fingerprint() == seen[0]
    for name, edit in [("a.eeg", None), ("b.fdt", None), ("a.vmrk", (b"S  1", b"S  2"))]:
        content = (folder / name).read_bytes()
        (folder / name).write_bytes(content.replace(*edit) if edit else bytes(4) + content[4:])
        seen.append(fingerprint())
    assert len(set(seen)) == 4


def test_trial_names_may_repeat_across_visits(folder):
    text = "file,subject,trial,visit,y\neeg/a.edf,1,1,1,2\neeg/b.edf,1,1,2,x\n"
    entries = read_manifest(manifest(folder, text), categories=["y"]).entries
    assert [(e.trial, e.labels["y"]) for e in entries] == [("visit1-1", "2"), ("visit2-1", "x")]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("\neeg/c.edf,1", {}, "row 2: the file 'eeg/c.edf' does not exist. Did you mean"),
        ("\neeg/a.edf,", {}, "row 2 has no subject"),
        ("\neeg/a.edf,s1\neeg/b.edf,S01", {}, "row 3 names the subject 'S01'"),
        ("\neeg/a.edf,1\neeg/a.edf,2", {}, "belong to 1"),
        (",trial\neeg/a.edf,1,x\neeg/b.edf,1,x", {}, "row 3: subject 1 already has"),
        (",stop\neeg/a.edf,1,5000", {}, "row 2: 0 to 5000 s is not within"),
        (",start,stop\neeg/a.edf,1,5,2", {}, "stop must be later"),
        (",start,end\neeg/a.edf,1,1,2", {}, "Rename it to 'stop'"),
        (",baseline_stop\neeg/a.edf,1,2", {}, "both baseline_start"),
        (",y\neeg/a.edf,1,5\neeg/a.edf,1,6\neeg/a.edf,1,7x", {}, "row 4, column y: '7x' stands"),
        (",y\neeg/a.edf,1,99", {"scales": "y=1..9"}, "row 2: y is 99, outside"),
        ("\neeg/a.edf,1", {"events": "og"}, "events are: go, note, stop"),
        ("\neeg/a.edf,1", {"events": "all"}, "Give the length as event_seconds"),
        ("\neeg/a.edf,1", {"event_seconds": 2}, "need the option events"),
    ],
)
def test_mistakes_are_named(folder, text, options, message):
    with pytest.raises(InputError, match=message):
        load(folder, f"file,subject{text}\n", **options)


def test_trials_from_the_markers_of_real_muse_files(real_eeg, tmp_path):
    paths = sorted((real_eeg / "formats" / "muse-lsl").glob("*.csv"))
    rows = "".join(f"{path},{subject}\n" for subject, path in enumerate(paths))
    data = load(tmp_path, f"file,subject\n{rows}", events="1,2", event_seconds=0.5)
    assert data.label_values["event"].value_counts().to_dict() == {"1": 122, "2": 107}
    table = np.loadtxt(paths[0], delimiter=",", skiprows=1)
    first = np.flatnonzero(table[:, -1])[0]
    np.testing.assert_array_equal(data[0].eeg, table[first : first + 128, 1:5].T.astype(np.float32))
