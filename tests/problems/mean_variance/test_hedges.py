from dataclasses import astuple, replace

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.problems import HestonHedge, MeanVarianceHedge, NoClosedFormError, NontradedBond
from pdesolve.problems.closed_forms.basics import black
from pdesolve.problems.closed_forms.heston import HestonCall
from tests.problems.agreement import assert_pde_matches_closed_form, assert_simulation_matches

SWAP, HESTON = MeanVarianceHedge.example(), HestonHedge.example()


def test_the_general_system_reduces_to_the_nontraded_bond():
    bond = replace(NontradedBond.example(), firm_value=100, firm_volatility=0.25, maturity=1)
    model = replace(SWAP, payoff=lambda v: np.minimum(v, 100))
    result, exact = model.solve(), bond.exact()
    assert result.values == pytest.approx({name: exact.values[name] for name in "abc"}, rel=1e-4)
    assert 100 * model.strategy(result) == pytest.approx(exact.hedge, rel=1e-3)


def test_a_payoff_in_both_assets_has_its_known_error_and_strategy():
    # b = sv·exp(gτ), and c integrates the second moment of sv.
    domain = {"v": (0, np.inf), "s": (0, np.inf)}
    model = replace(SWAP, payoff=lambda s, v: s * v, domain=domain, traded="s", state={"s": 1, "v": 2})
    covariance, sharpe = 0.4 * 0.2 * 0.25, 0.4
    g = 0.03 - 0.4 * sharpe * 0.25 + covariance
    early, late = 2 * (0.08 + 0.03) + 0.2**2 + 0.25**2 + 4 * covariance, 2 * g - sharpe**2
    c = 4 * (1 - 0.4**2) * 0.25**2 * (np.exp(early) - np.exp(late)) / (early - late)
    result = model.solve()
    assert result.values == pytest.approx({"a": np.exp(-(sharpe**2)), "b": 2 * np.exp(g), "c": c}, rel=1e-4)
    units = result.b * (1 + covariance / 0.2**2) - (3 - result.b) * 0.08 / 0.2**2
    assert model.strategy(result, wealth=3) == pytest.approx(units, rel=1e-3)


def test_two_axes_that_are_not_traded_leave_their_joint_residual_variance():
    # The claim x + 2y is linear in Brownian motions. What s cannot hedge of it is a regression's residual.
    model = MeanVarianceHedge(
        domain=dict.fromkeys("sxy", (-np.inf, np.inf)),
        drift={"s": 0.1},
        volatility={"s": 0.2, "x": 0.3, "y": 0.4},
        correlation={("s", "x"): 0.5, ("y", "s"): -0.2, ("x", "y"): 0.4},
        payoff=lambda x, y: x + 2 * y,
        maturity=1,
        state={"s": 1, "x": 1, "y": 1},
    )
    variance, along_s, sharpe = 0.3**2 + 0.8**2 + 2 * 0.4 * 0.3 * 0.8, 0.5 * 0.3 - 0.2 * 0.8, 0.5
    c = (variance - along_s**2) * -np.expm1(-(sharpe**2)) / sharpe**2
    expected = {"a": np.exp(-(sharpe**2)), "b": 3 - sharpe * along_s, "c": c}
    assert model.solve(rtol=1e-3, timeout=300).values == pytest.approx(expected, rel=1e-3)


def test_one_traded_axis_is_a_complete_market():
    model = MeanVarianceHedge(
        domain={"s": (0, np.inf)},
        drift={"s": lambda s, t: 0.1 * t * s},
        volatility={"s": lambda s: 0.2 * s},
        payoff=lambda s: max(s - 1, 0),
        maturity=1,
        state={"s": 1},
    )
    expected = {"a": np.exp(-0.25 / 3), "b": black(1, 1, 0.2)[0], "c": 0}
    assert model.solve().values == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"traded": "z"}, 'traded names the unknown axis "z"'),
        ({"state": {"s": 100}}, r'state\["v"\]'),
        ({"state": {"s": -1, "v": 1}}, "domain"),
        ({"drift": {"s": lambda spot: spot}}, "spot"),
        ({"volatility": {"v": 0.2}}, "arbitrage"),
        ({"correlation": {("s", "v"): 2}}, "correlation"),
    ],
)
def test_a_bad_diffusion_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ps.ProblemError, match=cause):
        replace(SWAP, **changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"risk_premium": -3, "correlation": 0.4, "spot": 90, "maturity": 2},
        pytest.param(
            {"variance_volatility": 0.6, "mean_reversion": 1.5, "correlation": -0.8}, marks=pytest.mark.slow
        ),
        {"correlation": -1},
        {"maturity": 0, "spot": 110},
    ],
    ids=str,
)
def test_heston_matches_its_fourier_integrals(changes):
    assert_pde_matches_closed_form(replace(HESTON, **changes), rtol=1e-3)


def test_the_general_system_has_the_nonlinear_terms_right():
    model = replace(HESTON, risk_premium=4, variance_volatility=0.4, correlation=-0.3, maturity=0.75)
    assert model._general().solve(rtol=1e-3).values == pytest.approx(model.exact().values, rel=1e-3)


def test_a_put_is_the_call_less_a_forward_and_has_the_same_error():
    call = replace(HESTON, strike=105)
    put, exact = replace(call, kind="put"), call.exact()
    solved = assert_pde_matches_closed_form(put, rtol=1e-3)
    assert solved.values == pytest.approx(exact.values | {"b": exact.b + 5}, rel=1e-3)
    hedges = [model.simulate(paths=500, steps=10).values for model in (call, put)]
    assert hedges[0] == pytest.approx(hedges[1], rel=1e-9)


def test_a_users_straddle_is_two_calls_less_a_forward():
    straddle, call = replace(HESTON, payoff=lambda s: np.abs(s - 100)), HESTON.exact()
    expected = {"a": call.a, "b": 2 * call.b, "c": 4 * call.c}
    assert straddle.solve(rtol=1e-3).values == pytest.approx(expected, rel=1e-3)
    with pytest.raises(NoClosedFormError, match="payoff"):
        straddle.exact()
    with pytest.raises(ps.ProblemError, match="needs a closed form"):
        straddle.simulate(strategy="exact")


def test_a_claim_on_the_variance_has_the_moments_of_a_square_root_process():
    # With no risk premium b is the mean of v, and the stock hedges the share ρ² of its variance.
    model = replace(HESTON, payoff=lambda v: v, strike=0, variance=0.09, risk_premium=0)
    decay = np.exp(-2)
    variance = 0.3**2 / 2 * (1 - decay) * (0.09 * decay + 0.04 * (1 - decay) / 2)
    expected = {"a": 1, "b": 0.04 + 0.05 * decay, "c": (1 - 0.6**2) * variance}
    assert model.solve(rtol=1e-3, timeout=300).values == pytest.approx(expected, rel=1e-3)


def test_a_constant_variance_gives_black_and_no_error():
    expected = {"a": np.exp(-4 * 0.04), "b": black(100, 100, 0.2)[0], "c": 0}
    model = replace(HESTON, variance_volatility=0)
    assert model.solve().values == pytest.approx(expected, rel=1e-4)
    assert model.exact().values == pytest.approx(expected, rel=1e-8)


def test_a_maturity_beyond_the_explosion_of_a_is_refused():
    model = replace(HESTON, correlation=-0.9, risk_premium=4, variance_volatility=0.5, maturity=0.1)
    with pytest.raises(ps.ProblemError, match="maturity must be below") as refusal:
        replace(model, maturity=5)
    limit = float(str(refusal.value).split()[4])
    almost = replace(model, maturity=0.999 * limit)
    assert HestonCall(*astuple(almost)).log_a(almost.maturity)[1] < -1e4


def test_the_pde_and_the_fourier_integral_give_one_strategy():
    state = {"s": np.array([85.0, 100, 120]), "v": np.array([0.09, 0.0, 0.02])}
    exact = HestonCall(*astuple(HESTON)).strategy(np.array([0.0, 0.5]))(0.5, 3.0, **state)
    assert HESTON.strategy(HESTON.solve(times=[0.5]), 3.0, 0.5, **state) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize("surplus", [pytest.param(0, marks=pytest.mark.slow), -2])
def test_hestons_simulated_error_is_the_predicted_quadratic(surplus):
    result = HESTON.solve(rtol=1e-3)
    predicted, steps = result.a * surplus**2 + result.c, 120 if surplus else 400
    assert_simulation_matches(HESTON, predicted, "mean_squared_error", steps, wealth=result.b + surplus)


@pytest.mark.slow
def test_a_users_diffusion_simulates_to_its_predicted_error():
    assert_simulation_matches(SWAP, SWAP.solve(rtol=1e-3).c, "mean_squared_error", 100)
