import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import balanced_accuracy_score

from jaxeeg.errors import InputError
from jaxeeg.evaluation import permutation_test
from jaxeeg.evaluation.metrics import class_scores, confusions
from jaxeeg.evaluation.statistics import (
    degrees_of_freedom,
    paired_difference,
    pseudo_values,
    student_interval,
)

SUBJECTS, TRIALS, _ = np.indices((12, 12, 3)).reshape(3, -1)


def run_test(true, predicted, folds, **options):
    options = {"subjects": SUBJECTS, "trials": TRIALS, "n_classes": 2} | options
    return permutation_test(true, predicted, folds=folds, **options)


@pytest.mark.parametrize("design", ["a file a condition", "a label a subject", "one subject"])
def test_more_evidence_never_raises_p(design):
    def perfect(n):
        units, true = np.arange(n).repeat(2), np.tile([0, 1], n)
        if design == "a file a condition":
            return run_test(true, true, units % 5, subjects=units, trials=true).p_value
        subjects = units if design == "a label a subject" else 0 * units
        return run_test(
            units % 2, units % 2, units // 2 % 5, subjects=subjects, trials=units
        ).p_value

    p_values = np.array([perfect(n) for n in range(4, 45)])
    assert (np.diff(p_values) <= 0).all()
    assert p_values[0] > 0.05 > p_values[3] and p_values[-1] == 1 / 2000


def test_one_subject_with_a_second_label_changes_p_little():
    subjects, trials = np.indices((36, 2)).reshape(2, -1)
    true = subjects % 2
    predicted = np.where(subjects < 27, true, 1 - true)
    mixed = np.where(np.arange(72) == 0, 1, true)
    design = {"subjects": subjects, "trials": trials}
    before, after = (run_test(y, predicted, subjects // 2 % 5, **design) for y in (true, mixed))
    assert before.p_value < after.p_value < 0.05
    assert after.method == "trials within each subject, and subjects within each fold"


def test_several_folds_double_the_variance_of_the_null():
    true, predicted = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [14, 6, 7, 13], axis=1)
    null = stats.hypergeom(40, 20, 19)
    expected = stats.norm.sf(13, null.mean(), np.sqrt(2 * null.var()))
    units = np.arange(40)
    result = run_test(true, predicted, units, subjects=units, trials=units)
    assert result.p_value == pytest.approx(expected)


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
    one_set = run_test(SUBJECTS % 2, SUBJECTS % 2, 0 * SUBJECTS)
    assert one_set.p_value == pytest.approx(1 / special.comb(12, 6), abs=0.002)
    assert one_set.p_value < result.p_value < 0.05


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
    parts = pseudo_values(tallies, lambda total: total[..., 0] / total[..., 1])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(student_interval(parts), expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_of_a_score_average_to_it_whichever_classes_a_subject_lacks(seed):
    rng = np.random.default_rng(seed)
    subjects = np.r_[np.arange(9), rng.integers(0, 9, 200)]
    true, predicted = (subjects + (rng.random(209) < 0.1)) % 3, rng.integers(0, 3, 209)
    tallies = confusions(true, predicted, 3, subjects)
    parts = pseudo_values(tallies, lambda total: class_scores(total)["balanced_accuracy"])
    assert parts.mean() == pytest.approx(balanced_accuracy_score(true, predicted))


def test_a_rare_class_leaves_the_degrees_of_freedom_of_welchs_test():
    patients, controls = stats.zscore(np.arange(4), ddof=1), stats.zscore(np.arange(20), ddof=1)
    expected = stats.ttest_ind(patients, controls, equal_var=False).df
    assert degrees_of_freedom(np.repeat(np.eye(2), [4, 20], axis=0)) == pytest.approx(expected)
    assert degrees_of_freedom(np.full((10, 2), 15)) == pytest.approx(9)


def test_paired_differences_match_theory():
    differences = np.arange(1.0, 7.0)
    result, student = paired_difference(differences, seed=0), stats.ttest_1samp(differences, 0)
    assert (result.low, result.high) == pytest.approx(student.confidence_interval())
    assert result.effect_size == pytest.approx(student.statistic / np.sqrt(6))
    assert result.p_value == 2 / 2**6
    assert paired_difference(np.zeros(5), seed=0).p_value == 1.0
