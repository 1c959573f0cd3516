"""Where an equation responds to the slope of a kink or a jump, thin layers of nodes and steps keep the work small."""

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from benchmarks.catalogue import study
from benchmarks.catalogue.draws import draw
from pdesolve import problems
from tests.cases import assert_delivers

pytestmark = [pytest.mark.usefixtures("patient"), pytest.mark.filterwarnings("ignore::pdesolve.ModelWarning")]
LINE, AT = (-np.inf, np.inf), {"x": 0.3, "y": 0.0}


def variance_of_a_digital():
    """By Itô's isometry, the squared slope of a chance p earns its variance p(1 − p). The axis y looks on."""
    shared = {"domain": {"x": LINE, "y": LINE}, "horizon": 1, "volatility": {"x": 1, "y": 1}}
    return ps.System(
        p=ps.Problem(terminal=lambda x: 1.0 * (x > 0), **shared),
        variance=ps.Problem(terminal=0, source=lambda p_x: p_x**2, **shared),
    )


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-5])
def test_a_source_that_is_infinite_at_the_start(rtol):
    solution, p = ps.solve(variance_of_a_digital(), AT, rtol=rtol), stats.norm.cdf(0.3)
    assert_delivers(solution["variance"], p * (1 - p), rtol)


def test_its_levels_converge_at_second_order():
    assert ps.solve(variance_of_a_digital(), AT)["variance"].order == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("family", "index", "seed", "work"),
    [
        pytest.param("heston-hedge", 22, 2, 2e7, id="a kink by a square-root end that is reached"),
        pytest.param("nontraded-bond", 78, 2, 1e6, id="kinks that Crank-Nicolson must damp"),
        pytest.param("good-deal-exchange", 66, 2, 4e7, id="a jump under a strong steered drift"),
        pytest.param("good-deal-exchange", 35, 2, 2e7, id="a jump that a shear would take off the nodes"),
    ],
)
def test_the_work_is_modest(family, index, seed, work):
    case = draw(family, index, seed)
    values = case.model.solve(max_work=work).values
    assert {name: values[name] for name in case.truth} == pytest.approx(case.truth, rel=1e-4)


@pytest.mark.parametrize(
    ("family", "index", "seed"),
    [
        pytest.param("nontraded-bond", 73, 2, id="a digital on a line"),
        pytest.param("good-deal-exchange", 89, 3, id="gathering speed"),
        pytest.param("good-deal-option", 43, 4, id="a call's ripples"),
        pytest.param("good-deal-option", 15, 6, id="a digital's ripples"),
        pytest.param("mean-variance-hedge", 61, 4, id="a first order beneath a second"),
        pytest.param("mean-variance-hedge", 64, 4, id="a logarithm"),
    ],
)
def test_extrapolations_that_agree_too_soon_do_not_end_the_solve(family, index, seed):
    result = study.trial(family, index, seed)
    assert result.ratio <= 1, result.note


def test_rounding_along_a_straightened_kink_is_no_ridge(monkeypatch):
    monkeypatch.setattr("pdesolve.schemes.restart.Restriction", None)
    assert study.trial("mean-variance-hedge", 94, 2).ratio <= 1


@pytest.mark.parametrize(
    ("reversion", "xi", "correlation", "maturity", "strike"),
    [
        (0.5, 1, 0, 10, 100),
        (0.3, 0.9, -0.5, 15, 100),
        (0.5, 1, -0.7, 10, 100),
        (1, 1, -0.9, 2, 100),
        pytest.param(0.5, 0.6, -0.9, 10, 100, marks=pytest.mark.slow),
        pytest.param(0.5, 1, -0.9, 10, 140, marks=pytest.mark.slow),
    ],
)
def test_a_variance_that_lingers_near_zero_keeps_the_kink_sharp(reversion, xi, correlation, maturity, strike):
    """Heston's model far beyond Feller's condition, as in Andersen (2008), against Fourier inversion."""
    model = problems.Heston(
        spot=100,
        strike=strike,
        maturity=maturity,
        rate=0,
        variance=0.04,
        long_variance=0.04,
        mean_reversion=reversion,
        variance_volatility=xi,
        correlation=correlation,
    )
    solution = ps.solve(model.problem(), {"s": 100, "v": 0.04}, max_work=2e9 if correlation < -0.8 else 1e8)
    assert_delivers(solution, model.exact().values["price"])
