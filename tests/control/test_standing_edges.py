"""With no horizon, a free boundary or a switch stands still, and so do its errors."""

import numpy as np
import pytest
from scipy import optimize

import pdesolve as ps
from tests.cases import assert_delivers

pytestmark = pytest.mark.usefixtures("patient")
LINE, HALF = (-np.inf, np.inf), (0, np.inf)


def roots(volatility, drift, discount):
    """The exponents of the solutions exp(kx), the negative one first."""
    return np.sort(np.roots([0.5 * volatility**2, drift, -discount]))


@pytest.mark.parametrize(
    ("rate", "growth", "sigma", "intensity", "spot"),
    [
        (0.05, 0, 0.3, 250, 60),
        (0.02, -0.04, 0.45, 80, 160),
        (0.083, 0.006, 0.114, 221, 79.6),
        (0.05, 0, 0.3, 2, 90),
    ],
)
def test_a_call_that_is_exercised_at_a_limited_rate(rate, growth, sigma, intensity, spot):
    """Dupuis and Wang (2002). Above an edge the holder exercises as fast as allowed, and u is smooth across it."""
    spec = ps.Problem(
        domain={"s": HALF},
        horizon=np.inf,
        drift={"s": lambda s: growth * s},
        volatility={"s": lambda s: sigma * s},
        discount=lambda c: rate + c,
        source=lambda s, c: c * (s - 100),
        control=ps.Maximize(c=[0, intensity]),
    )
    drift = growth - 0.5 * sigma**2
    up, down = roots(sigma, drift, rate)[1], roots(sigma, drift, rate + intensity)[0]
    slope, level = intensity / (intensity + rate - growth), 100 * intensity / (intensity + rate)
    excess = lambda b: b - 100 - (slope * b - level)
    edge = optimize.brentq(lambda b: up * (b - 100) - down * excess(b) - slope * b, 100, 1e4, xtol=1e-12)
    below, above = (
        (edge - 100) * (spot / edge) ** up,
        excess(edge) * (spot / edge) ** down + slope * spot - level,
    )
    assert_delivers(ps.solve(spec, {"s": spot}), below if spot < edge else above)


def forest(cost):
    """Faustmann's rotation: the stand is cut at an edge, and grows again from 1."""
    power = roots(0.3, 0.03 - 0.045, 0.07)[1]
    worth = lambda edge: (edge - cost) / (edge**power - 1)
    return -optimize.minimize_scalar(lambda edge: -worth(edge), bounds=(2, 50), options={"xatol": 1e-9}).fun


def test_a_derivative_by_a_parameter_under_an_impulse():
    spec = ps.Problem(
        domain={"s": HALF},
        horizon=np.inf,
        parameters={"cost": 2.0},
        drift={"s": lambda s: 0.03 * s},
        volatility={"s": lambda s: 0.3 * s},
        discount=0.07,
        floor=ps.Impulse(to={"s": 1}, payoff=lambda s, cost: s - cost),
    )
    found = ps.solve(spec, {"s": 1}, derivatives=["cost"], rtol=1e-3).derivative("cost")
    assert found == pytest.approx((forest(2.001) - forest(1.999)) / 0.002, rel=1e-3)


def holding(drift, volatility, discount, cap):
    return ps.Problem(
        domain={"x": LINE},
        horizon=np.inf,
        drift={"x": drift},
        volatility={"x": volatility},
        discount=discount,
        source=lambda x: x * x,
        cap=cap,
    )


def test_a_reorder_point_does_not_stay_where_a_coarse_level_left_it():
    drift, sigma, rate, cost, lot = -1.05, 0.197, 0.203, 1.44, 7.33
    spec = holding(drift, sigma, rate, ps.Impulse(to={"x": lambda x: x + lot}, payoff=cost))
    [found] = ps.solve(spec, {"x": -5.64}).thresholds
    exact = 1 / roots(sigma, drift, rate)[0] - cost * rate / (2 * lot) - lot / 2 - drift / rate
    assert abs(found.position - exact) < found.error < 1e-3


def test_no_edges_are_left_inside_the_region_of_a_push():
    spec = holding(-0.743, 0.387, 0.105, [ps.Singular({"x": 1}, 0.0124), ps.Singular({"x": -1}, 0.0308)])
    assert [own.side for own in ps.solve(spec, {"x": 1.71}).thresholds] == ["below", "above"]
