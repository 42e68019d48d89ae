from .metrics import (
    accuracy,
    balanced_accuracy,
    macro_f1,
    macro_precision,
    macro_recall,
    one_vs_rest_accuracy,
    rmse,
    sagr,
)
from .permutation import PermutationTest, permutation_test

__all__ = [
    "PermutationTest",
    "accuracy",
    "balanced_accuracy",
    "macro_f1",
    "macro_precision",
    "macro_recall",
    "one_vs_rest_accuracy",
    "permutation_test",
    "rmse",
    "sagr",
]
