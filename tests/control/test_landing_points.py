"""Interventions and decisions where the data are rough, or where the band that they land in is narrow."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.stats import norm

import pdesolve as ps
from tests.cases import assert_delivers, black_scholes

LINE, POINTS = {"x": (-np.inf, np.inf)}, np.array([-0.5, 0.0, 0.4])
PAYOFFS = {
    "spread": lambda x: 2 * np.clip(x - 0.2, -0.3, 0.3) + 0.6,
    "butterfly": lambda x: 2 * np.maximum(0.3 - np.abs(x - 0.2), 0),
    "digital": lambda x: 0.5 * (x >= 0.2),
    "corridor": lambda x: 0.5 * (np.abs(x - 0.1) <= 0.2),
}


def impulse(fixed, rate, sign=1):
    payoff = lambda z: -sign * (fixed + rate * z)
    return ps.Impulse(to={"x": lambda x, z: x + z}, payoff=payoff, z=ps.Interval(0, np.inf))


def by_convolution(payoff, dates, fixed, rate):
    """With no drift and no discount, waiting is free, so one acts only just before a payment."""
    x, deviation = np.arange(-120_000, 120_000) / 20_000, 0.6 / np.sqrt(dates)
    kernel = np.exp(-0.5 * (x[np.abs(x) < 7 * deviation] / deviation) ** 2)
    u = 0 * x
    for _ in range(dates):
        u = u + payoff(x)
        u = np.maximum(u, np.maximum.accumulate((u - rate * x)[::-1])[::-1] + rate * x - fixed)
        u = fftconvolve(np.pad(u, kernel.size // 2, "edge"), kernel / kernel.sum(), "valid")
    return np.interp(POINTS, x, u)


def paying(payoff, dates, **parts):
    events = [ps.Event(t, value=lambda u, x: u + payoff(x)) for t in np.arange(1, dates) / dates]
    return ps.Problem(
        domain=LINE, horizon=1.0, terminal=payoff, volatility={"x": 0.6}, events=events, **parts
    )


@pytest.mark.parametrize("dates", [1, 3])
@pytest.mark.parametrize("fixed", [0.0, 0.1])
@pytest.mark.parametrize("name", PAYOFFS)
def test_a_move_onto_a_kink_or_a_jump_is_made_before_anything_smooths_it(name, fixed, dates):
    floor = impulse(fixed, 0.5) if fixed else ps.Singular(direction={"x": 1}, payoff=-0.5)
    solution = ps.solve(paying(PAYOFFS[name], dates, floor=floor), {"x": POINTS}, rtol=2e-4)
    assert_delivers(solution, by_convolution(PAYOFFS[name], dates, fixed, 0.5), 2e-4)
    assert solution.nodes["x"] < 600


def test_and_so_it_is_under_a_cap():
    problem = paying(lambda x: -PAYOFFS["butterfly"](x), 3, cap=impulse(0.1, 0.5, -1))
    exact = -by_convolution(PAYOFFS["butterfly"], 3, 0.1, 0.5)
    assert_delivers(ps.solve(problem, {"x": POINTS}, rtol=2e-4), exact, 2e-4)


def test_a_kept_date_has_the_move_that_comes_before_its_payment():
    problem = ps.Problem(
        domain=LINE,
        horizon=1.0,
        terminal=0.0,
        volatility={"x": 0.6},
        events=[ps.Event(0.5, value=lambda u, x: u + PAYOFFS["butterfly"](x))],
        floor=impulse(0.1, 0.5),
    )
    assert_delivers(ps.solve(problem, {"x": -0.5}, times=[0.5]).at(t=0.5), 0.6 - 0.1 - 0.5 * 0.7)


def test_a_fee_that_reverses_the_best_switch_is_not_taken_for_a_profit_without_end():
    shared = {"horizon": 2, "terminal": 0, "drift": {"x": lambda x: -x}, "volatility": {"x": 0.5}}
    fee = [ps.Event(1, value=lambda u: u - 0.03)]
    system = ps.System(
        off=ps.Problem(domain=LINE, floor=lambda on: on - 0.02, **shared),
        on=ps.Problem(domain=LINE, source=lambda x: x, floor=lambda off: off - 0.02, events=fee, **shared),
    )
    switching = ps.Problem(
        domain={**LINE, "i": ps.Discrete([0, 1])},
        source=lambda x, i: x * i,
        floor=ps.Impulse(to={"i": lambda i: 1 - i}, payoff=-0.02),
        events=[ps.Event(1, value=lambda u, i: u - 0.03 * i)],
        **shared,
    )
    both = ps.solve(system, {"x": 0}, rtol=1e-5)
    assert_delivers(ps.solve(switching, {"x": 0, "i": [0, 1]}), [both["off"].value, both["on"].value])


@pytest.mark.parametrize(("sigma", "fixed"), [(0.3, 0.02), (0.8, 0.1)])
def test_an_inventory_with_a_small_fixed_cost_orders_up_to_its_narrow_band(sigma, fixed):
    """Between orders, u is a parabola and one exponential, whose weight the (s, S) policy's pasting fixes."""
    mu, q, rate = -0.4, 0.05, 0.1
    b = (-mu - np.sqrt(mu**2 + 2 * q * sigma**2)) / sigma**2
    u = lambda x, a: x**2 / q + (2 * mu * x + sigma**2) / q**2 + 2 * mu**2 / q**3 + a * np.exp(b * x)
    slope = lambda x, a: 2 * x / q + 2 * mu / q**2 + a * b * np.exp(b * x) + rate

    def mismatch(a):
        turn = np.log(-2 / (q * a * b**2)) / b
        s, target = (brentq(slope, turn, turn + way, (a,)) for way in (-30, 200))
        return u(s, a) - u(target, a) - fixed - rate * (target - s)

    touching = -2 / (q * b**2) * np.exp(b * (rate * q / 2 + mu / q) - 1)
    weight = brentq(mismatch, touching * (1 - 1e-9), 0.1 * touching)
    problem = ps.Problem(
        domain=LINE,
        horizon=np.inf,
        drift={"x": mu},
        volatility={"x": sigma},
        discount=q,
        source=lambda x: x**2,
        cap=impulse(fixed, rate, -1),
    )
    assert ps.solve(problem, {"x": [-1, 0, 1]}).value[1:] == pytest.approx(u(np.arange(2), weight), rel=1e-4)


@pytest.mark.parametrize("most", [1, 3, np.inf])
@pytest.mark.parametrize("rate", [1.0, 2.5])
def test_a_decision_finds_a_hump_that_is_lower_than_doing_nothing_wherever_it_was_scanned(rate, most):
    """Paying to reach a digital's strike makes a call spread."""
    top_up = ps.Event(
        1,
        to={"x": lambda x, z: x + z},
        value=lambda u, z: u - rate * z,
        control=ps.Maximize(z=ps.Interval(0, most)),
    )
    problem = ps.Problem(
        domain=LINE, horizon=1, terminal=lambda x: x >= 0, volatility={"x": 0.4}, events=[top_up]
    )
    call = lambda strike: (d := (POINTS - strike) / 0.4) * 0.4 * norm.cdf(d) + 0.4 * norm.pdf(d)
    assert_delivers(ps.solve(problem, {"x": POINTS}), rate * (call(-1 / rate) - call(0)))


def test_so_it_does_on_smooth_data_that_the_steps_have_made():
    top_up = ps.Event(
        0.5,
        to={"s": lambda s, z: s + z},
        value=lambda u, z: u - 0.01 * z,
        control=ps.Maximize(z=ps.Interval(0, np.inf)),
    )
    problem = black_scholes(lambda s: s > 100, 0.75, 0.0, 0.2, events=[top_up])
    y = np.linspace(-3, 3, 120_001)
    net = norm.cdf((y - 0.005) / 0.1) - np.exp(y)
    best = np.maximum.accumulate(net[::-1])[::-1] + np.exp(y)
    exact = 5e-5 * best @ norm.pdf(y - np.log(0.8), -0.01, 0.2 * np.sqrt(0.5))
    assert_delivers(ps.solve(problem, {"s": 80}), exact)


def test_moves_by_a_factor_on_a_price_are_those_by_an_amount_on_its_logarithm():
    cost = {"payoff": lambda z: -0.05 - 0.4 * z, "z": ps.Interval(0, np.inf)}
    up, down = (
        ps.Impulse(to={"s": lambda s, z: s * np.exp(z)}, **cost),
        ps.Impulse(to={"s": lambda s, z: s * np.exp(-z)}, **cost),
    )
    price = black_scholes(lambda s: PAYOFFS["butterfly"](np.log(s)), 1.0, 0.0, 0.4, floor=[up, down])
    up, down = (
        ps.Impulse(to={"x": lambda x, z: x + z}, **cost),
        ps.Impulse(to={"x": lambda x, z: x - z}, **cost),
    )
    logarithm = ps.Problem(
        domain=LINE,
        horizon=1.0,
        terminal=PAYOFFS["butterfly"],
        drift={"x": -0.08},
        volatility={"x": 0.4},
        floor=[up, down],
    )
    exact = ps.solve(logarithm, {"x": POINTS}).value
    assert ps.solve(price, {"s": np.exp(POINTS)}, rtol=3e-4).value == pytest.approx(exact, rel=4e-4)


def test_one_unknown_may_intervene_beside_another_that_does_not():
    system = ps.System(
        a=paying(PAYOFFS["butterfly"], 1, floor=impulse(0.1, 0.5)), b=paying(lambda x: x**2, 1)
    )
    solution = ps.solve(system, {"x": POINTS}, rtol=2e-4)
    assert_delivers(solution["a"], by_convolution(PAYOFFS["butterfly"], 1, 0.1, 0.5), 2e-4)
    assert_delivers(solution["b"], POINTS**2 + 0.36, 2e-4)


def test_landing_on_a_kink_along_a_diagonal_is_known_to_be_of_first_order():
    sigmas, rho = np.array([0.38861122, 0.30226551]), 0.4762437
    shared = {"horizon": 0.3565852, "drift": {"x": 0.1}, "discount": 0.05}
    shared["floor"] = ps.Singular(direction={"x": 1}, payoff=-0.6811407)
    noise = np.sqrt(sigmas @ sigmas + 2 * rho * sigmas.prod())
    line = ps.Problem(domain=LINE, terminal=lambda x: -np.abs(x), volatility={"x": noise}, **shared)
    plane = ps.Problem(
        domain=dict.fromkeys("xy", LINE["x"]),
        terminal=lambda x, y: -np.abs(x + y),
        volatility=dict(zip("xy", sigmas)),
        correlation={("x", "y"): rho},
        **shared,
    )
    with pytest.raises(ps.ConvergenceError) as refusal:
        ps.solve(plane, {"x": [-0.4, 0, 0.2], "y": 0}, rtol=1e-3, max_work=5e6)
    best = refusal.value.solution
    assert np.all(np.abs(best.value - ps.solve(line, {"x": [-0.4, 0, 0.2]}).value) < best.error)
