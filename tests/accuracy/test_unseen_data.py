"""Data that a first look passes by: remote, between its samples, or on a single place. Each has a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats import norm

import pdesolve as ps
from tests.cases import assert_delivers

LINE, HALF, X, S = (-np.inf, np.inf), (0, np.inf), {"x": 0.0}, {"s": 100.0}
DEFAULTED = 1 - np.exp(-0.1)


def brownian(**parts):
    return ps.Problem(**{"domain": {"x": LINE}, "horizon": 1, "volatility": {"x": 1}} | parts)


def stock(**parts):
    usual = {"domain": {"s": HALF}, "horizon": 1, "volatility": {"s": lambda s: 0.2 * s}}
    return ps.Problem(**usual | {"drift": {"s": lambda s: 0.1 * s}} | parts)


def killed(rate, distance):
    """The probability of being killed within a year at this rate, below a level. From its Laplace transform."""
    transform = lambda p: (
        rate / p * np.exp(-np.sqrt(2 * p) * distance) / np.sqrt(p + rate) / (np.sqrt(p + rate) + np.sqrt(p))
    )
    angles = np.pi * (np.arange(-12, 12) + 0.5) / 12  # Weideman's parabolic contour.
    p, slope = 24 * (0.1309 - 0.1194 * angles**2 + 0.25j * angles), 24 * (0.25j - 0.2388 * angles)
    return np.sum(np.exp(p) * transform(p) * slope / 24j).real


@pytest.mark.parametrize(("threshold", "left"), [(0, 0), (1e-3, 0), (1e-6, 1e-12), (1e-20, 1e-30)])
def test_a_default_pays_what_the_data_say_where_it_lands(threshold, left):
    bond = stock(
        terminal=lambda s: np.where(s > threshold, 1, 0.4), jumps=[ps.Jump(0.1, {"s": lambda s: left * s})]
    )
    assert_delivers(ps.solve(bond, S), 1 - 0.6 * DEFAULTED)


def test_so_it_does_on_a_given_grid():
    bond = stock(terminal=lambda s: np.where(s > 0, 1, 0.4), jumps=[ps.Jump(0.1, {"s": 0})])
    assert ps.solve(bond, S, nodes=100).value == pytest.approx(1 - 0.6 * DEFAULTED, rel=1e-5)


@pytest.mark.parametrize("grid", [{}, {"nodes": 100}])
@pytest.mark.parametrize("landing", [0, lambda s: -s])
def test_a_recovery_may_be_stated_as_the_boundary_value(landing, grid):
    bond = stock(terminal=1, boundary={"s": (ps.Dirichlet(0.4), None)}, jumps=[ps.Jump(0.1, {"s": landing})])
    assert ps.solve(bond, S, **grid).value == pytest.approx(1 - 0.6 * DEFAULTED, rel=1e-5)


@pytest.mark.parametrize(
    "choice",
    [
        {"floor": ps.Impulse({"s": 0}, -1)},
        {"events": [ps.Event(0.5, {"s": lambda s, z: s * z}, lambda u, z: u + z - 1, ps.Maximize(z=[0, 1]))]},
    ],
)
def test_a_default_may_be_chosen(choice):
    assert_delivers(ps.solve(stock(terminal=lambda s: np.where(s > 0, 1, 6), **choice), S), 5)


def test_a_jump_of_the_data_beside_a_square_root_end_is_found():
    unit, parts = (1 - np.exp(-0.5)) / 2, {"domain": {"x": HALF}, "terminal": lambda x: 1.0 * (x < 1e-6)}
    rate = brownian(**parts, drift={"x": lambda x: 0.5 * (0.04 - x)}, volatility={"x": lambda x: np.sqrt(x)})
    exact = stats.ncx2.cdf(1e-6 / unit, 0.08, 0.04 * np.exp(-0.5) / unit)
    assert_delivers(ps.solve(rate, {"x": 0.04}, rtol=1e-3), exact, 1e-3)


def test_a_switch_in_u_that_falls_beside_a_time_of_every_level_enters_the_error():
    problem = brownian(terminal=1, source=lambda u: np.where(u > 0.5, -2 * u, -5 * u))
    with pytest.raises(ps.ConvergenceError) as refusal:
        ps.solve(problem, X, max_work=2e5)
    best = refusal.value.solution
    assert abs(best.value - 0.5 * np.exp(2.5 * np.log(2) - 5)) < 2 * best.error


def test_one_short_pulse_makes_the_scan_look_for_others():
    problem = brownian(horizon=10, terminal=1, source=lambda t: (abs(t % 1 - 0.5) < HOUR / 2) / HOUR)
    assert_delivers(ps.solve(problem, X), 11)


def test_a_coupon_stops_at_default():
    annuity = stock(terminal=0, source=lambda s: 1.0 * (s > 0), jumps=[ps.Jump(0.1, {"s": 0})])
    assert_delivers(ps.solve(annuity, S), DEFAULTED / 0.1)


def test_a_default_that_can_be_neither_a_node_nor_a_limit_is_refused():
    bond = stock(terminal=lambda s: np.where(s > 0, 1, 0.4), jumps=[ps.Jump(lambda s: 10 / s, {"s": 0})])
    with pytest.raises(ps.ProblemError, match="lands on 0, where terminal jumps"):
        ps.solve(bond, S)


def test_a_dividend_can_wipe_out_the_price():
    bond = stock(
        terminal=lambda s: np.where(s > 0, 1, 0.4),
        events=[ps.Event(0.5, {"s": lambda s: np.maximum(s - 80, 0)})],
    )
    assert_delivers(ps.solve(bond, S), 1 - 0.6 * norm.cdf((np.log(0.8) - 0.04) / 0.02**0.5))


def test_a_volatility_that_barely_reaches_zero_does_reach_it():
    cev = stock(
        horizon=10,
        drift={},
        volatility={"s": lambda s: 80 * (s / 100) ** 0.9},
        terminal=lambda s: 1.0 * (s <= 0),
    )
    with pytest.raises(ps.ConvergenceError) as refusal:
        ps.solve(cev, S, max_work=3e6)
    assert refusal.value.solution.value == pytest.approx(special.gammaincc(5, 1 / 0.128), rel=0.5)


far = lambda x: 1.0 * (x < -50)
push = {"x": lambda x, z: x - z}
REMOTE = {
    "a jump that starts away from the point": (
        brownian(terminal=far, jumps=[ps.Jump(2, {"x": lambda x: np.where(x < -1, x - 100, x)})]),
        killed(2, 1),
    ),
    "an event that does": (
        brownian(terminal=far, events=[ps.Event(0.5, {"x": lambda x: np.where(x < -1, x - 100, x)})]),
        norm.cdf(-(2**0.5)),
    ),
    "a rare size": (
        brownian(
            terminal=lambda x: 1 + 1e4 * (x > 500),
            jumps=[
                ps.Jump(
                    1,
                    {"x": lambda x, size: x + size},
                    stats.rv_discrete(values=([1, 1000], [1 - 1e-5, 1e-5])),
                )
            ],
        ),
        1 - 1e4 * np.expm1(-1e-5),
    ),
    "a vast reward": (brownian(terminal=lambda x: 1 + 1e20 * (x > 9)), 1 + 1e20 * norm.sf(9)),
    "a cap on an exponential": (
        brownian(terminal=lambda x: np.minimum(np.exp(8 * x), np.exp(80))),
        np.exp(32) * norm.cdf(2) + np.exp(80) * norm.sf(10),
    ),
    "an impulse of any size": (
        brownian(terminal=far, floor=ps.Impulse(push, -0.1, z=ps.Interval(0, np.inf))),
        0.9,
    ),
    "impulses in a row": (brownian(terminal=far, floor=ps.Impulse({"x": lambda x: x - 20}, -0.1)), 0.7),
    "a long wait": (
        brownian(horizon=np.inf, discount=0.1, drift={"x": 5}, source=lambda x: 0.1 + 100.0 * (x > 300)),
        1 + 1000 * np.exp(-300 * (25.2**0.5 - 5)) * (5 + 25.2**0.5) / (2 * 25.2**0.5),
    ),
}


@pytest.mark.parametrize("name", REMOTE)
def test_remote_data_count_however_the_state_gets_there(name):
    problem, exact = REMOTE[name]
    assert_delivers(ps.solve(problem, X, rtol=1e-3), exact, 1e-3)


def test_or_if_only_one_of_many_regimes_does():
    rates = np.zeros((20, 20))
    rates[0, [0, 7]] = -1, 1
    problem = brownian(
        domain={"x": LINE, "i": ps.Discrete(range(20), rates)},
        volatility={"x": lambda i: 1 + 29.0 * (i == 7)},
        terminal=lambda x: 1.0 * (x > 20),
    )
    exact = integrate.quad(lambda t: np.exp(-t) * norm.sf(20 / np.sqrt(900 - 899 * t)), 0, 1)[0]
    assert_delivers(ps.solve(problem, X | {"i": 0}, rtol=1e-3), exact, 1e-3)


def test_remote_data_that_the_points_do_not_feel_leave_the_grid_alone():
    plain, capped = (stock(terminal=lambda s, cap=cap: np.clip(s - 100, 0, cap)) for cap in (np.inf, 1e9))
    assert ps.solve(capped, S).trace.grids[-1].nodes == ps.solve(plain, S).trace.grids[-1].nodes


@pytest.mark.parametrize("level", [1.0, 2.5])
def test_a_counter_keeps_its_value_on_a_threshold(level):
    problem = brownian(
        domain={"x": LINE, "n": HALF},
        terminal=lambda n: 1.0 * (n >= 1),
        events=[ps.Event(0.5, {"n": lambda x, n: n + (x > level)})],
    )
    assert_delivers(ps.solve(problem, X | {"n": 0}, rtol=1e-3), norm.sf(level * 2**0.5), 1e-3)


@pytest.mark.parametrize(
    ("volatility", "exact"),
    [(lambda x: 1.0 * (x > 0), 2 * norm.cdf(-0.5)), (lambda x: np.sqrt(np.maximum(x, 0)), np.exp(-1))],
)
def test_a_state_that_is_absorbed_on_a_jump_of_the_data_gets_their_value_there(volatility, exact):
    problem = brownian(volatility={"x": volatility}, terminal=lambda x: 1.0 * (x <= 0))
    assert_delivers(ps.solve(problem, {"x": 0.5}), exact)


def test_so_does_one_that_has_not_moved_yet():
    losses = ps.Jump(1, {"x": lambda x, size: x + size}, stats.expon())
    problem = brownian(volatility={}, terminal=lambda x: 1.0 * (x <= 0), jumps=[losses])
    assert_delivers(ps.solve(problem, X), np.exp(-1))


HOUR = 1 / 8760
NARROW = {
    "an hour's volatility": (
        {
            "terminal": lambda x: x**2,
            "volatility": {"x": lambda t: np.sqrt(1 + (abs(t - 0.37) < HOUR / 2) / HOUR)},
        },
        2.0,
    ),
    "a smooth pulse": ({"terminal": 1, "source": lambda t: norm.pdf(t, 0.37, 1e-6)}, 2.0),
    "a needle": (
        {"terminal": lambda x: np.maximum(x, 0) + 1e4 * (x > 0.3) * (x < 0.300001)},
        norm.pdf(0) + 0.01 * norm.pdf(0.3000005),
    ),
    "a smooth needle": ({"terminal": lambda x: 1 + norm.pdf(x, 0.3, 1e-6)}, 1 + norm.pdf(0.3)),
    "exercise near a date": (
        {"terminal": 0, "floor": lambda x, t: np.where(np.isclose(t, 0.5), x, -np.inf)},
        norm.pdf(0) * 0.5**0.5,
    ),
    "exercise on a date": (
        {"terminal": 0, "floor": lambda x, t: np.where(t == 0.5, x, -np.inf)},
        norm.pdf(0) * 0.5**0.5,
    ),
    "a touch of one level": ({"terminal": 0, "floor": lambda x: 1.0 * (x == 1)}, 2 * norm.cdf(-1)),
    "a steep discount": ({"terminal": 1, "discount": lambda x: 1e6 * (x < -1)}, 1 - killed(1e6, 1)),
    "a payment in half a minute": (
        {"terminal": 1, "events": [ps.Event(1e-6, value=lambda x, u: u + abs(x))]},
        1 + 2e-3 * norm.pdf(0),
    ),
}


@pytest.mark.parametrize("name", NARROW)
def test_what_is_far_narrower_than_a_cell_or_a_step_counts(name):
    parts, exact = NARROW[name]
    assert_delivers(ps.solve(brownian(**parts), X), exact)


@pytest.mark.parametrize("name", ["an hour's volatility", "a needle"])
def test_it_counts_in_a_batch_too(name):
    parts, exact = NARROW[name]
    rates = np.array([0.0, 0.05])
    batch = ps.solve(brownian(**parts, discount=lambda r: r, parameters={"r": 0.0}), X | {"r": rates})
    assert batch.value == pytest.approx(exact * np.exp(-rates), rel=1e-4)


def test_a_batch_sees_a_window_in_both_the_state_and_time():
    window = lambda x, t, rate: rate * (x > 0.3) * (x < 2) * (t > 0.5) * (t < 0.52)
    problem = brownian(terminal=1, source=window, parameters={"rate": 1.0})
    exact = integrate.quad(lambda t: norm.cdf(2 / t**0.5) - norm.cdf(0.3 / t**0.5), 0.5, 0.52)[0]
    sizes = np.array([50.0, 100.0])
    assert ps.solve(problem, X | {"rate": sizes}, rtol=1e-3).value == pytest.approx(
        1 + sizes * exact, rel=1e-3
    )


@pytest.mark.parametrize("top", [0.32, np.inf])
def test_a_rebate_may_jump_along_its_barrier(top):
    rebate = ps.Dirichlet(lambda y: 1.0 * (y > 0.3) * (y < top))
    problem = brownian(
        domain={"x": HALF, "y": LINE}, volatility={"x": 1, "y": 1}, terminal=0, boundary={"x": (rebate, None)}
    )
    paid = lambda t: stats.levy.pdf(t) * (norm.cdf(top / t**0.5) - norm.cdf(0.3 / t**0.5))
    assert_delivers(ps.solve(problem, {"x": 1, "y": 0}, rtol=1e-3), integrate.quad(paid, 0, 1)[0], 1e-3)


def test_a_hazard_that_is_singular_today_is_right_or_refused_by_name():
    weibull = lambda shape: brownian(terminal=1, discount=lambda t: 0.5 * shape * t ** (shape - 1))
    assert ps.solve(weibull(0.5), X).value == pytest.approx(np.exp(-0.5), rel=1e-4)
    assert ps.solve(weibull(0.3), X, rtol=1e-3).value == pytest.approx(np.exp(-0.5), rel=1e-3)
    with pytest.raises(ps.ConvergenceError, match=r"discount is singular at t=0.*rtol=0.001"):
        ps.solve(weibull(0.3), X)


@pytest.mark.parametrize(
    ("intensity", "covered", "mean"),
    [
        (1, lambda size: np.clip(size - 0.5, 0, 1), integrate.quad(norm.sf, 0.5, 1.5)[0]),
        (1, lambda size: 1.0 * (size > 0.77), norm.sf(0.77)),
        (100, lambda size: 1.0 * (size > 0.77) * (size < 0.78), norm.cdf(0.78) - norm.cdf(0.77)),
    ],
)
def test_a_landing_point_may_kink_or_jump_in_the_size(intensity, covered, mean):
    claims = ps.Jump(intensity, {"x": lambda x, size: x + covered(size)}, norm())
    problem = brownian(terminal=lambda x: 1 + x, jumps=[claims])
    assert_delivers(ps.solve(problem, X, rtol=1e-5), 1 + intensity * mean, 1e-5)


def test_data_may_jump_only_where_two_names_have_both_defaulted():
    problem = stock(
        domain={"s": HALF, "b": HALF},
        volatility={"s": lambda s: 0.2 * s, "b": lambda b: 0.3 * b},
        terminal=lambda s, b: 1.0 * (s + b <= 0),
        jumps=[ps.Jump(0.1, {name: 0}) for name in "sb"],
    )
    assert_delivers(ps.solve(problem, S | {"b": 50}), DEFAULTED**2)


def test_a_surplus_of_zero_is_not_yet_ruin():
    """Cramér and Lundberg: with no capital, the probability of ruin is the claims' rate over the premium's."""
    claims = ps.Jump(1, {"x": lambda x, size: x - size}, stats.expon())
    problem = brownian(
        horizon=np.inf, volatility={}, drift={"x": 2}, floor=lambda x: 1.0 * (x < 0), jumps=[claims]
    )
    assert_delivers(ps.solve(problem, X, rtol=1e-2), 0.5, 1e-2)


def test_points_far_apart_each_get_a_close_look():
    problem = brownian(terminal=lambda x: 1 + 10.0 * (abs(x / 100 - 3.7701) < 1e-4))
    assert_delivers(ps.solve(problem, {"x": [-1e3, 377, 1e3]}), [1, 10 * norm.cdf(0.02) - 4, 1])


@pytest.mark.parametrize(("premium", "rtol"), [(2, 1e-2), (1.02, 1e-3)])
def test_an_end_that_only_jumps_cross_takes_a_value(premium, rtol):
    """With no discount and a small loading, iterating on the jumps would hardly contract."""
    claims = ps.Jump(1, {"x": lambda x, size: x - size}, stats.expon())
    ruin = {"domain": {"x": HALF}, "boundary": {"x": (ps.Dirichlet(1), None)}, "jumps": [claims]}
    problem = brownian(horizon=np.inf, volatility={}, drift={"x": premium}, **ruin)
    assert_delivers(ps.solve(problem, {"x": 2}, rtol=rtol), np.exp(2 / premium - 2) / premium, rtol)


@pytest.mark.parametrize(
    ("problem", "start", "event", "exact"),
    [
        (stock(terminal=0, jumps=[ps.Jump(0.1, {"s": 0})]), S, lambda s: 1.0 * (s <= 0), DEFAULTED),
        (replace(REMOTE["an event that does"][0], terminal=0), X, far, norm.cdf(-(2**0.5))),
        (
            brownian(terminal=0, volatility={"x": lambda x: 1.0 * (x > 0)}),
            {"x": 1},
            lambda x: 1.0 * (x <= 0),
            2 * norm.cdf(-1),
        ),
        (brownian(terminal=0), X, lambda x: 1 + 1e4 * (x > 0.3) * (x < 0.30001), 1 + 0.1 * norm.pdf(0.3)),
    ],
)
def test_a_density_gives_such_events_their_probability(problem, start, event, exact):
    assert ps.density(problem, start=start, expect=[event]).expect(event) == pytest.approx(exact, rel=1e-4)
