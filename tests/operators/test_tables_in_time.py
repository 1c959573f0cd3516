"""Coefficients that change in time as market data do: many pillars, differenced curves, pulses and cycles."""

import numpy as np
import pytest
from scipy import interpolate

import pdesolve as ps
from pdesolve.grids.breaks import find_breaks
from tests.cases import AMERICAN_PUT, assert_delivers, black_scholes, call, call_price, heston, put

AT = {"s": 100}


def with_volatility(curve, maturity, **changes):
    return black_scholes(maturity=maturity, volatility={"s": lambda s, t: curve(t) * s}, **changes)


def daily(t):
    return 0.2 + 0.03 * np.sin(np.floor(252 * t) ** 2)


def root_mean_square(curve, maturity, pieces):
    return np.sqrt(np.mean(curve((np.arange(pieces) + 0.5) * maturity / pieces) ** 2))


@pytest.mark.parametrize(
    ("curve", "maturity", "pieces", "price"),
    [
        (lambda t: np.where(365 * t % 7 < 5, 0.25, 0.05), 8, 2920, 33.414700),
        (daily, 2, 504, 14.126184),
        (daily, 30, 7560, None),
    ],
    ids=["weekends", "daily", "daily for 30 years"],
)
def test_every_pillar_of_a_volatility_counts(curve, maturity, pieces, price):
    exact = call_price(100, 100, maturity, 0.03, root_mean_square(curve, maturity, pieces))
    solution = ps.solve(with_volatility(curve, maturity), AT, rtol=1e-5)
    assert_delivers(solution, exact, 1e-5)
    assert price is None or exact == pytest.approx(price, abs=1e-6)
    assert solution.steps < 2 * pieces, "short segments need not be divided"


@pytest.mark.parametrize("step", [1e-4, 1e-7])
@pytest.mark.parametrize("seed", range(4))
def test_a_differenced_curve_is_followed_through_its_ramps(seed, step):
    rng = np.random.default_rng(seed)
    pillars = [0, 1, 10] if seed == 0 else [0, *np.sort(rng.uniform(0, 4, 6)), 10]
    logs = [0, 0.02, 0.47] if seed == 0 else np.cumsum([0, *np.diff(pillars) * rng.uniform(0, 0.08, 7)])
    curve = lambda t: np.interp(t, pillars, logs)
    rate = lambda t: (curve(t + step) - curve(t)) / step
    spec = black_scholes(maturity=4, sigma=0.2, drift={"s": lambda s, t: rate(t) * s}, discount=rate)
    exact = call_price(100, 100, 4, (curve(4 + step / 2) - curve(step / 2)) / 4, 0.2)
    assert_delivers(ps.solve(spec, AT, rtol=1e-6), exact, 1e-6)
    assert (seed, step) != (0, 1e-4) or exact == pytest.approx(23.708790, abs=1e-6)


@pytest.mark.parametrize(("height", "width"), [(1, 2e-3), (300, 5e-4)])
def test_a_smooth_pulse_between_the_steps_is_resolved(height, width):
    pulse = lambda t: np.sqrt(0.01 + height * np.exp(-(((t - 0.3217) / width) ** 2)))
    spec = with_volatility(pulse, 1, terminal=lambda s: call(s - 20 * height**0.5))
    exact = call_price(100, 100 + 20 * height**0.5, 1, 0.03, np.sqrt(0.01 + height * width * np.sqrt(np.pi)))
    assert_delivers(ps.solve(spec, AT), exact)


def test_a_daily_cycle_is_not_aliased():
    spec = with_volatility(lambda t: 0.2 * (1 + 0.5 * np.cos(2 * np.pi * 384 * t)), 1)
    assert_delivers(ps.solve(spec, AT), call_price(100, sigma=0.2 * np.sqrt(1.125)))


def test_an_american_put_on_a_business_clock_is_the_plain_one():
    speed = lambda t: np.where(364 * t % 7 < 5, 1.3, 0.25)
    spec = with_volatility(
        lambda t: 0.15 * np.sqrt(speed(t)),
        1,
        terminal=put,
        floor=put,
        drift={"s": lambda s, t: 0.03 * speed(t) * s},
        discount=lambda t: 0.03 * speed(t),
    )
    assert_delivers(ps.solve(spec, AT), AMERICAN_PUT)


def test_bdf2_keeps_its_order_across_a_jump_in_a_coefficient():
    spec = with_volatility(lambda t: np.where(t < 0.37, 0.1, 0.3), 1)
    study = ps.convergence(spec, AT, call_price(100, sigma=np.sqrt(0.0037 + 0.63 * 0.09)), scheme="bdf2")
    assert study.order == pytest.approx(2, abs=0.15)


def test_a_daily_rate_with_two_axes():
    rate = lambda t: daily(t) - 0.17
    mean = np.mean(rate((np.arange(252) + 0.5) / 252))
    drift = lambda own: {"s": own, "v": lambda v: 2 * (0.0225 - v)}
    at = {"s": 100, "v": 0.0225}
    flat = ps.solve(heston(drift=drift(lambda s: mean * s), discount=mean), at, rtol=1e-6)
    assert_delivers(ps.solve(heston(drift=drift(lambda s, t: rate(t) * s), discount=rate), at), flat.value)


def test_a_coefficient_that_is_noise_is_refused_by_name():
    with pytest.raises(ps.ConvergenceError, match=r'volatility\["s"\] changes too often in time'):
        ps.solve(with_volatility(lambda t: 0.2 + 0.1 * (np.floor(2e7 * t) * 0.618 % 1 > 0.5), 1), AT)


@pytest.mark.parametrize("count", [1, 40, 3000])
def test_every_jump_and_kink_is_placed(count):
    rng = np.random.default_rng(count)
    pillars, values = (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count, rng.uniform(size=count + 2)
    steps = lambda t, _: values[pillars.searchsorted(t)]
    lines = lambda t, _: np.interp(t, [0, *pillars, 1], values)
    assert find_breaks(steps, 1, 1.0).times == pytest.approx(pillars, abs=1e-8)
    assert find_breaks(lines, 1, 1.0).times == pytest.approx(pillars, abs=1e-5 / count**0.5)


@pytest.mark.parametrize("count", [3567, 4348])
def test_even_pillars_are_not_taken_for_noise(count):
    """These counts times √2 are all but a multiple of a half."""
    values = np.random.default_rng(count).uniform(1, 2, count + 1)
    found = find_breaks(lambda t, _: values[(count * t).astype(int)], 1, 1.0)
    assert found.times == pytest.approx(np.arange(1, count) / count, abs=1e-8)


def test_coefficients_that_share_a_table_land_on_each_pillar_once():
    rng = np.random.default_rng(0)
    dates, values = np.linspace(0, 1, 301) ** 1.1, rng.uniform(0.15, 0.25, 301)
    table = lambda t: np.interp(t, dates, values)
    problem = black_scholes(volatility={"s": lambda s, t: table(t) * s}, discount=lambda t: table(t) ** 2)
    assert 300 <= ps.solve(problem, AT, nodes=20, steps=1).steps < 305


def test_scalar_code_for_a_surface_is_called_point_by_point():
    surface = interpolate.RectBivariateSpline(
        np.linspace(0, 1, 5),
        np.linspace(20, 400, 9),
        0.2 + 0.05 * np.outer(np.linspace(1, 2, 5), np.cos(np.arange(9) / 3)),
    )
    price = lambda volatility: (
        ps.solve(black_scholes(volatility={"s": volatility}), AT, nodes=40, steps=10).value
    )
    assert price(lambda s, t: surface(t, s)[0, 0] * s) == pytest.approx(
        price(lambda s, t: surface.ev(t, s) * s)
    )
    assert price(lambda s: surface(0.5, s)[0, 0] * s) == pytest.approx(
        price(lambda s: surface.ev(0.5, s) * s)
    )


def test_hundreds_of_events_at_one_time():
    events = [ps.Event(0.5, value=lambda u: u + 0.01), ps.Event(0.5, to={"s": lambda s: 0.9995 * s})] * 600
    assert_delivers(
        ps.solve(black_scholes(events=events), AT), call_price(100 * 0.9995**600) + 6 * np.exp(-0.015)
    )


@pytest.mark.parametrize("frequency", [75, 327, 5000])
def test_a_smooth_cycle_has_stops_and_no_breaks(frequency):
    found = find_breaks(lambda t, _: np.sqrt(1 + 0.43 * np.sin(frequency * t)), 1, 0.4)
    assert found.times == []
    assert np.diff([0, *found.stops, 0.4]).max() < np.pi / frequency


def test_what_cancelling_terms_leave_is_no_feature():
    assert find_breaks(lambda t, _: 1e6 * (np.sqrt(1 + t) ** 2 - (1 + t)), 1, 1.0) == ([], [], [])
