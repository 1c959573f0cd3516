import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import pdesolve as ps
from pdesolve.schemes import stepper
from tests.cases import AMERICAN_PUT, assert_delivers, black_scholes, call, call_price, put, two_assets

LINE = (-np.inf, np.inf)
SIZES = {
    "normal": (stats.norm(-0.2, 0.3), np.exp(-0.4 + 0.18)),
    "exponential": (stats.expon(scale=0.1), 1 / 0.8),
    "uniform": (stats.uniform(-0.5, 0.6), (np.exp(0.2) - np.exp(-1)) / 1.2),
    "asymmetric Laplace": (stats.laplace_asymmetric(2.0, scale=0.1), 1 / ((1 - 0.1) * (1 + 0.4))),
    "binomial": (stats.bernoulli(0.1, loc=-1), 0.9 * np.exp(-2) + 0.1),
    "listed": (stats.rv_discrete(values=([-0.3, 0.15], [0.4, 0.6])), 0.4 * np.exp(-0.6) + 0.6 * np.exp(0.3)),
}


@pytest.mark.parametrize("law", SIZES)
def test_any_size_distribution_gives_the_second_moment(law):
    size, moment = SIZES[law]
    spec = black_scholes(
        lambda s: s**2, rate=0, jumps=[ps.Jump(0.8, {"s": lambda s, size: s * np.exp(size)}, size)]
    )
    assert_delivers(ps.solve(spec, at={"s": 3}), 9 * np.exp(0.0225 + 0.8 * (moment - 1)))


def merton(**changes):
    jump = ps.Jump(0.4, to={"s": lambda s, size: s * np.exp(size)}, size=stats.norm(-0.5, 0.4))
    return black_scholes(drift={"s": lambda s: (0.03 - 0.4 * np.expm1(-0.42)) * s}, jumps=[jump], **changes)


def test_jumps_that_land_beyond_a_users_grid_are_right():
    solution = ps.solve(merton(), at={"s": 100}, grid={"s": np.linspace(30, 400, 1500)}, steps=100)
    assert solution.value == pytest.approx(14.33625088531066, rel=2e-4)  # BENCHOP


def test_jumps_on_a_fine_grid_need_no_dense_matrix():
    tracemalloc.start()
    solution = ps.solve(merton(), at={"s": 100}, nodes=20_000, steps=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.value == pytest.approx(14.33625088531066, rel=2e-5)
    assert peak < 0.05 * 8 * 20_000**2


def test_a_jump_to_zero_is_a_default():
    spec = black_scholes(put, drift={"s": lambda s: 0.13 * s}, jumps=[ps.Jump(0.1, to={"s": 0.0})])
    assert_delivers(ps.solve(spec, at={"s": 100}), call_price(100, rate=0.13) - 100 + 100 * np.exp(-0.03))


def test_a_controlled_intensity_takes_its_worst_case():
    def spec(intensity, **changes):
        jump = ps.Jump(intensity, to={"s": lambda s: 0.8 * s})
        return black_scholes(put, jumps=[jump], **changes)

    solution = ps.solve(
        spec(lambda rate: rate, control=ps.Maximize(rate=ps.Interval(0.1, 0.5))), at={"s": 100}
    )
    counts = np.arange(20)
    puts = call_price(100 * 0.8**counts) - 100 * 0.8**counts + 100 * np.exp(-0.03)
    assert_delivers(solution, stats.poisson.pmf(counts, 0.5) @ puts)
    assert solution.policy["rate"] == 0.5


@pytest.mark.parametrize("horizon", [2.0, np.inf])
def test_regimes_that_switch_into_each_other(horizon):
    def regime(sigma, rate, other):
        return ps.Problem(
            domain={"x": LINE},
            horizon=horizon,
            terminal=0.0,
            volatility={"x": sigma},
            discount=0.5,
            source=lambda x: np.cos(x),
            jumps=[ps.Jump(rate, into=other)],
        )

    solved = ps.solve(ps.System(calm=regime(0.3, 1.0, "wild"), wild=regime(1.0, 3.0, "calm")), at={"x": 0.2})
    matrix = np.array([[-1.545, 1.0], [3.0, -4.0]])
    exact = np.linalg.solve(matrix, (expm(matrix * min(horizon, 200)) - np.eye(2)) @ np.ones(2)) * np.cos(0.2)
    assert_delivers(solved["calm"], exact[0])
    assert_delivers(solved["wild"], exact[1])


def test_an_obstacle_may_name_another_unknown():
    """An American option on a European call, struck at zero, is that call."""
    system = ps.System(inner=black_scholes(), outer=black_scholes(0.0, floor=lambda inner: inner))
    assert_delivers(ps.solve(system, at={"s": 100})["outer"], call_price(100))


@pytest.mark.parametrize("time", [0.0, 1e-6, 0.3, 1 - 1e-6, 1.0])
def test_a_proportional_dividend_at_any_time(time):
    spec = black_scholes(events=[ps.Event(time, to={"s": lambda s: 0.9 * s})])
    assert_delivers(ps.solve(spec, at={"s": [100, 115]}, rtol=1e-5), call_price([90, 103.5]), 1e-5)


def test_events_at_one_time_happen_in_the_order_listed():
    halve, pay = ps.Event(0.5, to={"s": lambda s: s / 2}), ps.Event(0.5, value=lambda s, u: u + s)
    price = lambda *events: ps.solve(black_scholes(0.0, events=events), at={"s": 100}).value
    assert (price(pay, halve), price(halve, pay)) == pytest.approx((100, 50), rel=1e-4)


def test_a_chooser_option_smooths_the_kink_that_its_event_makes():
    choose = ps.Event(0.4, value=lambda u, other: np.maximum(u, other))
    solved = ps.solve(
        ps.System(other=black_scholes(put), chooser=black_scholes(events=[choose])), {"s": 100}, rtol=1e-6
    )
    strike = 100 * np.exp(-0.018)
    exact = call_price(100) + call_price(100, strike, 0.4) - 100 + 100 * np.exp(-0.03)
    assert_delivers(solved["chooser"], exact, 1e-6)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2", "implicit", "hundsdorfer-verwer"])
def test_every_kind_of_scheme_prices_the_american_put(scheme):
    assert_delivers(ps.solve(black_scholes(put, floor=put), at={"s": 100}, scheme=scheme), AMERICAN_PUT)


def test_a_cap_is_a_floor_upside_down():
    short = lambda s: -put(s)
    solution = ps.solve(black_scholes(short, cap=short), at={"s": [70, 100]})
    assert_delivers(solution, [-30, -AMERICAN_PUT])
    assert solution.exercised.tolist() == [True, False]


def test_a_floor_that_jumps_is_a_one_touch():
    touch = lambda x: 1.0 * (x > 0.7)
    spec = ps.Problem(domain={"x": LINE}, horizon=1, terminal=touch, floor=touch, volatility={"x": 1})
    assert_delivers(ps.solve(spec, at={"x": 0}), 2 * stats.norm.cdf(-0.7))


def test_the_default_is_monotone_just_when_the_control_is_in_the_diffusion():
    risky = black_scholes(
        volatility={"s": lambda s, sigma: sigma * s}, control=ps.Maximize(sigma=[0.1, 0.15])
    )
    solution = ps.solve(risky, at={"s": 100})
    assert (solution.scheme, solution.monotone, solution.policy) == ("implicit", True, {"sigma": 0.15})
    assert_delivers(solution, call_price(100))
    assert not ps.solve(risky, at={"s": 100}, scheme="bdf2").monotone
    assert not ps.solve(black_scholes(), at={"s": 100}).monotone


@pytest.mark.parametrize("curved", [False, True])
def test_a_ball_returns_its_optimal_direction(curved):
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=1,
        terminal=lambda x: x,
        drift={"x": lambda phi: 3 * phi[0] - 4 * phi[1]},
        volatility={"x": 1},
        source=lambda phi: -curved * 0.1 * (phi[0] ** 2 + phi[1] ** 2),
        control=ps.Maximize(phi=ps.Ball(0.5, 2)),
    )
    solution = ps.solve(spec, at={"x": 1}, nodes=12, steps=3)
    assert solution.value == pytest.approx(3.5 - 0.025 * curved)
    assert solution.policy["phi"] == pytest.approx([0.3, -0.4], abs=1e-4)


def test_a_stationary_regulator_finds_its_gain():
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=np.inf,
        drift={"x": lambda a: a},
        volatility={"x": 0.5},
        discount=1.0,
        source=lambda x, a: x**2 + a**2,
        control=ps.Minimize(a=ps.Interval(-np.inf, np.inf)),
    )
    solution, gain = ps.solve(spec, at={"x": [0, 1]}), (np.sqrt(5) - 1) / 2
    assert_delivers(solution, gain * np.array([0.25, 1.25]))
    assert solution.policy["a"] == pytest.approx([0, -gain], abs=1e-4)


@pytest.mark.parametrize(
    ("horizon", "multiplier"),
    [pytest.param(5.0, (1 - np.exp(-5 * 0.035)) / 0.035, marks=pytest.mark.slow), (np.inf, 1 / 0.035)],
)
def test_consumption_without_a_bequest(horizon, multiplier):
    """Merton's problem with risk aversion 1/2, where the terminal data say nothing of the far field."""
    spec = ps.Problem(
        domain={"w": (0, np.inf)},
        horizon=horizon,
        terminal=0.0,
        drift={"w": lambda w, p, c: (0.02 + 0.02 * p) * w - c},
        volatility={"w": lambda w, p: 0.2 * p * w},
        discount=0.0325,
        source=lambda c: 2 * np.sqrt(c),
        control=ps.Maximize(p=ps.Interval(-np.inf, np.inf), c=ps.Interval(0, np.inf)),
    )
    solution = ps.solve(spec, at={"w": 4}, rtol=1e-3)
    assert_delivers(solution, 4 * np.sqrt(multiplier), 1e-3)
    assert solution.policy == pytest.approx({"p": 1.0, "c": 4 / multiplier}, rel=5e-3)


def test_policy_iteration_that_does_not_converge_says_where(monkeypatch):
    monkeypatch.setattr(stepper, "POLICY_LIMIT", 1)
    fly = lambda s: call(s + 10) - 2 * call(s) + call(s - 10)
    spec = black_scholes(
        fly, volatility={"s": lambda s, sigma: sigma * s}, control=ps.Minimize(sigma=[0.1, 0.4])
    )
    with pytest.raises(ps.ConvergenceError, match=r"Policy iteration did not converge .* at s=[\d.]+, t=0\."):
        ps.solve(spec, at={"s": 100}, nodes=99, steps=2)


@pytest.mark.parametrize(("sense", "best"), [(ps.Maximize, 0.5), (ps.Minimize, 0.15)])
def test_an_uncertain_volatility_is_found_at_a_corner_or_inside(sense, best):
    """The ratio's variance, 0.09 − 0.3σ + σ², is greatest at an end of the interval and least inside it."""
    volatility = {"a": lambda a, sigma: sigma * a, "b": lambda b: 0.3 * b}
    control = sense(sigma=ps.Interval(0.1, 0.5))
    spec = two_assets(lambda a, b: np.maximum(a - b, 0), volatility=volatility, control=control)
    solution = ps.solve(spec, at={"a": 100, "b": 100}, rtol=3e-3)
    assert_delivers(solution, call_price(100, rate=0, sigma=np.sqrt(0.09 - 0.3 * best + best**2)), 3e-3)
    assert solution.policy["sigma"] == pytest.approx(best, abs=0.01)
