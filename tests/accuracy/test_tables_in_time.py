"""Steps that pass over the pillars of tables, against Gaussian laws whose moments are integrated directly."""

import numpy as np
import pytest
from scipy import integrate, stats

import pdesolve as ps
from pdesolve.grids.time_grid import TimeGrid
from pdesolve.operators.averaging import GAUSS, TimeAverage
from tests.cases import assert_delivers

LINE, DAYS = (-np.inf, np.inf), 3650
VOLATILITY, RATE = np.random.default_rng(0).uniform([[0.1], [0.0]], [[0.3], [0.06]], (2, DAYS))


def daily(table):
    return lambda t: table[np.minimum(np.asarray(365 * t).astype(int), DAYS - 1)]


def exchange(**parts):
    """Margrabe's option over ten years, with a volatility and a discount for each day."""
    volatility = daily(VOLATILITY)
    return ps.Problem(
        domain={"a": (0, np.inf), "b": (0, np.inf)},
        horizon=10,
        volatility={"a": lambda a, t: volatility(t) * a, "b": lambda b: 0.15 * b},
        correlation={("a", "b"): 0.4},
        terminal=lambda a, b: np.maximum(a - b, 0),
        **{"discount": daily(RATE)} | parts,
    )


def margrabe(day=0, rate=RATE):
    deviation = np.sqrt((VOLATILITY**2 + 0.15**2 - 0.12 * VOLATILITY)[day:].sum() / 365)
    return 100 * np.exp(-rate[day:].sum() / 365) * (2 * stats.norm.cdf(deviation / 2) - 1)


def test_daily_tables_on_two_axes_take_few_steps():
    solution = ps.solve(exchange(), {"a": 100, "b": 100}, times=[4])
    assert_delivers(solution, margrabe())
    assert solution.steps < DAYS / 10
    assert solution.at(4).value == pytest.approx(margrabe(4 * 365), rel=3e-4)


def test_theta_is_that_of_the_first_day_and_not_of_a_mean():
    theta = ps.solve(exchange(), {"a": 100, "b": 100}).derivative("t")
    assert theta == pytest.approx(365 * (margrabe(1) - margrabe()), rel=5e-3)


def test_sensitivities_follow_a_solve_whose_steps_averaged():
    shifted = lambda shift=0.01: exchange(discount=daily(RATE + shift))
    found = ps.sensitivity(shifted, "shift", at={"a": 100, "b": 100}, rtol=1e-3)
    assert found.value == pytest.approx(-10 * margrabe(rate=RATE + 0.01), rel=1e-3)


def test_terms_that_do_not_commute_are_not_taken_for_their_means():
    """Volatility is high just before the reversion is, in each of 300 cycles. Their means overstate the variance."""
    omega = 2 * np.pi * 300
    reversion, variance = lambda t: 1 + 40 * np.sin(omega * t), lambda t: 1 + 0.9 * np.cos(omega * t)
    problem = ps.Problem(
        domain={"x": LINE},
        horizon=1,
        drift={"x": lambda x, t: -reversion(t) * x},
        volatility={"x": lambda t: np.sqrt(variance(t))},
        terminal=lambda x: np.maximum(x, 0),
    )
    t = np.linspace(0, 1, 60001)
    shrunk = np.exp(-2 * (1 - t + 40 * (np.cos(omega * t) - 1) / omega))
    solution = ps.solve(problem, {"x": 0}, rtol=1e-3)
    assert_delivers(solution, np.sqrt(integrate.simpson(variance(t) * shrunk, x=t) / (2 * np.pi)), 1e-3)
    assert any("averag" in grid.reason for grid in solution.trace.grids)


def test_the_means_keep_each_functions_total_and_stay_within_its_range():
    knots = np.linspace(0, 10, DAYS + 1)
    times = (knots[:-1, np.newaxis] + GAUSS / 365).ravel()
    functions = lambda t: np.array([np.ones(t.size), daily(VOLATILITY)(t), daily(RATE)(t)])
    average = TimeAverage.of(knots, functions(times), 3)
    (steps,) = TimeGrid.through(10, [], [0], [3.3], [], 2).about(40).runs(True)
    means = average.weights(steps) @ functions(average.times).T
    assert steps.lengths @ means == pytest.approx([10, VOLATILITY.sum() / 365, RATE.sum() / 365], rel=1e-9)
    assert means[:, 0] == pytest.approx(1) and np.all((means[:, 1] > 0.1) & (means[:, 1] < 0.3))
    assert TimeAverage.of(knots, functions(times), 2) is None
