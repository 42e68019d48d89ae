import numpy as np
import pytest
from scipy import special, stats

from jaxeeg.errors import InputError
from jaxeeg.evaluation import permutation_test
from jaxeeg.evaluation.statistics import bootstrap_interval, paired_difference
from tests.evaluation import simulation
from tests.evaluation.simulation import DESIGNS, SUBJECTS, TRIALS


def run_test(true, predicted, folds, **options):
    options = {"subjects": SUBJECTS, "trials": TRIALS, "n_classes": 2} | options
    return permutation_test(true, predicted, folds=folds, **options)


def test_false_positives_are_near_five_percent_when_a_learner_is_cross_validated():
    assert 0.025 <= simulation.rejection_rate(300, **DESIGNS["subjects alike"]) <= 0.075


@pytest.mark.parametrize("design", list(DESIGNS)[1:])
def test_labels_that_cluster_by_subject_add_no_false_positives(design):
    assert simulation.rejection_rate(100, **DESIGNS[design]) <= 0.08


def test_a_real_effect_is_found():
    assert simulation.rejection_rate(20, effect=0.3, **DESIGNS["folds of subjects"]) >= 0.9


@pytest.mark.parametrize("metric", ["balanced_accuracy", "rmse"])
@pytest.mark.parametrize("n_subjects", [8, 32])
def test_intervals_cover_near_95_percent(metric, n_subjects):
    assert 0.9 <= simulation.coverage(300, n_subjects=n_subjects, metric=metric) <= 0.98


def test_one_subject_and_fold_give_fishers_exact_test_however_many_windows_there_are():
    true, predicted = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [9, 4, 5, 10], axis=1)
    expected = stats.fisher_exact([[9, 4], [5, 10]], alternative="greater").pvalue
    trials = np.repeat(np.arange(28), 50)
    design = {"subjects": 0 * trials, "trials": trials, "n_permutations": 19_999}
    result = run_test(true[trials], predicted[trials], 0 * trials, **design)
    assert result.p_value == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("cluster", [SUBJECTS % 2, TRIALS % 3 % 2], ids=["subject", "fold"])
def test_predicting_the_majority_of_a_subject_or_fold_is_no_skill(cluster):
    true = np.where(TRIALS < 9, cluster, 1 - cluster)
    result = run_test(true, cluster, TRIALS % 3)
    assert (result.p_value, result.method) == (1.0, "trials within each subject and fold")


def test_whole_subjects_are_shuffled_when_each_has_one_label():
    result = run_test(SUBJECTS % 2, SUBJECTS % 2, SUBJECTS)
    assert result.method == "subjects"
    assert result.p_value == pytest.approx(1 / special.comb(12, 6), abs=0.002)


@pytest.mark.parametrize(
    ("true", "folds", "seen", "reason"),
    [
        (TRIALS % 2, np.arange(len(TRIALS)) % 2, False, "both sides"),
        (SUBJECTS % 2, TRIALS % 3, False, "seen in training"),
        (SUBJECTS % 2, 0 * TRIALS, True, "seen in training"),
        (0 * TRIALS, SUBJECTS, False, "all held-out labels are the same"),
        (TRIALS % 2, TRIALS % 2, False, "do not differ"),
    ],
)
def test_there_is_no_p_value_where_none_would_be_valid(true, folds, seen, reason):
    result = run_test(true, true, folds, subjects_seen=seen)
    assert result.p_value is None
    assert reason in result.method


def test_bad_arrays_are_refused():
    with pytest.raises(InputError, match="shapes"):
        run_test(TRIALS[1:], TRIALS, SUBJECTS)
    with pytest.raises(InputError, match="not finite"):
        run_test(TRIALS, TRIALS * np.nan, SUBJECTS, n_classes=0)


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(size=10)
    tallies = np.stack([values, np.ones(10)], axis=1)
    interval = bootstrap_interval(tallies, lambda total: total[..., 0] / total[..., 1], seed=0)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(interval, expected, atol=0.02)


def test_paired_differences_match_theory():
    differences = np.arange(1.0, 7.0)
    result, student = paired_difference(differences, seed=0), stats.ttest_1samp(differences, 0)
    assert (result.low, result.high) == pytest.approx(student.confidence_interval())
    assert result.effect_size == pytest.approx(student.statistic / np.sqrt(6))
    assert result.p_value == 2 / 2**6
    assert paired_difference(np.zeros(5), seed=0).p_value == 1.0
