"""The leaderboard: the same folds for all, seeds pooled, and one table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxeeg.cli import main
from jaxeeg.experiment import Run, run_sweep
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.studies.grids import load_sweep
from jaxeeg.report import write_report
from tests.experiment.small import DATA, score

MINE = """
from jaxeeg.experiment import default_config
from tests.parts.own import dense, log_variance

def get_config():
    config = default_config()
    config.window.seconds, config.split.protocol = 1.0, "window_kfold"
    config.features.name, config.model.name, config.train.epochs = log_variance, dense, 1
    return config
"""


def test_every_method_gets_the_same_data_task_windows_and_folds():
    overrides = {"data.name": "recordings", "data.source": "x.csv", "task.target": "mood"}
    sweep, configs = load_sweep("sweeps/leaderboard", overrides, {"seed": [0, 1]})
    settings = [to_settings(config) for config in configs]
    assert (
        len(
            {
                repr(
                    (s.data.name, s.data.source, s.task, s.window, s.split.protocol, s.split.folds)
                )
                for s in settings
            }
        )
        == 1
    )
    assert settings[0].window.seconds == 4 and settings[0].split.protocol == "subject_kfold"
    assert not any(s.features.remove_baseline for s in settings)
    assert len({point.folder for point in sweep.points}) == len(settings) == 2 * 18


def test_one_command_ends_in_one_table_with_a_users_rows(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    command = [
        "sweep",
        "--config",
        "sweeps/leaderboard:smoke",
        "--workdir",
        "board",
        "--grid",
        "seed=0,1",
    ]
    command += [
        f"--config.data.options={DATA}",
        "--config.task.target=valence",
        "--add",
        "mine.py",
        "--add",
        "riemann:adapted",
    ]
    assert main(command) == 0
    assert "riemann (adapted)" in capsys.readouterr().out
    table = pd.read_csv("board/leaderboard.csv").set_index("method")
    assert table.index[-1] == "riemann:adapted" and table["score"][:-1].is_monotonic_decreasing
    assert set(table.index) == {"band_power", "riemann", "mine.py", "riemann:adapted"}
    assert table.loc["mine.py", "parameters"] == 12 and not table["leaks"].any()
    assert (table["seeds"] == 2).all() and (table["seconds"] > 0).all()

    folders = (
        pd.read_csv("board/sweep.csv").set_index("point")["folder"].map(Path("board").joinpath)
    )
    assert table.loc["mine.py", "score"] == pytest.approx(
        np.mean([score(Run(folders[f"mine.py seed={k}"])) for k in (0, 1)])
    )
    others = table.drop(index="band_power")
    np.testing.assert_allclose(
        others["difference"], others["score"] - table.loc["band_power", "score"]
    )
    # Six people cannot give a smaller p than 2 / 64, however many seeds there are.
    assert others["p_corrected"].min() >= 3 * 2 / 64
    page = Path("board/report.html").read_text(encoding="utf-8")
    assert "Leaderboard on synthetic" in page and f"{table.loc['mine.py', 'score']:.3f}" in page


def test_a_method_that_cannot_take_the_montage_is_left_out(tmp_path):
    overrides = {"data.options": DATA, "data.channels": "Fz"}
    table = run_sweep("sweeps/leaderboard:smoke", tmp_path, overrides=overrides, add=["tsception"])
    assert set(table["point"]) == {"band_power", "riemann"}
    assert "tsception is left out: " in write_report(tmp_path).read_text(encoding="utf-8")
