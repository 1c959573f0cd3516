"""An axis whose error is negligible is not refined with the others."""

import numpy as np

import pdesolve as ps
from pdesolve.accuracy import balance
from tests.cases import AMERICAN_PUT, assert_delivers

AT = {"s": 100.0, "y": 0.0}


def quanto(weight, rate):
    """The put, times a `weight` in an independent Brownian motion y whose mean grows at this `rate`."""
    payoff = lambda s, y: np.maximum(100 - s, 0) * weight(y)
    return ps.Problem(
        domain={"s": (0, np.inf), "y": (-np.inf, np.inf)},
        horizon=1.0,
        terminal=payoff,
        floor=payoff,
        drift={"s": lambda s: 0.03 * s},
        volatility={"s": lambda s: 0.15 * s, "y": 0.3},
        discount=0.03 + rate,
    )


def test_a_numeraire_keeps_its_few_nodes_while_the_price_is_refined():
    solution = ps.solve(quanto(np.exp, 0.045), AT, rtol=1e-5)
    assert_delivers(solution, AMERICAN_PUT, rtol=1e-5)
    last = [grid.nodes for grid in solution.trace.grids if grid.reason == "refining"][-3:]
    assert len({y for _, y in last}) == 1 and last[-1][0] > 5 * last[-1][1]
    beside = solution.at(s=100.0, y=0.2)
    assert abs(beside.value - AMERICAN_PUT * np.exp(0.2)) <= beside.error < 1e-3


def test_an_axis_that_was_held_by_mistake_is_refined_after_all(monkeypatch):
    monkeypatch.setattr(balance, "_held", lambda *_: [0, 2])
    solution = ps.solve(quanto(lambda y: np.cosh(2 * y), 0.18), AT, rtol=3e-5)
    assert_delivers(solution, AMERICAN_PUT, rtol=3e-5)
    assert "starting again, because of axes left coarse" in [grid.reason for grid in solution.trace.grids]
