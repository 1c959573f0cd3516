"""The mean-variance hedge of a state that is stopped or reflected."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import invgauss

import pdesolve as ps
from pdesolve.problems import BarrierOption, MeanVarianceHedge

# A Brownian motion x between 0 and π, and a correlated asset with no drift. So a = 1, b is the mean of the
# claim, and the share 1 - ρ² = 0.64 of its variance is left.
STRIP = MeanVarianceHedge(
    domain={"s": (-np.inf, np.inf), "x": (0, np.pi)},
    drift={},
    volatility={"s": 1.0, "x": 1.0},
    correlation={("s", "x"): 0.6},
    payoff=lambda x: np.cos(x),
    maturity=1,
    state={"s": 0, "x": 1},
    boundary={"x": (ps.Neumann(0), ps.Neumann(0))},
)


def test_a_knock_out_on_the_traded_asset_is_replicated():
    model = MeanVarianceHedge(
        domain={"s": (80, np.inf)},
        drift={"s": lambda s: 0.1 * s},
        volatility={"s": lambda s: 0.2 * s},
        payoff=lambda s: np.maximum(s - 100, 0),
        maturity=1,
        state={"s": 100},
        boundary={"s": (ps.Dirichlet(0), None)},
    )
    option = replace(BarrierOption.example(), rate=0, volatility=0.2, barrier=80, knock="down-and-out")
    # 1/a is the mean of exp(θ²·lifetime) when the asset's drift is reversed, so that ln s falls at 0.12.
    distance = np.log(100 / 80)
    lifetime = invgauss(0.2**2 / (0.12 * distance), scale=(distance / 0.2) ** 2)
    growth = lifetime.expect(lambda t: np.exp(0.25 * t), ub=1) + np.exp(0.25) * lifetime.sf(1)
    expected = {"a": 1 / growth, "b": option.exact().price, "c": 0}
    assert model.solve().values == pytest.approx(expected, rel=1e-4)


def test_a_stopped_claim_pays_its_rebate_and_leaves_no_error_after():
    ends = ps.Dirichlet(2), ps.Dirichlet(2)
    model = replace(STRIP, payoff=lambda x: 2 + np.sin(x), boundary={"x": ends})
    n = np.arange(1, 20, 2)
    mean = np.exp(-0.5) * np.sin(1)
    square = np.sum(8 / (np.pi * n * (4 - n**2)) * np.exp(-(n**2) / 2) * np.sin(n))  # the sine series of sin²
    expected = {"a": 1, "b": 2 + mean, "c": 0.64 * (square - mean**2)}
    assert model.solve(rtol=1e-3).values == pytest.approx(expected, rel=1e-3)


def test_a_reflected_state_has_the_moments_of_its_cosine_series():
    mean, square = np.exp(-0.5) * np.cos(1), (1 + np.exp(-2) * np.cos(2)) / 2
    expected = {"a": 1, "b": mean, "c": 0.64 * (square - mean**2)}
    assert STRIP.solve(rtol=1e-3).values == pytest.approx(expected, rel=1e-3)


def test_a_slope_applies_to_the_claim_alone():
    # The payments at the ends cancel the reflection, so the claim is the free Brownian motion.
    model = replace(STRIP, payoff=lambda x: x, boundary={"x": (ps.Neumann(1), ps.Neumann(1))})
    assert model.solve(rtol=1e-3).values == pytest.approx({"a": 1, "b": 1, "c": 0.64}, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"boundary": {"x": ps.Dirichlet(0)}}, "must be a pair"),
        ({"boundary": {"z": (None, None)}}, '"z"'),
        ({"traded": "x"}, "reflected is an arbitrage"),
    ],
)
def test_a_bad_condition_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ps.ProblemError, match=cause):
        replace(STRIP, **changes)


def test_the_simulation_refuses_a_boundary_that_it_would_ignore():
    with pytest.raises(ps.ProblemError, match="boundary"):
        STRIP.simulate()
