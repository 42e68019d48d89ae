"""Every command on runs and data that are only in a bucket."""

import io

import numpy as np
import pandas as pd
import pytest

from jaxeeg.buckets import store
from jaxeeg.cli import main
from jaxeeg.data import load_dataset
from jaxeeg.errors import Interrupted
from jaxeeg.experiment import run_experiment
from jaxeeg.experiment.features import cache
from jaxeeg.training import observing
from tests.experiment.small import CHANNELS, DATA, small_config
from tests.training import toy

SMALL = ["--config", "band_power:smoke", f"--config.data.options={DATA}"]


@pytest.mark.parametrize("flag", ["--workdir", "--config.data.dir", "--config.data.source"])
def test_an_unknown_scheme_is_refused_and_makes_no_folder(tmp_path, monkeypatch, capsys, flag):
    monkeypatch.chdir(tmp_path)
    assert main(["train", *SMALL, "--workdir", "run", flag, "ftp://host/run"]) == 2
    assert "unknown scheme ftp" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_gs_goes_to_its_own_client_and_makes_no_folder(tmp_path, monkeypatch, capsys):
    def absent(scheme):  # Nothing may be aimed at a real cloud.
        return store.import_extra(f"not_installed_{scheme}", store.SCHEMES[scheme][1])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(store, "_file_system", absent)
    assert main(["train", *SMALL, "--workdir", "gs://b/run"]) == 2
    assert "[gcs]" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_every_command_reads_a_run_on_a_machine_with_an_empty_disk(
    url, new_machine, tmp_path, capsys, monkeypatch
):
    def command(*words, status=0):
        new_machine()
        assert main(list(map(str, words))) == status, capsys.readouterr().err
        return capsys.readouterr().out

    local = run_experiment(small_config(), tmp_path / "local")
    config = ["--config", local.path / "config.json", f"--config.data.dir={url}/data"]
    assert f"Report: {url}/run/report.html" in command("train", *config, "--workdir", f"{url}/run")
    assert store.read(f"{url}/run/predictions.csv") == (local.path / "predictions.csv").read_bytes()

    with monkeypatch.context() as patch:  # The bucket has the features.
        patch.setattr(cache, "_write", None)
        config[1] = f"{url}/run/config.json"
        command("sweep", *config, "--workdir", f"{url}/sweep", "--grid", "classical.C=1,2")
    assert (
        len(pd.read_csv(io.BytesIO(store.read(f"{url}/sweep/sweep.csv")))["validation"].dropna())
        == 2
    )
    command("report", f"{url}/sweep", "--export", f"{url}/tables")
    assert any(name.endswith(".tex") for name in store.listing(f"{url}/tables"))
    assert f"{url}/run" in command("compare", local.path, f"{url}/run")
    command("compare", local.path, f"{url}/run", "--out", f"{url}/out.csv", status=2)
    command("evaluate", f"{url}/run", "--workdir", f"{url}/other", "--config.data.options.seed=9")
    assert "results.json" in store.listing(f"{url}/other")

    np.save(tmp_path / "new.npy", np.random.default_rng(0).normal(0, 20, (len(CHANNELS), 1024)))
    recording = [tmp_path / "new.npy", "--sfreq", 128, "--ch-names", ",".join(CHANNELS)]
    for name, run in (("a.csv", local.path), ("b.csv", f"{url}/run")):
        command("predict", run, *recording, "--out", tmp_path / name)
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


@pytest.mark.parametrize("source", ["", "/lists/all.csv", "/eeg/{subject}_{mood}.npy"])
def test_a_source_is_a_folder_a_manifest_or_a_pattern(url, new_machine, source):
    signals = np.random.default_rng(0).normal(0, 20, (2, 2, 256)).astype(np.float32)
    for name, signal in zip(("a_sad", "b_glad"), signals, strict=True):
        np.save(file := io.BytesIO(), signal)
        store.write(f"{url}/eeg/{name}.npy", file.getvalue())
    table = "file,subject,mood\n{0}eeg/a_sad.npy,a,sad\n{0}eeg/b_glad.npy,b,glad\n"
    store.write(f"{url}/manifest.csv", table.format("").encode())
    store.write(f"{url}/lists/all.csv", table.format("../").encode())
    dataset = load_dataset("recordings", url + source, sfreq=128, ch_names=("F3", "F4"))
    assert list(dataset.label_values["mood"]) == ["sad", "glad"]
    np.testing.assert_array_equal([trial.eeg for trial in dataset], signals)


def test_training_resumes_elsewhere_past_an_upload_that_was_cut_short(
    url, new_machine, tmp_path, caplog
):
    def stop(event):
        if event.step == 3 and event.kind == "epoch":
            raise Interrupted

    with pytest.raises(Interrupted), observing(stop):
        toy.train(url)
    store.write(f"{url}/checkpoints/000002/half", b"1")
    new_machine()
    weights, _ = toy.train(url, source=(source := toy.Examples(toy.N_TRAIN)))
    assert len(source.reads) == 6 and "damaged" not in caplog.text
    toy.assert_same(weights, toy.train(tmp_path / "unbroken")[0])
    names = list(store.listing(url))
    assert "checkpoints/000002/half" not in names and sum("events" in name for name in names) == 1
