from dataclasses import replace

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.problems import GoodDealExchange, GoodDealOption, VulnerableOption
from pdesolve.problems.closed_forms.basics import black
from pdesolve.problems.closed_forms.klein import vulnerable_option
from tests.problems.agreement import assert_pde_matches_closed_form

TRADED, EXCHANGE = GoodDealOption.example(), GoodDealExchange.example()
FREE = replace(TRADED, stock_traded=False)
STOCK, FIRM = np.array([0.25, 0]), 0.2 * np.array([0.3, np.sqrt(1 - 0.3**2)])


def price_with(kernel):
    """The call's price under a constant kernel."""
    curves = {"rate": 0.03, "growth": 0.08 + STOCK @ kernel, "firm_growth": 0.06 + FIRM @ kernel}
    curves |= {"volatility": 0.25, "firm_volatility": 0.2, "correlation": 0.3}
    terms = {"spot": 100, "strike": 100, "sign": 1, "firm_value": 120, "debt": 100, "deadweight": 0.3}
    return vulnerable_option(**terms, maturity=1, **{name: lambda t, x=x: x for name, x in curves.items()})


@pytest.fixture(scope="module")
def free():
    return FREE.solve()


@pytest.mark.parametrize(
    "model",
    [
        replace(TRADED, kind="put", firm_value=95, correlation=-0.6, sharpe_limit=1.5, maturity=3),
        replace(TRADED, drift=lambda t: 0.03 + 0.1 * t, firm_volatility=lambda t: 0.3 - 0.1 * t),
        replace(TRADED, maturity=0, spot=110),
        replace(EXCHANGE, drift2=lambda t: 0.1 * t, firm_value=100),
        replace(EXCHANGE, correlation12=1, correlation2y=0.3, drift2=0.07),
    ],
)
def test_traded_bounds_match_kleins_formula(model):
    assert_pde_matches_closed_form(model, rtol=1e-3)


@pytest.mark.parametrize("changes", [{"sharpe_limit": 0.2}, {"correlation": 1}], ids=str)
def test_the_bounds_meet_when_the_kernel_has_no_freedom(changes):
    model = replace(TRADED, **changes)
    model = replace(model, firm_drift=0.03 + 0.2 * 0.2 * model.correlation)
    complete = replace(VulnerableOption.example(), correlation=model.correlation).exact().price
    assert model.solve(rtol=1e-3).values == pytest.approx({"lower": complete, "upper": complete}, rel=1e-3)


def test_bounds_widen_with_the_sharpe_limit_and_without_the_stock(free):
    traded, wider = TRADED.solve(rtol=1e-3), replace(FREE, sharpe_limit=0.8).solve(rtol=1e-3)
    assert wider.lower < free.lower < traded.lower < traded.upper < free.upper < wider.upper


def test_every_constant_kernel_prices_between_the_bounds(free):
    prices = [price_with(0.5 * np.array([np.cos(a), np.sin(a)])) for a in np.linspace(0, 2 * np.pi, 72)]
    assert free.lower < min(prices) < 1.01 * free.lower
    assert 0.99 * free.upper < max(prices) < free.upper


def test_a_call_on_the_product_has_a_constant_kernel_and_blacks_price():
    model = replace(FREE, debt=0, payoff=lambda s, y: np.maximum(s * y - 12_000, 0))
    result, deviation = model.solve(), np.linalg.norm(STOCK + FIRM)
    for bound, sign in ("lower", -1), ("upper", 1):
        forward = 12_000 * np.exp(0.08 + 0.06 + STOCK @ FIRM + sign * 0.5 * deviation)
        assert result.values[bound] == pytest.approx(
            np.exp(-0.03) * black(forward, 12_000, deviation)[0], rel=1e-4
        )
        grid = result.solutions[bound].grid
        kernel = model.kernel(result, bound)[
            :, np.searchsorted(grid["s"], 100), np.searchsorted(grid["y"], 120)
        ]
        assert kernel == pytest.approx(sign * 0.5 * (STOCK + FIRM) / deviation, abs=5e-3)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_no_debt_gives_black_scholes_with_the_extreme_drifts(kind, sign):
    result = assert_pde_matches_closed_form(replace(FREE, debt=0, kind=kind))
    prices = [np.exp(-0.03) * black(100 * np.exp(0.08 + x), 100, 0.25, sign)[0] for x in (-0.125, 0.125)]
    assert [result.lower, result.upper] == pytest.approx(sorted(prices), rel=1e-4)


def test_a_zero_limit_gives_the_real_world_expectation():
    result = assert_pde_matches_closed_form(replace(FREE, sharpe_limit=0))
    assert [result.lower, result.upper] == pytest.approx([price_with(np.zeros(2))] * 2, rel=1e-4)


def test_the_kernel_on_the_grid_prices_the_stocks_and_uses_the_whole_limit():
    result = EXCHANGE.solve(rtol=1e-3)
    for bound, sign in ("lower", -1), ("upper", 1):
        grid, kernel = result.solutions[bound].grid, EXCHANGE.kernel(result, bound)
        assert kernel.shape == (3, len(grid["z"]), len(grid["y"]))
        here = kernel[:, np.searchsorted(grid["z"], 1.05), np.searchsorted(grid["y"], 110)]
        rows = np.linalg.cholesky([[1, 0.4], [0.4, 1]]) * [[0.3], [0.2]]
        assert [0.09, 0.06] + rows @ here[:2] == pytest.approx([0.03, 0.03])
        assert np.linalg.norm(here) == pytest.approx(0.6) and np.sign(here[2]) == sign


def test_bad_requests_name_their_cause():
    with pytest.raises(
        ps.ProblemError, match="sharpe_limit is 0.1, below the Sharpe ratio 0.2 of the traded"
    ):
        replace(TRADED, sharpe_limit=0.1)
    with pytest.raises(ps.ProblemError, match="arbitrage"):
        replace(EXCHANGE, correlation12=1, correlation2y=0.3)
    with pytest.raises(ps.ProblemError, match="bound must be"):
        TRADED.problem("middle")
    with pytest.raises(ps.ProblemError, match=r"\.solve\(\)"):
        TRADED.kernel(TRADED.exact())


@pytest.mark.slow
def test_the_three_dimensional_bounds_agree_with_the_reduction():
    assert_pde_matches_closed_form(replace(EXCHANGE, reduce=False), rtol=1e-3)
