import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import pdesolve as ps
from pdesolve.accuracy.richardson import (
    FIRST_ORDER,
    LOGARITHMIC,
    SERIES,
    extrapolate,
    extrapolate_fractional,
    extrapolate_twice,
)
from pdesolve.autogrid import constants
from tests.cases import HESTON_CALL, assert_delivers, black_scholes, call_price, d1, gamma, heston

MULTIPLES = [8, 12, 16, 24]


def limit_of(error, first_order=True):
    values = [np.array(1 + error(1 / m)) for m in MULTIPLES]
    value, bound = extrapolate(MULTIPLES, values, np.array(False), False, first_order)
    return abs(value - 1), bound, value != values[-1]


def test_a_clean_second_order_error_is_extrapolated():
    miss, bound, extrapolated = limit_of(lambda h: h**2 + 3 * h**4)
    assert extrapolated and miss < bound < 1e-4


def twice(error, series=(*SERIES, FIRST_ORDER)):
    multiples, barred = [6, *MULTIPLES], np.array(False)
    values = [np.array(1 + error(1 / m)) for m in multiples]
    with np.errstate(all="ignore"):
        once = extrapolate(MULTIPLES, values[1:], barred, False, True)
        return once, extrapolate_twice(multiples, values, once, barred, series)


@pytest.mark.parametrize(
    "error", [lambda h: h**2 + 3 * h**4 + h**6, lambda h: h**2 + h**3 + 0.1 * h**4, lambda h: h + h**2 + h**4]
)
def test_a_fifth_level_removes_the_next_term(error):
    (_, first), (value, bound) = twice(error)
    assert abs(value - 1) < bound < first / 10


def fractional(error):
    multiples, rough = [6, *MULTIPLES], (np.array(0.0), np.array(1.0))
    return extrapolate_fractional(
        multiples, [np.array(1 + error(1 / m)) for m in multiples], rough, np.array(False)
    )


@pytest.mark.parametrize("order", [1.13, 1.5, 1.8])
def test_a_steady_order_below_two_is_extrapolated_as_it_is(order):
    value, bound = fractional(lambda h: h**order + 0.2 * h**2)
    assert abs(value - 1) < bound < 24**-order / 5


def test_a_mixture_of_first_and_second_order_is_not_taken_for_one():
    assert fractional(lambda h: h + 15 * h**2) == (0.0, 1.0)


def test_a_logarithm_is_removed_where_one_is_expected():
    (_, first), (value, bound) = twice(lambda h: h**2 * np.log(h), [LOGARITHMIC])
    assert value == pytest.approx(1, abs=1e-14) and bound < first / 4


@pytest.mark.parametrize("error", [lambda h: h**0.5, lambda h: h**2 + h**3 * np.sin(1 / h)])
def test_an_error_with_no_next_term_is_not_extrapolated_twice(error):
    once, again = twice(error)
    assert once == again


@pytest.mark.parametrize("error", [lambda h: h**0.5, lambda h: h**2 * np.sin(1 / h), lambda h: h])
def test_any_other_error_is_reported_and_not_extrapolated(error):
    miss, bound, extrapolated = limit_of(error, first_order=False)
    assert not extrapolated and miss < bound


@pytest.mark.parametrize(
    "error", [lambda h: h**2 - 12.6 * h**3, lambda h: h**1.5, lambda h: h**2 * np.log(h)]
)
def test_an_error_that_is_only_nearly_of_second_order_is_not_flattered(error):
    miss, bound, _ = limit_of(error)
    assert miss < bound


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-6, 1e-9])
def test_the_tolerance_is_delivered(rtol):
    solution = ps.solve(black_scholes(), at={"s": [80, 100, 130]}, rtol=rtol)
    assert_delivers(solution, call_price([80, 100, 130]), rtol, atol=1e-2 * rtol)


def test_an_absolute_tolerance_alone_is_delivered():
    assert abs(ps.solve(black_scholes(), at={"s": 100}, rtol=0, atol=1e-7).value - call_price(100)) < 1e-7


def test_the_tolerance_can_cover_derivatives():
    wanted = ["s", ("s", "s"), "t"]
    solution = ps.solve(black_scholes(), at={"s": 95}, rtol=1e-6, derivatives=wanted)
    theta = 0.03 * call_price(95) - 0.03 * 95 * ndtr(d1(95)) - 0.5 * 0.15**2 * 95**2 * gamma(95)
    for axes, exact in zip(wanted, (ndtr(d1(95)), gamma(95), theta)):
        assert (
            abs(solution.derivative(*axes) - exact) <= solution.derivative_error(*axes) <= 1.1e-6 * abs(exact)
        )


def test_a_cut_that_is_too_close_is_found_by_widening(monkeypatch):
    for name in ("TRUNCATION", "SEARCH"):
        monkeypatch.setattr(constants, name, getattr(constants, name) / 20)
    spec = ps.Problem(
        domain={"x": (-np.inf, np.inf)}, horizon=1, terminal=lambda x: x**8, volatility={"x": 1}
    )
    assert_delivers(ps.solve(spec, at={"x": 0}, rtol=1e-6), 105, 1e-6)


def test_refinement_goes_to_the_axis_with_the_error():
    spec = ps.Problem(
        domain=dict.fromkeys("xy", (-np.inf, np.inf)),
        horizon=1,
        terminal=lambda x, y: np.cos(3 * x) + y,
        volatility={"x": 1, "y": 1},
    )
    solution = ps.solve(spec, at={"x": 0, "y": 0}, rtol=1e-5, order=2)
    assert_delivers(solution, np.exp(-4.5), 1e-5)
    assert solution.nodes["x"] > 2 * solution.nodes["y"]


def test_a_limit_on_work_raises_with_the_best_result():
    with pytest.raises(ps.ConvergenceError, match="max_work") as caught:
        ps.solve(heston(), at={"s": 100, "v": 0.0225}, rtol=1e-9, max_work=1e6)
    best = caught.value.solution
    assert abs(best.value - HESTON_CALL) < best.error < 1e-2


def test_levels_that_agree_are_refused_if_a_check_cannot_be_afforded():
    spec = ps.Problem(
        domain={"x": (0, 10)},
        horizon=1,
        terminal=lambda x: np.maximum(x - 1, 0),
        volatility={"x": 0.3},
        boundary={"x": (ps.Linear(), ps.Linear())},
    )
    *earlier, last = ps.solve(spec, at={"x": 1}).trace.grids
    assert "Linear end" in last.reason
    with pytest.raises(ps.ConvergenceError, match="not passed every check. Raise max_work"):
        ps.solve(spec, at={"x": 1}, max_work=sum(own.nodes[0] * own.steps for own in earlier))


def test_a_tolerance_below_rounding_is_refused():
    with pytest.raises(ps.ConvergenceError) as caught:
        ps.solve(black_scholes(), at={"s": 100}, rtol=1e-15, atol=0, max_work=1e8)
    assert caught.value.solution.value == pytest.approx(call_price(100), rel=1e-9)


def test_a_barrier_under_a_correlation_is_reached_at_second_order():
    """u is exp(y + σ²t/2) times the chance that x, with the drift ρσ that this tilt gives it, stays above 0."""
    spec = ps.Problem(
        domain={"x": (0, np.inf), "y": (-np.inf, np.inf)},
        horizon=1,
        terminal=lambda y: np.exp(y),
        volatility={"x": 1, "y": 0.5},
        correlation={("x", "y"): 0.7},
        boundary={"x": (ps.Dirichlet(0), None)},
    )
    exact = np.exp(0.125) * (ndtr(0.95) - np.exp(-0.42) * ndtr(-0.25))
    solution = ps.solve(spec, {"x": 0.6, "y": 0}, rtol=1e-5)
    assert_delivers(solution, exact, 1e-5)
    assert solution.order == pytest.approx(2, abs=0.3) and solution.steps < 200


@pytest.mark.parametrize("regimes", [False, True])
def test_a_large_intensity_costs_a_stationary_plane_no_iterations(regimes):
    """Both axes revert at the rate 1, so u is a quadratic: each unit of variance adds 1/(0.05 · 2.05) at the centre."""
    line, rate = (-np.inf, np.inf), 500.0
    domain, at, parts = {"x": line, "y": line}, {"x": 0, "y": 0}, {"volatility": {"x": 0.3, "y": 0.4}}
    if regimes:
        domain["i"], at["i"] = ps.Discrete([0, 1], [[-rate, rate], [rate, -rate]]), 0
        parts["volatility"] = {"x": lambda i: 0.3 + 0.2 * i, "y": 0.4}
        added = 0.08 * (1 - 0.05 * 2.05 / ((2 * rate + 0.05) * (2 * rate + 2.05)))
    else:
        parts["jumps"] = [ps.Jump(rate, {"x": lambda x, size: x + size}, stats.norm(0, 0.02))]
        added = rate * 0.02**2
    problem = ps.Problem(
        domain=domain,
        horizon=np.inf,
        discount=0.05,
        source=lambda x, y: x**2 + y**2,
        drift={"x": lambda x: -x, "y": lambda y: -y},
        **parts,
    )
    solution = ps.solve(problem, at)
    assert solution.value == pytest.approx((0.25 + added) / (0.05 * 2.05), rel=1e-4)
    assert np.max(solution.iterations) == 1
