import re

import edfio
import numpy as np
import pytest

from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.errors import InputError
from tests.data import recording_files as files
from tests.data.recording_files import NAMES, make_raw, noise, write_edf

X = noise(384)


def write_fif(path, x):
    make_raw(x).save(path, verbose="error")
    return path


def write_bdf(path, x):
    signals = [
        edfio.BdfSignal(row, 128, label=name, physical_dimension="uV")
        for row, name in zip(x, NAMES, strict=True)
    ]
    edfio.Bdf(signals).write(path)
    return path


# The file to open, its writer, and the suffix of the file that holds the samples.
FORMATS = {
    "a.EDF": (write_edf, ".EDF"),
    "a.bdf": (write_bdf, ".bdf"),
    "a.vhdr": (files.write_brainvision, ".eeg"),
    "inside.set": (files.write_eeglab, ".set"),
    "beside.set": (lambda path, x: files.write_eeglab(path, x, fdt=True), ".fdt"),
    "a.fif": (write_fif, ".fif"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_round_trip(tmp_path, name):
    write, data_suffix = FORMATS[name]
    path = write(tmp_path / name, X)
    for recording in map(open_recording, (path, path.with_suffix(data_suffix))):
        assert (recording.sfreq, recording.ch_names, recording.warnings) == (128, NAMES, ())
        assert recording.read().dtype == np.float32
        np.testing.assert_allclose(recording.read(), X, atol=0.01)
        np.testing.assert_array_equal(recording.read(100, 999), recording.read()[:, 100:])


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_short_is_read_as_far_as_it_is_whole_with_a_warning(tmp_path, name):
    write, data_suffix = FORMATS[name]
    path = write(tmp_path / name, X)
    data = path.with_suffix(data_suffix)
    sound = data.read_bytes()
    whole_records = len(sound) - 128 * 4 * (2 if name == "a.EDF" else 3)
    for size in (0, 1024, whole_records, *np.random.default_rng(0).integers(len(sound), size=25)):
        data.write_bytes(sound[:size])
        try:
            recording = open_recording(path, log_warnings=False)
        except InputError as error:
            assert path.stem in str(error)
            # MATLAB keeps the samples in one variable, and the others need their first second.
            assert name == "inside.set" or size < 0.55 * len(sound)
            continue
        assert re.search("cut short|breaks off", " ".join(recording.warnings))
        assert recording.n_times >= 384 * size / len(sound) - 192
        np.testing.assert_allclose(recording.read(), X[:, : recording.n_times], atol=0.01)


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_header_is_refused_or_keeps_the_length(tmp_path, name):
    path = FORMATS[name][0](tmp_path / name, X)
    sound, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for at in rng.integers(min(len(sound), 1280), size=60):
        path.write_bytes(sound[:at] + bytes([rng.choice(list(b"9-\0\xff"))]) + sound[at + 1 :])
        try:
            recording = open_recording(path, log_warnings=False)
            assert recording.read().shape[1] == X.shape[1]
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("at", "text", "message"),
    [
        (252, "9999", "9,999 channels"),
        (244, "0       ", "no time"),
        (244, "1e-9    ", "cannot be EEG at"),
        (256 + 4 * 216, "99999999", "is truncated"),
        (0, "\xff", "Rename it to .bdf"),
    ],
)
def test_edf_headers_that_lie(tmp_path, at, text, message):
    with pytest.raises(InputError, match=message):
        open_recording(files.overwrite(write_edf(tmp_path / "a.edf", X), at, text))


@pytest.mark.parametrize(
    ("at", "text", "first_channel", "warning"),
    [
        (236, "5       ", 0, "3 s of 5 s are read, and the last 2 s are lost"),
        (236, "2       ", 0, "counts 2 records and it holds 3"),
        (256 + 4 * 128, "-32768  ", 1, "Fp1 has an empty"),
        (256 + 4 * 96, "degC", 1, "Fp1 is in 'degC', which is no voltage"),
    ],
)
def test_edf_headers_that_leave_something_to_read(tmp_path, at, text, first_channel, warning):
    recording = open_recording(files.overwrite(write_edf(tmp_path / "a.edf", X), at, text))
    assert warning in recording.warnings[0]
    np.testing.assert_allclose(recording.read(), X[first_channel:], atol=0.01)


def test_the_pauses_of_an_edf_file_are_gaps(tmp_path):
    path = write_edf(tmp_path / "a.edf", X, events=[(1.5, 0.5, "go")])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert [(e.onset, e.duration, e.label) for e in open_recording(path).events] == [
        (1.5, 0.5, "go")
    ]
    path.write_bytes(path.read_bytes().replace(b"+2\x14\x14", b"+7\x14\x14"))
    recording = open_recording(path)
    assert (recording.gaps, recording.events[0].onset) == (((256, 896),), 1.5)
    np.testing.assert_allclose(recording.read(), np.insert(X, [256] * 640, np.nan, 1), atol=0.01)


@pytest.mark.parametrize(("unit", "scale"), [("mV", 1e-3), ("uv", 1), ("", 1), ("nV", 1e3)])
def test_edf_units_end_as_microvolts(tmp_path, unit, scale):
    recording = open_recording(write_edf(tmp_path / "a.edf", X * scale, unit=unit))
    np.testing.assert_allclose(recording.read(), X, atol=0.01)


def test_an_implausible_amplitude_warns_and_units_mend_it(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf", X, unit="mV")
    assert "implausible" in open_recording(path).warnings[0]
    assert "implausible" in caplog.text
    np.testing.assert_allclose(open_recording(path, units="uV").read(), X, atol=0.01)


def test_other_signals_do_not_change_the_rate_and_triggers_become_events(tmp_path):
    codes = np.full(384, -256.0)  # The high trigger byte idles at 0xFF.
    codes[64:70] += 4
    full = (-32768, 32767)
    extra = [
        edfio.EdfSignal(noise(1536, 1)[0], 512, label="ECG"),
        edfio.EdfSignal(X[0], 128, label="HEOG", physical_dimension="uV"),
        edfio.EdfSignal(codes, 128, label="Status", physical_range=full, digital_range=full),
    ]
    recording = open_recording(write_edf(tmp_path / "a.edf", X, extra=extra))
    assert (recording.sfreq, list(recording.dropped)) == (128, ["ECG", "HEOG", "Status"])
    np.testing.assert_allclose(recording.read(), X, atol=0.01)
    np.testing.assert_allclose(recording.read_eog(), X[:1], atol=0.01)
    assert [(event.onset, event.label) for event in recording.events] == [(0.5, "4")]


def test_a_cropped_raw_keeps_its_events_in_place():
    raw = make_raw(X, types=["eeg", "ecg", "eeg", "eeg"], events=[(2.0, 0.0, "go")]).crop(1.0)
    recording = open_recording(raw)
    assert (recording.ch_names, recording.events[0].onset) == (("Fp1", "Cz", "O2"), 1.0)
    np.testing.assert_allclose(recording.read(), X[[0, 2, 3], 128:], rtol=1e-6)


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", X)
    for source in (X, tmp_path / "a.npy"):
        recording = open_recording(source, sfreq=128, ch_names="t3,left,ECG,VEOG")
        assert (recording.ch_names, recording.eog_names) == (("T7", "left"), ("VEOG",))
        np.testing.assert_allclose(recording.read(), X[:2], rtol=1e-6)


def test_mistakes_are_named(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[print, print]], object))
    (tmp_path / "a.pkl").write_bytes(b"never loaded")
    vhdr = files.write_brainvision(tmp_path / "a.vhdr", X)
    vhdr.with_suffix(".eeg").unlink()
    mistakes = [
        (X, {}, "Give sfreq"),
        (X, {"sfreq": float("nan")}, "cannot be EEG"),
        (X, {"sfreq": 128, "units": "mA"}, "units cannot be"),
        (X.T, {"sfreq": 128}, "transpose"),
        (write_edf(tmp_path / "a.edf", X), {"sfreq": 250}, "128 Hz by its header"),
        (tmp_path / "objects.npy", {"sfreq": 128}, "Python objects"),
        (tmp_path / "a.pkl", {}, "not in a format"),
        (tmp_path / "none.edf", {}, "does not exist"),
        (tmp_path, {}, "is a folder"),
        (vhdr, {}, "'a.eeg', which is not beside it"),
    ]
    for source, options, message in mistakes:
        with pytest.raises(InputError, match=message):
            open_recording(source, **options)
