"""Whole studies as people keep them: patterns of paths, BIDS oddities, dead electrodes."""

import mne
import numpy as np
import pytest

from jaxeeg.data import load_dataset
from jaxeeg.errors import InputError, MissingFileError
from tests.data.recording_files import NAMES, noise, write_edf, write_text

X = noise(768)


def test_a_pattern_stands_in_for_a_manifest(tmp_path):
    for name in ("S01/happy_1", "S01/sad_1", "S02/happy_2", "S02/very_sad_10", "S02/rest"):
        write_edf(tmp_path / f"{name}.edf", X)
    (tmp_path / "S01" / "._happy_1.edf").write_bytes(b"left by macOS")
    data = load_dataset("recordings", tmp_path / "{subject}/{mood}_{trial:d}.edf")
    assert data.trials.join(data.label_values)[
        ["subject", "trial", "mood"]
    ].to_numpy().tolist() == [
        ["S01", "happy_1", "happy"],
        ["S01", "sad_1", "sad"],
        ["S02", "happy_2", "happy"],
        ["S02", "very_sad_10", "very_sad"],
    ]
    assert "1 file(s) do not match" in data.notices[0] and "S02/rest.edf" in data.notices[0]
    # The same files under another pattern are other data.
    other = load_dataset("recordings", tmp_path, pattern="{subject}/{feeling}_{trial:d}.edf")
    assert list(other.labels) == ["feeling"]
    visits = load_dataset("recordings", tmp_path, pattern="S{subject}/*_{visit:d}.EDF").trials
    assert visits["visit"].tolist() == [1, 1, 2, 10]
    for pattern, message in [
        ("{subject}/{mood}_{trial}.edf", "very_sad_10.edf in two ways"),
        ("*/{mood}.edf", "no field {subject}"),
        ("{subject}-{mood}.edf", "such as S01/happy_1.edf"),
        ("{subject}/{1}.edf", "cannot hold {1}"),
    ]:
        with pytest.raises(InputError, match=message.replace("{", r"\{")):
            load_dataset("recordings", tmp_path / pattern)


def test_a_label_column_gives_all_its_classes(tmp_path):
    write_text(tmp_path / "1.csv", "Fp1,C3,Cz,O2,label\n", X, lambda i, c: f"{c},{i // 256}")
    data = load_dataset("recordings", tmp_path / "{subject}.csv", sfreq=128, events="all")
    assert data.label_values["event"].tolist() == ["0", "1", "2"]
    np.testing.assert_allclose(data[0].eeg, X[:, :256], atol=0.01)


def test_marks_are_not_among_all_events(tmp_path):
    write_edf(tmp_path / "1.edf", X, events=[(0, 2, "go"), (1, 1, "BAD_x"), (3, 0, "boundary")])
    data = load_dataset("recordings", tmp_path / "{subject}.edf", events="all")
    assert (len(data), data[0].bad_spans) == (1, ((1, 2),))


def write_bids(folder, events=None, participants=None):
    for session in ("01", "02"):
        stem = folder / f"sub-a/ses-{session}/eeg/sub-a_ses-{session}_task-t"
        write_edf(stem.with_name(f"{stem.name}_eeg.edf"), X)
    if events:
        (folder / "task-t_events.tsv").write_text(events.replace(" ", "\t"))
    if participants:
        (folder / "participants.tsv").write_text(participants.replace(" ", "\t"))
    return folder


def test_each_visit_gets_its_own_row_of_participants_or_a_refusal(tmp_path):
    write_bids(tmp_path, participants="participant_id session_id mood\nsub-a 2 sad\nsub-a 1 glad\n")
    assert load_dataset("recordings", tmp_path).label_values["mood"].tolist() == ["glad", "sad"]
    write_bids(tmp_path, participants="participant_id mood\nsub-a glad\nsub-a glad\n")
    assert load_dataset("recordings", tmp_path).label_values["mood"].tolist() == ["glad", "glad"]
    write_bids(tmp_path, participants="participant_id mood\nsub-a sad\nsub-a glad\n")
    with pytest.raises(InputError, match=r"2 rows for sub-a.*session_id"):
        load_dataset("recordings", tmp_path)


def test_onsets_outside_the_recording_are_counted_and_named(tmp_path):
    write_bids(tmp_path, "onset duration trial_type\n-2 1 a\n1 1 a\n99 1 b\nn/a 1 b\n")
    data = load_dataset("recordings", tmp_path, events="all")
    assert len(data) == 2
    reasons = ["onset before the start", "onset past the end", "onset is n/a"]
    assert data.left_out["reason"].tolist() == reasons * 2
    assert "3 of its 4 events" in data.notices[0]
    assert "a at -2, b at 99, b at n/a" in data.notices[0]


def test_the_column_of_the_classes_can_be_chosen(tmp_path):
    write_bids(tmp_path, "onset duration trial_type value mood\n1 1 film 7 sad\n3 1 film 8 glad\n")
    for events, column in (("7,8", "value"), ("sad,glad", "mood")):
        with pytest.raises(InputError, match=f"event_column='{column}'"):
            load_dataset("recordings", tmp_path, events=events)
        data = load_dataset("recordings", tmp_path, events=events, event_column=column.title())
        assert data.label_values["event"].tolist() == events.split(",") * 2
    with pytest.raises(InputError, match="columns: trial_type, value, mood"):
        load_dataset("recordings", tmp_path, events="all", event_column="feeling")


@pytest.mark.parametrize("dead", [0, 1, 3])
@pytest.mark.parametrize("level", [0, 4300])
@pytest.mark.parametrize("names", [(), NAMES])
def test_an_electrode_that_is_dead_in_one_file_is_a_bad_channel_there(tmp_path, dead, level, names):
    for k in range(3):
        x = X[:, :256] + 4300
        x[dead] = level if k == 0 else x[dead]
        write_text(tmp_path / f"{k}.txt", "", x, lambda i, cells: f"{i},{cells}")
    data = load_dataset("recordings", tmp_path / "{subject}.txt", sfreq=128, ch_names=names)
    assert len(data.ch_names) == 4 and (data[0].eeg[dead] == level).all()
    assert data.notices[-1] == f"0.txt: Bad channel, flat throughout: {data.ch_names[dead]}."


def test_names_for_unnamed_files_leave_a_named_one_alone(tmp_path):
    write_text(tmp_path / "1.csv", "", X)
    write_text(tmp_path / "2.csv", "O2,Cz,C3,Fp1\n", X[::-1])
    data = load_dataset("recordings", tmp_path / "{subject}.csv", sfreq=128, ch_names=NAMES)
    np.testing.assert_array_equal(data[0].eeg, data[1].eeg)


@pytest.mark.parametrize("options", [{}, {"events": "all"}])
def test_epochs_become_trials(tmp_path, options):
    events = np.array([[100, 0, 1], [500, 0, 2], [900, 0, 1]])
    signal, info = np.stack(np.split(X, 3, axis=1)), mne.create_info(list(NAMES), 128, "eeg")
    epochs = mne.EpochsArray(signal * 1e-6, info, events, -0.5, {"a": 1, "b": 2}, verbose="error")
    epochs.save(tmp_path / "1-epo.fif", verbose="error")
    data = load_dataset("recordings", tmp_path / "{subject}-epo.fif", **options)
    assert data.label_values["event"].tolist() == ["a", "b", "a"]
    np.testing.assert_allclose([trial.eeg for trial in data], signal, atol=0.01)
    assert not any(trial.bad_spans for trial in data)


def test_a_missing_folder_says_what_is_expected_and_how_to_get_it(tmp_path):
    for source in (tmp_path / "DEAP", tmp_path):
        with pytest.raises(MissingFileError, match=r"s01\.dat.*request it.*qmul\.ac\.uk"):
            load_dataset("deap", source)
