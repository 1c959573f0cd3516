from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import poisson

import pdesolve as ps
from pdesolve.problems import BondOption
from pdesolve.problems.closed_forms.basics import black
from tests.problems.agreement import assert_pde_matches_closed_form, assert_simulation_matches

OPTION = BondOption.example()
X, TAU, MU, S, D, RATE = 0.8, 2, 0.06, 0.12, -0.25, 0.15
Q = D**2 * RATE + S**2
STAR = RATE * (S**2 - MU * D) / Q
HJM = {
    "forward": 0.8,
    "strike": 0.7,
    "maturity": 2,
    "bond_maturity": 5,
    "riskless_volatility": 0.01,
    "defaultable_volatility": lambda t, u: 0.04 * np.exp(-0.1 * (u - t)),
    "forward_jump": 0.03,
    "recovery": 0.8,
    "intensity": 0.15,
}
either_default = pytest.mark.parametrize("defaults", ["single", "repeated"])


@either_default
@pytest.mark.parametrize(
    "changes",
    [
        {"jump": -1},
        {"jump": -1, "kind": "put"},
        {"jump": 0},
        {"jump": 0.3, "drift": -0.05},
        {"intensity": 2, "drift": 0.4, "strike": 0.9},
        {"intensity": lambda t: 0.1 + 0.1 * t, "volatility": lambda t: 0.2 if t < 0.5 else 0.1},
        {"strike": 0},
        {"maturity": 0},
        {"maturity": 0, "strike": 0.8},
    ],
)
def test_the_option_matches_its_closed_form(changes, defaults):
    assert_pde_matches_closed_form(replace(OPTION, defaults=defaults, **changes))


@either_default
def test_no_intensity_gives_blacks_price_and_delta(defaults):
    result = replace(OPTION, intensity=0, defaults=defaults).solve()
    assert (result.price, result.hedge) == pytest.approx(black(X, 0.7, S * TAU**0.5), rel=2e-4)


@either_default
def test_a_signed_measure_is_solved_with_a_warning(defaults):
    with pytest.warns(ps.ModelWarning, match="signed"):
        assert_pde_matches_closed_form(replace(OPTION, drift=-0.1, defaults=defaults))


def test_a_riskless_drift_is_refused():
    with pytest.raises(ps.ProblemError, match="arbitrage"):
        replace(OPTION, volatility=0, intensity=0)


@pytest.mark.parametrize(("p", "q"), [(2, 1), (0.5, -1)])
def test_a_power_of_both_assets_grows_at_its_known_rate(p, q):
    model = replace(OPTION, defaults="repeated", payoff=lambda x, y: x**p * y**q, virtual=1.1)
    change = (1 + D) ** p * (1 + S) ** q - 1
    diffusion = S**2 * p * (p - 1) / 2 - S * D * RATE * p * q + (D * RATE) ** 2 * q * (q - 1) / 2
    price = X**p * 1.1**q * np.exp(TAU * (diffusion + STAR * (change - D * p - S * q)))
    assert model.solve().price == pytest.approx(price, rel=1e-4)

    # The portfolio must copy the claim's value, its jump and its Brownian exposure.
    held = model.portfolio()
    matrix = [[1, X, 1.1], [0, D * X, S * 1.1], [0, S * X, -D * RATE * 1.1]]
    units = np.linalg.solve(matrix, price * np.array([1, change, S * p - D * RATE * q]))
    assert [held.riskless, held.defaultable, held.virtual] == pytest.approx(units, rel=1e-3)
    assert held.variance_rate == pytest.approx(RATE * Q * (1.1 * units[2]) ** 2, rel=1e-3)


def test_the_exchange_for_the_virtual_asset_is_a_poisson_mixture():
    model = replace(OPTION, defaults="repeated", payoff=lambda x, y: np.maximum(x - y, 0), virtual=0.75)
    price = sum(
        poisson.pmf(n, STAR * TAU)
        * black(
            X * (1 + D) ** n * np.exp(-D * STAR * TAU),
            0.75 * (1 + S) ** n * np.exp(-S * STAR * TAU),
            abs(S + D * RATE) * TAU**0.5,
        )[0]
        for n in range(20)
    )
    assert model.solve(rtol=1e-3).price == pytest.approx(price, rel=1e-3)


def test_the_exchange_with_a_single_default_is_a_mixture_over_its_time():
    model = replace(OPTION, payoff=lambda x, y: np.maximum(x - y, 0), virtual=0.75)

    def claim(w, jumps):
        # The ratio x/y has volatility s + Dλ until the default at w, and s after it.
        x, y = X * (1 + D) ** jumps * np.exp(-D * STAR * w), 0.75 * (1 + S) ** jumps * np.exp(-S * STAR * w)
        return np.exp(-STAR * w) * black(x, y, np.sqrt((S + D * RATE) ** 2 * w + S**2 * (TAU - w)))[0]

    price = claim(TAU, 0) + STAR * quad(claim, 0, TAU, args=(1,))[0]
    assert model.solve(rtol=1e-3).price == pytest.approx(price, rel=1e-3)


@either_default
def test_the_two_assets_are_martingales_and_hedge_themselves(defaults):
    held = replace(OPTION, defaults=defaults, payoff=lambda x, y: 1 + 2 * x + 3 * y).portfolio()
    assert [held.riskless, held.defaultable, held.virtual] == pytest.approx([1, 2, 3], rel=1e-3)


def test_the_virtual_asset_costs_its_own_variance():
    model = replace(OPTION, defaults="repeated", payoff=lambda y: y)
    assert model.cost_variance(rtol=1e-3) == pytest.approx(np.expm1(RATE * Q * TAU), rel=1e-3)


def test_the_strategy_later_on_is_that_of_a_shorter_option():
    result, later = OPTION.solve(times=[1.5]), replace(OPTION, maturity=0.5, forward=0.75)
    units = OPTION.strategy(result, t=1.5, x=0.75, defaulted=np.array([False, True]))
    assert units == pytest.approx([later.exact().hedge, black(0.75, 0.7, S * 0.5**0.5)[1]], rel=2e-3)


@either_default
def test_the_simulated_cost_has_the_predicted_variance(defaults):
    model = replace(OPTION, defaults=defaults)
    assert_simulation_matches(model, model.cost_variance(), "variance", 120)
    cost = model.simulate(steps=60)
    assert abs(cost.mean) < 3 * cost.errors["mean"]


@pytest.mark.slow
def test_the_cost_variance_follows_a_jump_that_varies_in_time():
    model = replace(OPTION, jump=lambda t: -0.5 + 0.2 * t)
    assert_simulation_matches(model, model.cost_variance(), "variance", 200, paths=50_000)


def test_the_cost_variance_refuses_a_step_in_the_jump():
    with pytest.raises(ps.ProblemError, match="jump continuous"):
        replace(OPTION, jump=lambda t: -0.2 if t < 0.77 else -0.4).cost_variance()


def test_hjm_volatilities_give_the_drift_of_proposition_15():
    model, t, gamma, premium = BondOption.from_hjm(**HJM, kernel=-0.2, intensity_ratio=1.5), 0.5, -0.2, 1.5
    u = np.linspace(t, 5, 4001)
    s0, s1 = -0.01 * (2 - t), -0.4 * (1 - np.exp(-0.1 * (u - t)))
    sigma1, kept = HJM["defaultable_volatility"](t, u), 0.8 * np.exp(-0.03 * (u - t))
    # The forward-rate drifts and short spread of proposition 9, put through propositions 3 and 4.
    alpha1 = -sigma1 * (s1 + gamma) - kept * 0.03 * 0.15 * premium
    a0, a1 = -s0 * gamma, s1[-1] ** 2 / 2 - np.sum(np.diff(u) * (alpha1[1:] + alpha1[:-1]) / 2)
    drift = 0.2 * 0.15 * premium + a1 - a0 + s0**2 - s0 * s1[-1]
    assert (model.drift(t), model.volatility(t), model.jump(t)) == pytest.approx(
        (drift, s0 - s1[-1], kept[-1] - 1)
    )


def test_an_hjm_option_matches_its_closed_form():
    assert_pde_matches_closed_form(BondOption.from_hjm(**HJM))
    with pytest.raises(ps.ProblemError, match="bond_maturity"):
        BondOption.from_hjm(**HJM | {"bond_maturity": 1})
