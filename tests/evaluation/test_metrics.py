import numpy as np
import pytest
from sklearn import metrics as reference

from jaxeeg import evaluation
from jaxeeg.errors import InputError
from jaxeeg.evaluation.baselines import group_prior, trivial_prediction


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(20))
def test_class_scores_equal_scikit_learns_even_when_classes_are_missing(seed):
    rng = np.random.default_rng(seed)
    true, predicted = rng.integers(0, 5, (2, rng.integers(2, 25)))
    macro = reference.precision_recall_fscore_support(
        true, predicted, average="macro", zero_division=0
    )
    tables = reference.multilabel_confusion_matrix(true, predicted, labels=range(5))
    assert evaluation.accuracy(true, predicted) == reference.accuracy_score(true, predicted)
    assert evaluation.balanced_accuracy(true, predicted) == pytest.approx(
        reference.balanced_accuracy_score(true, predicted)
    )
    assert evaluation.macro_precision(true, predicted) == pytest.approx(macro[0])
    assert evaluation.macro_recall(true, predicted) == pytest.approx(macro[1])
    assert evaluation.macro_f1(true, predicted) == pytest.approx(macro[2])
    assert evaluation.one_vs_rest_accuracy(true, predicted, n_classes=5) == pytest.approx(
        np.trace(tables, axis1=1, axis2=2).mean() / len(true)
    )


def test_guessing_among_four_classes_has_a_one_vs_rest_accuracy_of_five_eighths():
    true, predicted = np.repeat(list("abcd"), 4), np.tile(list("abcd"), 4)
    assert evaluation.one_vs_rest_accuracy(true, predicted, n_classes=4) == 0.625
    with pytest.raises(InputError, match="4 classes occur"):
        evaluation.one_vs_rest_accuracy(true, predicted, n_classes=3)


def test_rmse_equals_scikit_learns_and_pools_several_targets():
    true, predicted = np.random.default_rng(0).random((2, 30, 2))
    expected = np.sqrt(reference.mean_squared_error(true, predicted))
    assert evaluation.rmse(true, predicted) == pytest.approx(expected)


def test_sagr_compares_signs_about_the_midpoint():
    assert evaluation.sagr([0.1, 0.9, 0.5, 0.6], [0.4, 0.6, 0.7, 0.2]) == 0.5
    assert evaluation.sagr([1, 9], [4, 6], midpoint=5) == 1.0


@pytest.mark.parametrize(("true", "predicted"), [([1, 2], [[1], [2]]), ([], [])])
def test_mismatched_or_empty_arrays_are_refused(true, predicted):
    with pytest.raises(InputError, match="one prediction for each label"):
        evaluation.rmse(true, predicted)


def test_trivial_prediction_is_the_majority_or_the_mean():
    assert trivial_prediction([2.0, 0.0, 2.0], 3) == 2
    assert trivial_prediction([2.0, 0.0, 1.0, 2.0], 0) == 1.25


def test_group_prior_knows_only_groups_seen_in_training():
    groups, asked = ["a", "a", "b", "b", "", ""], ["b", "new", "a", ""]
    means = group_prior([0.2, 0.4, 1, 0, 1, 1], groups, asked, 0)
    np.testing.assert_allclose(means, [0.5, np.nan, 0.3, np.nan])
    majorities = group_prior([0, 0, 0, 1, 1, 1, 1], [*groups, ""], asked, 2)
    np.testing.assert_array_equal(majorities, [1, np.nan, 0, np.nan])
