import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import pdesolve as ps
from tests.cases import assert_delivers, black_scholes, call, call_price, d1, gamma, put, two_assets

LINE = (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("maturity", "rate", "sigma"),
    [
        (1 / 8760, 0.03, 0.2),
        (50, 0.03, 0.2),
        (50, 0.05, 1.0),
        (30, 0.05, 0.02),
        (5, -0.02, 0.1),
        (1, 0.1, 0.003),
    ],
)
def test_extreme_maturities_rates_and_volatilities(maturity, rate, sigma):
    spots = 100 * np.exp(-rate * maturity + sigma * np.sqrt(maturity) * np.array([-0.5, 0, 1]))
    solution = ps.solve(black_scholes(call, maturity, rate, sigma), at={"s": spots}, rtol=1e-5)
    assert_delivers(solution, call_price(spots, 100, maturity, rate, sigma), 1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1e10])
def test_prices_in_any_unit(unit):
    solution = ps.solve(
        black_scholes(lambda s: np.maximum(s - 100 * unit, 0)), at={"s": 95 * unit}, rtol=1e-6
    )
    assert_delivers(solution, unit * call_price(95), 1e-6)


@pytest.mark.parametrize("rate", [0.0, 0.05, -0.05])
def test_zero_volatility_gives_the_discounted_forward(rate):
    spots = np.array([80, 99, 101, 120])
    solution = ps.solve(black_scholes(rate=rate, sigma=0.0), at={"s": spots})
    assert_delivers(solution, np.maximum(spots - 100 * np.exp(-rate), 0), atol=1e-7)


def test_zero_maturity_gives_the_payoff():
    solution = ps.solve(black_scholes(maturity=0), at={"s": [90, 100, 100.001, 130]})
    assert solution.value == pytest.approx([0, 0, 0.001, 30], abs=1e-12)


def test_points_far_apart_are_each_accurate():
    spots = np.array([1e-3, 1, 100, 101, 1e4, 1e9])
    solution = ps.solve(black_scholes(lambda s: put(s) + 1), at={"s": spots}, rtol=1e-6)
    parity = call_price(spots[:4]) - spots[:4] + 100 * np.exp(-0.03)
    assert_delivers(solution, np.append(parity, [0, 0]) + np.exp(-0.03), 1e-6)


def test_a_point_on_a_degenerate_end():
    assert_delivers(
        ps.solve(black_scholes(put), at={"s": [0, 100]}), [100 * np.exp(-0.03), call_price(100) - 2.955446645]
    )


@pytest.mark.parametrize("spot", [60, 45, 20])
def test_far_out_of_the_money_the_error_is_tiny_and_honest(spot):
    solution = ps.solve(black_scholes(), at={"s": spot})
    assert_delivers(solution, call_price(spot), atol=1e-14 if spot == 60 else 1e-6)
    assert abs(solution.value - call_price(spot)) <= 2 * solution.error + 1e-14


def test_a_value_of_zero_can_be_reached():
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=1,
        terminal=lambda x: np.sin(x - 0.3),
        drift={"x": 0.3},
        volatility={"x": 1},
    )
    assert abs(ps.solve(spec, at={"x": 0}).value) < 1e-8


def test_a_dividend_larger_than_the_price_leaves_the_stock_at_zero():
    spec = black_scholes(put, rate=0.0, sigma=0.3, events=[ps.Event(0.5, to={"s": lambda s: s - 110})])

    def after(z):
        s = 100 * np.exp(0.3 * np.sqrt(0.5) * z - 0.0225) - 110
        return stats.norm.pdf(z) * (100 if s <= 0 else call_price(s, 100, 0.5, 0, 0.3) - s + 100)

    assert_delivers(ps.solve(spec, at={"s": 100}), integrate.quad(after, -9, 9, points=[0.555], limit=200)[0])


def test_a_linear_end_that_is_too_close_is_refused_and_a_distant_one_is_not():
    narrow = lambda top: black_scholes(domain={"s": (0, top)}, boundary={"s": (None, ps.Linear())})
    with pytest.raises(ps.ConvergenceError, match="too narrow for its Linear boundary condition at s=110"):
        ps.solve(narrow(110), at={"s": 100})
    assert_delivers(ps.solve(narrow(400), at={"s": 100}), call_price(100))


def turns(values):
    """How often a curve changes direction, beyond rounding."""
    steps = np.diff(values)
    signs = np.sign(steps[np.abs(steps) > 1e-5 * np.abs(values).max()])
    return int((signs[1:] != signs[:-1]).sum())


@pytest.mark.parametrize("size", [{"rtol": 1e-4}, {"nodes": 400, "steps": 20}])
def test_gamma_does_not_oscillate_near_a_strike_a_barrier_or_an_exercise_boundary(size):
    spots = np.linspace(75, 124.9, 400)
    barrier = black_scholes(domain={"s": (0, 125)}, boundary={"s": (None, ps.Dirichlet(0))}, maturity=0.1)
    curve = lambda spec: ps.solve(spec, at={"s": [85, 100, 120]}, **size).at(s=spots).derivative("s", "s")
    vanilla, american = curve(black_scholes(maturity=0.1)), curve(black_scholes(put, floor=put))
    assert vanilla == pytest.approx(gamma(spots, maturity=0.1), abs=1e-3)
    assert turns(vanilla) == 1
    assert turns(curve(barrier)) == 2
    assert turns(american) <= 3
    assert american.min() > -1e-9


def test_strong_drift_on_a_coarse_grid_does_not_overshoot():
    spec = black_scholes(lambda s: s > 100, rate=0.2, sigma=0.005, discount=0)
    values = ps.solve(spec, grid={"s": np.linspace(0, 200, 101)}, steps=100).values
    assert values.min() >= -1e-12 and values.max() <= 1 + 1e-12


def test_a_solution_that_blows_up_says_so():
    spec = ps.Problem(domain={"x": LINE}, horizon=2, terminal=1.0, volatility={"x": 1}, source=lambda u: u**2)
    for size in ({}, {"nodes": 20, "steps": 50}):
        with pytest.raises(ps.ConvergenceError, match="blow"):
            ps.solve(spec, at={"x": 0}, **size)


def test_an_expectation_that_does_not_exist_is_not_given_a_value():
    spec = ps.Problem(
        domain={"x": LINE}, horizon=1, terminal=lambda x: np.exp(0.6 * x**2), volatility={"x": 1}
    )
    with pytest.raises((ps.ConvergenceError, ps.ProblemError), match="widens|infinite|limit on work"):
        ps.solve(spec, at={"x": 0}, max_work=1e7)


@pytest.mark.parametrize("power", [-2, 0.5, 3])
def test_payoffs_that_are_powers_are_not_cut_short(power):
    solution = ps.solve(black_scholes(lambda s: s**power, 4, 0.0, 0.4), at={"s": 2}, rtol=1e-5)
    assert_delivers(solution, 2.0**power * np.exp(0.32 * power * (power - 1)), 1e-5)


@pytest.mark.parametrize("width", [1.0, 1e-2, 1e-5])
def test_a_tight_call_spread_is_not_mistaken_for_one_jump(width):
    spec = black_scholes(lambda s: (call(s) - call(s - width)) / width)
    exact = (call_price(100) - call_price(100, 100 + width)) / width
    assert_delivers(ps.solve(spec, at={"s": 100}, rtol=1e-5), exact, 1e-5)


@pytest.mark.parametrize("width", [0.1, 0.01, 0.003])
def test_a_narrow_bump_between_coarse_nodes_is_not_missed(width):
    bump = lambda x: np.exp(-0.5 * ((x - 0.43) / width) ** 2)
    solution = ps.solve(
        ps.Problem(domain={"x": LINE}, horizon=1, terminal=bump, volatility={"x": 1}), at={"x": 0}
    )
    assert_delivers(solution, width / np.hypot(1, width) * np.exp(-0.5 * 0.43**2 / (1 + width**2)))


def test_kinks_that_are_wrong_or_missing_change_nothing():
    digital = lambda s: s >= 103.7
    exact = np.exp(-0.03) * ndtr(d1(100, 103.7) - 0.15)
    for kinks in ({}, {"s": [103.7]}, {"s": [90, 5000, -1]}):
        assert_delivers(ps.solve(black_scholes(digital, kinks=kinks), at={"s": 100}, rtol=1e-6), exact, 1e-6)


@pytest.mark.parametrize("rho", [-1.0, 0.3, 1.0])
def test_diagonal_kinks_and_digitals(rho):
    sigma = np.sqrt(0.13 - 0.12 * rho)
    at = {"a": 100, "b": 93}
    spread = ps.solve(two_assets(lambda a, b: np.maximum(a - b, 0), rho), at)
    assert_delivers(spread, call_price(100, 93, 1, 0, sigma))
    digital = ps.solve(two_assets(lambda a, b: a > b, rho), at, rtol=1e-3)
    assert_delivers(digital, ndtr((np.log(100 / 93) + 0.025) / sigma), 1e-3)


def test_a_diagonal_digital_through_the_nodes_is_of_second_order():
    volatility = {"a": lambda a: 0.2 * a, "b": lambda b: 0.2 * b}
    spec = two_assets(lambda a, b: a > b, volatility=volatility)
    study = ps.convergence(spec, {"a": [95, 105], "b": [105, 95]}, ndtr(np.log([95 / 105, 105 / 95]) / 0.2))
    assert study.order == pytest.approx(2, abs=0.15)


def test_a_discount_that_jumps_keeps_second_order():
    # Lévy's arcsine law: the time that a Brownian motion spends above its start.
    spec = ps.Problem(
        domain={"x": LINE}, horizon=1, terminal=1, volatility={"x": 1}, discount=lambda x: 2.0 * (x > 0.3)
    )
    solution = ps.solve(spec, at={"x": 0.3}, rtol=1e-6)
    assert_delivers(solution, np.exp(-1) * np.i0(1), 1e-6)
    assert solution.order == pytest.approx(2, abs=0.15)


def test_a_volatility_that_jumps_keeps_second_order():
    # An oscillating Brownian motion is above its start with probability σ₋/(σ₋ + σ₊).
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=1,
        terminal=lambda x: np.tanh(x),
        volatility={"x": lambda x: 1.0 + (x > 0)},
    )
    above, below = (
        integrate.quad(lambda z, s=s: np.tanh(s * z) * 2 * stats.norm.pdf(z), 0, 10)[0] for s in (2, 1)
    )
    assert_delivers(ps.solve(spec, at={"x": 0}, rtol=1e-5), above / 3 - 2 * below / 3, 1e-5)


def test_an_axis_that_degenerates_at_both_ends():
    spec = ps.Problem(
        domain={"p": (0, 1)},
        horizon=1,
        terminal=lambda p: p * (1 - p),
        volatility={"p": lambda p: np.sqrt(p * (1 - p))},
    )
    assert_delivers(ps.solve(spec, at={"p": [0.02, 0.5]}, rtol=1e-6), np.array([0.0196, 0.25]) / np.e, 1e-6)


def test_a_perpetual_put_does_not_hide_the_error_of_its_standing_boundary():
    for rate, sigma in [(0.05, 0.2), (0.03, 0.25), (0.08, 0.15)]:
        power = 2 * rate / sigma**2
        edge = 100 * power / (1 + power)
        solution = ps.solve(black_scholes(None, np.inf, rate, sigma, floor=put), at={"s": 100}, rtol=1e-5)
        assert_delivers(solution, (100 - edge) * (edge / 100) ** power, 1e-5)
