"""Optima that a search of one control at a time, or of one hump, would stop short of."""

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from tests.cases import assert_delivers

pytestmark = pytest.mark.usefixtures("patient")
WIDE = ps.Interval(-10, 10)


def steered_once(**event):
    """The square of a Brownian motion, which may be moved half way through."""
    return ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        horizon=1,
        terminal=lambda x: x * x,
        volatility={"x": 0.4},
        events=[ps.Event(0.5, **event)],
    )


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda a, b: 0.02 * (a * a + b * b), 0.01),
        (lambda a, b: 0.02 * (a + b) ** 2 + 20 * (a - b) ** 2, 0.02),
        (lambda a, b: 0.2 * (a * a + b * b) + 5 * abs(a - b), 0.1),
    ],
    ids=["substitutes", "a ridge", "a kink"],
)
def test_two_choices_on_a_date_are_moved_together(cost, least):
    """The cheapest way to move by z has a = b, and costs `least` times z²."""
    spec = steered_once(
        to={"x": lambda x, a, b: x + a + b},
        value=lambda u, a, b: u + cost(a, b),
        control=ps.Minimize(a=WIDE, b=WIDE),
    )
    assert_delivers(ps.solve(spec, {"x": 2}), 0.08 + 4.08 * least / (1 + least))


def test_two_controls_follow_a_kink_along_their_diagonal():
    """A high charge on the difference between two holdings keeps them equal, which leaves Merton's problem."""
    variance = lambda a, b: 0.14 * a * a + 0.04 * a * b + 0.04 * b * b
    spec = ps.Problem(
        domain={"w": (0, np.inf)},
        horizon=2,
        terminal=lambda w: w**0.5,
        drift={"w": lambda w, a, b: w * (0.05 * a + 0.08 * b - 0.07 * abs(a - b))},
        volatility={"w": lambda w, a, b: w * np.sqrt(variance(a, b))},
        control=ps.Maximize(a=ps.Interval(-2, 3), b=ps.Interval(-2, 3)),
    )
    solution = ps.solve(spec, {"w": 1})
    assert_delivers(solution, np.exp(0.13**2 / 0.22))
    assert list(solution.policy.values()) == pytest.approx([0.26 / 0.22] * 2, rel=1e-3)


@pytest.mark.parametrize("lo", [-10, 0])
def test_doing_nothing_does_not_hide_a_move_with_a_fixed_cost(lo):
    spec = steered_once(
        to={"x": lambda x, z: x + z},
        value=lambda u, z: u + 0.05 * (z != 0),
        control=ps.Minimize(z=ps.Interval(lo, 10)),
    )
    law = stats.norm(-0.1, 0.08**0.5)
    below, edge = law.cdf(-(0.05**0.5)), 0.05**0.5 if lo else np.inf
    kept = law.expect(np.square, lb=-(0.05**0.5), ub=edge)
    assert_delivers(ps.solve(spec, {"x": -0.1}, rtol=3e-4), 0.08 + kept + 0.05 * (below + law.sf(edge)), 3e-4)
