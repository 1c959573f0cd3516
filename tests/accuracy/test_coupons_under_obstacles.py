"""A date on which an obstacle makes no new kink must not be smoothed: over many, that would be most of the error."""

import numpy as np

import pdesolve as ps
from tests.cases import AMERICAN_PUT, assert_delivers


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
