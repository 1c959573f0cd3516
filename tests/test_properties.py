from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdesolve as ps
from pdesolve.problems import GoodDealOption, NontradedBond
from tests.cases import black_scholes, call, heston, put

quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)
few = settings(quick, max_examples=5)
markets = st.fixed_dictionaries(
    {"maturity": st.floats(0.01, 10), "rate": st.floats(-0.03, 0.1), "sigma": st.floats(0.05, 0.8)}
)
spots = st.floats(70, 140)
heights = st.lists(st.floats(-5, 5), min_size=5, max_size=5)
GRID = {"s": np.linspace(0, 400, 81)}


def broken_line(values):
    return lambda s: np.interp(s, [50, 80, 100, 130, 200], values)


@quick
@given(markets, heights, heights)
def test_a_higher_payoff_is_worth_more_everywhere(market, low, extra):
    control = {
        "volatility": {"s": lambda s, sigma: sigma * s},
        "control": ps.Minimize(sigma=[0.02, market["sigma"]]),
    }
    boundary = {"domain": {"s": (0, 400)}, "boundary": {"s": (None, ps.Neumann(0))}}
    lower, upper = (
        ps.solve(black_scholes(broken_line(values), **market, **control, **boundary), grid=GRID, steps=10)
        for values in (low, np.add(low, np.abs(extra)))
    )
    assert lower.monotone
    assert (upper.values >= lower.values - 1e-6).all()


@quick
@given(markets, heights, heights, st.floats(-3, 3))
def test_the_solution_is_linear_in_the_payoff(market, first, second, weight):
    solve = lambda values: ps.solve(black_scholes(broken_line(values), **market), at={"s": 100}, atol=1e-5)
    one, two, both = solve(first), solve(second), solve(np.add(first, weight * np.array(second)))
    allowed = both.error + one.error + abs(weight) * two.error + 1e-9
    assert abs(both.value - one.value - weight * two.value) <= 2 * allowed


@quick
@given(markets, spots)
def test_put_call_parity(market, spot):
    long, short = (ps.solve(black_scholes(payoff, **market), at={"s": spot}) for payoff in (call, put))
    forward = spot - 100 * np.exp(-market["rate"] * market["maturity"])
    assert abs(long.value - short.value - forward) <= 2 * (long.error + short.error) + 1e-9


@quick
@given(markets, spots, st.floats(-8, 10), st.floats(-3, 3))
def test_units_of_money_and_time_do_not_matter(market, spot, money, time):
    unit, clock = 10.0**money, 10.0**time
    scaled = black_scholes(
        lambda s: np.maximum(100 * unit - s, 0),
        market["maturity"] * clock,
        market["rate"] / clock,
        market["sigma"] / clock**0.5,
    )
    one, other = (
        ps.solve(black_scholes(put, **market), at={"s": spot}),
        ps.solve(scaled, at={"s": spot * unit}),
    )
    assert abs(other.value / unit - one.value) <= one.error + other.error / unit + 1e-12


@few
@given(spots, st.floats(0.01, 0.2), st.floats(-0.9, 0.9))
def test_the_order_of_the_axes_does_not_matter(spot, variance, rho):
    spec, at = heston(correlation={("s", "v"): rho}), {"s": spot, "v": variance}
    swapped = replace(spec, domain=dict(reversed(spec.domain.items())))
    one, other = (ps.solve(problem, at, rtol=1e-3, atol=1e-4) for problem in (spec, swapped))
    assert other.axes == ("v", "s")
    assert abs(one.value - other.value) <= one.error + other.error


@quick
@given(markets, spots)
def test_an_american_is_worth_its_european_and_its_payoff(market, spot):
    european, american = (
        ps.solve(black_scholes(put, **market, floor=floor), at={"s": spot}) for floor in (None, put)
    )
    assert american.value >= max(european.value - european.error, put(spot)) - american.error - 1e-12


@few
@given(st.floats(0.3, 0.8), st.floats(-0.8, 0.8), st.booleans())
def test_bounds_are_ordered_and_widen_with_the_sharpe_limit(limit, rho, traded):
    model = replace(GoodDealOption.example(), correlation=rho, stock_traded=traded, sharpe_limit=limit)
    narrow, wide = model.solve(rtol=1e-3), replace(model, sharpe_limit=limit + 0.3).solve(rtol=1e-3)
    assert wide.lower < narrow.lower < narrow.upper < wide.upper


@few
@given(st.floats(40, 200), st.floats(-1, 1), st.floats(0.1, 0.4))
@pytest.mark.filterwarnings("ignore::pdesolve.ModelWarning")
def test_the_hedging_error_is_never_negative(firm_value, rho, sigma):
    result = replace(
        NontradedBond.example(), firm_value=firm_value, correlation=rho, firm_volatility=sigma
    ).solve(rtol=1e-3)
    assert result.c >= 0
