"""A finished run on other data: scored as it is, or fine-tuned."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal

from jaxeeg.cli import main
from jaxeeg.data import TrialArrays, load_dataset
from jaxeeg.errors import InputError
from jaxeeg.experiment import Run, evaluate_run, run_experiment
from jaxeeg.experiment.fields import with_overrides
from jaxeeg.experiment.run.workdir import read_arrays
from jaxeeg.experiment.scores.results import judge
from jaxeeg.inference import Pipeline
from tests.experiment.small import CHANNELS, DATA, score, small_config
from tests.parts import own

NETWORK = {
    "learner": "network",
    "features__name": "raw",
    "model__name": own.Convolution,
    "train__epochs": 2,
}


def people(seed=1, sfreq=128, names=("High", "low"), order=slice(None, None, -1), extra=True):
    """Other people, with the channels in another order, one more, and words as labels."""
    trials = list(load_dataset("synthetic", **DATA | {"seed": seed}))
    eeg = scipy.signal.resample_poly(np.stack([t.eeg[order] for t in trials]), sfreq, 128, axis=-1)
    table = pd.DataFrame(
        {"subject": t.subject, "mood": names[bool(t.labels["valence"] <= 5)]} for t in trials
    )
    eeg = np.concatenate([eeg, eeg[:, :1, ::-1]], axis=1) if extra else eeg
    return TrialArrays(eeg, table, sfreq=sfreq, ch_names=[*CHANNELS[order], *["Oz"] * extra])


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return run_experiment(small_config(), tmp_path_factory.mktemp("trained"))


def test_channels_rate_and_labels_are_matched_and_said(trained, tmp_path):
    new = people(sfreq=256)
    run = evaluate_run(trained.path, tmp_path, {"data.source": new, "task.target": "mood"})
    assert score(run) > 0.75 and judge(run.results, "valence")[0] == "better"
    (said,) = (text for text in run.results["notices"] if text.startswith("Nothing was trained"))
    assert "left out: Oz" in said and "was 256 Hz" in said and "mood (" in said
    table = run.predictions().sort_values(
        ["subject", "record", "window"], key=lambda c: c.str.zfill(3) if c.name == "record" else c
    )
    expected = Pipeline.load(trained.path).predict(new)
    np.testing.assert_allclose(table["score_high"], expected["score_high"], atol=1e-3)
    assert table["y_true"][::2].tolist() == [t.labels["mood"].lower() for t in new]

    with pytest.raises(InputError, match="other models"):
        evaluate_run(trained.path, tmp_path, {"data.source": new, "task.target": "mood"}, fold=1)
    with pytest.raises(InputError, match="holds scores and no model"):
        Pipeline.load(tmp_path)


def test_the_command_scores_and_reports(trained, tmp_path, capsys):
    assert (
        main(
            [
                "evaluate",
                str(trained.path),
                "--workdir",
                str(tmp_path),
                "--config.data.options.seed=2",
            ]
        )
        == 0
    )
    assert "The model beats that baseline" in capsys.readouterr().out
    assert "Nothing was trained" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert Run(tmp_path).info["data"]["fingerprint"] != trained.info["data"]["fingerprint"]


def test_the_training_data_under_other_names_leak(trained, tmp_path):
    run = evaluate_run(
        trained.path, tmp_path, {"data.source": people(seed=0), "task.target": "mood"}
    )
    assert judge(run.results, "valence")[0] == "leaks"


def test_labels_that_mean_nothing_do_not_win(trained, tmp_path):
    run = evaluate_run(
        trained.path, tmp_path, {"data.options.seed": 2, "task.shuffle_labels": True}
    )
    assert judge(run.results, "valence")[0] in ("unclear", "no better")


@pytest.mark.parametrize(
    ("data", "fields", "message"),
    [
        ({"names": ("happy", "sad")}, {}, "Rename the labels"),
        ({"order": slice(1, None)}, {}, "F3"),
        ({}, {"features.name": "dwt"}, "belongs to the trained model"),
        ({}, {"adapt.reads": "everything"}, "as it was trained"),
    ],
)
def test_what_cannot_be_matched(data, fields, message, trained, tmp_path):
    with pytest.raises(InputError, match=message):
        evaluate_run(
            trained.path, tmp_path, {"data.source": people(**data), "task.target": "mood", **fields}
        )


@pytest.fixture(scope="module")
def donor(tmp_path_factory):
    return run_experiment(small_config(**NETWORK), tmp_path_factory.mktemp("donor"))


def weights(run):
    return read_arrays(run.fold_directory(0) / "weights.safetensors")


def test_fine_tuning_matches_channels_by_name_and_freezes(donor, tmp_path):
    def tuned(name, data):
        config = small_config(**NETWORK, model__weights=donor.path, train__freeze="conv")
        return run_experiment(
            with_overrides(config, {"data.source": data, "task.target": "mood"}), tmp_path / name
        )

    reversed_, plain = tuned("a", people()), tuned("b", people(order=slice(None), extra=False))
    pd.testing.assert_frame_equal(reversed_.predictions(), plain.predictions())
    assert reversed_.info["input"]["ch_names"] == list(CHANNELS) and not reversed_.info["leaks"]
    np.testing.assert_array_equal(weights(plain)["conv.weight"], weights(donor)["conv.weight"])
    assert not np.array_equal(weights(plain)["head.weight"], weights(donor)["head.weight"])
    with pytest.raises(InputError, match=r"preprocess\.resample=128"):
        tuned("c", people(sfreq=256))


@pytest.mark.parametrize(
    ("target", "kept"), [("valence", True), ("arousal", False), ("quadrant", False)]
)
def test_the_head_is_kept_when_the_targets_agree(target, kept, donor, tmp_path):
    fields = {"model__weights": donor.path, "train__freeze": "head", "data__options__seed": 1}
    head = weights(
        run_experiment(small_config(**NETWORK, **fields, task__target=target), tmp_path)
    )["head.weight"]
    assert np.array_equal(head, weights(donor)["head.weight"]) == kept


def test_a_misspelt_layer_is_refused(tmp_path):
    with pytest.raises(InputError, match="The layers are: conv, head"):
        run_experiment(small_config(**NETWORK, train__freeze="cnov"), tmp_path)
