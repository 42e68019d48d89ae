import numpy as np
import pytest

from tests.evaluation.simulation import DESIGNS, EFFECT, SIZES, rates


def test_in_a_few_studies_of_each_design_false_wins_are_rare_and_intervals_cover():
    wins, covered = np.mean([rates(20, design, 16) for design in DESIGNS.values()], axis=0)
    assert wins <= 0.05 and covered >= 0.92


def test_a_real_effect_wins():
    assert rates(10, DESIGNS["labels within subjects"], 36, EFFECT)[0] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("n_subjects", SIZES)
@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_is_calibrated(design, n_subjects):
    (wins, covered), (found, covered_with_effect) = (
        rates(300, DESIGNS[design], n_subjects, effect) for effect in (0, EFFECT)
    )
    print(f"{design}, {n_subjects}: {wins:.1%} {covered:.1%} {found:.1%} {covered_with_effect:.1%}")
    assert wins <= 0.05
    assert min(covered, covered_with_effect) >= 0.92
