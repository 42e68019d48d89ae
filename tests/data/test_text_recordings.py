import tracemalloc

import numpy as np
import pytest

from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.errors import InputError
from tests.data.recording_files import NAMES, noise, write_text

X = noise(600)
MUSE = ("TP9", "AF7", "AF8", "TP10")
EXG = tuple(f"EXG Channel {i}" for i in range(4))
INSIGHT = ("AF3", "T7", "Pz", "T8")
HEAD = "time,Fp1,C3,Cz,O2\n"


def mind_monitor(i, cells):
    clock = f"2024-03-01 12:00:{i // 12 * 12 / 256:06.3f}"  # Packets of twelve share a time.
    blink = f"{clock},,,,,,,,/muse/elements/blink\n" if i == 64 else ""
    return f"{blink}{clock},0.5,{cells},800.1,1.0"


# Header, row, rate, channels, and the label of the marker at sample 64.
EXPORTS = {
    "muse-lsl": (
        ",timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0\n",
        lambda i, c: f"{i},{1.5e9 + i / 256:.3f},{c},12.5,{2.0 * (i == 64)}",
        256, MUSE, "2",
    ),
    "Mind Monitor": (
        "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,HSI_TP9,Elements\n",
        mind_monitor, None, MUSE, "/muse/elements/blink",
    ),
    "OpenBCI 2": (
        "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 200.0 Hz\n%First Column = SampleIndex\n",
        lambda i, c: f"{i % 201}, {c}, 0.1, 0.2, 0.9", 200, EXG, "",
    ),
    "OpenBCI 4": (
        "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 200.0 Hz\n",
        lambda i, c: f"{i % 201}, {c}, 0.1, 0.2, 0.9, 18:51:{i / 200:06.3f}, {1.5e12 + 5 * i:.0f}",
        200, EXG, "",
    ),
    "OpenBCI 6": (
        "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n"
        f"Sample Index, {', '.join(EXG)}, Other, Other, Timestamp, Marker Channel\n",
        lambda i, c: f"{i % 256}.0, {c}, 0, 0, {1.7e9 + i / 250:.12E}, {1.0 * (i == 64)}",
        250, EXG, "1",
    ),
    "Emotiv TestBench": (
        "title:a, recorded:01.02.16 10.00.00, sampling:128, subject:7, "
        "labels:COUNTER INTERPOLATED AF3 T7 Pz T8 RAW_CQ GYROX MARKER CQ_AF3, chan:10\n",
        lambda i, c: f"{i % 129}, 0, {c}, 400, 1700, {3 * (i == 64)}, 4", 128, INSIGHT, "3",
    ),
    "EmotivPRO": (
        "title:a, start timestamp:1623658701.49, sampling rate:eeg_128;mot_32, samples:600\n"
        "Timestamp,EEG.Counter,EEG.AF3,EEG.T7,EEG.Pz,EEG.T8,MarkerIndex,MarkerValueInt,CQ.AF3,"
        "POW.AF3.Theta\n",
        lambda i, c: f"{1.6e9 + i / 128:.6f},{i % 128},{c},{'1,5' if i == 64 else ','},4,",
        128, INSIGHT, "5",
    ),
    "milliseconds": ("Time (ms),Fp1,C3,Cz,O2\n", lambda i, c: f"{4 * i},{c}", 250, NAMES, ""),
    "units row": (HEAD + "ms,uV,uV,uV,uV\n", lambda i, c: f"{2 * i},{c}", 500, NAMES, ""),
    "comments": ("# Sampling rate: 160 Hz\n# Fp1,C3,Cz,O2\n", lambda i, c: c, 160, NAMES, ""),
    "midnight": (
        HEAD,
        lambda i, c: f"{'23:59:59' if i < 200 else f'00:00:0{i // 200 - 1}'}.{i % 200 * 5:03},{c}",
        200, NAMES, "",
    ),
}  # fmt: skip


def timed(tmp_path, clock, x=X):
    return write_text(tmp_path / "a.csv", HEAD, x, lambda i, cells: f"{clock(i):.4f},{cells}")


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(tmp_path, export):
    head, row, sfreq, names, marker = EXPORTS[export]
    x = X if sfreq else noise(6000)
    recording = open_recording(write_text(tmp_path / "a.csv", head, x, row))
    assert (recording.sfreq, recording.ch_names) == (sfreq or 256, names)
    np.testing.assert_array_equal(recording.read(), x.astype(np.float32))
    events = [(event.onset * recording.sfreq, event.label) for event in recording.events]
    assert events == ([(64, marker)] if marker else [])
    assert not [warning for warning in recording.warnings if "electrode name" not in warning]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace(".", ",").encode("utf-16"),
        lambda text: f"Étude 1\n\n{text}\n".replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda text: text.replace(",", "   ").replace("\n", " \r\n").encode(),
        lambda text: text.replace("\n", ",\n").lower().replace("-", "\u2212").encode(),
    ],
)
def test_ways_of_saving(tmp_path, save):
    path = timed(tmp_path, lambda i: i / 128)
    path.write_bytes(save(path.read_text()))
    recording = open_recording(path)
    assert (recording.sfreq, recording.ch_names) == (128, NAMES)
    np.testing.assert_array_equal(recording.read(), X.astype(np.float32))


@pytest.mark.parametrize("head", ["", "0,1,2,3,4,5\n"])
def test_without_names_counters_and_markers_are_told_by_their_values(tmp_path, head):
    path = write_text(tmp_path / "a.csv", head, X, lambda i, c: f"{i % 256},{c},{int(i == 9)}")
    with pytest.raises(InputError, match="Give sfreq"):
        open_recording(path)
    recording = open_recording(path, sfreq=128, ch_names=NAMES)
    np.testing.assert_array_equal(recording.read(), X.astype(np.float32))


@pytest.mark.parametrize("negative", [3, 600], ids=["at first", "throughout"])
@pytest.mark.parametrize("layout", ["named columns", "columns", "rows"])
@pytest.mark.parametrize("unit", [1, 0.01], ids=["-5", "-.05"])
def test_no_number_is_taken_for_a_channels_name(tmp_path, negative, layout, unit):
    x = np.random.default_rng(0).integers(-99, 99, (4, 600)) * unit
    x[0, :negative] = -np.abs(x[0, :negative]).clip(unit)
    lines = [
        ",".join(f"{v:g}".replace("0.", ".") for v in row) for row in (x.T, x)[layout == "rows"]
    ]
    head = [",".join(NAMES)] * (layout == "named columns")
    (path := tmp_path / "a.csv").write_text("\n".join([*head, *lines, ""]))
    recording = open_recording(path, sfreq=128, ch_names=None if head else NAMES)
    assert recording.ch_names == NAMES
    np.testing.assert_allclose(recording.read(), x, rtol=1e-6)


def test_units_in_headers_and_runs_of_labels(tmp_path):
    head = "Fp1 (mV),C3 [mV],Cz_mV,O2 (mV),label\n"
    path = write_text(tmp_path / "a.csv", head, X, lambda i, c: f"{c},{'ab'[i >= 200]}")
    recording = open_recording(path, sfreq=100)
    np.testing.assert_allclose(recording.read(), 1000 * X, rtol=1e-6)
    assert [(e.onset, e.duration, e.label) for e in recording.events] == [(0, 2, "a"), (2, 4, "b")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_markers_in_a_code_page_get_a_warning(tmp_path, encoding):
    (path := tmp_path / "a.csv").write_text("C3,C4,label\n1,2,détente\n", encoding=encoding)
    recording = open_recording(path, sfreq=128)
    assert recording.events[0].label == "détente"
    assert ("Windows-1252" in str(recording.warnings)) == (encoding == "cp1252")


def test_lost_samples_read_as_nan_and_late_ones_do_not(tmp_path):
    x = noise(4000)

    def clock(i):
        late = 1000 <= i < 1100  # Held up, then delivered in a burst.
        return (1100 if late else i + 64 * (i >= 2000) + 1280 * (i >= 3000)) / 128

    recording = open_recording(timed(tmp_path, clock, x))
    assert (recording.sfreq, recording.gaps) == (128, ((2000, 2064), (3064, 4344)))
    expected = np.insert(x, [2000] * 64 + [3000] * 1280, np.nan, axis=1).astype(np.float32)
    for start, stop in [
        (0, None),
        (2010, 2020),
        *np.random.default_rng(0).integers(5400, size=(20, 2)),
    ]:
        np.testing.assert_array_equal(recording.read(start, stop), expected[:, start:stop])
    assert "2 gap(s), 10.50 s" in recording.warnings[0]


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        (lambda i: 4 * i, "give 0.25 Hz if they are seconds"),
        (lambda i: i % 300 / 128, "run backwards at sample 301"),
        (lambda i: 1.5e9, "do not advance"),
    ],
)
def test_a_rate_is_never_guessed(tmp_path, clock, message):
    with pytest.raises(InputError, match=f"{message}.*Give sfreq"):
        open_recording(timed(tmp_path, clock))
    recording = open_recording(timed(tmp_path, clock), sfreq=250)
    assert (recording.n_times, "timestamps" in recording.warnings[0]) == (600, True)


def test_a_summary_is_not_taken_for_raw_eeg(tmp_path):
    head = "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10\n"
    path = write_text(
        tmp_path / "a.csv", head, X[:, :60], lambda i, c: f"2024-03-01 12:00:{i:02},{c}"
    )
    with pytest.raises(InputError, match="Recording Interval to Constant"):
        open_recording(path, sfreq=256)


def test_empty_cells_are_nan_and_other_text_names_its_row(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("C3,C4\n1.5,2\n,NaN\n,\n#N/A,4\n,\n")
    expected = [[1.5, np.nan, np.nan, np.nan], [2, np.nan, np.nan, 4]]
    np.testing.assert_array_equal(open_recording(path, sfreq=128).read(), expected)
    for cell in ("#DIV/0!", "1_0", "1e99", "1.2.3"):
        path.write_text(f"C3,C4\n1.5,2\n\n{cell},4\n")
        with pytest.raises(InputError, match="row 4, column C3"):
            open_recording(path, sfreq=128)


@pytest.mark.parametrize("export", ["muse-lsl", "OpenBCI 4", "EmotivPRO", "milliseconds"])
def test_truncation_and_damage_never_misread_in_silence(tmp_path, export):
    head, row, sfreq, names, _ = EXPORTS[export]
    x = X[:, :100].astype(np.float32)
    path = write_text(tmp_path / "a.csv", head.replace("600", "100"), x, row)
    sound, rng = path.read_bytes(), np.random.default_rng(0)
    usual = open_recording(path).warnings
    for at in rng.integers(len(head), len(sound), size=40):
        junk = bytes([rng.choice(list(b'\0",\nx\xff;'))])
        if junk in b",\n" and sound[at + 1 : at + 2] == b"\n":
            continue  # A row that merely lost its last digit is a sound row.
        for content in (sound[:at], sound[:at] + junk + sound[at + 1 :]):
            path.write_bytes(content)
            try:
                recording = open_recording(path, log_warnings=False)
            except InputError as error:
                assert "a.csv" in str(error)
                continue
            if recording.warnings == usual:
                assert recording.ch_names == names
                assert recording.n_times == 100 or len(content) < len(sound)
                assert recording.sfreq == pytest.approx(sfreq, rel=0.05)
                np.testing.assert_array_equal(recording.read(), x[:, : recording.n_times])


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxeeg.data.readers.text.rows._BLOCK_CELLS", 2000)
    monkeypatch.setattr("jaxeeg.data.readers.text.spool._MEMORY_BYTES", 1000)
    path = write_text(tmp_path / "a.csv", "Fp1,C3,Cz,O2\n", X)
    head, body = path.read_text().split("\n", 1)
    peaks = []
    for repeats in (5, 80):
        path.write_text(f"{head}\n{body * repeats}")
        tracemalloc.start()
        recording = open_recording(path, sfreq=128)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    np.testing.assert_array_equal(recording.read(-600), X.astype(np.float32))
    assert peaks[1] - peaks[0] < 0.2 * recording.read().nbytes
