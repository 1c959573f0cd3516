"""Data on a small patch of a plane are found, though every line of a scan and every node would miss them."""

import numpy as np
import pytest
from scipy.stats import norm

import pdesolve as ps
from tests.cases import assert_delivers


@pytest.mark.parametrize("centre", [(0.43, -0.81), (-1.37, 0.29)])
def test_a_rotated_box_beside_a_coupon_is_priced(centre):
    half, (a, b) = 0.005, centre

    def box(x, y):
        return 1e5 * (np.abs(0.8 * x + 0.6 * y - a) < half) * (np.abs(0.8 * y - 0.6 * x - b) < half)

    problem = ps.Problem(
        domain=dict.fromkeys("xy", (-np.inf, np.inf)),
        horizon=1,
        terminal=box,
        volatility={"x": 1, "y": 1},
        events=[ps.Event(1, value=lambda u: u + 1)],
    )
    exact = 1 + 1e5 * np.prod([norm.cdf(z + half) - norm.cdf(z - half) for z in centre])
    assert_delivers(ps.solve(problem, {"x": 0, "y": 0}, rtol=1e-3), exact, 1e-3)


def test_a_source_that_falls_between_all_nodes_is_refused_and_not_taken_for_zero():
    problem = ps.Problem(
        domain=dict.fromkeys("xy", (-np.inf, np.inf)),
        horizon=1,
        terminal=0,
        volatility={"x": 1, "y": 1},
        source=lambda x, y: 1e3 * (np.hypot(x - 0.43, y + 0.81) < 0.02),
    )
    with pytest.raises(ps.ProblemError, match="source is next to zero at every node, but not at"):
        ps.solve(problem, {"x": 0, "y": 0})
