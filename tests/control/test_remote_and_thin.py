"""What a control does far beyond the cuts, or within a cell. No level sees it unless the grid is made for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import pdesolve as ps
from benchmarks.control_values import de_finetti, powers
from tests.cases import assert_delivers

pytestmark = pytest.mark.usefixtures("patient")
LINE, HALF = (-np.inf, np.inf), (0, np.inf)
ANY, POSITIVE = ps.Interval(*LINE), ps.Interval(*HALF)


def quiet(terminal, **parts):
    return ps.Problem(
        **{"domain": {"x": LINE}, "horizon": 1, "terminal": terminal, "volatility": {"x": 0.1}} | parts
    )


def prize(place):
    return lambda x: 1 + 5 * np.exp(-((x - place) ** 2) / 2)


def dividends(drift, volatility, rate, **parts):
    return ps.Problem(
        domain={"x": HALF},
        horizon=np.inf,
        boundary={"x": (ps.Dirichlet(0), None)},
        drift={"x": drift},
        volatility={"x": volatility},
        discount=rate,
        floor=ps.Singular({"x": -1}, 1),
        **parts,
    )


@pytest.mark.parametrize(
    ("terminal", "source", "value"), [(lambda x: x**2, 0, 12), (0, lambda x: x**2, 12.005)]
)
def test_a_reset_at_a_fixed_cost_goes_fifty_deviations(terminal, source, value):
    reset = ps.Impulse({"x": lambda x, z: x + z}, 12, z=ANY)
    assert_delivers(ps.solve(quiet(terminal, source=source, cap=reset), {"x": 5}), value)


def test_a_lumpy_investment_multiplies_capital_by_a_hundred():
    firm = quiet(
        lambda x: 2 * np.sqrt(x),
        domain={"x": HALF},
        volatility={"x": lambda x: 0.1 * x},
        floor=ps.Impulse({"x": lambda x, z: x + z}, lambda z: -5 - 0.1 * z, z=POSITIVE),
    )
    assert_delivers(ps.solve(firm, {"x": 1}), 2 * 10 - 5 - 0.1 * 99)


@pytest.mark.parametrize("place", [3, -300])
def test_an_impulse_finds_a_remote_prize(place):
    move = ps.Impulse({"x": lambda z: z}, -1, z=ANY)
    assert_delivers(ps.solve(quiet(prize(place), floor=move), {"x": 0}), 5)


def test_even_if_another_regime_pays_it():
    regimes = {"x": LINE, "i": ps.Discrete([0, 1], rates=[[-1, 1], [0, 0]])}
    move = ps.Impulse({"x": lambda z: z}, -1, z=ANY)
    problem = quiet(lambda x, i: 1 + i * (prize(10)(x) - 1), domain=regimes, floor=move)
    assert_delivers(ps.solve(problem, {"x": 0, "i": 0}), 5 - 4 / np.e)


def test_or_an_event():
    paid = ps.Event(0.5, value=lambda u, x: u + prize(10)(x))
    problem = quiet(0, events=[paid], floor=ps.Impulse({"x": lambda z: z}, -1, z=ANY))
    assert_delivers(ps.solve(problem, {"x": 0}), 5)


def test_or_it_takes_ten_steps():
    step = ps.Impulse({"x": lambda x: x + 1}, -0.1)
    problem = quiet(None, horizon=np.inf, discount=1, source=prize(10), volatility={"x": 1e-3}, floor=step)
    assert ps.solve(problem, {"x": 0}, rtol=1e-3).value == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize("place", [60, -300])
def test_so_does_a_decision_on_a_date(place):
    move = ps.Event(0.5, to={"x": lambda x, z: x + z}, control=ps.Maximize(z=ANY))
    assert_delivers(ps.solve(quiet(prize(place), events=[move]), {"x": 0}), 1 + 5 / 1.005**0.5)


def test_and_a_singular_control():
    """At the horizon it pushes to where the prize's slope is its price."""
    y = np.linspace(28, 30, 200_001)
    solution = ps.solve(quiet(prize(30), floor=ps.Singular({"x": 1}, -0.1)), {"x": 0})
    assert_delivers(solution, np.max(prize(30)(y) - 0.1 * y))


@pytest.mark.parametrize("stated", ["control", "source"])
def test_and_a_drift_with_a_quadratic_cost(stated):
    """By Cole and Hopf's transform, u is the logarithm of E exp(terminal)."""
    terminal, y = lambda x: 1 + 150 * special.expit(2 * (x - 13)), np.linspace(-10, 30, 40_001)
    problem = quiet(terminal, volatility={"x": 1}, source=lambda u_x: u_x**2 / 2)
    if stated == "control":
        steered = {"drift": {"x": lambda a: a}, "source": lambda a: -(a**2) / 2}
        problem = replace(problem, control=ps.Maximize(a=ANY), **steered)
    exact = special.logsumexp(stats.norm.logpdf(y) + terminal(y)) + np.log(y[1] - y[0])
    assert_delivers(ps.solve(problem, {"x": 0}, rtol=1e-3), exact, 1e-3)


@pytest.mark.parametrize(
    ("drift", "volatility", "rate", "x"), [(1, 1, 0.1, 5), (1, 0.5, 0.05, 0.1), (0.2, 1, 0.1, 3)]
)
def test_reinsurance_makes_the_value_a_small_power_by_ruin(drift, volatility, rate, x):
    """Højgaard and Taksar (1999). All is retained above `whole`, and dividends are paid above `barrier`."""
    power, (up, down) = rate / (rate + 0.5 * (drift / volatility) ** 2), powers(drift, volatility, rate)
    whole = volatility**2 * (1 - power) / drift
    share = (power / whole - up) / (down - up)
    barrier = whole + np.log(-share * down**2 / ((1 - share) * up**2)) / (up - down)
    retained = lambda x: (1 - share) * np.exp(up * (x - whole)) + share * np.exp(down * (x - whole))
    shape = (x / whole) ** power if x < whole else retained(min(x, barrier))
    insurer = dividends(
        lambda a: drift * a, lambda a: volatility * a, rate, control=ps.Maximize(a=ps.Interval(0, 1))
    )
    assert_delivers(
        ps.solve(insurer, {"x": x}), drift / rate * shape / retained(barrier) + max(x - barrier, 0)
    )


@pytest.mark.parametrize(("drift", "volatility", "x"), [(0.01, 1, 0.02), (1, 0.03, 50), (1, 1, 1000)])
def test_a_dividend_barrier_within_a_usual_cell_of_ruin(drift, volatility, x):
    solution = ps.solve(dividends(drift, volatility, 0.1), {"x": x})
    assert_delivers(solution, de_finetti(x, drift, volatility, 0.1)[0])


@pytest.mark.parametrize(("cost", "x"), [(1, 0.1), (100, 0.0)])
def test_stopping_with_no_discount_leaves_a_kink_however_narrowly(cost, x):
    """u is the parabola that touches the floor on both sides."""
    problem = quiet(
        None, horizon=np.inf, volatility={"x": 1}, source=-cost, floor=lambda x: 1 + np.maximum(x, 0)
    )
    assert_delivers(ps.solve(problem, {"x": x}, rtol=1e-5), 1 + cost * (x + 0.25 / cost) ** 2, 1e-5)


def test_and_so_it_does_with_a_horizon():
    floor = lambda x: 1 + np.abs(x)
    problem = quiet(floor, volatility={"x": 1}, source=-100, floor=floor)
    assert_delivers(ps.solve(problem, {"x": 0}), 1 + 1 / 400)


def test_an_absorbing_state_that_costs_for_ever_is_stopped_at():
    """Shiryaev's quickest detection, whose slope is an integral. It stops where that is −1."""
    weight = lambda p: 0.2 * (special.logit(p) - 1 / p)
    slope = lambda p: (
        -0.2 * integrate.quad(lambda y: np.exp(weight(y) - weight(p)) / y / (1 - y) ** 2, 0, p)[0]
    )
    stop = optimize.brentq(lambda p: slope(p) + 1, 0.1, 0.99)
    detection = ps.Problem(
        domain={"p": (0, 1)},
        horizon=np.inf,
        drift={"p": lambda p: 0.1 * (1 - p)},
        volatility={"p": lambda p: p * (1 - p)},
        source=lambda p: 0.1 * p,
        cap=lambda p: 1 - p,
    )
    exact = [1 - stop - integrate.quad(slope, p, stop)[0] for p in (0, 0.1)]
    assert_delivers(ps.solve(detection, {"p": [0, 0.1]}), exact)


def test_but_one_that_pays_for_ever_is_refused():
    problem = quiet(None, horizon=np.inf, source=1, floor=lambda x: np.maximum(x, 0))
    with pytest.raises((ps.ConvergenceError, ps.ProblemError)):
        ps.solve(problem, {"x": 0}, max_work=1e5)


@pytest.mark.parametrize(("income", "subsistence"), [(1, 0), (0, 1)])
def test_wealth_above_a_natural_borrowing_limit_is_a_price(income, subsistence):
    limit = (subsistence - income) / 0.03
    investor = ps.Problem(
        domain={"w": (limit, np.inf)},
        horizon=np.inf,
        drift={"w": lambda w, p, c: 0.03 * w + income + 0.05 * p - c},
        volatility={"w": lambda p: 0.2 * p},
        source=lambda c: -1 / (c - subsistence),
        discount=0.05,
        control=ps.Maximize(p=ANY, c=ps.Interval(subsistence, np.inf)),
    )
    consumed = (0.05 + 0.03 + 0.25**2 / 4) / 2
    assert_delivers(ps.solve(investor, {"w": limit + 40}), -1 / 40 / consumed**2)


@pytest.mark.parametrize(
    ("drift", "volatility", "choices", "exponent"),
    [
        (lambda a: a, 1, ps.Interval(-0.1, 0.2), 0.4),
        (lambda a: 0.3 * a - 0.1, lambda a: a, ps.Interval(0.2, 1), 0.45),
        # Browne (1995): the exponent η solves η²/2 − μη − θ²/2 = 0, with a Sharpe ratio θ.
        (lambda a: 0.3 * a - 0.1, lambda a: np.hypot(1, a), ANY, 0.1**0.5 - 0.1),
    ],
)
def test_ruin_is_not_certain_if_one_control_leads_away(drift, volatility, choices, exponent):
    ruin = ps.Problem(
        domain={"x": HALF},
        horizon=np.inf,
        boundary={"x": (ps.Dirichlet(1), None)},
        drift={"x": drift},
        volatility={"x": volatility},
        control=ps.Minimize(a=choices),
    )
    assert_delivers(ps.solve(ruin, {"x": 2}), np.exp(-2 * exponent))
