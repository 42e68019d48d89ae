import pandas as pd
import pytest

from jaxeeg.errors import InputError
from jaxeeg.experiment import Run, run_sweep
from tests.experiment.small import score

FILE = """
from jaxeeg.experiment import Point, Sweep
from tests.experiment.small import small_config

def get_config(variant=""):
    return small_config()

def get_sweep():
    published = {{"valence": {{"accuracy": 0.123}}}}
    points = [Point({{"data.channels": c}}, published=published) for c in ("frontal", "parietal")]
    return Sweep(points, metrics=("accuracy",), dataset="{dataset}")
"""


def write(folder, dataset):
    (folder / "mine.py").write_text(FILE.format(dataset=dataset))
    return folder / "mine.py"


def test_a_sweep_tabulates_resumes_and_grows(tmp_path):
    workdir = tmp_path / "sweep"
    table = run_sweep(write(tmp_path, "synthetic"), workdir)
    runs = [Run(workdir / folder) for folder in table["folder"]]
    assert list(table["point"]) == ["data.channels=frontal", "data.channels=parietal"]
    assert list(table["score"]) == [score(run, metric="accuracy") for run in runs]
    assert table["score"][0] > table["score"][1] + 0.15
    assert list(pd.read_csv(workdir / "sweep.csv")["published"]) == [0.123] * 2
    assert table["baseline"].notna().all()

    written = [(run.path / "results.json").stat().st_mtime_ns for run in runs]
    assert run_sweep(write(tmp_path, "deap"), workdir)["published"].isna().all()
    assert [(run.path / "results.json").stat().st_mtime_ns for run in runs] == written


def test_axes_cross_the_points_and_share_cached_features(tmp_path):
    overrides, axes = {"data.dir": tmp_path / "data"}, {"task.target": ["valence", "arousal"]}
    table = run_sweep(write(tmp_path, ""), tmp_path / "sweep", overrides=overrides, axes=axes)
    assert list(table["target"]) == ["valence", "arousal"] * 2
    assert len(list((tmp_path / "data" / "features").glob("*.npy"))) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--grid"),
        ({"axes": {"model.dpeth": [6]}}, "Did you mean 'model.depth'"),
        ({"axes": {"seed": [1]}, "overrides": {"seed": 2}}, "varies seed"),
    ],
)
def test_mistakes_are_found_before_anything_runs(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_sweep("demo", tmp_path, **options)
    assert not list(tmp_path.iterdir())
