import pickle
from dataclasses import FrozenInstanceError, dataclass, fields, replace

import numpy as np
import pytest

import pdesolve as ps
from pdesolve import problems as p

PAPERS = [model for model in p.MODELS.values() if ".standard." not in model.__module__]


@dataclass(frozen=True, kw_only=True)
class Cancelling(p.Model):
    """E cos(X) = exp(-1/2) for a standard normal X, less a number that may be nearly the same."""

    offset: float
    outputs = ("gap", "slope")

    def problem(self):
        return ps.Problem(
            domain={"x": (-np.inf, np.inf)}, horizon=1.0, terminal=lambda x: np.cos(x), volatility={"x": 1.0}
        )

    def at(self):
        return {"x": 0.0}

    def _outputs(self, read):
        return {"gap": read("u") - self.offset, "slope": read("u", "x")}


def test_rtol_holds_for_an_output_that_cancels():
    result = Cancelling(offset=np.exp(-0.5) - 1e-3).solve(rtol=1e-4)
    assert result.gap == pytest.approx(1e-3, rel=1e-4)
    assert result.errors["gap"] <= 1.1e-7


def test_outputs_that_are_exactly_zero_can_be_reached():
    result = Cancelling(offset=np.exp(-0.5)).solve(rtol=1e-3)
    assert result.values == pytest.approx({"gap": 0, "slope": 0}, abs=2e-7)


def test_greeks_far_out_of_the_money_count_as_zero():
    result = replace(p.BlackScholes.example(), spot=100, strike=300, volatility=0.15, maturity=1).solve()
    assert list(result.values.values()) == pytest.approx([0] * len(result.values), abs=1e-8)


def test_a_fixed_grid_gives_values_without_errors():
    model = p.BondOption.example()
    result = model.solve(nodes={"x": 200}, steps=50)
    assert result.errors == {"price": None, "hedge": None}
    assert result.values == pytest.approx(model.exact().values, rel=2e-3)


def test_results_pickle_print_briefly_and_suggest_names():
    result = p.MertonBond.example().solve()
    assert pickle.loads(pickle.dumps(result)).values == result.values
    assert repr(result).startswith("Result(price=") and len(repr(result)) < 150
    with pytest.raises(AttributeError, match='Did you mean "spread"'):
        _ = result.sprea


def test_models_are_frozen_and_listed_in_kebab_case():
    assert p.MODELS["good-deal-option"] is p.GoodDealOption
    assert {model.__name__ for model in p.MODELS.values()} <= set(p.__all__)
    with pytest.raises(FrozenInstanceError):
        p.MertonBond.example().debt = 1


@pytest.mark.parametrize("model", PAPERS)
def test_every_parameter_is_documented_and_refuses_nonsense_by_name(model):
    for field in fields(model):
        assert f"{field.name} : " in model.__doc__
        for nonsense in np.nan, "many":
            with pytest.raises(ps.ProblemError, match=field.name):
                replace(model.example(), **{field.name: nonsense})


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (p.MertonBond, "firm_value", 0),
        (p.MertonBond, "debt", -1),
        (p.NontradedBond, "volatility", 0),
        (p.NontradedBond, "correlation", 1.01),
        (p.NontradedBond, "risk_aversion", -1),
        (p.NontradedBond, "normaliser", lambda v: -v),
        (p.NontradedBond, "payoff", lambda v, w: v),
        (p.HestonHedge, "variance", -0.01),
        (p.HestonHedge, "maturity", np.inf),
        (p.IntensityBond, "recovery", 1.2),
        (p.IntensityBond, "intensity_slope", -0.1),
        (p.IntensityBond, "discount_factor", 0),
        (p.RecoveryBond, "intensity", lambda t: 0.1 - 0.05 * t),
        (p.RecoveryBond, "firm_volatility", lambda t, x: 0.2),
        (p.BondOption, "jump", -1.1),
        (p.BondOption, "strike", None),
        (p.BondOption, "defaults", "twice"),
        (p.VulnerableOption, "deadweight", -0.1),
        (p.VulnerableOption, "spot", lambda t: 100),
        (p.VulnerableExchange, "correlation12", 0.99),
        (p.GoodDealOption, "sharpe_limit", 0.19),
        (p.GoodDealOption, "volatility", 0),
        (p.GoodDealExchange, "sharpe_limit", 0.2),
    ],
)
def test_values_out_of_range_are_refused_by_name(model, name, value):
    with pytest.raises(ps.ProblemError, match=name):
        replace(model.example(), **{name: value})


@pytest.mark.parametrize("rtol", [0, -1e-4, 2, "tight"])
def test_a_senseless_tolerance_is_refused(rtol):
    with pytest.raises(ps.ProblemError, match="rtol"):
        p.MertonBond.example().solve(rtol=rtol)
