"""Section 5 of Dong, Korobenko and Sezer: how each parameter moves the bond. Every value is from the PDE."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import pdesolve as ps
from pdesolve.problems import MertonBond, NontradedBond

# T = 10, D = 100, σ₁ = 0.15, σ₂ = 0.2 and θ = 0.4.
BOND = replace(NontradedBond.example(), firm_value=132, firm_drift=0.02, correlation=0.6, risk_aversion=0)
both_firms = pytest.mark.parametrize("v", [66, 132])


def solved(output, model=BOND, **changes):
    return replace(model, **changes).solve(rtol=1e-3).values[output]


def at_alpha(alpha, rho=0.6):
    """Changes that set ρ, and the μ₁ that goes with this α."""
    return {"firm_drift": alpha + rho * 0.4 * 0.15, "correlation": rho}


@pytest.mark.parametrize(("v", "rho"), [(66, 0.6), (132, -0.6)])
@pytest.mark.parametrize("name", ["firm_drift", "drift", "firm_volatility", "correlation"])
def test_the_derivatives_of_b_are_the_papers(name, v, rho):
    alpha, deviation = 0.02 - rho * 0.4 * 0.15, 0.15 * np.sqrt(10)
    d1 = (np.log(100 / v) - 10 * alpha) / deviation - deviation / 2
    by_alpha = v * 10 * np.exp(10 * alpha) * norm.cdf(d1)
    expected = {
        "firm_drift": by_alpha,
        "drift": -by_alpha * rho * 0.15 / 0.2,
        # The density is taken at d₂ = d₁ + σ₁√τ, where section 5.3 prints d₁.
        "firm_volatility": -by_alpha * rho * 0.4 - 100 * norm.pdf(d1 + deviation) * np.sqrt(10),
        "correlation": -by_alpha * 0.4 * 0.15,
    }
    found = ps.sensitivity(replace(BOND, firm_value=v, correlation=rho), name, output="b", rtol=1e-3)
    assert found.value == pytest.approx(expected[name], rel=2e-3)


@both_firms
def test_b_is_below_at_or_above_mertons_price_as_alpha_is_below_at_or_above_zero(v):
    merton = MertonBond(firm_value=v, debt=100, maturity=10, rate=0, firm_volatility=0.15, firm_drift=0)
    low, level, high = (solved("b", firm_value=v, **at_alpha(alpha)) for alpha in (-0.01, 0, 0.01))
    assert low < 0.99 * level and 1.01 * level < high
    assert level == pytest.approx(merton.exact().price, rel=1e-3)


@both_firms
def test_without_correlation_the_sharpe_ratio_leaves_b_and_lowers_the_error(v):
    results = [
        replace(BOND, firm_value=v, correlation=0, drift=mu).solve(rtol=1e-3) for mu in (0, -0.08, 0.16)
    ]
    assert [r.b for r in results] == pytest.approx([results[0].b] * 3, rel=2e-3)
    assert results[0].c > results[1].c > results[2].c


@both_firms
def test_without_a_sharpe_ratio_the_error_is_the_uncorrelated_share(v):
    errors = np.array([solved("c", firm_value=v, drift=0, correlation=rho) for rho in (0, -0.4, 0.8)])
    assert errors / errors[0] == pytest.approx([1, 0.84, 0.36], rel=2e-3)


def test_a_fixed_alpha_fixes_b_but_does_not_make_the_error_fall_with_the_correlation():
    # Section 5.4 says that it does. But c also depends on μ₁ itself, which must move to keep α fixed.
    without, correlated = (replace(BOND, **at_alpha(0, rho)).solve(rtol=1e-3) for rho in (0, -0.4))
    assert correlated.b == pytest.approx(without.b, rel=2e-3)
    assert correlated.c > 1.1 * without.c


@both_firms
@pytest.mark.parametrize("rho", [-0.6, 0.6])
def test_the_error_rises_with_the_firms_volatility(v, rho):
    errors = [solved("c", firm_value=v, correlation=rho, firm_volatility=x) for x in (0.05, 0.15, 0.25)]
    assert errors[0] < errors[1] < errors[2]


def test_the_error_is_not_monotone_in_the_firms_drift():
    low, middle, high = (solved("c", firm_value=66, firm_drift=mu) for mu in (-0.1, 0.02, 0.15))
    assert middle > 2 * max(low, high)


def test_risk_aversion_raises_the_spread_and_gives_its_curve_a_hump():
    model = replace(BOND, firm_drift=0.03, correlation=-0.6)
    neutral, averse = (
        np.array([solved("spread", model, risk_aversion=kappa, maturity=years) for years in (1, 5, 10)])
        for kappa in (0, 100)
    )
    assert np.all(averse > neutral)
    assert averse[1] > 1.1 * max(averse[0], averse[2])
