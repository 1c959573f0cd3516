from dataclasses import replace

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.problems import IntensityBond, NoClosedFormError, RecoveryBond, minimal_martingale_kernel
from tests.problems.agreement import assert_pde_matches_closed_form

INTENSITY, RECOVERY = IntensityBond.example(), RecoveryBond.example()


@pytest.mark.parametrize(
    "model",
    [
        replace(INTENSITY, firm_value=0.1, recovery=0),
        replace(INTENSITY, firm_value=4),
        replace(INTENSITY, firm_volatility=0.8, maturity=25, intensity_slope=0.02),
        replace(INTENSITY, firm_volatility=0.05, maturity=0.1, correlation=-1),
        replace(INTENSITY, intensity_slope=1e-5),
        replace(INTENSITY, intensity_slope=0),
        replace(INTENSITY, intensity_slope=0, intensity_level=0),
        replace(INTENSITY, recovery=1),
        replace(RECOVERY, firm_value=0.3, correlation=1),
        replace(RECOVERY, recovery_slope=-2, intensity=0.5),
        replace(RECOVERY, recovery_slope=0, recovery_level=0),
        replace(RECOVERY, intensity=0),
        replace(
            RECOVERY, intensity=lambda t: 0.02 if t < 2 else 0.1, bond_volatility=lambda t: 0.01 * (t - 5)
        ),
    ],
)
def test_the_bonds_match_their_closed_forms(model):
    assert_pde_matches_closed_form(model)


@pytest.mark.parametrize("model", [INTENSITY, RECOVERY])
def test_the_spread_at_zero_maturity_is_its_limit(model):
    result = replace(model, maturity=0).solve()
    assert result.price == model.discount_factor
    assert result.spread == pytest.approx(replace(model, maturity=1e-4).exact().spread, rel=1e-3)


def test_theorem_12_is_an_upper_bound_that_is_tight_for_a_weak_firm():
    weak = replace(INTENSITY, firm_value=0.4)
    assert (weak.exact().price, weak.approximate().price) == pytest.approx((0.575715, 0.575772), abs=1e-6)
    strong = replace(INTENSITY, firm_value=2)
    assert strong.approximate().price > strong.discount_factor > strong.solve().price


def test_a_varying_volatility_meets_theorem_12_where_the_floor_is_never_reached():
    model = replace(INTENSITY, firm_value=0.05, firm_volatility=lambda t: 0.1 + 0.05 * t)
    assert model.solve(rtol=1e-5).values == pytest.approx(model.approximate().values, rel=1e-4)
    with pytest.raises(NoClosedFormError, match="function of t"):
        model.exact()


def test_theorem_14_is_exact_until_the_clip_binds():
    gentle = replace(RECOVERY, recovery_slope=0.1)
    assert gentle.approximate().values == pytest.approx(gentle.solve().values, rel=1e-3)
    steep = replace(RECOVERY, firm_value=0.5)
    assert steep.approximate().price < steep.solve().price - 5e-3


@pytest.mark.parametrize("model", [INTENSITY, RECOVERY])
def test_the_portfolio_is_worth_the_bond_and_moves_with_it(model):
    result = model.solve()
    held = model.portfolio(result)

    def gap(firm_value, discount_factor):
        moved = replace(model, firm_value=firm_value, discount_factor=discount_factor)
        return (
            held["firm"] * firm_value
            + held["riskless"] * discount_factor
            + held["cash"]
            - moved.exact().price
        )

    v, p = model.firm_value, model.discount_factor
    assert gap(v, p) == pytest.approx(0, abs=1e-4)
    assert gap(1.001 * v, p) - gap(v, p) == pytest.approx(0, abs=5e-7)
    assert gap(v, 1.001 * p) - gap(v, p) == pytest.approx(0, abs=5e-7)


def test_the_minimal_kernel_is_that_of_theorem_10():
    bond, firm, excess = np.array([-0.05, 0.01, 0]), np.array([0.1, 0.2, 0.05]), np.array([0.004, 0.06])
    determinant = (bond @ bond) * (firm @ firm) - (bond @ firm) ** 2
    on_bond = ((firm @ firm) * excess[0] - (bond @ firm) * excess[1]) / determinant
    on_firm = ((bond @ bond) * excess[1] - (bond @ firm) * excess[0]) / determinant
    assert minimal_martingale_kernel([bond, firm], excess) == pytest.approx(-on_bond * bond - on_firm * firm)
    assert minimal_martingale_kernel(0.2, 0.08) == pytest.approx([-0.4])


@pytest.mark.parametrize(
    ("volatility", "cause"), [([[1, 2], [2, 4]], "dependent"), ([[1, 2]], "row"), ([[np.nan], [1]], "finite")]
)
def test_a_singular_or_misshapen_market_has_no_kernel(volatility, cause):
    with pytest.raises(ps.ProblemError, match=cause):
        minimal_martingale_kernel(volatility, [0.1, 0.2])
