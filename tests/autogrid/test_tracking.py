"""A jump that moves in time is held on a node, by a frame that the user never sees."""

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

import pdesolve as ps
from tests.cases import assert_delivers


def touching(barrier, **more):
    """The probability that a Brownian motion reaches a barrier above it within a year."""
    return ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        horizon=1,
        terminal=0,
        volatility={"x": 1},
        floor=lambda x, t: 1.0 * (x >= barrier(t)),
        **more,
    )


def under_a_line(gap, slope, time):
    """The probability of staying below a line that starts so far above."""
    root = np.sqrt(time)
    return norm.cdf((gap + slope * time) / root) - np.exp(-2 * gap * slope) * norm.cdf(
        (slope * time - gap) / root
    )


def test_a_curved_barrier_converges_at_second_order():
    """Daniels (1969) found this curve by the method of images."""
    curve = lambda t: 0.5 - t * np.log(0.25 + np.sqrt(0.0625 + 0.5 * np.exp(-1 / np.maximum(t, 1e-9))))
    solution, end = ps.solve(touching(curve), {"x": 0}, rtol=1e-6), curve(1.0)
    assert_delivers(solution, 1 - norm.cdf(end) + 0.5 * norm.cdf(end - 1) + 0.5 * norm.cdf(end - 2), 1e-6)
    assert solution.order == pytest.approx(2, abs=0.3)


def test_a_default_boundary_that_grows_has_its_greeks_on_the_users_axis():
    """The first passage of Black and Cox (1976)."""
    default = ps.Problem(
        domain={"v": (0, np.inf)},
        horizon=5,
        terminal=0,
        drift={"v": lambda v: 0.03 * v},
        volatility={"v": lambda v: 0.25 * v},
        floor=lambda v, t: 1.0 * (v <= 60 * np.exp(0.06 * t)),
    )
    slope = (0.03 - 0.06) / 0.25 - 0.125
    exact = lambda v, t: 1 - under_a_line((np.log(v / 60) - 0.06 * t) / 0.25, slope, 5 - t)
    solution = ps.solve(default, {"v": 100}, rtol=1e-5, derivatives=["v", "t"])
    assert_delivers(solution, exact(100, 0), 1e-5)
    assert solution.derivative("v") == pytest.approx((exact(100.01, 0) - exact(99.99, 0)) / 0.02, rel=1e-5)
    assert solution.derivative("t") == pytest.approx((exact(100, 1e-3) - exact(100, -1e-3)) / 2e-3, rel=1e-5)


def after_a_turn(time, slope, before, after):
    """The probability of touching, if the barrier goes from 1 to `before`, and then on from `after` at this slope."""
    survived = lambda x: norm.pdf(x, 0, time**0.5) * -np.expm1(-2 * (before - x) / time)
    rest = lambda x: survived(x) * under_a_line(after - x, slope, 1 - time)
    return 1 - integrate.quad(rest, -9, min(before, after), epsabs=1e-12)[0]


def test_a_barrier_may_kink():
    solution = ps.solve(touching(lambda t: np.interp(t, [0, 0.37, 1], [1, 0.6, 1.23])), {"x": 0}, rtol=1e-5)
    assert_delivers(solution, after_a_turn(0.37, 1.0, 0.6, 0.6), 1e-5)


@pytest.mark.parametrize("leap", [0.05, -0.002])
def test_a_barrier_that_leaps_is_not_followed(leap):
    solution = ps.solve(touching(lambda t: 1 - 0.5 * t + leap * (t > 0.4)), {"x": 0}, rtol=1e-2)
    assert_delivers(solution, after_a_turn(0.4, -0.5, 0.8, 0.8 + leap), 1e-2)


def test_a_barrier_that_moves_by_less_than_a_sample_is_followed_too():
    solution = ps.solve(touching(lambda t: 0.3 + 0.004 * t), {"x": 0}, rtol=1e-6)
    assert_delivers(solution, 1 - under_a_line(0.3, 0.004, 1), 1e-6)
