"""Adaptation reads what it says and no more, is marked everywhere, and is the same in use."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from flax import nnx

from jaxeeg.data import TrialArrays, load_dataset
from jaxeeg.errors import InputError
from jaxeeg.experiment import compare_runs, load_config, run_experiment, run_sweep
from jaxeeg.experiment.features.adapter import Adapter
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.learners import make_learner
from jaxeeg.experiment.scores.results import judge, verdict
from jaxeeg.experiment.study import Study
from jaxeeg.inference import Pipeline, Stream, export
from jaxeeg.report import write_report
from tests.experiment.small import CHANNELS, DATA, score, small_config
from tests.inference.runs import noise
from tests.parts import own

NETWORK = {
    "learner": "network",
    "features.name": "raw",
    "model.name": own.Normalised,
    "train.epochs": 2,
}
RECIPES = {
    "blend": ("blend", {}),
    "network": ("band_power", NETWORK | {"adapt.batch_norm": True}),
}


@pytest.fixture(scope="module")
def data():
    """Six people, each with gains of their own that dwarf the planted effect."""
    trials = list(load_dataset("synthetic", **DATA))
    table = pd.DataFrame({"subject": t.subject, "high": t.labels["valence"] > 5} for t in trials)
    gains = np.exp(np.random.default_rng(0).normal(0, 1, (6, 5, 1))).repeat(12, axis=0)
    return gains * np.stack([trial.eeg for trial in trials]), table


def arrays(eeg, table):
    return TrialArrays(eeg, table, sfreq=128, ch_names=CHANNELS)


def train(folder, eeg, table, reads, recipe="blend", **more):
    name, fields = RECIPES[recipe]
    fields = fields | {"data.source": arrays(eeg, table), "task.target": "high", "split.folds": 2}
    fields |= {"window.seconds": 2.0, "adapt.reads": reads, **more}
    fields |= {"adapt.seconds": 6.0} if reads in ("calibration", "spread") else {}
    return run_experiment(load_config(name, fields), folder)


@pytest.mark.parametrize(
    ("recipe", "reads"),
    [("blend", reads) for reads in ("calibration", "spread", "running", "everything")]
    + [("network", "running")],
)
def test_later_signal_reaches_earlier_predictions_only_if_everything_is_read(
    recipe, reads, data, tmp_path
):
    eeg, table = data
    first = train(tmp_path / "a", eeg, table, reads, recipe)
    rows = first.predictions().query("fold == 0")
    changed, labels = eeg.copy(), table.copy()
    is_tested = table["subject"].isin(rows["subject"]).to_numpy()
    changed[is_tested & (np.arange(72) % 12 == 11), :2, 256:] *= 5  # each one's last window
    labels.loc[is_tested, "high"] ^= True
    again = train(tmp_path / "b", changed, labels, reads, recipe).predictions().query("fold == 0")
    last = ((rows["trial"] == "12") & (rows["window"] == 1)).to_numpy()
    same = np.isclose(rows["score_True"], again["score_True"], atol=1e-6, rtol=0)
    assert not same[last].any() and same[~last].all() == (reads != "everything")

    unscored = {
        "calibration": {("1", 0), ("1", 1), ("2", 0)},
        "spread": {("1", 0), ("2", 0), ("3", 0)},
    }
    everything = {(str(trial), window) for trial in range(1, 13) for window in (0, 1)}
    assert everything - set(zip(rows["trial"], rows["window"], strict=True)) == unscored.get(
        reads, set()
    )

    if reads != "spread":
        found = Pipeline.load(first.path, fold=0).predict(arrays(eeg[is_tested], table[is_tested]))
        assert (found["status"] == "calibrating").sum() == 3 * len(unscored.get(reads, ()))
        np.testing.assert_allclose(found["score_True"].dropna(), rows["score_True"], atol=1e-3)


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("warm", [False, True], ids=["cold", "after a calibration recording"])
def test_a_replayed_stream_equals_predict_under_running_adaptation(
    recipe, warm, data, tmp_path_factory
):
    run = train(tmp_path_factory.getbasetemp() / f"running-{recipe}", *data, "running", recipe)
    pipeline, x = Pipeline.load(run.path), np.hstack(data[0][:4])
    options = {"sfreq": 128, "hop": 1.0, "calibration": noise(8) if warm else None}
    expected, stream = pipeline.predict(x, **options), Stream(pipeline, **options)
    found = pipeline.table(
        [p for chunk in np.array_split(x, 37, axis=1) for p in stream.push(chunk)]
    )
    pd.testing.assert_frame_equal(found, expected, atol=1e-4)
    assert expected["adapted"].all() and (expected["status"] == "ok").all()
    assert (
        abs(
            expected["score_True"].iloc[-1]
            - pipeline.predict(x[:, -256:], sfreq=128)["score_True"].item()
        )
        > 1e-3
    )


def test_it_helps_where_people_differ_and_every_output_says_so(data, tmp_path):
    plain = {"learner": "linear", "features.name": "band_power"}
    fields = plain | {
        "data.source": arrays(*data),
        "task.target": "high",
        "split.folds": 2,
        "window.seconds": 2.0,
    }
    table = run_sweep(
        "band_power", tmp_path, overrides=fields, axes={"adapt.reads": ["everything", "nothing"]}
    )
    assert table["adapted"].tolist() == ["", "all of each test subject's signal"]
    assert table["score"][1] > table["score"][0] + 0.03
    assert json.loads((tmp_path / "sweep.json").read_text())["choices"] == []
    folders = [tmp_path / folder for folder in table["folder"]]
    assert compare_runs(folders)["adapted"].tolist() == ["run"]
    pipeline = Pipeline.load(folders[1])
    run = pipeline._models.run
    assert verdict(run.results)[0].startswith("high (adapted): ") and pipeline.marks["adapted"]
    assert (run.predictions()["adapted"] == "True").all()
    for text in (
        pipeline.notices[0],
        *(write_report(f).read_text("utf-8") for f in (run.path, tmp_path)),
    ):
        assert "ADAPTED: the model reads all of each" in text and "similar shares" in text
    assert "ADAPTED" not in write_report(folders[0]).read_text("utf-8")


def test_normalising_by_subject_is_adapted_too(tmp_path):
    assert run_experiment(small_config(features__normalise="subject"), tmp_path).results["adapted"]


@pytest.mark.parametrize("reads", ["calibration", "running", "everything"])
def test_it_learns_nothing_from_random_labels(reads, real_eeg, tmp_path):
    """A coin says which of each person's two recordings is heads."""
    manifest, scores, wins = pd.read_csv(real_eeg / "eegmat" / "manifest.csv"), [], 0
    manifest["file"] = [real_eeg / "eegmat" / name for name in manifest["file"]]
    coins = {
        f"coin{k}": np.random.default_rng(k)
        .permuted(np.tile(["heads", "tails"], (36, 1)), axis=1)
        .ravel()
        for k in range(8)
    }
    fields = {
        "data.source": manifest.assign(**coins),
        "task.target": ",".join(coins),
        "adapt.reads": reads,
    }
    fields |= {"adapt.seconds": 16.0} if reads == "calibration" else {}
    run = run_experiment(load_config("band_power", fields | {"split.folds": 3}), tmp_path)
    for name in coins:
        scores.append(score(run, name))
        wins += judge(run.results, name)[0] == "better"
    assert abs(np.mean(scores) - 0.5) < 0.04 and wins <= 1


def test_uneven_classes_are_named(data, tmp_path):
    eeg, table = data
    ordered = table.sort_values(["subject", "high"]).index
    run = train(tmp_path, eeg[ordered], table.loc[ordered], "calibration")
    assert any("have other shares than overall" in text for text in run.info["notices"])


def problem(**fields):
    return Study(to_settings(small_config(adapt__reads="everything", **fields))).problem


def test_alignment_whitens_and_survives_an_average_reference(data):
    x = np.float32(data[0][:12, :, :256] + 500)
    adapter = Adapter(problem(features__name="raw"))
    adapter.gather(x)
    mean = np.mean([np.cov(window, bias=True) for window in x], axis=0)
    expected = np.linalg.inv(scipy.linalg.sqrtm(mean + 1e-3 * mean.trace() / 5 * np.eye(5))) @ x
    np.testing.assert_allclose(adapter(x), expected, rtol=1e-3, atol=1e-3)
    adapter, x = Adapter(problem(features__name="raw")), x - x.mean(axis=1, keepdims=True)
    adapter.gather(x)
    assert np.abs(adapter(x)).max() < 10


@pytest.mark.parametrize(("method", "metric"), [("recentre", "riemann"), ("align", "euclid")])
def test_the_oracle_recentres_alike(method, metric, data):
    pytest.importorskip("pyriemann", reason="run by `make test-oracles`")
    from pyriemann.transfer import TLCenter, encode_domains

    own_problem = problem(features__name="tangent", adapt__method=method)
    matrices, adapter = own_problem.front_end(data[0][:12, :, :256]), Adapter(own_problem)
    adapter.gather(matrices)
    encoded = encode_domains(matrices[:, 2].astype(float), np.zeros(12), ["one"] * 12)
    np.testing.assert_allclose(
        adapter(matrices)[:, 2], TLCenter("one", metric).fit_transform(*encoded), atol=5e-3
    )


def test_a_running_mean_of_covariances_nears_the_riemannian_one(data):
    whole = problem(features__name="tangent")
    running = dataclasses.replace(
        whole, settings=to_settings(small_config(features__name="tangent", adapt__reads="running"))
    )
    matrices, adapters = (
        whole.front_end(data[0][:12, :, :256]).repeat(50, axis=0)[
            np.random.default_rng(0).permutation(600)
        ],
        [Adapter(whole), Adapter(running)],
    )
    for adapter in adapters:
        adapter.gather(matrices)
    np.testing.assert_allclose(*(adapter(matrices) for adapter in adapters), atol=0.15)


@pytest.mark.parametrize("network", [own.Normalised, own.torch_network])
def test_batch_norm_takes_the_mean_of_the_subjects_windows(network):
    learner = make_learner(problem(learner="network", features__name="raw", model__name=network))
    model, x = learner.initial_network(0), noise(14).reshape(7, 5, 256) + 3
    before = learner._arrays(model)
    after = learner._arrays(learner._renormalised(model, x, None))
    if isinstance(model, nnx.Module):
        found, expected = after["over_time.mean"], model.conv(x.swapaxes(1, 2)).mean((0, 1))
    else:
        import torch

        found, expected = after["4.running_mean"], model[:4](torch.tensor(x)).mean(0).detach()
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_equal(learner._arrays(model), before)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"adapt__method": "recentre"}, "auto, centre, normalise"),
        ({"adapt__batch_norm": True}, "no batch norm"),
        ({"adapt__reads": "running", "split__protocol": "trial_kfold"}, "Hold out subjects"),
        ({"adapt__reads": "calibration", "adapt__seconds": 48}, "nothing to score"),
        ({"features__normalise": "subject"}, "already adapts"),
    ],
)
def test_mistakes(fields, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_experiment(small_config(**{"adapt__reads": "everything"} | fields), tmp_path)


def test_an_adapted_network_is_not_exported_without_its_adaptation(
    data, tmp_path_factory, tmp_path
):
    run = train(tmp_path_factory.getbasetemp() / "running-network", *data, "running", "network")
    with pytest.raises(InputError, match="cannot be exported"):
        export(run.path, tmp_path)
