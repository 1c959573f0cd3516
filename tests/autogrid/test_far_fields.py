"""Problems whose answer depends on how the infinite domain is cut, and on what is seen before it is."""

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from pdesolve import problems
from pdesolve.autogrid.survey import survey_of
from pdesolve.schemes.products import Products
from pdesolve.spec.unknowns import equations_of
from tests.cases import assert_delivers, black_scholes, call_price, two_assets

LINE = (-np.inf, np.inf)


def on_a_line(horizon, terminal, **coefficients):
    return ps.Problem(domain={"x": LINE}, horizon=horizon, terminal=terminal, **coefficients)


@pytest.mark.parametrize(("pull", "sigma"), [(0.05, 0.05), (1e-4, 0.02)])
@pytest.mark.parametrize("scheme", [None, "implicit"])
def test_a_long_bond_feels_the_negative_rates_far_below(pull, sigma, scheme):
    spec = on_a_line(30, 1, drift={"x": lambda x: -pull * x}, volatility={"x": sigma}, discount=lambda x: x)
    decay = lambda rate: -np.expm1(-30 * rate) / rate
    variance = (sigma / pull) ** 2 * (30 - 2 * decay(pull) + decay(2 * pull))
    rtol = 1e-4 if scheme is None else 2e-3
    assert_delivers(ps.solve(spec, at={"x": 0}, scheme=scheme, rtol=rtol), np.exp(variance / 2), rtol)


@pytest.mark.parametrize("growth", [4, -3])
def test_exponential_data_in_log_coordinates(growth):
    spec = on_a_line(3, lambda x: np.exp(growth * x), volatility={"x": 0.5})
    assert_delivers(ps.solve(spec, at={"x": 0}), np.exp(0.375 * growth**2))


def test_a_long_volatile_call_in_log_coordinates():
    spec = on_a_line(
        30, lambda x: np.maximum(np.exp(x) - 100, 0), drift={"x": -0.27}, volatility={"x": 0.8}, discount=0.05
    )
    solution = ps.solve(spec, at={"x": np.log(100)}, rtol=1e-5)
    assert_delivers(solution, call_price(100, 100, 30, 0.05, 0.8), 1e-5)


def test_a_drift_that_grows_with_another_axis_does_not_upset_coarse_grids():
    def spec(payoff):
        return ps.Problem(
            domain={"s": (0, np.inf), "v": (0, np.inf)},
            horizon=4.2,
            terminal=payoff,
            drift={"s": lambda s, v: 2.6 * v * s, "v": lambda v: 1.6 * (0.13 - v)},
            volatility={"s": lambda s, v: s * np.sqrt(v), "v": lambda v: 0.44 * np.sqrt(v)},
            correlation={("s", "v"): -0.47},
        )

    variance = 0.13 * 4.2 + 0.04 * -np.expm1(-1.6 * 4.2) / 1.6
    assert_delivers(ps.solve(spec(lambda s: np.log(s)), at={"s": 1, "v": 0.17}), 2.1 * variance)
    assert 0 < ps.solve(spec(lambda s: np.maximum(1 - s, 0)), at={"s": 1, "v": 0.17}, rtol=1e-3).value < 0.1


@pytest.mark.parametrize("horizon", [1.4, 1.7])
def test_growth_beyond_any_exponential_is_right_or_refused(horizon):
    """Cameron and Martin's expectation, which is infinite past π/2."""
    spec = on_a_line(horizon, 1, volatility={"x": 1}, discount=lambda x: -(x**2) / 2)
    try:
        solution = ps.solve(spec, at={"x": 0}, max_work=1e7)
    except ps.ConvergenceError as error:
        assert "blows up" in str(error) or "limit on work" in str(error)
    else:
        assert_delivers(solution, np.cos(horizon) ** -0.5)


def test_a_volatility_that_explodes_is_cut_before_it_overflows():
    # The reciprocal of this price is a Bessel process of dimension 3, whose square grows by 3 a unit of time.
    spec = black_scholes(lambda s: s**-2.0, rate=0, volatility={"s": lambda s: 0.4 * s**2})
    assert_delivers(ps.solve(spec, at={"s": 1}), 1 + 3 * 0.16)


def test_a_coefficient_need_not_be_finite_on_a_dirichlet_end():
    spec = black_scholes(
        lambda s: s, rate=0, volatility={"s": lambda s: 0.3 / s}, boundary={"s": (ps.Dirichlet(0), None)}
    )
    assert_delivers(ps.solve(spec, at={"s": 1}), 1.0)


def test_a_drift_written_in_the_source_is_a_drift():
    spec = on_a_line(1, lambda x: np.maximum(x - 3, 0), volatility={"x": 0.3}, source=lambda u_x: 3 * u_x)
    assert_delivers(ps.solve(spec, at={"x": 0}, rtol=1e-2), 0.3 * stats.norm.pdf(0), 1e-2)


def test_a_kink_opens_into_the_viscosity_solution():
    spec = on_a_line(1, lambda x: np.abs(x), source=lambda u_x: u_x**2 / 2)
    assert_delivers(ps.solve(spec, at={"x": [0, 0.5]}, rtol=1e-3), [0.5, 1.0], 1e-3)


def test_a_state_that_escapes_is_never_ruined():
    boundary = {"x": (ps.Dirichlet(1), None)}
    spec = ps.Problem(
        domain={"x": (0, np.inf)}, horizon=np.inf, drift={"x": 0.05}, volatility={"x": 1}, boundary=boundary
    )
    assert_delivers(ps.solve(spec, at={"x": [1, 5]}), np.exp([-0.1, -0.5]))


def test_a_stationary_equation_that_fixes_no_level_is_refused():
    with pytest.raises(ps.ProblemError, match="needs a discount"):
        ps.solve(on_a_line(np.inf, None, volatility={"x": 1}), at={"x": 0})


def test_a_quadratic_far_field_keeps_an_unbounded_control_bounded():
    """Zhou and Li's mean-variance portfolio."""
    spec = on_a_line(
        5,
        lambda x: (x - 2) ** 2,
        drift={"x": lambda x, held: 0.03 * x + 0.06 * held},
        volatility={"x": lambda held: 0.2 * held},
        control=ps.Minimize(held=ps.Interval(-np.inf, np.inf)),
    )
    assert_delivers(ps.solve(spec, at={"x": 1}, rtol=1e-3), (np.exp(0.15) - 2) ** 2 * np.exp(-0.45), 1e-3)


def test_a_regulator_whose_open_loop_is_unstable():
    spec = on_a_line(
        np.inf,
        None,
        drift={"x": lambda x, a: 0.5 * x + a},
        volatility={"x": 1},
        discount=0.1,
        source=lambda x, a: x**2 + a**2,
        control=ps.Minimize(a=ps.Interval(-np.inf, np.inf)),
    )
    assert_delivers(ps.solve(spec, at={"x": 1}), 11 * max(np.roots([1, -0.9, -1])))


def test_a_small_box_between_the_sampled_lines_is_found():
    box = lambda a, b: (a > 111) & (a < 114) & (b > 87) & (b < 90)
    chance = lambda ends, sigma: np.diff(stats.norm.cdf(np.log(np.array(ends) / 100) / sigma + sigma / 2))[0]
    solution = ps.solve(two_assets(box, 0.0), at={"a": 100, "b": 100}, rtol=1e-3)
    assert_delivers(solution, chance([111, 114], 0.2) * chance([87, 90], 0.3), 1e-3)


def test_a_kink_carried_along_an_axis_without_diffusion_leaves_no_ripple():
    """A geometric Asian put, whose average is lognormal."""
    sigma, maturity, strike = 0.1, 0.23, 102.0
    spec = ps.Problem(
        domain={"s": (0, np.inf), "g": LINE},
        horizon=maturity,
        terminal=lambda g: np.maximum(strike - 100 * np.exp(g), 0),
        drift={"g": lambda s: np.log(s / 100) / maturity},
        volatility={"s": lambda s: sigma * s},
    )
    forward = 100 * np.exp(-(sigma**2) * maturity / 12)
    exact = call_price(forward, strike, maturity, 0, sigma / np.sqrt(3)) - forward + strike
    assert_delivers(ps.solve(spec, at={"s": 100, "g": 0}), exact)


def test_a_point_too_large_to_square_is_refused():
    with pytest.raises(ps.ProblemError, match="beyond 1e90"):
        ps.solve(black_scholes(), at={"s": 1e200})


@pytest.mark.parametrize("axes", ["fa", "af"])
def test_long_dated_sabr_does_not_overflow_in_its_far_corner(axes):
    spec = ps.Problem(
        domain=dict.fromkeys(axes, (0, np.inf)),
        horizon=30,
        terminal=lambda f: np.maximum(f - 0.03, 0),
        volatility={"f": lambda f, a: a * np.sqrt(f), "a": lambda a: 0.7 * a},
    )
    solution = ps.solve(spec, {"f": 0.03, "a": 0.25 * np.sqrt(0.03)})
    assert_delivers(solution, 0.009468093)
    view = solution.on_grid()
    assert solution.axes == tuple(axes) == tuple(solution.grid) == tuple(view.points)
    assert solution.values.shape == view.points["f"].shape == tuple(solution.nodes.values())
    assert np.all(solution.values[view.points["f"] == 0] < 1e-12) and 0.3 < solution.derivative("f") < 1


@pytest.mark.parametrize("power", [0, 1.5])
def test_data_may_be_infinite_at_two_ends_that_are_never_reached(power):
    """The odds of p are lognormal."""
    odds = lambda p: p / (1 - p)
    spec = ps.Problem(
        domain={"p": (0, 1)},
        horizon=2,
        terminal=lambda p: odds(p) ** power if power else np.log(odds(p)) ** 2,
        drift={"p": lambda p: 0.125 * p * (1 - p) * (1 - 2 * p)},
        volatility={"p": lambda p: 0.5 * p * (1 - p)},
    )
    exact = odds(0.3) ** power * np.exp(0.25 * power**2) if power else np.log(odds(0.3)) ** 2 + 0.5
    assert_delivers(ps.solve(spec, {"p": 0.3}), exact)


def test_a_price_axis_may_run_below_zero():
    spec = ps.Problem(
        domain={"x": (-np.inf, 0)},
        horizon=2,
        terminal=lambda x: 1 / x**2,
        drift={"x": lambda x: 0.05 * x},
        volatility={"x": lambda x: 0.3 * x},
    )
    assert_delivers(ps.solve(spec, {"x": -2}, rtol=1e-6), np.exp(2 * (0.27 - 0.1)) / 4, 1e-6)


def test_a_kink_that_the_drift_carries_far_from_the_point_costs_little():
    call = lambda s: np.maximum(s - 100, 0)
    solution = ps.solve(black_scholes(call, 1, 0.05, 1e-4, floor=call), {"s": 100})
    assert_delivers(solution, 100 * -np.expm1(-0.05))
    assert solution.nodes["s"] * solution.steps < 3e7


def test_a_nonlinear_unknown_with_level_data_is_not_reflected_if_its_source_grows():
    """ln a is linear in v. A mirror would make it ripple at the cut, and c takes its exponential."""
    model = problems.HestonHedge(
        spot=100,
        strike=118,
        maturity=16,
        variance=0.16,
        mean_reversion=0.77,
        long_variance=0.12,
        variance_volatility=0.74,
        correlation=0.75,
        risk_premium=0.96,
        kind="put",
    )
    result = model.solve(rtol=1e-3)
    assert result.values == pytest.approx(model.exact().values, rel=1e-3)
    log_a = result.solutions["log_a"]
    line = np.polynomial.Polynomial.fit(log_a.grid["v"], log_a.values[0], 1)
    assert log_a.values[0] == pytest.approx(line(log_a.grid["v"]), rel=1e-6)


def test_a_reflecting_cut_does_not_stiffen_differences_of_high_order(monkeypatch):
    """The spectrum of a diffusion widens as the square of the nodes, unless the rows at an end set its width."""
    radii, load = [], Products.load
    monkeypatch.setattr(Products, "load", lambda *given: radii.append(load(*given)) or radii[-1])
    spec = ps.Problem(
        domain={"x": LINE, "y": LINE},
        horizon=2,
        terminal=lambda x, y: np.tanh(x) * np.tanh(y),
        drift={"x": lambda x: 0.32 * x},
        volatility={"x": lambda x: 0.8 * np.sqrt(1 + x**2), "y": 1},
    )
    solution = ps.solve(spec, at={"x": 0.3, "y": 0.4}, rtol=1e-5)
    mean = lambda f: stats.norm(scale=2**0.5).expect(lambda w: np.tanh(f(w)), lb=-12, ub=12)
    assert_delivers(
        solution, mean(lambda w: np.sinh(np.arcsinh(0.3) + 0.8 * w)) * mean(lambda w: 0.4 + w), 1e-5
    )
    first, _twin, second = (radius.max() for radius in radii[:3])
    assert second == pytest.approx(2 * first, rel=0.2)


def test_a_square_root_diffusion_does_not_fan_out():
    spec = ps.Problem(
        domain={"v": (0, np.inf)},
        horizon=5,
        terminal=1,
        drift={"v": lambda v: 1.5 * (0.04 - v)},
        volatility={"v": lambda v: 0.3 * np.sqrt(v)},
        discount=lambda v: v,
    )
    with np.errstate(all="ignore"):
        assert not survey_of(equations_of(spec), [np.array(0.04)], {}, True).envelopes[0].leaps


@pytest.mark.parametrize(
    ("mu", "sigma", "powers", "discount"),
    [
        (0.053, 0.403, (1.905, 0.497), 0.321),
        (0.057, 0.3294302844907915, (2.390297026647098, -1.093), 0.3205),
        (0.055, 0.2, (1.427, -0.665), 0.097),
        (-0.019, 0.169, (2.098, -0.878), 0.044),
    ],
)
def test_a_perpetual_sum_of_powers_that_barely_converges_follows_the_one_that_gains_most(
    mu, sigma, powers, discount
):
    spec = black_scholes(0, np.inf, mu, sigma, discount=discount, source=lambda s: sum(s**p for p in powers))
    exact = sum(1 / (discount - mu * p - 0.5 * sigma**2 * p * (p - 1)) for p in powers)
    assert_delivers(ps.solve(spec, {"s": 1.0}), exact)
