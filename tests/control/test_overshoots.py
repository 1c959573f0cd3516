"""A control must not feed on the ripples of central differences. The best drift is a constant, so u is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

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


@pytest.mark.usefixtures("patient")
def test_a_control_that_runs_off_by_a_far_field_is_not_blamed_on_the_drift():
    """Consumption with two regimes, a limit that steps and a levy. The value is −f(t, i)/4w⁴, and f solves an ODE."""
    mu, sigma = np.array([0.0798117, 0.0302687]), np.array([0.189038, 0.320917])
    rates, horizon, date = np.array([[-0.110004, 0.110004], [1.660334, -1.660334]]), 9.074924, 3.464983
    limit = lambda t: np.where(t < date, 1.5, 0.3)

    def back(f, start, stop):
        p = np.minimum(mu / (5 * sigma**2), limit(0.5 * (start + stop)))
        growth = -4 * (0.02 + p * mu - 2.5 * (p * sigma) ** 2) - 0.03
        return solve_ivp(lambda _, f: -(growth * f + rates @ f + 5 * f**0.8), (start, stop), f, rtol=1e-10).y[
            :, -1
        ]

    problem = ps.Problem(
        domain={"w": (0, np.inf), "i": ps.Discrete([0, 1], rates=rates)},
        horizon=horizon,
        terminal=lambda w: w**-4 / -4,
        discount=0.03,
        drift={"w": lambda w, i, p, c: (0.02 + p * mu[i] - c) * w},
        volatility={"w": lambda w, i, p: p * sigma[i] * w},
        source=lambda w, c: (c * w) ** -4 / -4,
        events=[ps.Event(date, to={"w": lambda w: 0.9 * w})],
        control=ps.Maximize(p=ps.Interval(0, limit), c=ps.Interval(0, np.inf)),
    )
    exact = back(back(np.ones(2), horizon, date) * 0.9**-4, date, 0) * 1.880823**-4 / -4
    assert ps.solve(problem, {"w": 1.880823, "i": [0, 1]}).value == pytest.approx(exact, rel=1e-4)
