import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from jaxeeg import _csv
from jaxeeg.data.examples.targets import Target
from jaxeeg.errors import InputError
from jaxeeg.experiment.scores.results import judge, score_table, summarise, verdict

MOOD = Target("mood", ("low", "high"))
RATINGS = [Target("valence", midpoint=0.5), Target("arousal", midpoint=0.5)]


def make_rows(target=MOOD, *, noise=0.3, n_subjects=8, seed=0):
    rng = np.random.default_rng(seed)
    subject, trial, window = np.indices((n_subjects, 10, 5)).reshape(3, -1)
    true = rng.random((n_subjects, 10))[subject, trial]
    values = {"y_true": true, "y_pred": true + noise * rng.normal(size=len(true))}
    values["trivial"] = np.full(len(true), 0.45)
    if target.classes:
        values = {name: np.where(each > 0.5, "high", "low") for name, each in values.items()}
    names = {"subject": [f"{s:02d}" for s in subject], "trial": trial.astype(str), "window": window}
    blank = {"group": "", "subject_prior": None, "stimulus_prior": None}
    return pd.DataFrame({"fold": subject % 4, **names, "target": target.name, **values, **blank})


def summary_of(rows, target=MOOD, **options):
    return summarise(rows, [target], seed=0, **options)["targets"][target.name]


def test_classification_matches_scikit_learn_per_window_trial_subject_and_image():
    rows, images = make_rows(), make_rows(noise=1)
    summary = summary_of(rows, image_predictions=images)
    trials = rows.groupby(["subject", "trial"])[["y_true", "y_pred"]].agg(lambda v: v.mode()[0])
    for level, table in {"window": rows, "trial": trials, "image": images}.items():
        expected = metrics.balanced_accuracy_score(table["y_true"], table["y_pred"])
        assert summary[level]["n"] == len(table)
        assert summary[level]["scores"]["balanced_accuracy"] == pytest.approx(expected)
        assert summary[level]["interval"]["low"] < expected < summary[level]["interval"]["high"]
    third = rows[rows["subject"] == "02"]
    assert summary["subjects"]["each"][2]["accuracy"] == (third["y_true"] == third["y_pred"]).mean()
    confusion = metrics.confusion_matrix(rows["y_true"], rows["y_pred"], labels=MOOD.classes)
    assert summary["confusion"]["counts"] == confusion.tolist()


def test_regression_has_a_joint_rmse_and_reads_the_same_from_a_file(tmp_path):
    rows = pd.concat([make_rows(RATINGS[0]), make_rows(RATINGS[1], noise=0.1, seed=1)])
    results = summarise(rows, RATINGS, seed=0)
    expected = metrics.root_mean_squared_error(rows["y_true"], rows["y_pred"])
    assert results["overall_rmse"]["score"] == pytest.approx(expected)
    json.dumps(results, allow_nan=False)
    _csv.write_csv(tmp_path / "rows.csv", rows)
    reread = summarise(_csv.read_csv(tmp_path / "rows.csv"), RATINGS, seed=0)
    pd.testing.assert_frame_equal(score_table(reread), score_table(results))
    assert score_table(results)[["score", "baseline"]].notna().all(axis=None)


def test_a_tied_vote_goes_to_the_higher_mean_score():
    rows = make_rows().query("window < 2")
    high = rows["y_true"] == "high"
    rows = rows.assign(y_pred=np.where(rows["window"], "low", "high"), score_high=1.0 * high)
    assert summary_of(rows.assign(score_low=0.5))["trial"]["scores"]["accuracy"] == 1.0


def test_the_verdict_tells_skill_from_noise_and_from_a_leak():
    skilled, noisy = (summarise(make_rows(noise=n), [MOOD], seed=0) for n in (0.3, 1000))
    assert judge(skilled, "mood")[0] == "better"
    assert "over 8 subjects), against 0.500 without EEG (training majority)" in verdict(skilled)[0]
    assert judge(noisy, "mood")[0] in ("unclear", "no better")
    assert "leaks" in verdict(skilled | {"protocol": {"leaks": True}})[0]


def test_a_model_must_beat_the_best_baseline_even_one_that_misses_some_rows():
    rows = make_rows()
    rows["stimulus_prior"] = rows["y_true"].where(rows["trial"] != "0")
    results = summarise(rows, [MOOD], seed=0)
    assert results["targets"]["mood"]["window"]["best_baseline"] == "stimulus_prior"
    outcome, reason = judge(results, "mood")
    assert outcome == "partly"
    assert "not shown to beat the stimulus majority" in reason


def test_a_label_that_names_the_stimulus_gives_a_caveat_instead_of_a_perfect_baseline():
    rows = make_rows()
    results = summarise(rows.assign(stimulus_prior=rows["y_true"]), [MOOD], seed=0)
    assert "stimulus_prior" not in results["targets"]["mood"]["window"]["baselines"]
    assert "may be recognising the stimulus" in verdict(results)[0]


def test_a_majority_that_scores_below_chance_is_not_the_one_to_beat():
    rows = make_rows()
    window = summary_of(rows.assign(trivial=rows["y_true"].map({"low": "high", "high": "low"})))
    assert window["window"]["best_baseline"] == "chance"
    assert window["window"]["baselines"]["chance"]["balanced_accuracy"] == 0.5


def test_one_subject_is_resampled_by_trial_and_trials_of_a_group_count_once():
    rows = make_rows(n_subjects=1)
    interval = summary_of(rows)["window"]["interval"]
    assert (interval["over"], interval["n"]) == ("trials", 10)
    grouped = rows.assign(group=np.where(rows["trial"] < "4", "9", ""))
    assert summary_of(grouped)["window"]["interval"]["n"] == 7
    cut = rows.assign(record=rows["trial"].astype(int) // 2)
    assert summary_of(cut)["window"]["interval"]["n"] == 5


def test_a_single_held_out_trial_has_no_interval_or_test():
    results = summarise(make_rows().head(5), [MOOD], seed=0)
    assert "no interval" in verdict(results)[0]
    assert results["targets"]["mood"]["test"]["p_value"] is None


def test_an_unknown_class_is_refused():
    with pytest.raises(InputError, match="y_pred values of 'mood'"):
        summary_of(make_rows().assign(y_pred="happy"))
