"""Obstacles, boundary values and events that change abruptly."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import pdesolve as ps
from pdesolve.autogrid.survey import survey_of
from pdesolve.spec.unknowns import equations_of
from tests.cases import assert_delivers, black_scholes, call, call_price, d1

AT = {"s": 100}


@pytest.mark.parametrize("closed", [0.0, -np.inf])
def test_a_call_that_can_be_exercised_in_a_window_waits_for_its_end(closed):
    window = lambda s, t: np.where((t >= 0.4) & (t < 0.5), call(s), closed)
    assert_delivers(ps.solve(black_scholes(0.0, floor=window), AT), call_price(100, maturity=0.5))


@pytest.mark.parametrize(
    "cap", [lambda t: np.where(t <= 0.5, 101.0, np.inf), lambda t: np.interp(t, [0.5, 0.50001], [101, 120])]
)
def test_a_cap_that_switches_on_does_not_overshoot(cap):
    assert_delivers(ps.solve(black_scholes(110.0, cap=cap), AT), 101 * np.exp(-0.015))


def test_an_obstacle_follows_the_events_of_the_unknown_that_it_names():
    coupon = black_scholes(0.0, rate=0.1, events=[ps.Event(0.5, value=lambda u: u + 1)])
    solved = ps.solve(ps.System(claim=black_scholes(0.0, floor=lambda coupon: coupon), coupon=coupon), AT)
    assert_delivers(solved["claim"], np.exp(-0.015))


def test_a_rebate_that_stops_being_paid():
    boundary = {"x": (None, ps.Dirichlet(lambda t: 1.0 * (t < 0.5)))}
    spec = ps.Problem(
        domain={"x": (-np.inf, 1)}, horizon=1, terminal=0, volatility={"x": 1}, boundary=boundary
    )
    assert_delivers(ps.solve(spec, at={"x": 0}, rtol=1e-5), 2 * stats.norm.cdf(-(2**0.5)), 1e-5)


def test_an_event_today_is_exact_right_beside_its_jump():
    spots = np.array([94.99, 95.0, 95.01])
    spec = black_scholes(events=[ps.Event(0, value=lambda s, u: u * (s > 95))])
    assert_delivers(ps.solve(spec, at={"s": spots}), call_price(spots) * (spots > 95))


def test_a_narrow_corridor_in_an_event_is_found():
    spec = black_scholes(0.0, events=[ps.Event(0.5, value=lambda s, u: u + ((s > 111) & (s < 111.01)))])
    above = ndtr(d1(100, np.array([111, 111.01]), 0.5) - 0.15 * np.sqrt(0.5))
    assert_delivers(ps.solve(spec, AT), np.exp(-0.015) * (above[0] - above[1]))


def test_a_call_price_with_accrued_interest_keeps_the_coupon():
    coupons = [ps.Event(time, value=lambda u: u + 4) for time in (0.5, 1, 1.5)]
    callable_from = lambda t: np.where(t >= 0.75, 100 + 8 * (t % 0.5), np.inf)
    bond = black_scholes(104.0, 2, 0.02, events=coupons, cap=callable_from)
    assert_delivers(ps.solve(bond, AT), 4 * np.exp(-0.01) + 102 * np.exp(-0.015))


def test_an_obstacle_follows_the_obstacle_of_the_unknown_that_it_names():
    inner = black_scholes(0.0, rate=0.1, floor=lambda t: 1.0 * (t <= 0.5))
    solved = ps.solve(ps.System(outer=black_scholes(0.0, floor=lambda inner: inner), inner=inner), AT)
    assert_delivers(solved["outer"], 1.0)


def test_a_rebate_that_jumps_land_on_is_taken_for_many_steps_at_once():
    """u = exp(x − t) holds beyond the barrier too. Jumps of −0.4 often land there."""
    calls = []

    def exact(x, t):
        calls.append(t)
        return np.exp(x - t)

    spec = ps.Problem(
        domain={"x": (0, np.inf)},
        horizon=1,
        terminal=lambda x: np.exp(x - 1),
        volatility={"x": 0.3},
        discount=lambda t: 0.045 - 1 + (1 + t) * np.expm1(-0.4),
        jumps=[ps.Jump(lambda t: 1 + t, to={"x": lambda x: x - 0.4})],
        boundary={"x": (ps.Dirichlet(exact), None)},
    )
    solution = ps.solve(spec, {"x": 0.1}, nodes=200, steps=2000)
    assert solution.value == pytest.approx(np.exp(0.1), rel=1e-5)
    assert len(calls) < 500


def test_an_obstacle_that_lies_at_zero_for_long_is_not_taken_to_jump_at_its_pillars():
    pillars = np.linspace(0, 1, 500)
    curve = 1 + 0.0002 * np.cumsum(np.random.default_rng(0).uniform(size=500))
    floor = lambda x, t: np.maximum(np.interp(t, pillars, curve) * (x + 20 * (t - 0.7)), 0)
    spec = ps.Problem(
        domain={"x": (-np.inf, np.inf)}, horizon=1, terminal=floor, floor=floor, volatility={"x": 0.3}
    )
    survey = survey_of(equations_of(spec), [np.zeros(1)], {}, True)
    assert len(survey.in_time.breaks) > 100 and not survey.in_time.shocks["u"]


@pytest.mark.parametrize("step", [-0.4, 0.4])
def test_a_rebate_that_takes_only_scalars_serves_jumps_toward_its_barrier_and_away(step):
    spec = ps.Problem(
        domain={"x": (0, np.inf), "y": (-np.inf, np.inf)},
        horizon=1,
        terminal=lambda x, y: np.exp(x + y - 1),
        volatility={"x": 0.3, "y": 0.2},
        discount=0.065 - 1 + np.expm1(step),
        jumps=[ps.Jump(1, to={"x": lambda x: x + step})],
        boundary={"x": (ps.Dirichlet(lambda x, y, t: math.exp(x + y - t)), None)},
    )
    value = ps.solve(spec, {"x": 0.1, "y": 0}, nodes=30, steps=40).value
    assert value == pytest.approx(np.exp(0.1), rel=2e-3)
