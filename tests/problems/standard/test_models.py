"""The textbook models, solved by the engine."""

import math
from dataclasses import replace

import pytest

import pdesolve as ps
from benchmarks.peers import american_by_integral_equation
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

OPTIONS = [
    BlackScholes,
    AmericanOption,
    BarrierOption,
    DigitalOption,
    MertonJump,
    Heston,
    UncertainVolatility,
]
PUT = {"kind": "put", "dividend_yield": 0.02, "strike": 105}


def case(model, marks=(), **changes):
    label = " ".join([model.__name__, *(f"{name}={value}" for name, value in changes.items())])
    return pytest.param(model, changes, id=label, marks=marks)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        *(
            case(model, **changes)
            for model in OPTIONS
            if model is not AmericanOption
            for changes in ({}, PUT)
        ),
        case(AmericanOption, kind="call"),
        case(AmericanOption, rate=-0.01),
        case(BarrierOption, knock="up-and-in"),
        case(BarrierOption, knock="up-and-in", barrier=160),
        case(BarrierOption, knock="down-and-out", barrier=90),
        case(BarrierOption, knock="down-and-in", barrier=90, kind="put"),
        case(MertonPortfolio),
        case(MertonPortfolio, risk_aversion=0.5, bequest=3, wealth=1e6),
        case(MertonPortfolio, risk_aversion=1, bequest=2),
        case(MertonPortfolio, pytest.mark.slow, risk_aversion=5),
        case(MertonPortfolio, risk_aversion=5, drift=0.0),
    ],
)
def test_solution_matches_the_closed_form(model, changes):
    model = replace(model.example(), **changes)
    assert model.solve().values == pytest.approx(model.exact().values, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        *(case(model, maturity=0, spot=spot) for model in OPTIONS for spot in (90, 110)),
        *(case(model, strike=0) for model in OPTIONS),
        *(case(model, volatility=0, spot=spot) for model in OPTIONS[:4] for spot in (90, 100, 110)),
        case(DigitalOption, maturity=0),
        case(BarrierOption, spot=125),
        case(BarrierOption, spot=140),
        case(BarrierOption, spot=140, knock="up-and-in"),
        case(BarrierOption, knock="down-and-out"),
        case(BarrierOption, strike=130),
        case(MertonJump, intensity=0),
        case(MertonJump, jump_deviation=0),
        case(MertonJump, volatility=0),
        case(Heston, variance_volatility=0, variance=0.04),
        case(Heston, mean_reversion=0),
        case(Heston, variance=0, long_variance=0),
        case(UncertainVolatility, min_volatility=0),
        case(UncertainVolatility, min_volatility=0.25, kind="butterfly", width=10),
        case(MertonPortfolio, maturity=0),
        case(MertonPortfolio, pytest.mark.slow, drift=0.02),
    ],
)
def test_valid_limits_give_the_limiting_value(model, changes):
    model = replace(model.example(), **changes)
    assert model.solve().values == pytest.approx(model.exact().values, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("changes", [{"maturity": 0}, {"volatility": 0, "rate": 0}])
@pytest.mark.parametrize(("kind", "delta"), [("call", 0.5), ("put", -0.5)])
def test_greeks_on_the_kink_take_their_limits(changes, kind, delta):
    model = replace(BlackScholes.example(), kind=kind, **changes)
    limits = {"price": 0, "delta": delta, "gamma": math.inf}
    assert model.exact().values == limits
    assert model.solve().values == pytest.approx(limits, abs=1e-6)


@pytest.mark.parametrize("changes", [{}, {"kind": "call", "dividend_yield": 0.07}, {"maturity": 10}])
def test_american_matches_the_integral_equation(changes):
    model = replace(AmericanOption.example(), **changes)
    assert model.solve(rtol=1e-5).price == pytest.approx(american_by_integral_equation(model)[0], rel=1e-5)


def test_butterfly_bounds_enclose_every_constant_volatility():
    model = replace(UncertainVolatility.example(), kind="butterfly", width=10)
    bounds = model.solve()
    assert bounds.lower == pytest.approx(2.29769, rel=1e-4)
    for sigma in (0.15, 0.2, 0.25):
        assert (
            bounds.lower
            < replace(model, min_volatility=sigma, max_volatility=sigma).exact().upper
            < bounds.upper
        )


@pytest.mark.parametrize("model", [BlackScholes, BarrierOption, DigitalOption, MertonJump, Heston])
def test_error_falls_at_second_order(model):
    model = model.example()
    assert ps.convergence(model.problem(), at=model.at(), exact=model.oracle()).order == pytest.approx(
        2, abs=0.15
    )


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        case(BlackScholes, spot=0),
        case(BlackScholes, strike=-1),
        case(BlackScholes, maturity=-1),
        case(BlackScholes, rate=math.nan),
        case(BlackScholes, volatility=-0.2),
        case(BlackScholes, dividend_yield="2%"),
        case(AmericanOption, kind="butterfly"),
        case(BarrierOption, barrier=0),
        case(BarrierOption, knock="out"),
        case(DigitalOption, payout=math.inf),
        case(MertonJump, intensity=-1),
        case(MertonJump, jump_deviation=-0.1),
        case(Heston, variance=-0.01),
        case(Heston, correlation=1.1),
        case(UncertainVolatility, min_volatility=0.3),
        case(UncertainVolatility, width=10),
        case(UncertainVolatility, kind="butterfly"),
        case(MertonPortfolio, volatility=0),
        case(MertonPortfolio, risk_aversion=0),
        case(MertonPortfolio, bequest=0),
    ],
)
def test_bad_parameters_are_refused_by_name(model, changes):
    with pytest.raises(ps.ProblemError, match=next(iter(changes))):
        replace(model.example(), **changes)


def test_an_unknown_bound_is_refused():
    with pytest.raises(ps.ProblemError, match="bound must be 'lower' or 'upper'"):
        UncertainVolatility.example().problem("middle")
