"""Terms of the models that their default parameters hide."""

import math
from dataclasses import replace

import pytest
from scipy.stats import norm

from pdesolve import problems


def test_a_digital_is_worth_its_discounted_payout_times_the_odds():
    model = replace(problems.DigitalOption.example(), payout=7.0)
    price = 7 * math.exp(-0.03) * norm.cdf((0.03 - 0.15**2 / 2) / 0.15)
    assert model.solve(rtol=1e-4).values["price"] == pytest.approx(price, rel=1e-4)
    assert model.exact().values["price"] == pytest.approx(price, rel=1e-12)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_delta_on_the_kink_is_the_limit_of_small_volatilities(kind):
    model = problems.BlackScholes(
        spot=100, strike=100, maturity=2, rate=0.05, dividend_yield=0.05, volatility=0, kind=kind
    )
    limit = replace(model, volatility=1e-7).exact().values["delta"]
    assert model.solve().values["delta"] == pytest.approx(limit, rel=1e-6)
