"""The first few problems of each family in the honesty study; `python -m benchmarks honesty` runs all."""

import numpy as np
import pytest

from benchmarks.catalogue import study
from benchmarks.draws import FAMILIES
from benchmarks.honesty import trial
from pdesolve.problems import MODELS


@pytest.mark.parametrize("family", FAMILIES)
def test_true_errors_are_within_the_tolerance(family):
    for index in range(max(2, FAMILIES[family][0] // 16)):
        result = trial(family, index)
        assert result.ratio <= 1, result.note


@pytest.mark.parametrize(("index", "seed"), [(38, 9173), (294, 72)])
def test_extrapolations_that_agree_by_luck_do_not_end_an_american_solve(index, seed):
    result = trial("American", index, seed)
    assert result.ratio <= 1, result.note


@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize("model", MODELS)
def test_every_model_holds_at_some_draws_from_its_whole_range(model):
    for index in {"heston-hedge": [1], "mean-variance-hedge": [12, 13], "bond-option": [7, 8]}.get(
        model, [1, 2]
    ):
        result = study.trial(model, index)
        assert result.ratio <= 1, result.note


@pytest.mark.usefixtures("patient")
def test_a_long_hedge_whose_error_is_mostly_that_of_the_splitting():
    result = study.trial("heston-hedge", 64, seed=2)
    assert result.ratio <= 1, result.note


@pytest.mark.parametrize(("index", "seed"), [(73, 13), (237, 101)])
def test_a_good_deal_bound_whose_extrapolations_overshoot_and_turn(index, seed):
    result = study.trial("good-deal-option", index, seed)
    assert result.ratio <= 1, result.note


@pytest.mark.slow
def test_the_tolerance_is_kept_over_the_whole_study():
    ratios = np.array(
        [trial(family, k).ratio for family, (count, _) in FAMILIES.items() for k in range(count)]
    )
    answered = ratios[~np.isnan(ratios)]
    assert ratios.size >= 500
    assert answered.size > 0.99 * ratios.size
    assert np.mean(answered <= 1) >= 0.99
    assert answered.max() <= 3
