"""A control must not feed on the ripples of central differences. The best drift is a constant, so u is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from pdesolve.problems import GoodDealOption
from tests.cases import assert_delivers

LINE = (-np.inf, np.inf)


def quadrant(sign, push, correlation, **changes):
    """The chance of ending in a quadrant, against a drift that leads away from it."""
    return ps.Problem(
        domain={"x": LINE, "y": LINE},
        horizon=1,
        terminal=lambda x, y: sign * (x > 0) * (y > 0),
        drift={"y": lambda a: a},
        volatility={"x": 1.0, "y": 1.0},
        correlation={("x", "y"): correlation},
        control=(ps.Minimize if sign > 0 else ps.Maximize)(a=[-push, push]),
        **changes,
    )


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_remote_chance_keeps_its_sign(sign):
    solution = ps.solve(quadrant(sign, 4.0, -0.8), {"x": 0.2, "y": 0.2}, max_work=3e7)
    assert np.all(sign * solution.values >= -1e-9)
    assert abs(solution.value) <= stats.norm.cdf(-3.8) * 1e-3


def test_a_source_of_the_other_sign_is_not_cut_off():
    solution = ps.solve(quadrant(1.0, 0.5, 0.0, source=-1.0), {"x": 0.2, "y": 0.2})
    assert_delivers(solution, stats.norm.cdf(0.2) * stats.norm.cdf(-0.3) - 1)


def test_an_oblique_jump_does_not_overshoot():
    model = replace(
        GoodDealOption.example(),
        **{"maturity": 0.375, "firm_value": 143.6, "firm_volatility": 0.348, "deadweight": 0.85},
        **{"strike": 115.1, "volatility": 0.23, "correlation": 0.944, "sharpe_limit": 1.38, "drift": 0.104},
    )
    assert model.solve(max_work=3e7).values == pytest.approx(model.exact().values, rel=1e-4)
