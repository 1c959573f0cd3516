"""The market prices of risk in Lotz's complete market."""

import numpy as np
import pytest
from scipy.integrate import quad

import pdesolve as ps
from pdesolve.problems import market_prices_of_risk

KERNEL, INTENSITY = np.array([0.3, -0.2]), 0.08


def bond(maturity, volatility, forward_jump=0.0, recovery=1.0):
    """S, D and the excess drift of a bond, from the drift that proposition 9 gives its forward rates."""
    sigma = np.array(volatility)

    def forward_drift(u):
        default = recovery * np.exp(-forward_jump * u) * forward_jump * INTENSITY
        return sigma @ sigma * u - sigma @ KERNEL - default

    s = -sigma * maturity
    excess = (1 - recovery) * INTENSITY - quad(forward_drift, 0, maturity)[0] + s @ s / 2
    return s, recovery * np.exp(-forward_jump * maturity) - 1, excess


RISKLESS = bond(2, [0.01, 0.002])
RISKY, LONG_RISKY = (bond(maturity, [0.012, 0.02], 0.03, 0.6) for maturity in (3, 7))
FIRM = [0.05, 0.25], 0.0, -np.dot([0.05, 0.25], KERNEL)


@pytest.mark.parametrize("assets", [(RISKLESS, RISKY, FIRM), (LONG_RISKY, RISKY, FIRM, RISKLESS)])
def test_any_choice_of_bonds_gives_the_prices_behind_the_forward_rates(assets):
    kernel, intensity = market_prices_of_risk(*zip(*assets))
    assert [*kernel, intensity] == pytest.approx([*KERNEL, INTENSITY], rel=1e-10)


def test_trading_the_virtual_asset_makes_the_minimal_measure_the_only_one():
    mu, s, jump, rate = 0.06, 0.12, -0.25, 0.15
    _, intensity = market_prices_of_risk([[s], [-jump * rate]], [jump, s], [mu, -s * rate])
    assert intensity == pytest.approx(rate * (s**2 - mu * jump) / (jump**2 * rate + s**2))


@pytest.mark.parametrize(
    ("assets", "cause"),
    [
        ((RISKLESS, RISKY), "span 2 of its 3"),
        ((RISKLESS, bond(5, [0.01, 0.002]), FIRM), "incomplete"),
        ((RISKLESS, RISKY, FIRM, (*LONG_RISKY[:2], 0.5)), "No prices of risk fit"),
        ((RISKLESS, (*RISKY[:2], -0.1), FIRM), "negative intensity"),
        ((RISKLESS, (RISKY[0], -1.5, 0.1), FIRM), "jump must be -1"),
        ((RISKLESS, (RISKY[0], np.nan, 0.1), FIRM), "finite"),
    ],
)
def test_a_market_without_one_martingale_measure_is_refused_with_the_cause(assets, cause):
    with pytest.raises(ps.ProblemError, match=cause):
        market_prices_of_risk(*zip(*assets))


def test_each_asset_needs_a_jump():
    with pytest.raises(ps.ProblemError, match="a row for each jump"):
        market_prices_of_risk([[0.1], [0.2]], jump=[-0.5], excess_drift=[0.0, 0.1])
