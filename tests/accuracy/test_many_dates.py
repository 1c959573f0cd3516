"""Dates must not cost nodes for features that they do not make. Smoothing is a diffusion, and adds up over many."""

import numpy as np

import pdesolve as ps
from tests.cases import AMERICAN_PUT, assert_delivers, black_scholes


def with_coupons(count):
    """The put and an annuity that its holder keeps on exercise; and the value of both."""
    dates = (np.arange(count) + 0.5) / count
    tails = np.append(np.cumsum(np.exp(-0.03 * dates)[::-1])[::-1], 0.0) / count
    annuity = lambda t: np.exp(0.03 * t) * tails[np.searchsorted(dates, t, "right")]
    problem = ps.Problem(
        domain={"s": (0, np.inf)},
        horizon=1.0,
        terminal=lambda s: np.maximum(100 - s, 0),
        floor=lambda s, t: np.maximum(100 - s, 0) + annuity(t),
        drift={"s": lambda s: 0.03 * s},
        volatility={"s": lambda s: 0.15 * s},
        discount=0.03,
        events=[ps.Event(date, value=lambda u: u + 1 / count) for date in dates],
    )
    return problem, AMERICAN_PUT + annuity(0.0)


def test_a_hundred_coupons_need_no_more_nodes_than_one():
    nodes = []
    for problem, exact in map(with_coupons, (1, 100)):
        assert_delivers(solution := ps.solve(problem, {"s": 100.0}), exact)
        nodes.append(max(grid.nodes[0] for grid in solution.trace.grids))
    assert nodes[1] <= 1.5 * nodes[0]


def test_an_obstacle_that_cuts_on_every_date_is_smoothed_only_where_it_cuts():
    """A put whose strike steps down 48 times, in a numeraire y, is the same put on s/y."""
    strike = lambda t: 100 - 0.2 * np.minimum(np.floor(12 * t), 47)
    line = black_scholes(0, 4.0, 0.0, np.sqrt(0.082), floor=lambda s, t: np.maximum(strike(t) - s, 0))
    plane = ps.Problem(
        domain={"s": (0, np.inf), "y": (0, np.inf)},
        horizon=4.0,
        terminal=0,
        floor=lambda s, y, t: np.maximum(strike(t) * y - s, 0),
        volatility={"s": lambda s: 0.3 * s, "y": lambda y: 0.1 * y},
        correlation={("s", "y"): 0.3},
    )
    solution = ps.solve(plane, {"s": 100, "y": 1}, rtol=1e-3, max_work=2e8)
    assert_delivers(solution, ps.solve(line, {"s": 100}, rtol=3e-5).value, 1e-3)


def test_a_levy_on_wealth_gives_a_strong_drift_no_feature_to_carry():
    """Merton's consumption problem with a risk aversion of 5, whose value is −h(t)⁵/4w⁴."""
    rate = (0.03 + 4 * (0.02 + 0.01**2 / (10 * 0.3**2))) / 5
    back = lambda h: 1 / rate + (h - 1 / rate) * np.exp(-rate)
    problem = ps.Problem(
        domain={"w": (0, np.inf)},
        horizon=2.0,
        terminal=lambda w: w**-4 / -4,
        discount=0.03,
        drift={"w": lambda w, p, c: (0.02 + 0.01 * p - c) * w},
        volatility={"w": lambda w, p: 0.3 * p * w},
        source=lambda w, c: (c * w) ** -4 / -4,
        events=[ps.Event(1.0, to={"w": lambda w: 0.9 * w})],
        control=ps.Maximize(p=ps.Interval(0, 1.5), c=ps.Interval(0, np.inf)),
    )
    solution = ps.solve(problem, {"w": 1.0}, max_work=1e6)
    assert_delivers(solution, back(back(1) * 0.9**-0.8) ** 5 / -4)
