import errno
import subprocess
import sys
from pathlib import Path

import jax
import mne
import numpy as np
import pandas as pd
import pytest
from flax import nnx

from jaxeeg.cli import main
from jaxeeg.cli.program import build_parser
from jaxeeg.cli.terminal import printable
from jaxeeg.models import ResNet


def write_recording(path, seed, edit=lambda signal: None):
    signal = np.random.default_rng(seed).normal(0, 20e-6, (3, 1024))
    edit(signal)
    raw = mne.io.RawArray(signal, mne.create_info(["F3", "Cz", "O1"], 128, "eeg"), verbose="error")
    raw.save(path, overwrite=True, verbose="error")


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    folder.mkdir()
    rows = ["file,subject,mood,age"]
    for k in range(8):
        write_recording(folder / f"{k}_raw.fif", k)
        rows.append(f"{k}_raw.fif,0{k // 2},{('calm', '=tense')[k % 2]},{1000 + k}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def train(source, tmp_path):
    def train(*flags, folder="run"):
        fields = {"data.name": "recordings", "data.source": source, "data.dir": tmp_path / "data"}
        fields |= {"task.target": "mood", "split.folds": 2}
        words = ["train", "--config", "band_power", "--workdir", str(tmp_path / folder)]
        return main([*words, *(f"--config.{k}={v}" for k, v in fields.items()), *flags])

    return train


def test_train_prints_scores_beside_baselines_and_fills_the_work_directory(train, tmp_path, capsys):
    assert train("--config.window.seconds", "2") == 0
    assert "without EEG" in capsys.readouterr().out
    for name in ("config.json", "results.json", "predictions.csv", "report.html", "folds"):
        assert (tmp_path / "run" / name).exists()
    table = pd.read_csv(tmp_path / "run" / "predictions.csv", dtype=str)
    assert set(table["subject"]) == {"00", "01", "02", "03"} and len(table) == 32
    assert set(table["y_true"]) == {"calm", "'=tense"}


def test_a_label_without_a_scale_is_predicted_in_its_own_units(train, tmp_path):
    assert (
        train("--config.task.target=age", "--config.task.kind=regression", "--config.learner=svm")
        == 0
    )
    assert pd.read_csv(tmp_path / "run" / "predictions.csv")["y_pred"].between(999, 1008).all()


def truncate(source):
    """Cuts a file off inside its header. One that is cut later is read as far as it goes."""
    (source / "3_raw.fif").write_bytes((source / "3_raw.fif").read_bytes()[:200])


def put_nan(source):
    write_recording(source / "3_raw.fif", 3, lambda signal: signal[1, 500:510].fill(np.nan))


@pytest.mark.parametrize(
    ("damage", "flag", "cause"),
    [
        (None, "--config.data.source=no/such/folder", "no/such/folder"),
        (truncate, None, "3_raw.fif"),
        (put_nan, None, "NaN"),
        (None, "--config.data.channels=F3,Xy9", "Xy9"),
        (None, "--config.train.epohcs=3", "train.epochs"),
        (None, "--config.split.folds=5", "subjects"),
        (None, "--config.features.remove_baseline=True", "baseline"),
        (None, "--config.features.name=rgb --config.features.size=-4,8", "size"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_to_trust(
    train, source, tmp_path, capsys, damage, flag, cause
):
    if damage:
        damage(source)
    assert train(*flag.split() if flag else ()) == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert message.startswith("jaxeeg: error: ") and cause in message
    assert not (tmp_path / "run").exists()
    write_recording(source / "3_raw.fif", 3)
    assert train() == 0


def test_an_edited_source_is_not_served_from_the_cache(train, source, tmp_path, capsys):
    def caches():
        return len(list((tmp_path / "data" / "features").glob("*.npy")))

    assert (
        train()
        == train("--config.task.target=age", "--config.task.threshold=1003", folder="b")
        == 0
    )
    assert caches() == 1
    write_recording(source / "3_raw.fif", 99)
    assert train() == 2
    assert "other data" in capsys.readouterr().err
    assert train(folder="c") == 0 and caches() == 2


def test_a_full_disk_loses_nothing_earlier(train, tmp_path, capsys, monkeypatch):
    write = Path.write_bytes

    def fill_up(path, content):
        if path.parent.name == "01":
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        assert train() == 2
    assert "Free some space" in capsys.readouterr().err
    first = tmp_path / "run" / "folds" / "00" / "fold.json"
    written = first.stat().st_mtime_ns
    assert train() == 0 and first.stat().st_mtime_ns == written


def test_prepare(source, tmp_path, capsys):
    assert main(["prepare", "recordings", f"--source={source}", f"--data-dir={tmp_path}/d"]) == 0
    assert "4 subjects, 8 trials, 3 channels at 128 Hz" in capsys.readouterr().out


def test_sweep_over_a_grid(tmp_path, capsys):
    words = ["sweep", "--config=band_power:smoke", f"--workdir={tmp_path}", "--grid"]
    assert main([*words, "data.channels=(F3,F4),parietal"]) == 0
    out = capsys.readouterr().out
    assert "data.channels=F3,F4" in out and "data.channels=parietal" in out and "synthetic" in out
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 4 and (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], "sweeps/resnet_depths"),
        (["scalingnet:smoke", "--config.seed=4"], "seed = 4"),
        (["sweeps/resnet_depths"], "model.depth=66"),
    ],
)
def test_configs(words, expected, capsys):
    assert main(["configs", *words]) == 0
    assert expected in capsys.readouterr().out


def test_help_imports_no_heavy_library():
    code = f"import sys; from {build_parser.__module__} import build_parser; build_parser()\n"
    code += "print(*{'jax', 'numpy', 'pandas', 'mne', 'rich', 'scipy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_text_from_files_cannot_command_the_terminal():
    assert printable("a\x1b[2J\r\nb") == "a\\x1b[2J\\r\nb"


def test_plan_needs_no_data(capsys):
    fields = ["--config.model.depth=6", "--config.model.width=4", "--config.features.size=8,8"]
    assert main(["plan", "--config=wavelet_resnet", "--target=local", *fields]) == 0
    network = ResNet(n_chans=32, n_outputs=2, depth=6, width=4, rngs=nnx.Rngs(0))
    count = sum(array.size for array in jax.tree.leaves(nnx.state(network, nnx.Param)))
    assert f"Parameters         {count:,}\nBatch per device   64" in capsys.readouterr().out
    assert main(["plan", "--config=dwt_svm"]) == 2
