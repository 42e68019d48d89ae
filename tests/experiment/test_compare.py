import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from jaxeeg.cli import main
from jaxeeg.errors import InputError
from jaxeeg.experiment.studies.compare import compare_runs, describe_comparison
from tests.report.runs import tiny_run, write_recordings


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    return tiny_run(folder / "all"), tiny_run(folder / "occipital", {"data.channels": "O1,O2"})


def subject_scores(run):
    subjects = run.predictions().groupby("subject")
    return np.array([balanced_accuracy_score(s["y_true"], s["y_pred"]) for _, s in subjects])


def test_differences_are_paired_by_subject_and_corrected_together(runs):
    table = compare_runs([runs[0].path, runs[1].path, runs[0].path])
    differences = subject_scores(runs[1]) - subject_scores(runs[0])
    other, itself = table.itertuples()
    assert (other.n, other.over) == (7, "subjects")
    assert other.difference == pytest.approx(differences.mean())
    interval = stats.ttest_1samp(differences, 0).confidence_interval()
    assert (other.low, other.high) == pytest.approx(interval)
    assert other.p_corrected == pytest.approx(min(2 * other.p_value, 1))
    assert (itself.difference, itself.p_corrected) == (0, 1)
    assert "cannot be told apart" in describe_comparison(table)[1]


def test_a_lower_rmse_and_a_higher_accuracy_are_better(runs):
    table = compare_runs([run.path for run in runs]).assign(p_corrected=0.01, difference=-0.1)
    table = table.assign(low=-0.15, high=-0.05)
    assert "is worse than" in describe_comparison(table)[0]
    assert "is better than" in describe_comparison(table.assign(metric="RMSE"))[0]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"window.hop": 2.0}, "windows are in only one"),
        ({"window.hop": 0.9}, "span other times"),
        ({"task.shuffle_labels": True}, "have other labels"),
        ({"split.protocol": "window_kfold"}, "subjects and the other windows"),
        ({"task.target": "arousal"}, "one predicts valence"),
    ],
)
def test_runs_whose_held_out_rows_differ_are_refused(runs, tmp_path, change, reason):
    with pytest.raises(InputError, match=reason):
        compare_runs([runs[0].path, tiny_run(tmp_path, change).path])


def test_the_command_prints_and_saves_the_comparison(runs, tmp_path, capsys):
    out = tmp_path / "table.csv"
    assert main(["compare", str(runs[0].path), str(runs[1].path), "--out", str(out)]) == 0
    printed = capsys.readouterr()
    assert "over 7 subjects" in printed.out
    assert "synthetic" in printed.err
    assert "effect_size" in out.read_text()


def test_with_one_label_a_subject_a_comparison_and_the_subjects_mean_are_the_score(tmp_path):
    rows = [{"file": f"{k}.csv", "subject": k, "stop": 6 + k, "ill": k < 4} for k in range(14)]
    fields = write_recordings(tmp_path, rows, 14) | {"task.target": "ill"}
    for k in range(4):
        (pd.read_csv(tmp_path / f"{k}.csv") * 1.2).to_csv(tmp_path / f"{k}.csv", index=False)
    constant, model = (tiny_run(tmp_path / f"{c}", fields | {"classical.C": c}) for c in (1e-9, 1))
    expected = balanced_accuracy_score(*model.predictions()[["y_true", "y_pred"]].T.to_numpy())
    (row,) = compare_runs([constant.path, model.path]).itertuples()
    assert 0.6 < expected < 1
    assert (row.reference_score, row.score) == pytest.approx((0.5, expected))
    assert row.low < row.difference == pytest.approx(expected - 0.5)
    for run, score in ((constant, 0.5), (model, expected)):
        for over in ("subjects", "folds"):
            mean = run.results["targets"]["ill"][over]["mean"]["balanced_accuracy"]
            assert mean == pytest.approx(score)
