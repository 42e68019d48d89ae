"""Training leaves out the windows that prediction rejects, and old runs keep theirs."""

import json
import shutil

import numpy as np
import pytest
import tensorflow_datasets as tfds
from scipy.io import loadmat, savemat

from jaxeeg.data.builders.recordings import Recordings
from jaxeeg.data.examples.faults import OK, Judge
from jaxeeg.data.examples.windows import WindowSettings
from jaxeeg.errors import InputError
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.signals import Signals
from jaxeeg.inference import Pipeline
from tests.data.recording_files import make_raw, noise, write_eeglab

NAMES = ("F3", "F4", "C3", "Cz", "C4", "Pz")


def signal(seed=0):
    return noise(1280, 6, seed)


def save(folder, name, x, events=(), bads=()):
    raw = make_raw(x, names=NAMES, events=events)
    raw.info["bads"] = list(bads)
    raw.save(folder / f"{name}.fif", overwrite=True, verbose="error")
    return folder / f"{name}.fif"


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate(("1_a", "1_b", "2_a", "2_b")):
        save(tmp_path, name, signal(seed))
    return tmp_path


def config(folder, **overrides):
    fields = {"data.name": "recordings", "data.source": folder / "{subject}_{mood}.fif"}
    fields |= {"data.dir": folder / "data", "task.target": "mood", "split.protocol": "loso"}
    fields |= {"window.seconds": 1.0, "window.hop": 0, "split.validation": 0}
    return load_config(
        "band_power", fields | {k.replace("__", "."): v for k, v in overrides.items()}
    )


def signals(folder, **overrides):
    return Signals(to_settings(config(folder, **overrides)))


def kept(found):
    return found.windows.query("record == 0")["window"].tolist()


@pytest.mark.parametrize("resample", [0, 100])
def test_training_and_prediction_reject_the_same_windows(folder, resample):
    x = signal()
    x[:, 384:512], x[2, 900] = 0, 5000
    path = save(folder, "1_a", x, [(1.2, 0.3, "BAD_blink"), (5.5, 0, "EDGE boundary")])
    fields = {"window__reject_microvolts": 500, "preprocess__resample": resample}
    run = run_experiment(config(folder, **fields), folder / "run")
    table = Pipeline.load(run.path).predict(path)
    faults = {1: "bad", 3: "flat", 5: "bad", 7: "amplitude"}
    assert table["status"].tolist() == [faults.get(k, "ok") for k in range(10)]
    scored = run.predictions().query("subject == '1' and trial == '1_a'")
    assert scored["start"].tolist() == table.query("status == 'ok'")["start"].tolist()
    assert run.info["data"]["n_left_out"] == 4
    notices = " ".join(run.info["notices"])
    assert "2 of 40 windows were left out (marked as bad in the file), in subject 1" in notices
    assert "1 of 40 windows were left out (amplitude over window.reject_microvolts: C3)" in notices
    assert kept(signals(folder, window__keep_bad=True)) == list(range(10))


def test_an_eeglab_boundary_costs_only_the_window_that_spans_it(tmp_path):
    path = write_eeglab(tmp_path / "1_a.set", signal(), names=NAMES)
    eeg = loadmat(path, simplify_cells=True)["EEG"]
    eeg["chanlocs"] = np.rec.fromarrays([np.array(NAMES, object)], names=["labels"])
    rows = [("boundary", 256.5, 500.0), ("boundary", 700.5, 500.0)]
    eeg["event"] = np.array(rows, [("type", object), ("latency", float), ("duration", float)])
    savemat(path, {"EEG": eeg}, appendmat=False)
    found = signals(tmp_path, data__source=tmp_path / "{subject}_{mood}.set")
    assert kept(found) == [0, 1, 2, 3, 4, 6, 7, 8, 9]


def test_a_channel_marked_as_bad_never_reaches_the_model(folder):
    x = signal()
    x[3] *= 100
    path = save(folder, "1_a", x, bads=["Cz"])
    found = signals(folder)
    assert len(kept(found)) == 10 and found.read(0).eeg[3].std() < 40
    assert "interpolated: Cz in 1 trial" in found.notices()[-1]
    assert signals(folder, window__keep_bad=True).read(0).eeg[3].std() > 1000
    too_few = signals(folder, data__channels="C3,Cz")
    assert kept(too_few) == [] and "marked as bad in the file: Cz" in too_few.notices()[-1]

    run = run_experiment(config(folder), folder / "run")
    scored = run.predictions().query("subject == '1' and trial == '1_a'")
    table = Pipeline.load(run.path, fold=int(scored["fold"].iloc[0])).predict(path)
    np.testing.assert_allclose(table["score_a"], scored["score_a"], atol=1e-4)


def test_a_spoilt_baseline_costs_its_trial(folder):
    save(folder, "1_a", signal(), [(0.2, 0.3, "BAD_blink")])
    assert len(kept(signals(folder, window__baseline_seconds=1))) == 9
    assert kept(signals(folder, window__baseline_seconds=1, features__remove_baseline=True)) == []


def test_a_reference_that_is_always_flat_is_no_fault_but_all_bad_is_an_error(folder):
    for path in list(folder.glob("*.fif")):
        save(folder, path.stem, signal() * [[1], [1], [1], [0], [1], [1]])
    found = signals(folder)
    assert len(found.windows) == 40 and found.describe()["always_flat"] == ["Cz"]
    with pytest.raises(InputError, match=r"No window can be used\. 40 of 40"):
        signals(folder, window__reject_microvolts=1)


@pytest.mark.parametrize(
    "remedy",
    [
        {"preprocess__bad_channels": "Cz"},
        {"preprocess__detect_bad": True},
        {"data__channels": "F3"},
    ],
)
def test_an_empty_channel_is_refused_only_if_the_config_cannot_mend_it(folder, remedy):
    save(folder, "1_a", signal() * [[1], [1], [1], [np.nan], [1], [1]])
    with pytest.raises(InputError, match=r"only NaN in channel Cz.*bad_channels"):
        signals(folder)
    found = signals(folder, **remedy)
    assert len(kept(found)) == 10 and np.isfinite(found.read(0).eeg).all()


def test_a_missing_threshold_is_found_before_any_file_is_read(tmp_path):
    for name in ("1_2", "1_5", "2_8"):
        (tmp_path / f"{name}.fif").write_bytes(b"never opened")
    with pytest.raises(InputError, match=r"task\.threshold"):
        signals(tmp_path)


def test_the_quick_look_never_passes_a_fault():
    rng, passed = np.random.default_rng(0), 0
    for _ in range(200):
        sfreq, length = int(rng.choice([50, 128, 250])), int(rng.integers(8, 400))
        x = rng.normal(4000, rng.choice([0.3, 20]), (2, 1000)).astype(np.float32)
        start = rng.integers(1000)
        still = x[1, start : start + rng.integers(300) * rng.integers(2)]
        still[:] = rng.normal(4000, 0.09, len(still))
        judge = Judge(("a", "b"), sfreq, WindowSettings())
        if judge.finds_nothing(x, length):
            passed += 1
            starts = range(0, 1001 - length, 23)
            assert all(judge.recorded(x[:, k : k + length], k) == OK for k in starts)
    assert 40 < passed < 180


def test_a_run_of_the_first_release_keeps_its_records_and_windows(folder, monkeypatch):
    save(folder, "1_a", signal(), [(1.2, 0.3, "BAD_blink")])
    with monkeypatch.context() as first_release:
        first_release.setattr(Recordings, "VERSION", tfds.core.Version("1.0.0"))
        old = signals(folder, window__keep_bad=True)
    data = json.loads(json.dumps(old.describe()))
    begun = {"data": {k: v for k, v in data.items() if k not in ("n_left_out", "always_flat")}}
    settings = to_settings(config(folder))

    resumed, new = Signals(settings, begun), Signals(settings)
    assert (resumed.dataset.path, len(resumed.windows)) == (old.dataset.path, 40)
    assert new.dataset.fingerprint != old.dataset.fingerprint and len(new.windows) == 39

    shutil.rmtree(old.dataset.path.parent)
    assert Signals(settings, begun).dataset.fingerprint == old.dataset.fingerprint
    with pytest.raises(InputError, match=r"now read differently \(n_windows\)"):
        Signals(settings, {"data": begun["data"] | {"n_windows": 41}})
    save(folder, "1_a", signal(9))
    assert Signals(settings, begun).dataset.fingerprint != old.dataset.fingerprint
