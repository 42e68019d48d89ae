import json

import numpy as np
import pytest

from jaxeeg.data.recordings.inspection import inspect_recording
from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.data.recordings.stationarity import stationarity
from jaxeeg.errors import InputError
from tests.data.recording_files import noise

REAL = [
    ("eegmat/Subject00_1.edf", 500, 91000, 19, "Pz", {}),
    ("eegmat/Subject00_2.edf", 500, 31000, 19, "Pz", {}),
    ("eegmmidb/S001R04.edf", 160, 20000, 64, "Iz", {"T0": 15, "T1": 8, "T2": 7}),
    ("mne/test.bdf", 2048, 2048, 64, "O2", {"128": 1}),
    ("mne/test.edf", 512, 3072, 136, "I8", {"type A": 3}),
    ("mne/test.vhdr", 1000, 7900, 26, "FC6", {"Stimulus/S255": 5}),
    ("mne/test_bin_raw.fif", 1000, 7900, 32, "EEG 032", {"255": 5}),
    ("muse-lsl/data_2017-09-13-15.30.01.csv", 256, 30732, 4, "TP10", {"1": 108, "2": 89}),
    ("muse-lsl/data_2017-09-14-21.20.04.csv", 256, 30732, 4, "TP10", {"1": 14, "2": 18}),
    ("openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", 250, 22490, 8, "EXG Channel 7", {}),
]


@pytest.mark.parametrize(("name", "sfreq", "n_times", "n_chans", "last", "events"), REAL)
def test_real_recordings(real_eeg, capfd, name, sfreq, n_times, n_chans, last, events):
    facts = inspect_recording(open_recording(real_eeg / "formats" / name, log_warnings=False))
    json.dumps(facts, allow_nan=False)
    assert (facts["sfreq"], facts["n_times"]) == (sfreq, n_times)
    assert (len(facts["ch_names"]), facts["ch_names"][-1]) == (n_chans, last)
    assert events.items() <= facts["events"].items()
    assert 3 < np.median(list(facts["amplitude"].values())) < 300
    assert not facts["gaps"]
    assert capfd.readouterr() == ("", "")


def test_flat_noisy_and_missing_channels():
    x = noise(1280, 7)
    x[1], x[2], x[3], x[4, :320] = 4000, 10 * x[2], np.nan, np.nan
    facts = inspect_recording(open_recording(x, sfreq=128))
    json.dumps(facts, allow_nan=False)
    assert (facts["flat"], facts["noisy"]) == (["EEG 2", "EEG 4"], ["EEG 3"])
    assert facts["missing_fraction"] == pytest.approx(1.25 / 7)
    assert facts["amplitude"]["EEG 1"] == pytest.approx(20, rel=0.1)
    assert list(facts["stationarity"]) == ["EEG 1", "EEG 3", "EEG 5", "EEG 6", "EEG 7"]


def test_statistics_follow_the_definitions_of_matlab():
    x = np.convolve(noise(1000, 1)[0], np.ones(8), "same") + 3
    result = stationarity(x, 128)
    phi = x[:-1] @ x[1:] / (x[:-1] @ x[:-1])
    error = np.sqrt(np.sum((x[1:] - phi * x[:-1]) ** 2) / (len(x) - 2) / (x[:-1] @ x[:-1]))
    assert result.adf_statistic == pytest.approx((phi - 1) / error)
    t = np.arange(len(x))
    e = x - np.polyval(np.polyfit(t, x, 1), t)
    assert result.kpss_statistic == pytest.approx(np.sum(e.cumsum() ** 2) / (len(x) * e @ e))
    windows = np.lib.stride_tricks.sliding_window_view(x, 128)
    np.testing.assert_allclose(result.running_variance, windows.var(axis=1, ddof=1))
    c = x - x.mean()
    np.testing.assert_allclose(
        result.autocorrelation, np.correlate(c, c, "full")[999:1020] / (c @ c)
    )


def test_decisions():
    white = noise(4000, 1)[0]
    steady, walk = stationarity(white, 128), stationarity(white.cumsum(), 128)
    assert (steady.unit_root, steady.trend_stationary) == (False, True)
    assert (walk.unit_root, walk.trend_stationary, walk.kpss_p) == (True, False, 0.01)
    swelling = stationarity(white * np.linspace(1, 4, 4000), 128)
    assert steady.variance_ratio < 2 < 5 < swelling.variance_ratio


@pytest.mark.parametrize("x", [np.ones(999), np.full(999, np.nan), np.arange(9), np.eye(999)])
def test_untestable_signals_are_refused(x):
    with pytest.raises(InputError, match="signal"):
        stationarity(x, 128)
