from dataclasses import replace

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.problems import GoodDealExchange, NoClosedFormError, VulnerableExchange, VulnerableOption
from pdesolve.problems.closed_forms.basics import black
from tests.problems.agreement import assert_pde_matches_closed_form

OPTION, EXCHANGE = VulnerableOption.example(), VulnerableExchange.example()


@pytest.mark.parametrize(
    "model",
    [
        replace(OPTION, kind="put", firm_value=70, deadweight=1, maturity=5),
        replace(OPTION, correlation=1),
        replace(OPTION, correlation=-1),
        replace(OPTION, strike=0),
        replace(OPTION, firm_volatility=0, firm_value=80),
        replace(OPTION, maturity=0, spot=110, firm_value=80),
        replace(
            OPTION, rate=lambda t: 0.05 * t, volatility=lambda t: 0.4 if t < 0.3 else 0.2, firm_value=100
        ),
        replace(EXCHANGE, volatility2=lambda t: 0.1 + 0.4 * t, firm_value=100),
        replace(EXCHANGE, correlation12=1, correlation2y=0.3),
        replace(EXCHANGE, maturity=0),
    ],
)
def test_the_pde_matches_kleins_formula(model):
    assert_pde_matches_closed_form(model, rtol=1e-3)


def test_a_writer_without_debt_pays_in_full():
    call = np.exp(-0.03) * black(100 * np.exp(0.03), 100, 0.25)[0]
    assert assert_pde_matches_closed_form(replace(OPTION, debt=0)).price == pytest.approx(call, rel=1e-4)
    margrabe = black(100, 95, np.sqrt(0.3**2 + 0.2**2 - 2 * 0.4 * 0.3 * 0.2))[0]
    assert assert_pde_matches_closed_form(replace(EXCHANGE, debt=0)).price == pytest.approx(
        margrabe, rel=1e-4
    )


def test_a_users_straddle_is_a_call_and_a_put():
    both = OPTION.exact().price + replace(OPTION, kind="put").exact().price
    assert replace(OPTION, strike=None, payoff=lambda s: abs(s - 100)).solve().price == pytest.approx(
        both, rel=1e-4
    )


def test_any_homogeneous_payoff_is_reduced():
    reverse = replace(
        EXCHANGE, spot1=95, spot2=100, volatility1=0.2, volatility2=0.3, correlation1y=-0.2, correlation2y=0.3
    )
    model = replace(EXCHANGE, payoff=lambda s1, s2: np.abs(s1 - s2))
    assert model.problem().axes == ("z", "y")
    assert model.solve().price == pytest.approx(EXCHANGE.exact().price + reverse.exact().price, rel=1e-4)


def test_a_payoff_that_is_not_homogeneous_needs_three_dimensions():
    spread = lambda s1, s2: np.maximum(s1 - s2 - 5, 0)
    with pytest.raises(ps.ProblemError, match="reduce=False"):
        replace(EXCHANGE, payoff=spread)
    assert len(replace(EXCHANGE, payoff=spread, reduce=False).problem().axes) == 3


def test_the_three_dimensional_equation_agrees_with_the_reduction():
    assert replace(EXCHANGE, reduce=False).solve(rtol=1e-3).price == pytest.approx(
        EXCHANGE.solve().price, rel=1e-3
    )


@pytest.mark.parametrize("payoff", [np.minimum, np.maximum])
@pytest.mark.parametrize("model", [EXCHANGE, GoodDealExchange.example()], ids=["complete", "bounds"])
def test_the_minimum_and_maximum_of_two_stocks_match_the_pde(model, payoff):
    assert_pde_matches_closed_form(replace(model, payoff=lambda s1, s2: payoff(s1, s2)), rtol=1e-3)


def test_the_minimum_and_maximum_match_a_simulation_of_all_three_assets():
    volatilities = np.array([0.3, 0.2, 0.25])
    correlation = [[1, 0.4, 0.3], [0.4, 1, -0.2], [0.3, -0.2, 1]]
    shocks = np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 1_000_000)
    s1, s2, y = ([100, 95, 120] * np.exp(0.03 - volatilities**2 / 2 + volatilities * shocks)).T
    for payoff in lambda s1, s2: np.minimum(s1, s2), lambda s1, s2: np.maximum(s1, s2):
        paid = np.exp(-0.03) * payoff(s1, s2) * np.where(y >= 100, 1, 0.7 * y / 100)
        price = replace(EXCHANGE, payoff=payoff).exact().price
        assert price == pytest.approx(paid.mean(), abs=4 * paid.std() / np.sqrt(paid.size))


def test_the_bounds_on_a_short_position_are_those_on_the_long_one_reversed():
    long, short = (
        replace(
            GoodDealExchange.example(), payoff=lambda s1, s2, units=units: units * np.minimum(s1, s2)
        ).exact()
        for units in (1, -1)
    )
    assert (short.lower, short.upper) == pytest.approx((-long.upper, -long.lower))


@pytest.mark.parametrize(
    ("model", "payoff", "cause"),
    [
        (EXCHANGE, lambda s1, s2: np.maximum(s1, 1.01 * s2), "not linear"),
        (EXCHANGE, lambda s1, s2: np.sqrt(s1 * s2), "not linear"),
        (replace(EXCHANGE, reduce=False), lambda s1: np.maximum(s1, 95), "not linear"),
        (GoodDealExchange.example(), lambda s1, s2: s1 - s2, "changes sign"),
    ],
)
def test_other_payoffs_on_two_stocks_have_no_closed_form(model, payoff, cause):
    with pytest.raises(NoClosedFormError, match=cause):
        replace(model, payoff=payoff).exact()
