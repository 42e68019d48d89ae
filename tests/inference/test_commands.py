import io
import json

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from rich.live import Live

from jaxeeg.cli import main
from jaxeeg.cli.live_display import Dashboard, valence_arousal
from jaxeeg.data.examples.targets import Target
from jaxeeg.inference import Pipeline, Prediction
from jaxeeg.inference.predictions import Status
from tests.inference.runs import CHANNELS, assert_same_answers, held_out, noise, statuses


def save(path, x):
    pd.DataFrame(x.T, columns=CHANNELS).to_csv(path, index=False)
    return path


def jaxeeg(*words):
    return main([*map(str, words), "--sfreq", "128"])


@pytest.fixture
def recording(tmp_path):
    """Six seconds, with T7 flat in the fourth."""
    x = noise(6)
    x[1, 384:512] = 3
    return save(tmp_path / "recording.csv", x)


def test_predict_reproduces_predictions_csv_from_files(live_run, tmp_path):
    trial, expected = held_out(live_run)
    signal, rest = save(tmp_path / "a.csv", trial.eeg), save(tmp_path / "b.csv", trial.baseline)
    out = tmp_path / "new" / "out.csv"
    assert (
        jaxeeg("predict", live_run.path, signal, "--baseline", rest, "--fold=0", "--out", out) == 0
    )
    assert_same_answers(pd.read_csv(out), expected)


def test_predict_sums_up_and_draws(live_run, recording, tmp_path, capsys):
    out, plot = tmp_path / "out.csv", tmp_path / "timeline.svg"
    flags = "--baseline", "0:2", "--span", "2:", "--out", out, "--plot", plot
    assert jaxeeg("predict", live_run.path, recording, *flags) == 0
    assert statuses(pd.read_csv(out)) == ["ok", "flat", "ok", "ok"]
    printed = capsys.readouterr()
    assert "3 of 4 windows predicted" in printed.out
    assert "No prediction for 1: flat signal (T7)" in printed.out
    assert "SYNTHETIC" in printed.err
    assert "SYNTHETIC" in plot.read_text()


def test_a_long_recording_gets_one_header(plain_run, tmp_path):
    file, out = save(tmp_path / "long.csv", noise(80)), tmp_path / "out.csv"
    assert jaxeeg("predict", plain_run.path, file, "--hop", 0.25, "--out", out) == 0
    np.testing.assert_array_equal(pd.read_csv(out)["start"], np.arange(317).repeat(2) / 4)


def test_a_refused_prediction_loses_nothing(live_run, recording, tmp_path, capsys):
    (out := tmp_path / "out.csv").write_text("earlier")
    for flags, message in (
        (["--out", out], "resting baseline"),
        (["--out", out, "--baseline=1", "--plot", tmp_path / "a.bmp"], "file type"),
        (["--out", recording, "--baseline=1"], "would overwrite"),
        (["--out", live_run.path / "predictions.csv", "--baseline=1"], "would overwrite"),
    ):
        assert jaxeeg("predict", live_run.path, recording, *flags) == 2
        assert message in capsys.readouterr().err
    assert out.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "recording.csv"]


@pytest.mark.parametrize("form", ["file://{path}", "~/{path.name}"])
def test_a_runs_predictions_are_safe_however_it_is_named(
    form, plain_run, recording, monkeypatch, capsys
):
    monkeypatch.setenv("HOME", str(plain_run.path.parent))
    own = plain_run.path / "predictions.csv"
    before = own.read_bytes()
    assert jaxeeg("predict", form.format(path=plain_run.path), recording, "--out", own) == 2
    assert "would overwrite" in capsys.readouterr().err and own.read_bytes() == before


def test_a_replay_prints_json_or_text_lines(live_run, recording, capsys):
    command = "stream", live_run.path, "--replay", recording, "--speed=0", "--baseline=2"
    assert jaxeeg(*command, "--json") == 0
    printed = capsys.readouterr()
    first, second, *_ = lines = [json.loads(line) for line in printed.out.splitlines()]
    expected = Pipeline.load(live_run.path).predict(recording, sfreq=128, baseline=2)
    assert [line["status"] for line in lines] == statuses(expected)
    assert first["scores"]["valence"]["high"] == pytest.approx(expected["score_high"][0], abs=1e-5)
    assert (second["channels"], second["y_pred"], second["synthetic"]) == (["T7"], {}, True)
    assert "sit still" in printed.err
    assert jaxeeg(*command, "--duration=4") == 0
    assert capsys.readouterr().out.splitlines()[1:] == [
        "    4.00 s  No prediction: flat signal (T7)"
    ]


def answer(targets, outputs, status=Status.OK):
    return Prediction(0.0, 1.0, status, (), np.array(outputs), tuple(targets))


def test_the_plane_suits_classes_ratings_and_quadrants():
    names = "valence", "arousal"
    binary = answer([Target(name, ("low", "high")) for name in names], [0.1, 0.9, 0.7, 0.3])
    ratings = answer([Target(name, midpoint=0.5) for name in names], [1.2, 0.3])
    quadrant = answer([Target("quadrant", ("Q1", "Q2", "Q3", "Q4"))], [0.1, 0.2, 0.3, 0.4])
    assert valence_arousal(binary) == (0.9, 0.3)
    assert valence_arousal(ratings) == (1, 0.3)
    assert valence_arousal(quadrant) == pytest.approx((0.5, 0.3))
    assert valence_arousal(answer([Target("task", ("rest", "sums"))], [0.5, 0.5])) is None


def test_the_dashboard_drops_its_answer_when_the_signal_fails(plain_run):
    pipeline, console = Pipeline.load(plain_run.path), Console(file=io.StringIO(), width=80)
    live, screens = Live(console=console), []
    dashboard = Dashboard(pipeline, live)
    for status in (Status.OK, Status.GAP):
        dashboard.show(answer(pipeline.targets, [0.1, 0.9, 0.7, 0.3], status))
        with console.capture() as screen:
            console.print(live.get_renderable())
        screens.append(screen.get())
    assert all(part in screens[0] for part in ("●", "0.90", "SYNTHETIC"))
    assert "samples are missing" in screens[1]
    assert "●" not in screens[1]


def test_inspect_prints_and_draws_what_it_understood(tmp_path, capsys):
    x = noise(6)
    x[1] = 0
    table = pd.DataFrame(x.T, columns=CHANNELS).assign(ECG=x[0])
    table.to_csv(file := tmp_path / "recording.csv", index=False)
    assert jaxeeg("inspect", file, "--plot", tmp_path / "look.png") == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert all(part in printed for part in ("128 Hz (given)", "6 s", "Dropped ECG", "Flat T7"))
    assert (tmp_path / "look.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", str(file)]) == 2
    assert "sfreq" in capsys.readouterr().err


def test_inspect_reads_every_real_recording(real_eeg, capsys):
    expected = {
        "eegmat": (500, 19),
        "eegmmidb": (160, 64),
        "muse-lsl": (256, 4),
        "openbci": (250, 8),
    }
    suffixes = {".edf", ".bdf", ".vhdr", ".fif", ".csv", ".txt"}
    files = [f for f in sorted(real_eeg.glob("formats/*/*")) if f.suffix in suffixes]
    files = [file for file in files if not file.name.startswith("LICENSE")]
    assert {file.parent.name for file in files} == {*expected, "mne"}
    for file in files:
        assert main(["inspect", str(file), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        layout = found["sfreq"], len(found["ch_names"])
        assert layout == expected.get(file.parent.name, layout)
        assert found["n_times"] > 0
