"""Kinds of files that people really have, and that are easy to misread."""

import collections
import datetime
import itertools
import json
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from jaxeeg.data import inspect_recording, open_recording
from jaxeeg.errors import InputError
from tests.data import recording_files as files
from tests.data.recording_files import NAMES, noise, write_edf, write_text

X, EIGHT = noise(1024), noise(3000, 8)
OPENBCI = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
MUSE, PLAIN = "timestamps,TP9,AF7,AF8,TP10\n", "time,Fp1,C3,Cz,O2\n"


def counts(recording):
    return dict(collections.Counter(event.label for event in recording.events))


def assert_reads(recording, x):
    np.testing.assert_allclose(recording.read(), x, atol=0.01)


def test_the_shared_awkward_files(real_eeg):
    folder = real_eeg / "awkward"
    if not folder.is_dir():
        pytest.skip("the folder of real recordings has no awkward/")
    for name, right in json.loads((folder / "expected.json").read_text()).items():
        if not right["ch_names"]:
            with pytest.raises(InputError, match=r"band power.*no raw EEG"):
                open_recording(folder / name)
            continue
        recording = open_recording(folder / name, sfreq=right["sfreq"] if "give" in right else None)
        present = np.isfinite(recording.read()).all(axis=0).sum()
        found = {"sfreq": recording.sfreq, "n_times": recording.n_times, "n_rows": present}
        found |= {"ch_names": list(recording.ch_names), "n_gaps": len(recording.gaps)}
        assert found == found | {k: right[k] for k in found if right.get(k) is not None}, name
        assert counts(recording) == right.get("events", {}), name
        assert "implausible" not in str(recording.warnings), name


@pytest.mark.parametrize("head", [MUSE, PLAIN])
def test_the_rate_survives_rounding_drift_and_jitter(tmp_path, head):
    steps = np.repeat([1 / 256, 1 / 256, 1 / 237, 1 / 260, 1 / 256], 720)
    steps[720::720] += [9.3, 30.1, 12.7, 20.5]
    clock = 1.5e9 + np.cumsum(steps)
    path = write_text(tmp_path / "a.csv", head, noise(3600), lambda i, c: f"{clock[i]:.3f},{c}")
    recording = open_recording(path)
    assert (recording.sfreq, len(recording.gaps)) == (256, 4)

    clock = 1.7e9 + np.arange(1024) / 256 - 0.012 * (np.arange(1024) // 96)
    recording = open_recording(write_text(path, head, X, lambda i, c: f"{clock[i]:.6f},{c}"))
    assert (recording.sfreq, recording.n_times) == (256, 1024)
    assert "drift" in recording.warnings[0]


def test_a_muse_that_loses_many_packets_keeps_its_rate(tmp_path):
    rng = np.random.default_rng(0)
    slots = np.flatnonzero(np.repeat(rng.random(330) > 0.2, 12))[:2560]
    clock = 1.5e9 + slots / 256 + np.repeat(rng.normal(0, 0.001, 330), 12)[slots]
    path = write_text(tmp_path / "a.csv", MUSE, noise(2560), lambda i, c: f"{clock[i]:.3f},{c}")
    recording = open_recording(path)
    assert (recording.sfreq, len(recording.gaps)) == (256, np.sum(np.diff(slots) > 1))
    assert recording.n_times == pytest.approx(np.ptp(slots), rel=0.02)


@pytest.mark.parametrize("clock", ["none", "true", "by row"])
@pytest.mark.parametrize("seed", range(2))
def test_the_sample_counter_shows_lost_packets(tmp_path, clock, seed):
    x = 20 * np.sin(2 * np.pi * 10 * np.arange(3000) / 250 + np.arange(8)[:, None])
    kept = np.random.default_rng(seed).random(3000) > 1 / 3
    kept[[0, -1]] = True
    slots = np.flatnonzero(kept)

    def row(i, cells):
        time = f", 10:00:{(i if clock == 'by row' else slots[i]) / 250:06.3f}"
        return f"{slots[i] % 256}, {cells}, 0, 0, 0{time * (clock != 'none')}"

    recording = open_recording(write_text(tmp_path / "a.txt", OPENBCI, x[:, kept], row))
    assert_reads(recording, np.where(kept, x, np.nan))
    assert inspect_recording(recording)["flat"] == []


@pytest.mark.parametrize(
    ("cycle", "lost"),
    [
        (range(256), 40),
        (range(256), 600),  # more than the counter can see
        (range(0, 256, 2), 40),
        ([0, *np.repeat(range(1, 101), 2)], 40),
        ([0, *np.repeat(range(101, 201), 2)], 40),
    ],
)
def test_a_lost_burst_on_any_openbci_board(tmp_path, cycle, lost):
    slots = np.delete(np.arange(3000), np.s_[1106 : 1106 + lost])

    def row(i, cells):
        return f"{cycle[slots[i] % len(cycle)]}, {cells}, 0, 0, 0, 10:00:{slots[i] // 5 / 50:06.3f}"

    recording = open_recording(write_text(tmp_path / "a.txt", OPENBCI, EIGHT[:, slots], row))
    assert recording.gaps == ((1106, 1106 + lost),)


def test_a_steady_clock_shows_one_lost_row_and_survives_blank_cells(tmp_path):
    def row(i, cells):
        return f"{'' if i in (0, 300, 301) else (i + (i >= 700)) / 128},{cells}"

    recording = open_recording(write_text(tmp_path / "a.csv", PLAIN, X, row))
    assert (recording.sfreq, recording.gaps) == (128, ((700, 701),))

    def dated(i, cells):
        return f"{'' if i in (0, 300) else f'1/2/2024 10:00:{i / 200:06.3f}'},{cells}"

    assert open_recording(write_text(tmp_path / "a.csv", PLAIN, X, dated)).sfreq == 200


# Header, row, the rate to give, and the events.
EXPORTS = {
    "OpenViBE": (
        "Time:250Hz,Epoch,F3,F4,C3,Cz,C4,P3,Pz,P4,Event Id,Event Date,Event Duration\n",
        lambda i, c: f"{i / 250},{i // 32},{c}," + ("768:769,2:2,0:0" if i == 500 else ",,"),
        None, {"768": 1, "769": 1},
    ),
    "Neurosity": (
        "", lambda i, c: f"{i % 32},{c},{'go' * (i == 2900)},{1.6e12 + 4 * i:.0f}", None, {"go": 1},
    ),
    "BrainFlow": (
        "",
        lambda i, c: f"{i % 256},{c},{EIGHT[0, -i]},0,1,192,{'0,' * 9}{1.7e9 + i / 250},"
        f"{2.0 * (i == 2900)}".replace(",", "\t"),
        None, {"2": 1},
    ),
    "SD card": ("", lambda i, c: f"{i % 256},{c}" + ",0.1,0.9,0.4" * (i % 10 == 8), 250, {}),
    "markers without a header": ("", lambda i, c: f"{c},{3 * (i % 1000 == 950)}", 250, {"3": 3}),
    "markers that the header leaves out": (
        "F3,F4,C3,Cz,C4,P3,Pz,P4\n", lambda i, c: f"{c},{3 * (i == 2950)}", 250, {"3": 1},
    ),
    "markers under an empty name": (
        ",F3,F4,C3,Cz,C4,P3,Pz,P4,\n", lambda i, c: f"{i},{c},{3 * (i == 2950)}", 250, {"3": 1},
    ),
    "markers on their rows only": (
        "F3,F4,C3,Cz,C4,P3,Pz,P4\n", lambda i, c: c + ",go" * (i in (900, 2950)), 250, {"go": 2},
    ),
    "remarks": ("F3,F4,C3,Cz,C4,P3,Pz,P4,remarks\n", lambda i, c: f"{c},checked", 250, {}),
    "raw sensors": ("", lambda i, c: c + f",{i % 7 + 1},8,9" * (i % 10 == 8), 250, {}),
    "bursts": ("", lambda i, c: f"{c},{1.7e9 + i // 120 * 0.48 + i % 120 * 2e-5:.6f}", None, {}),
    "labels without a header": ("", lambda i, c: f"{i // 1500},{c}", 250, {"0": 1, "1": 1}),
}  # fmt: skip


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(tmp_path, export):
    head, row, sfreq, events = EXPORTS[export]
    recording = open_recording(write_text(tmp_path / "a.csv", head, EIGHT, row), sfreq=sfreq)
    assert (recording.sfreq, counts(recording)) == (250, events)
    assert_reads(recording, EIGHT)


@pytest.mark.parametrize(
    ("column", "cell", "events"),
    [
        ("label", lambda i: i // 342, {"0": 1, "1": 1, "2": 1}),
        ("Class", lambda i: f"{i // 342}.0", {"0": 1, "1": 1, "2": 1}),
        ("class", lambda i: 0, {"0": 1}),
        ("eyeDetection", lambda i: i // 256 % 2, {"0": 2, "1": 2}),
        ("label", lambda i: 2 * (i % 400 == 9), {"2": 3}),
        ("marker", lambda i: i // 342, {"1": 1, "2": 1}),
        ("Trigger", lambda i: X[0, -i], {}),
    ],
)
def test_zero_is_a_class_where_every_row_has_one(tmp_path, column, cell, events):
    head = f"AF3,F7,P,O1,{column}\n"
    path = write_text(tmp_path / "a.csv", head, X, lambda i, c: f"{c},{cell(i)}")
    recording = open_recording(path, sfreq=128)
    assert (recording.ch_names, counts(recording)) == (("AF3", "F7", "P", "O1"), events)
    assert ("analogue" in str(recording.warnings)) == (not events)


@pytest.mark.parametrize("tail", ["232, -16.55, -3", "232, -16.55, -3\n", "232, 1.5\0\0\0\0"])
def test_a_last_row_that_is_cut_is_dropped_and_named(tmp_path, tail):
    path = write_text(
        tmp_path / "a.txt", OPENBCI, EIGHT[:, :232], lambda i, c: f"{i}, {c}, 0, 0, 0"
    )
    path.write_text(path.read_text() + tail)
    recording = open_recording(path)
    assert_reads(recording, EIGHT[:, :232])
    assert "from row 237" in recording.warnings[-1]


@pytest.mark.parametrize("head", [OPENBCI, ""])
def test_railed_channels_are_flat_and_say_nothing_of_the_unit(tmp_path, head):
    x = np.vstack([EIGHT[:2, :1000], np.full((6, 1000), -187500.02)])
    path = write_text(tmp_path / "a.txt", head, x, lambda i, c: f"{i % 256}, {c}, 0, 0, 0")
    recording = open_recording(path, sfreq=250)
    assert inspect_recording(recording)["flat"] == list(recording.ch_names[2:8])
    assert len(recording.ch_names) == 8 and "implausible" not in str(recording.warnings)


def test_rows_of_channels_may_be_longer_than_any_line_of_samples(tmp_path):
    x = noise(48_000, 2)
    np.savetxt(tmp_path / "a.csv", x, delimiter=",")
    recording = open_recording(tmp_path / "a.csv", sfreq=128)
    assert recording.ch_names == ("row 1", "row 2")
    assert_reads(recording, x)


def test_rows_of_channels_under_a_title_that_a_spreadsheet_padded(tmp_path):
    title = f"Study 7{',' * 1023}\n# Sampling rate: 128 Hz"
    np.savetxt(tmp_path / "a.csv", X, delimiter=",", header=title, footer="end", comments="")
    recording = open_recording(tmp_path / "a.csv")
    assert (recording.ch_names[0], recording.sfreq, recording.events) == ("row 1", 128, ())
    assert_reads(recording, X)


@pytest.mark.parametrize(
    "row", [lambda i, c: c + ",5" * (i == 700), lambda i, c: f"{i},1,2,3,{int(X[0, i]) % 50}"]
)
def test_a_cell_too_many_is_no_marker_if_it_comes_once_or_is_a_signal(tmp_path, row):
    with pytest.raises(InputError, match="has 5 cells where 4 are expected"):
        open_recording(write_text(tmp_path / "a.csv", "Fp1,C3,Cz,O2\n", X, row), sfreq=128)


def test_band_power_is_refused_and_what_is_dropped_for_its_name_is_named(tmp_path):
    head = "title:a, sampling rate:mot_32;pow_8\nTimestamp,MOT.AccX,POW.AF3.Theta,POW.AF3.Alpha\n"
    with pytest.raises(InputError, match=r"band power.*no raw EEG"):
        open_recording(write_text(tmp_path / "a.csv", head, X))
    path = write_text(tmp_path / "a.csv", "C3,C4,forehead,ECG\n", X)
    assert "electrode name: forehead." in open_recording(path, sfreq=128).warnings[0]
    assert_reads(open_recording(path, sfreq=128, ch_names="forehead=Fpz"), X[:3])


def test_a_list_of_names_in_another_order_is_applied(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", X), ch_names="O2,Cz,C3,Fp1")
    assert recording.ch_names == NAMES[::-1] and "Fp1 is now O2" in recording.warnings[0]
    assert_reads(recording, X)


@pytest.mark.parametrize(
    "names",
    [
        ("F3", "F4", *(f"{side}{k}" for side, k in itertools.product("LRZ", (1, 2)))),
        ("left", "right", "front", "back", "top", "low", "in", "out"),
    ],
)
def test_electrodes_are_kept_whatever_their_cap_calls_them(tmp_path, names):
    assert open_recording(write_edf(tmp_path / "a.edf", EIGHT, 250, names)).ch_names == names


@pytest.mark.parametrize("rate", [128, 64])
def test_triggers_by_any_name_give_events_unless_they_are_analogue(tmp_path, rate):
    codes = 100.0 * (np.arange(8 * rate) % (4 * rate) // 4 == 8)
    extra = [
        edfio.EdfSignal(codes, rate, label="DIG DTRIG", physical_dimension="uV"),
        edfio.EdfSignal(50 * X[0], 128, label="Trigger", physical_dimension="uV"),
    ]
    path = write_edf(tmp_path / "a.edf", X, events=[(2, 0, "happy")], extra=extra)
    recording = open_recording(path)
    assert counts(recording) == {"100": 2, "happy": 1}
    assert "Trigger holds an analogue signal" in recording.warnings[0]


@pytest.mark.parametrize(("scale", "hiss", "label"), [(1e-3, 0, "0.005"), (1, 1e-3, "5")])
def test_triggers_scaled_as_a_voltage_or_with_a_little_noise(scale, hiss, label):
    codes = 5 * scale * (np.arange(1024) // 8 == 8) + hiss * X[0]
    x, types = np.vstack([X, 1e6 * codes]), ["eeg"] * 4 + ["stim"]
    recording = open_recording(files.make_raw(x, names=(*NAMES, "STI"), types=types))
    assert [(event.onset, event.label) for event in recording.events] == [(0.5, label)]


@pytest.mark.parametrize("physical_range", [(-262144, 262143), (0, 9)])
def test_bdf_triggers_with_the_amplifiers_range_or_their_own(tmp_path, physical_range):
    codes = 5.0 * (np.arange(1024) // 8 == 8)
    if physical_range[0]:  # The digital values are the codes.
        codes = (codes + 2**23) * 524287 / (2**24 - 1) - 262144
    trigger = edfio.BdfSignal(codes, 128, label="Trigger", physical_range=physical_range)
    edfio.Bdf([edfio.BdfSignal(X[0], 128, label="Cz"), trigger]).write(tmp_path / "a.bdf")
    assert counts(open_recording(tmp_path / "a.bdf")) == {"5": 1}


def test_edf_with_bytes_to_spare_or_a_stale_count(tmp_path):
    path = write_edf(tmp_path / "a.edf", X)
    path.write_bytes(path.read_bytes() + bytes(100))
    assert "100 bytes follow" in open_recording(path).warnings[0]
    assert_reads(open_recording(files.overwrite(path, 236, "0       ")), X)


def test_annotations_after_a_pause_stay_in_place(tmp_path):
    path = write_edf(tmp_path / "a.edf", X, events=[(7.5, 0.25, "BAD_x")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+7", b"+9")
    path.write_bytes(content)
    recording = open_recording(path)
    assert (recording.events[0].onset, recording.bad_spans) == (9.5, ((1216, 1248),))


def test_brainvision_with_a_late_marker_or_renamed_files(tmp_path):
    files.write_brainvision(tmp_path / "old.vhdr", X)
    for suffix in (".vhdr", ".eeg", ".vmrk"):
        (tmp_path / f"old{suffix}").rename(tmp_path / f"new{suffix}")
    with (tmp_path / "new.vmrk").open("a") as stream:
        stream.write("Mk2=Stimulus,S  2,1100,1,0\n")
    recording = open_recording(tmp_path / "new.vhdr")
    assert counts(recording) == {"Stimulus/S 1": 1} and "after its end" in recording.warnings[0]
    assert_reads(recording, X)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", ""])
def test_epochs_are_laid_end_to_end(tmp_path, name):
    events = np.column_stack([np.arange(4) * 300 + 32, np.zeros(4, int), [1, 2, 2, 1]])
    data = np.stack(np.split(X * 1e-6, 4, axis=1))
    info = mne.create_info(list(NAMES), 128, "eeg")
    epochs = mne.EpochsArray(data, info, events, -0.25, {"happy": 1, "sad": 2}, verbose="error")
    if name:
        (epochs.export if name == "a.set" else epochs.save)(tmp_path / name, verbose="error")
    recording = open_recording(tmp_path / name if name else epochs)
    assert_reads(recording, X)
    np.testing.assert_array_equal(recording.read(200, 600), recording.read()[:, 200:600])
    assert [(e.onset, e.duration, e.label) for e in recording.events[:2]] == [
        (0.25, 1.75, "happy"),
        (2.25, 1.75, "sad"),
    ]
    assert recording.bad_spans == ((256, 256), (512, 512), (768, 768))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_three_axes_in_any_order(tmp_path, order, suffix):
    array, path = np.stack(np.split(X, 8, axis=1)).transpose(order), tmp_path / f"a{suffix}"
    np.save(path, array.copy()) if suffix == ".npy" else savemat(path, {"x": array})
    axes = [("epochs", "channels", "samples")[k] for k in order]
    usual = [(0, 1, 2), (0, 2, 1)] if suffix == ".npy" else [(0, 1, 2), (1, 2, 0), (2, 1, 0)]
    recording = open_recording(path, sfreq=128, axes=() if order in usual else axes)
    assert_reads(recording, X)
    assert len(recording.epochs) == 8


def test_matlab_variables(tmp_path):
    rows = np.vstack([np.arange(1024) / 128, X, 7 * (np.arange(1024) == 64)])
    savemat(tmp_path / "a.mat", {"y": rows, "t": rows[0]})
    recording = open_recording(tmp_path / "a.mat", sfreq=128)
    assert (recording.ch_names, counts(recording)) == (("2", "3", "4", "5"), {"7": 1})

    trials = np.empty(2, object)
    trials[:] = X[:, :600], X[:, 600:]
    fields = {
        "trial": trials,
        "label": np.array(NAMES, object),
        "fsample": 128,
        "trialinfo": [3, 4],
    }
    savemat(tmp_path / "a.mat", {"fieldtrip": fields})
    recording = open_recording(tmp_path / "a.mat")
    assert (recording.ch_names, recording.epochs) == (NAMES, ((0, 600, "3"), (600, 1024, "4")))

    savemat(tmp_path / "a.mat", dict(zip(NAMES, X, strict=True)), format="4")
    recording = open_recording(tmp_path / "a.mat", sfreq=128)
    assert recording.ch_names == NAMES
    assert_reads(recording, X)

    savemat(tmp_path / "a.mat", {"rest": X, "task": -X})
    with pytest.raises(InputError, match="Choose from: rest, task"):
        open_recording(tmp_path / "a.mat", sfreq=128)
    assert_reads(open_recording(tmp_path / "a.mat", sfreq=128, variable="task"), -X)


def test_a_npy_file_larger_than_the_memory_allowed_or_cut_short(tmp_path):
    resource = pytest.importorskip("resource")
    path, limits = tmp_path / "a.npy", resource.getrlimit(resource.RLIMIT_AS)
    huge = np.lib.format.open_memmap(path, "w+", np.float32, (4, 2**30))  # sparse on disk
    huge[:, :1024] = X
    del huge
    try:
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    except OSError:
        pytest.skip("needs Linux")
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**31, limits[1]))
    try:
        first = open_recording(path, sfreq=128).read(0, 1024)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
        path.unlink()
    np.testing.assert_allclose(first, X, atol=0.01)

    np.save(path, X.T.copy())
    path.write_bytes(path.read_bytes()[:-100])
    recording = open_recording(path, sfreq=128)
    assert_reads(recording, X[:, :1020])
    assert "last 4 of 1024 samples are lost" in recording.warnings[-1]


def test_xdf_with_a_gap_two_amplifiers_or_no_end(tmp_path):
    stamps = 100 + (np.arange(1024) + 256 * (np.arange(1024) >= 512)) / 128
    path = files.write_xdf(tmp_path / "a.xdf", X, stamps=stamps, markers=[(107, "go")], copies=2)
    with pytest.raises(InputError, match=r"1: Amp1 .EEG., 2: Amp2"):
        open_recording(path)
    recording = open_recording(path, variable="Amp2")
    assert (recording.gaps, recording.events[0].onset) == (((512, 768),), 7)

    path.write_bytes(files.write_xdf(path, X).read_bytes()[:-1000])
    recording = open_recording(path)
    assert_reads(recording, X[:, :960])
    assert "cut short" in recording.warnings[0]


def test_egi_events_come_once(tmp_path):
    recording = open_recording(files.write_egi(tmp_path / "a.raw", X, events=[64, 640]))
    assert [(e.onset, e.label) for e in recording.events] == [(0.5, "stim"), (5, "stim")]


def test_an_egi_folder(tmp_path):
    mffpy, x = pytest.importorskip("mffpy"), noise(500, 33)
    writer, samples = mffpy.Writer(str(tmp_path / "a.mff")), mffpy.bin_writer.BinWriter(250)
    writer.addxml("fileInfo", recordTime=datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    samples.add_block(x.astype(np.float32))
    writer.addbin(samples)
    writer.write()
    recording = open_recording(tmp_path / "a.mff")
    assert (recording.sfreq, recording.ch_names[:2]) == (250, ("E1", "E2"))
    np.testing.assert_allclose(recording.read()[:32], x[:32], atol=0.01)
