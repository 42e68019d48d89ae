"""Random recordings come back from every format that can be written."""

import gzip

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from jaxeeg.data import open_recording
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from tests.data import recording_files as files
from tests.datasets.formats import write_matlab


def raw_of(x, sfreq, names, events):
    notes = [(sample / sfreq, 0.0, str(code)) for sample, code in events]
    return files.make_raw(x, float(sfreq), names, events=notes)


def exported(path, *recording):
    mne.export.export_raw(path, raw_of(*recording), verbose="error")


def saved(path, *recording):
    raw_of(*recording).save(path, verbose="error")


def table(x, sfreq, names, events):
    frame = pd.DataFrame(x.T, columns=names).assign(marker=0)
    for sample, code in events:
        frame.loc[sample, "marker"] = code
    return frame.set_index(pd.Index(np.arange(x.shape[1]) / sfreq, name="time"))


def xdf(path, x, sfreq, names, events):
    files.write_xdf(path, x, sfreq, names, markers=[(100 + i / sfreq, str(k)) for i, k in events])
    if path.suffix == ".xdfz":
        path.write_bytes(gzip.compress(path.read_bytes()))


def variables(x, sfreq, names):
    return {"data": x, "fs": float(sfreq), "ch_names": np.array(names, object)}


ALL, NO_EVENTS, SAMPLES = ("rate", "names", "events"), ("rate", "names"), ()
# How to write each file, and what it keeps beside the samples.
FORMATS = {
    "a.edf": (exported, ALL),
    "a.bdf": (exported, ALL),
    "a.vhdr": (exported, ALL),
    "a.set": (exported, ALL),
    "a.fif": (saved, ALL),
    "a.fif.gz": (saved, ALL),
    "a.xdf": (xdf, ALL),
    "a.xdfz": (xdf, ALL),
    "wide.cnt": (lambda p, x, *rest: files.write_cnt(p, [x], *rest, counted=False), ALL),
    "narrow.cnt": (lambda p, x, *rest: files.write_cnt(p, [x], *rest, dtype="<i2"), ALL),
    "a.gdf": (lambda p, x, f, n, _: files.write_gdf(p, x, f, n), NO_EVENTS),
    "a.raw": (lambda p, x, f, *_: files.write_egi(p, x, f), ("rate",)),
    "a.csv": (lambda p, *r: table(*r).to_csv(p), ALL),
    "german.txt": (lambda p, *r: table(*r).to_csv(p, sep=";", decimal=",", encoding="utf-16"), ALL),
    "rows.tsv": (lambda p, *r: table(*r).reset_index().T.to_csv(p, sep="\t", header=False), ALL),
    "bare.txt": (lambda p, x, *_: np.savetxt(p, x.T), SAMPLES),
    "bare_rows.txt": (lambda p, x, *_: np.savetxt(p, x), SAMPLES),
    "a.npy": (lambda p, x, *_: np.save(p, x), SAMPLES),
    "turned.npy": (lambda p, x, *_: np.save(p, np.ascontiguousarray(x.T, ">f4")), SAMPLES),
    "fortran.npy": (lambda p, x, *_: np.save(p, np.asfortranarray(x)), SAMPLES),
    "a.npz": (lambda p, x, f, n, _: np.savez(p, eeg=x, sfreq=f, ch_names=n), NO_EVENTS),
    "v5.mat": (lambda p, x, f, n, _: savemat(p, {"EEG": variables(x, f, n)}), NO_EVENTS),
    "v73.mat": (lambda p, x, f, n, _: write_matlab(p, variables(x.T, f, n), "7.3"), NO_EVENTS),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("seed", range(3))
def test_a_random_recording_comes_back(tmp_path, name, seed):
    rng = np.random.default_rng([seed, list(FORMATS).index(name)])
    sfreq, n_chans = int(rng.choice([128, 200, 250, 256, 500])), int(rng.integers(2, 12))
    names = [str(name) for name in rng.choice(DEAP_CHANNELS, n_chans, replace=False)]
    n_times = sfreq * int(rng.integers(2, 5))
    x = (rng.normal(0, 20, (n_chans, n_times)) + rng.normal(0, 30, (n_chans, 1))).round(2)
    places = np.sort(rng.choice(np.arange(4, n_times, 4), 3, replace=False)).tolist()
    events = list(zip(places, rng.integers(1, 200, 3).tolist(), strict=True))
    write, keeps = FORMATS[name]
    write(tmp_path / name, x, sfreq, names, events)

    recording = open_recording(tmp_path / name, sfreq=None if "rate" in keeps else sfreq)
    assert (recording.sfreq, recording.gaps, recording.bad_spans) == (sfreq, (), ())
    np.testing.assert_allclose(recording.read(), x, atol=0.01)
    start, stop = np.sort(rng.integers(n_times, size=2))
    np.testing.assert_array_equal(recording.read(start, stop), recording.read()[:, start:stop])
    if "names" in keeps:
        assert list(recording.ch_names) == names
    if "events" in keeps:
        found = [(round(e.onset * sfreq), int(e.label.split("/")[-1])) for e in recording.events]
        assert found == events
