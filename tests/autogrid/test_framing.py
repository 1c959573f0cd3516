"""An axis moves with a strong drift, unseen by the user. The values are those of Gaussian and lognormal laws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
import pdesolve.solver
from tests.cases import assert_delivers

LINE = (-np.inf, np.inf)


@pytest.fixture
def frames(monkeypatch):
    """Those of each solve."""
    seen, framed = [], pdesolve.solver.framed

    def watched(*arguments):
        survey = framed(*arguments)
        seen.extend(survey.frames if survey else ())
        return survey

    monkeypatch.setattr(pdesolve.solver, "framed", watched)
    return seen


def gaussian(speed, rate, terminal, **parts):
    """dx = (speed + rate·x)dt + dW over a year."""
    drift = {"x": lambda x: speed + rate * x}
    return ps.Problem(
        domain={"x": LINE}, horizon=1, terminal=terminal, drift=drift, volatility={"x": 1}, **parts
    )


def law(speed, rate, x, time=1.0):
    growth = np.expm1(rate * time) / rate
    return stats.norm(x + (speed + rate * x) * growth, np.sqrt(np.expm1(2 * rate * time) / (2 * rate)))


@pytest.mark.parametrize(("speed", "rate"), [(500, 1e-9), (300, -2), (2, 10)])
def test_a_digital_its_delta_and_its_theta(frames, speed, rate):
    strike = law(speed, rate, 0.1).ppf(0.3)
    exact = lambda x=0.1, time=1.0: law(speed, rate, x, time).sf(strike)
    solution = ps.solve(
        gaussian(speed, rate, lambda x: 1.0 * (x > strike)), {"x": 0.1}, derivatives=["x", "t"]
    )
    assert frames and solution.nodes["x"] * solution.steps < 2e5
    assert_delivers(solution, 0.7)
    assert solution.derivative("x") == pytest.approx((exact(0.1001) - exact(0.0999)) / 2e-4, rel=1e-4)
    assert solution.derivative("t") == pytest.approx(
        (exact(time=1 - 1e-6) - exact(time=1 + 1e-6)) / 2e-6, rel=1e-4
    )
    assert solution(x=0.2) == pytest.approx(exact(0.2), rel=1e-3)


def test_a_pegged_rate_with_a_dividend_and_a_coupon(frames):
    forward, strike = 100 * np.exp(0.08 * 5) * 0.9, 134.0
    problem = ps.Problem(
        domain={"s": (0, np.inf)},
        horizon=5,
        terminal=lambda s: np.maximum(s - strike, 0),
        drift={"s": lambda s: 0.08 * s},
        volatility={"s": lambda s: 0.002 * s},
        events=[ps.Event(2, to={"s": lambda s: 0.9 * s}, value=lambda u, s: u + s / 1000)],
        kinks={"s": [strike]},
    )
    deviation = 0.002 * np.sqrt(5)
    d = np.log(forward / strike) / deviation + deviation / 2
    call = forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - deviation)
    assert_delivers(ps.solve(problem, {"s": 100}), call + 0.1 * np.exp(0.16))
    assert frames


def test_a_slope_that_a_coefficient_reads_is_the_users(frames):
    strike = law(1, 6, 0).ppf(0.3)
    problem = gaussian(0, 6, lambda x: stats.norm.cdf((x - strike) / 50), source=lambda u_x: u_x)
    own = law(1, 6, 0)
    assert_delivers(
        ps.solve(problem, {"x": 0}), stats.norm.cdf((own.mean() - strike) / np.hypot(50, own.std()))
    )
    assert frames


def test_data_that_a_frame_would_shrink_to_nothing_keep_the_users_axis(frames):
    own = law(0, 12, 0.1)
    solution = ps.solve(gaussian(0, 12, lambda x: 1e4 * np.exp(-(x**2) / 2)), {"x": 0.1})
    assert_delivers(
        solution, 1e4 * np.sqrt(2 * np.pi) * stats.norm(own.mean(), np.hypot(1, own.std())).pdf(0)
    )
    assert not frames


def test_so_do_a_source_that_would_rush_past_the_nodes_and_a_kept_time(frames):
    passing = gaussian(40, 0, 0, source=lambda x: stats.norm.pdf(x, 20, 1))
    assert_delivers(ps.solve(passing, {"x": 0}), 1 / 40)
    ps.solve(
        replace(passing, source=0, terminal=lambda x: np.maximum(x - 40, 0)), {"x": 0}, rtol=1e-2, times=[0.5]
    )
    assert not frames


def test_a_reset_keeps_an_axis_from_stretching_with_its_drift():
    """In a frame that had stretched two-thousandfold by then, all that follows the reset would fall within one cell."""
    problem = ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        horizon=1,
        terminal=lambda x: np.maximum(x, 0),
        drift={"x": lambda x: 9 * x},
        volatility={"x": 1},
        events=[ps.Event(0.9, to={"x": 0})],
    )
    assert_delivers(ps.solve(problem, {"x": 0}, rtol=1e-3), (np.expm1(1.8) / 18 / (2 * np.pi)) ** 0.5, 1e-3)
