from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm

import pdesolve as ps
from pdesolve.problems import MertonBond, NoClosedFormError, NontradedBond
from tests.problems.agreement import assert_pde_matches_closed_form, assert_simulation_matches

BOND, MERTON = NontradedBond.example(), MertonBond.example()
TIMED = replace(
    BOND,
    maturity=4,
    firm_drift=lambda t: 0.05 - 0.01 * t,
    firm_volatility=lambda t: 0.12 + 0.04 * t,
    drift=lambda t: 0.04 + 0.02 * t,
    volatility=lambda t: 0.3 - 0.03 * t,
    correlation=lambda t: 0.7 - 0.25 * t,
)
unproved = pytest.mark.filterwarnings("ignore:This price is not proved")


@pytest.mark.parametrize(
    "changes",
    [
        {"firm_value": 40, "maturity": 0.5},
        {"firm_value": 160, "maturity": 1},
        {"firm_volatility": 0.6, "maturity": 20, "correlation": -0.3},
        {"firm_value": 297, "maturity": 0.12, "firm_volatility": 0.1},
        {"correlation": 0},
        {"debt": 0},
        {"maturity": 0},
        {"maturity": 0, "firm_value": 100},
        {"firm_volatility": 0},
        {"maturity": 0, "firm_value": 80},
    ],
    ids=str,
)
def test_both_bonds_match_their_closed_forms(changes):
    assert_pde_matches_closed_form(replace(BOND, **changes))
    assert_pde_matches_closed_form(
        replace(MERTON, **{k: v for k, v in changes.items() if k != "correlation"})
    )


def test_merton_reproduces_the_textbook_bond():
    # With V = D, r = 0 and σ√τ = 0.2 the put is D(2N(0.1) - 1).
    result = replace(MERTON, firm_value=100, rate=0, maturity=1, firm_drift=0.02).exact()
    assert result.price == pytest.approx(100 - 7.965567455)
    assert result.spread == pytest.approx(-np.log(0.92034432545))
    assert result.default_probability == pytest.approx(0.5)


def test_mertons_spread_is_the_yield_above_the_riskless_rate():
    # The expected share of the debt that is repaid, by quadrature under the pricing measure.
    assets = lognorm(0.2 * np.sqrt(5), scale=120 * np.exp((0.07 - 0.2**2 / 2) * 5))
    share = assets.expect(lambda v: v / 100, ub=100) + assets.sf(100)
    model = replace(MERTON, rate=0.07)
    assert model.solve().spread == pytest.approx(-np.log(share) / 5, rel=1e-4)
    assert model.exact().spread == pytest.approx(-np.log(share) / 5, rel=1e-8)


def test_mertons_bond_depends_on_its_curves_through_their_integrals():
    timed = replace(
        MERTON,
        rate=lambda t: 0.012 * t,
        firm_volatility=lambda t: np.sqrt(0.08 if t < 1 else 0.03),
        firm_drift=lambda t: 0.11 - 0.02 * t,
    )
    assert timed.solve().values == pytest.approx(MERTON.exact().values, rel=1e-4)
    assert timed.exact().values == pytest.approx(MERTON.exact().values, rel=1e-10)


def test_the_drift_moves_only_mertons_default_probability():
    slow, fast = MERTON.solve(), replace(MERTON, firm_drift=0.12).solve()
    assert fast.price == pytest.approx(slow.price, rel=2e-4)
    assert fast.default_probability < slow.default_probability / 2


@pytest.mark.parametrize("rho", [-1, 1])
def test_a_perfect_hedge_gives_mertons_price(rho):
    result = replace(BOND, correlation=rho, firm_drift=rho * 0.4 * 0.15).solve()
    merton = replace(MERTON, firm_value=110, maturity=10, rate=0, firm_volatility=0.15).exact()
    assert result.c == 0
    assert (result.price, result.spread) == pytest.approx((merton.price, merton.spread), rel=1e-4)


def test_the_error_reproduces_the_papers_second_figure():
    model = replace(BOND, firm_value=132, firm_drift=0.02, risk_aversion=0)
    errors = [replace(model, correlation=rho).solve().c / 132**2 for rho in (-0.6, -0.3, 0, 0.3, 0.6)]
    assert errors == pytest.approx([0.00209, 0.00349, 0.00460, 0.00510, 0.00436], abs=6e-6)


@pytest.mark.parametrize(
    "changes", [{"firm_drift": 0.012}, {"normaliser": "variance"}, {"firm_drift": lambda t: 0.03}]
)
def test_a_price_outside_the_proof_warns(changes):
    for method in "solve", "exact":
        with pytest.warns(ps.ModelWarning, match="not proved free of arbitrage"):
            getattr(replace(BOND, **changes), method)()


@unproved
@pytest.mark.parametrize("normaliser", ["variance", lambda t, v: 100 * v * (1 + t)])
def test_other_normalisers_match_the_closed_form(normaliser):
    result = assert_pde_matches_closed_form(replace(BOND, normaliser=normaliser, risk_aversion=0.5))
    assert result.price < result.b


@unproved
def test_a_power_payoff_has_its_known_error():
    model = replace(BOND, payoff=np.sqrt, maturity=3)
    mu, sigma, alpha = 0.03, 0.15, 0.03 - 0.4 * 0.4 * 0.15
    growth = alpha / 2 - sigma**2 / 8
    late = 2 * growth - 0.4**2
    c = (1 - 0.4**2) * sigma**2 / 4 * 110 * (np.exp(3 * mu) - np.exp(3 * late)) / (mu - late)
    result = model.solve()
    assert (result.b, result.c) == pytest.approx((np.sqrt(110) * np.exp(3 * growth), c), rel=1e-4)
    with pytest.raises(NoClosedFormError, match="payoff"):
        model.exact()


@unproved
def test_a_claim_of_negative_value_has_no_spread():
    assert "spread" not in replace(BOND, payoff=lambda v: v - 500).solve().values


@unproved
@pytest.mark.parametrize(
    ("normaliser", "kappa"), [("square", 30), ("variance", 0.5), (lambda t, v: v**1.5 * np.exp(t / 5), 1)]
)
def test_the_market_price_of_risk_is_the_sharpe_ratio_of_the_exact_price(normaliser, kappa):
    model, v, h, k = replace(BOND, normaliser=normaliser, risk_aversion=kappa), 110, 0.1, 1e-3

    def price(t, v):
        later = (lambda v: normaliser(t, v)) if callable(normaliser) else normaliser
        return replace(model, maturity=10 - t, firm_value=v, normaliser=later).exact().price

    low, middle, high = (price(0, v + step) for step in (-h, 0, h))
    slope, curvature = (high - low) / (2 * h), (high - 2 * middle + low) / h**2
    drift = (price(k, v) - price(-k, v)) / (2 * k) + 0.03 * v * slope + (0.15 * v) ** 2 * curvature / 2
    assert model.market_price_of_risk() == pytest.approx(drift / (0.15 * v * slope), rel=1e-3)


def test_the_strategy_buys_more_when_wealth_falls_short():
    result = BOND.solve(times=[4.0])
    later = replace(BOND, maturity=6, firm_value=90).exact()
    money = BOND.strategy(result, wealth=later.b - np.array([0, 5]), t=4.0, v=90)
    assert money == pytest.approx(later.hedge + np.array([0, 5]) * 0.08 / 0.2**2, rel=2e-3)


@pytest.mark.parametrize(
    ("surplus", "strategy"), [(0, "exact"), (-12, "exact"), pytest.param(8, "pde", marks=pytest.mark.slow)]
)
def test_the_simulated_error_is_the_predicted_quadratic(surplus, strategy):
    model = replace(BOND, maturity=4)
    result = model.solve()
    predicted = result.a * surplus**2 + result.c
    options = {"wealth": result.b + surplus, "strategy": strategy, "paths": 30_000}
    assert_simulation_matches(model, predicted, "mean_squared_error", 80, **options)


def test_the_seed_fixes_the_simulation():
    first, again, other = (BOND.simulate(paths=100, steps=5, seed=seed).values for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("options", [{"paths": 1}, {"steps": 2.5}, {"paths": 10**12}, {"strategy": "best"}])
def test_bad_simulation_options_are_refused_by_name(options):
    with pytest.raises(ps.ProblemError, match=next(iter(options))):
        BOND.simulate(**options)


@unproved
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"normaliser": "variance", "risk_aversion": 0.5},
        {"firm_volatility": lambda t: 0.3 if t < 1.5 else 0.1},
    ],
)
def test_curves_in_time_match_the_closed_form(changes):
    assert_pde_matches_closed_form(replace(TIMED, **changes))


@unproved
def test_a_change_of_clock_changes_only_the_spread():
    # With this speed, four years hold as much drift and variance as the example's ten.
    speed = lambda t: 0.5 + t
    fast = replace(
        BOND,
        maturity=4,
        firm_drift=lambda t: 0.03 * speed(t),
        firm_volatility=lambda t: 0.15 * np.sqrt(speed(t)),
        drift=lambda t: 0.08 * speed(t),
        volatility=lambda t: 0.2 * np.sqrt(speed(t)),
    )
    expected = BOND.exact().values | {"spread": BOND.exact().spread * 10 / 4}
    assert fast.exact().values == pytest.approx(expected, rel=1e-9)
    assert fast.market_price_of_risk() == pytest.approx(BOND.market_price_of_risk() * np.sqrt(0.5), rel=2e-3)


@unproved
def test_the_simulated_error_follows_curves_in_time():
    result = TIMED.solve(times=[2.0])
    predicted, wealth = result.a * 10**2 + result.c, result.b - 10
    assert_simulation_matches(TIMED, predicted, "mean_squared_error", 40, wealth=wealth, paths=30_000)
    names = "firm_drift", "firm_volatility", "drift", "volatility", "correlation"
    later = replace(TIMED, maturity=2, **{n: lambda t, n=n: getattr(TIMED, n)(t + 2) for n in names})
    assert TIMED.strategy(result, t=2.0) == pytest.approx(later.exact().hedge, rel=2e-3)
