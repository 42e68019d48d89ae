"""Arrays, Epochs and DataFrames give what the same data give from files."""

import mne
import numpy as np
import pandas as pd
import pytest

from jaxeeg.data import TrialArrays, load_dataset
from jaxeeg.errors import InputError
from jaxeeg.experiment import load_config, run_experiment
from jaxeeg.experiment.fields import with_overrides
from jaxeeg.inference import Pipeline
from jaxeeg.report import write_report
from tests.experiment.small import CHANNELS, DATA, small_config

FIELDS = {"task__threshold": 5, "features__normalise": "subject"}


@pytest.fixture(scope="module")
def data():
    trials = list(load_dataset("synthetic", **DATA))
    table = pd.DataFrame(
        {"subject": t.subject, "trial": t.trial, "valence": t.labels["valence"]} for t in trials
    )
    return np.stack([trial.eeg for trial in trials]), table


@pytest.fixture(scope="module")
def from_records(tmp_path_factory):
    return run_experiment(small_config(**FIELDS), tmp_path_factory.mktemp("records"))


def config_of(source):
    return with_overrides(small_config(**FIELDS), {"data.source": source})


def as_epochs(eeg, table=None, **more):
    info = mne.create_info(list(CHANNELS), 128, "eeg")
    return mne.EpochsArray(eeg * 1e-6, info, metadata=table, verbose="error", **more)


def in_form(form, eeg, table, folder):
    if form == "arrays":
        return TrialArrays(
            eeg[:, ::-1] / 1000, table, sfreq=128, ch_names=CHANNELS[::-1], units="mV"
        )
    if form == "epochs":
        return as_epochs(eeg, table)
    if form == "epochs by subject":
        return {
            name: as_epochs(eeg[rows.index], rows.drop(columns="subject"))
            for name, rows in table.groupby("subject")
        }
    files = [f"{k}.csv" for k in table.index]
    for file, signal in zip(files, eeg, strict=True):
        pd.DataFrame(signal.T, columns=CHANNELS).to_csv(folder / file, index=False)
    return table.assign(file=files, sfreq=128)


@pytest.mark.parametrize("form", ["arrays", "epochs", "epochs by subject", "manifest"])
def test_a_run_and_its_predictions_equal_those_from_records(
    form, data, from_records, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    source = in_form(form, *data, tmp_path)
    run = run_experiment(config_of(source), "run")
    columns = ["fold", "subject", "trial", "y_true", "y_pred", "score_high"]
    pd.testing.assert_frame_equal(
        run.predictions()[columns], from_records.predictions()[columns], atol=1e-3
    )
    assert "balanced accuracy" in write_report("run").read_text(encoding="utf-8")

    tested = run.predictions().query("fold == 1")
    found = Pipeline.load("run", fold=1).predict(source)
    found = found[found["subject"].isin(tested["subject"])]
    assert found["trial"].tolist() == tested["trial"].tolist()
    np.testing.assert_allclose(found["score_high"], tested["score_high"], atol=1e-3)


def test_a_bare_array_of_trials_is_predicted_one_by_one(data, tmp_path):
    pipeline = Pipeline.load(run_experiment(small_config(), tmp_path).path)
    table = pipeline.predict(data[0][:3], sfreq=128)
    assert table["trial"].tolist() == ["1", "1", "2", "2", "3", "3"]
    np.testing.assert_array_equal(
        table["score_high"][4:], pipeline.predict(data[0][2], sfreq=128)["score_high"]
    )


def test_other_samples_are_other_data(data, tmp_path):
    eeg, table = data[0].copy(), data[1]
    config = config_of(TrialArrays(eeg, table, sfreq=128))
    run_experiment(config, tmp_path)
    assert run_experiment(config, tmp_path).finished
    with pytest.raises(InputError, match="given in memory"):
        run_experiment(load_config(tmp_path / "config.json"), tmp_path)
    eeg[5, 0, 0] += 1
    with pytest.raises(InputError, match="other data"):
        run_experiment(config, tmp_path)


def test_pieces_of_a_trial_and_epochs_that_overlap_share_a_group():
    eeg = np.random.default_rng(0).normal(0, 10, (4, 5, 128))
    pieces = TrialArrays(
        eeg, {"Trial": [7, 7, 8, 9], "y": [0, 0, 1, 1], "age": [3, 4, 5, 6]}, sfreq=128
    )
    assert [(t.trial, t.group) for t in pieces] == [
        ("7/1", "7"),
        ("7/2", "7"),
        ("8", ""),
        ("9", ""),
    ]
    assert next(iter(pieces)).labels == {"y": "0", "age": 3.0}
    events = np.array([[0, 0, 1], [64, 0, 2], [192, 0, 1], [900, 0, 2]])
    epochs = as_epochs(eeg, events=events, event_id={"calm": 1, "tense": 2})
    epochs.info["bads"] = ["Fz"]
    arrays = TrialArrays.from_epochs(epochs)
    assert [(t.group, t.labels["event"]) for t in arrays] == [
        ("1:1", "calm"),
        ("1:1", "tense"),
        ("", "calm"),
        ("", "tense"),
    ]
    assert arrays.ch_names == ("F3", "F4", "P3", "P4")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda eeg: small_config(data__source=eeg), "needs its labels and rate"),
        (lambda eeg: TrialArrays(eeg[0], sfreq=128), r"\(trials, channels, samples\)"),
        (
            lambda eeg: TrialArrays(eeg.swapaxes(1, 2), sfreq=128, ch_names=CHANNELS),
            "for 512 channels",
        ),
        (lambda eeg: TrialArrays(eeg, {"y": [1, 2]}, sfreq=128), "2 rows for 72 trials"),
        (lambda eeg: TrialArrays(eeg * 1e-6, sfreq=128), "units='V'"),
    ],
)
def test_mistakes(build, message, data):
    with pytest.raises(InputError, match=message):
        build(data[0])
