"""The closed forms, against QuantLib's, against published values and against their own limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from benchmarks import peers
from benchmarks.published import CASES
from pdesolve.problems import NoClosedFormError
from pdesolve.problems.standard import (
    AmericanOption,
    BarrierOption,
    BlackScholes,
    DigitalOption,
    Heston,
    MertonJump,
    MertonPortfolio,
    UncertainVolatility,
)

CONTRACT = {"spot": 100, "strike": 95, "maturity": 2, "rate": 0.04, "dividend_yield": 0.015}
KNOCKS = {
    "up-and-out": ql.Barrier.UpOut,
    "up-and-in": ql.Barrier.UpIn,
    "down-and-out": ql.Barrier.DownOut,
    "down-and-in": ql.Barrier.DownIn,
}
both_kinds = pytest.mark.parametrize("kind", ["call", "put"])


def priced(option, engine):
    option.setPricingEngine(engine)
    return option


def terms(model):
    """QuantLib's payoff and exercise for a model."""
    payoff = ql.PlainVanillaPayoff(peers.KINDS[model.kind], model.strike)
    return payoff, ql.EuropeanExercise(peers.expiry(model.maturity))


def process(model):
    return peers.lognormal(model.spot, model.rate, model.volatility, model.dividend_yield)


@both_kinds
def test_black_scholes_matches_quantlib(kind):
    model = BlackScholes(**CONTRACT, volatility=0.3, kind=kind)
    option = priced(ql.VanillaOption(*terms(model)), ql.AnalyticEuropeanEngine(process(model)))
    expected = {"price": option.NPV(), "delta": option.delta(), "gamma": option.gamma()}
    assert model.exact().values == pytest.approx(expected, rel=1e-12)


@both_kinds
def test_digital_matches_quantlib(kind):
    model = DigitalOption(**CONTRACT, volatility=0.3, kind=kind, payout=7)
    option = ql.VanillaOption(ql.CashOrNothingPayoff(peers.KINDS[kind], 95, 7), terms(model)[1])
    assert model.exact().price == pytest.approx(
        priced(option, ql.AnalyticEuropeanEngine(process(model))).NPV()
    )


@both_kinds
@pytest.mark.parametrize("knock", KNOCKS)
@pytest.mark.parametrize("strike", [70, 95, 130])
def test_barrier_matches_quantlib(kind, knock, strike):
    barrier = 120 if knock.startswith("up") else 80
    model = BarrierOption(
        **CONTRACT | {"strike": strike}, volatility=0.3, kind=kind, barrier=barrier, knock=knock
    )
    option = priced(
        ql.BarrierOption(KNOCKS[knock], barrier, 0, *terms(model)), ql.AnalyticBarrierEngine(process(model))
    )
    assert model.exact().price == pytest.approx(option.NPV(), rel=1e-10, abs=1e-12)


def test_barrier_formula_survives_a_reflection_weight_that_overflows():
    model = BarrierOption(**CONTRACT, volatility=1e-4, barrier=125, knock="up-and-out")
    assert model.exact().price == pytest.approx(replace(model, volatility=0).exact().price, rel=1e-10)


@both_kinds
@pytest.mark.parametrize(
    ("kappa", "xi", "rho", "maturity"),
    [(2, 0.3, -0.7, 1), (0.5, 1, -0.9, 30), (0.2, 1, 0.8, 10), (3, 0.5, 0, 5 / 365)],
)
def test_heston_matches_quantlib(kind, kappa, xi, rho, maturity):
    model = Heston(
        **CONTRACT | {"maturity": maturity, "dividend_yield": 0},
        kind=kind,
        variance=0.05,
        mean_reversion=kappa,
        long_variance=0.04,
        variance_volatility=xi,
        correlation=rho,
    )
    dynamics = peers.heston_model(100, 0.05, 0.04, {"kappa": kappa, "theta": 0.04, "xi": xi, "rho": rho})
    option = priced(ql.VanillaOption(*terms(model)), ql.AnalyticHestonEngine(dynamics, 1e-12, 10**6))
    assert model.exact().price == pytest.approx(option.NPV(), rel=1e-8)


@pytest.mark.parametrize(
    ("limit", "near"),
    [
        ({"variance_volatility": 0}, {"variance_volatility": 1e-8}),
        ({"mean_reversion": 0}, {"mean_reversion": 1e-8}),
        ({"correlation": -1}, {"correlation": -1 + 1e-8}),
        ({"correlation": 1}, {"correlation": 1 - 1e-8}),
    ],
)
def test_heston_formula_is_continuous_at_the_ends_of_its_ranges(limit, near):
    prices = [replace(Heston.example(), variance=0.04, **changes).exact().price for changes in (limit, near)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-7)


def test_merton_series_matches_benchop():
    case = CASES["benchop-5-merton"]
    prices = [MertonJump(spot=spot, **case["parameters"]).exact().price for spot in case["at"]["s"]]
    np.testing.assert_allclose(prices, case["values"]["price"], rtol=case["trust"])


def test_merton_series_keeps_parity_over_thousands_of_jumps():
    call = MertonJump(**CONTRACT, volatility=0.1, intensity=1000, jump_mean=-0.002, jump_deviation=0.01)
    difference = call.exact().price - replace(call, kind="put").exact().price
    assert difference == pytest.approx(100 * math.exp(-0.03) - 95 * math.exp(-0.08), rel=1e-9)


def test_american_formula_for_a_known_path_finds_the_best_time():
    model = AmericanOption(spot=100, strike=90, maturity=30, rate=0.08, dividend_yield=0.03, volatility=0)
    t = np.linspace(0, 30, 100_001)
    assert model.exact().price == pytest.approx(np.max(100 * np.exp(-0.03 * t) - 90 * np.exp(-0.08 * t)))


@pytest.mark.parametrize(
    "model", [AmericanOption.example(), replace(UncertainVolatility.example(), kind="butterfly", width=10)]
)
def test_a_missing_closed_form_says_so(model):
    with pytest.raises(NoClosedFormError, match=type(model).__name__):
        model.exact()


def test_portfolio_formula_matches_the_reference():
    model = MertonPortfolio(
        wealth=2, maturity=20, rate=0.02, drift=0.1, volatility=0.1, risk_aversion=2, discount=0.01
    )
    known = {name: values[-1] for name, values in CASES["merton-portfolio"]["values"].items()}
    expected = {
        "value": known["price"],
        "fraction": known["fraction"],
        "consumption": 2 * known["consumption"],
    }
    assert model.exact().values == pytest.approx(expected)
