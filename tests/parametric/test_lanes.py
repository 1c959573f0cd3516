"""The fast path of a batch, against closed forms and the general solve. What it does not decline must be right."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import ncx2

import pdesolve as ps
from pdesolve.problems import AmericanOption, BarrierOption
from tests.parametric.problems import (
    AMERICAN,
    OPTION,
    black_scholes,
    draws,
    in_lanes,
    one_by_one,
    slope,
    varied,
)


def check(batch, exact, *names, taken=0.97, doubt=0.0, missed=0.005):
    """Nearly all are taken; the error seldom understates, and never by much."""
    values, errors = batch.derivative(*names), batch.derivative_error(*names)
    solved = ~np.isnan(values)
    assert solved.mean() >= taken
    ratios = (np.abs(values - exact) / (errors + doubt + 1e-9 * np.abs(exact) + 1e-13))[solved]
    assert np.mean(ratios > 1) <= missed and ratios.max(initial=0) < 3


@pytest.mark.parametrize(
    ("count", "rtol"),
    [(2000, 1e-4), (150, 1e-7), (1000, 1e-2), pytest.param(50_000, 1e-4, marks=pytest.mark.slow)],
)
def test_europeans_over_wide_ranges_are_within_their_errors(count, rtol):
    at = draws(count, seed=count)
    batch, exact = in_lanes(OPTION, at, rtol=rtol), black_scholes(**at)
    # At a tight tolerance the far tails are left to the sixth order of the general solve.
    check(batch, exact, taken=0.97 if rtol > 1e-7 else 0.6, doubt=1e-7 * rtol * at["k"])
    assert not np.any(batch.error > rtol * (exact + 1e-3 * np.maximum(at["k"], at["s"])))


def test_greeks_along_the_axis_in_time_and_by_parameters():
    at = draws(200, wide=False)
    batch = in_lanes(OPTION, at, ["s", ("s", "s"), "t", "vol", "k", "T", "r", ("s", "vol")])
    delta = lambda **at: slope(black_scholes, "s", at)
    for name in ("s", "vol", "k", "T", "r"):
        check(batch, slope(black_scholes, name, at), name, doubt=1e-8)
    check(batch, -slope(black_scholes, "T", at), "t", missed=0.02)
    check(batch, slope(delta, "s", at), "s", "s", missed=0.02)
    check(batch, slope(delta, "vol", at), "s", "vol", doubt=1e-7, missed=0.02)


def test_digitals_and_payoffs_with_several_kinks():
    at = draws(300, seed=1)
    digital = varied(terminal=lambda s, k, w: 1.0 * (w * (s - k) > 0))
    deviation = at["vol"] * np.sqrt(at["T"])
    d2 = (np.log(at["s"] / at["k"]) + (at["r"] - at["q"]) * at["T"]) / deviation - deviation / 2
    check(in_lanes(digital, at), np.exp(-at["r"] * at["T"]) * ndtr(at["w"] * d2), taken=0.95, doubt=1e-10)

    at = draws(300, seed=2, wide=False) | {"w": 1}
    gap = at["k"] * np.random.default_rng(0).uniform(0.1, 1, 300) * at["vol"] * np.sqrt(at["T"])
    call = lambda k: black_scholes(**at | {"k": k})
    spread = varied(more={"gap": 1}, terminal=lambda s, k, gap: np.clip(s - k, 0, gap))
    check(in_lanes(spread, at | {"gap": gap}), call(at["k"]) - call(at["k"] + gap), taken=0.9, missed=0.01)
    fly = varied(more={"gap": 1}, terminal=lambda s, k, gap: np.maximum(gap - np.abs(s - k), 0))
    exact = call(at["k"] - gap) - 2 * call(at["k"]) + call(at["k"] + gap)
    check(in_lanes(fly, at | {"gap": gap}), exact, taken=0.85, missed=0.01)


@pytest.mark.parametrize("up", [True, False])
def test_barriers_that_differ_among_the_contracts(up):
    at = draws(200, seed=3, wide=False)
    reach = np.random.default_rng(1).uniform(0.02, 3, 200) ** 2 * at["vol"] * np.sqrt(at["T"])
    barrier, level, zero = at["s"] * np.exp(reach if up else -reach), lambda b: b, ps.Dirichlet(0)
    ends = {
        "domain": {"s": (0, level) if up else (level, np.inf)},
        "boundary": {"s": (None, zero) if up else (zero, None)},
    }
    names = {
        "spot": "s",
        "strike": "k",
        "maturity": "T",
        "rate": "r",
        "dividend_yield": "q",
        "volatility": "vol",
    }
    exact = BarrierOption(
        **{name: at[own] for name, own in names.items()},
        kind=np.where(at["w"] > 0, "call", "put"),
        barrier=barrier,
        knock="up-and-out" if up else "down-and-out",
    ).exact()
    check(
        in_lanes(varied(more={"b": 50}, **ends), at | {"b": barrier}),
        exact.price,
        taken=0.85,
        doubt=1e-10,
        missed=0.01,
    )


def test_constant_elasticity_of_variance():
    at = draws(200, seed=4, wide=False) | {"w": 1, "r": 0.0, "q": 0.0, "beta": np.linspace(0.3, 0.95, 200)}
    cev = varied(more={"beta": 0.5}, volatility={"s": lambda s, vol, beta: 100 * vol * (s / 100) ** beta})
    # Schroder (1989).
    power = 1 - at["beta"]
    strike, spot = (
        (x / 100) ** (2 * power) / (power**2 * at["vol"] ** 2 * at["T"]) for x in (at["k"], at["s"])
    )
    exact = at["s"] * ncx2.sf(strike, 2 + 1 / power, spot) - at["k"] * ncx2.cdf(spot, 1 / power, strike)
    check(in_lanes(cev, at), exact, taken=0.9)


def test_bonds_under_mean_reversion():
    even = lambda lo, hi, random=np.random.default_rng(5): random.uniform(lo, hi, 200)  # noqa: B008
    at = {
        "x": even(0.01, 0.1),
        "a": even(0.05, 2),
        "b": even(0.02, 0.08),
        "vol": even(0.01, 0.03),
        "T": even(0.5, 20),
    }
    x, a, b, vol, T = at.values()
    vasicek = ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        parameters=dict.fromkeys(["a", "b", "vol", "T"], 1),
        horizon=lambda T: T,
        terminal=1.0,
        drift={"x": lambda x, a, b: a * (b - x)},
        volatility={"x": lambda vol: vol},
        discount=lambda x: x,
    )
    B = -np.expm1(-a * T) / a
    check(
        in_lanes(vasicek, at),
        np.exp((b - vol**2 / (2 * a * a)) * (B - T) - vol**2 * B * B / (4 * a) - B * x),
        taken=0.9,
        missed=0.02,
    )

    cox = varied(vasicek, domain={"x": (0, np.inf)}, volatility={"x": lambda x, vol: 5 * vol * np.sqrt(x)})
    h = np.sqrt(a * a + 50 * vol**2)
    below = 2 * h + (a + h) * np.expm1(h * T)
    exact = (2 * h * np.exp((a + h) * T / 2) / below) ** (2 * a * b / (25 * vol**2)) * np.exp(
        -2 * np.expm1(h * T) / below * x
    )
    check(in_lanes(cox, at), exact, taken=0.8, missed=0.02)


PILLARS, VOLS = np.array([0.1, 0.25, 0.252, 0.6, 1.0, 2.0]), np.array([0.3, 0.2, 1.5, 0.25, 0.15, 0.3, 0.2])
_EDGES = np.array([0, *PILLARS, np.inf])


@pytest.mark.parametrize(
    ("curve", "variance"),
    [
        (
            lambda t: VOLS[np.searchsorted(PILLARS, t)],
            lambda t: np.diff(np.minimum(_EDGES, t[:, None])) @ VOLS**2,
        ),
        (lambda t: np.sqrt(0.04 + 0.03 * np.sin(5 * t)), lambda t: 0.04 * t - 0.006 * np.cos(5 * t)),
        (
            lambda t: np.sqrt(0.04 + 0.0004 * np.cos(24 * np.pi * t)),
            lambda t: 0.04 * t + 0.0004 * np.sin(24 * np.pi * t) / (24 * np.pi),
        ),
    ],
    ids=["a table with one wild day", "smooth", "a faint monthly cycle"],
)
def test_term_structures_from_any_start(curve, variance):
    at = draws(24, seed=6, wide=False) | {"T": np.tile([0.5, 1.0, 1.37], 8), "t": np.repeat([0, 0.2], 12)}
    batch = in_lanes(varied(volatility={"s": lambda s, t: s * curve(t)}), at)
    start, maturity = at.pop("t"), at["T"]
    vol = np.sqrt((variance(maturity) - variance(start)) / (maturity - start))
    check(batch, black_scholes(**at | {"vol": vol, "T": maturity - start}), taken=0.6, missed=0.05)


def test_a_source_and_a_cap():
    at = draws(8, seed=7, wide=False)
    paying = varied(
        source=lambda s: 0.02 * s,
        terminal=lambda s, k: np.minimum(s, k),
        cap=lambda s, k: np.minimum(s, k) + 1,
    )
    short = varied(
        terminal=lambda s, k, w: -np.maximum(w * (s - k), 0), cap=lambda s, k, w: -np.maximum(w * (s - k), 0)
    )
    values, errors = one_by_one(paying, at)
    check(in_lanes(paying, at), values, doubt=errors, taken=0, missed=0.2)
    assert in_lanes(short, at).value == pytest.approx(-in_lanes(AMERICAN, at).value, rel=1e-12)
    earned = 0.02 * at["s"] * -np.expm1(-at["q"] * at["T"]) / at["q"]
    check(in_lanes(varied(source=lambda s: 0.02 * s), at), black_scholes(**at) + earned)


@pytest.mark.parametrize("count", [30, pytest.param(600, marks=pytest.mark.slow)])
def test_americans_agree_with_the_general_solve(count):
    at = draws(count, seed=8, wide=count > 30)
    values, errors = one_by_one(AMERICAN, at, rtol=2e-5)
    check(in_lanes(AMERICAN, at), values, doubt=errors, taken=0.95, missed=0.04)


def test_an_american_under_local_volatility_with_a_barrier():
    problem = varied(
        AMERICAN,
        domain={"s": (0, 150)},
        boundary={"s": (None, ps.Dirichlet(0))},
        volatility={"s": lambda s, vol: vol * s * (0.8 + 0.2 * np.exp(1 - s / 100))},
    )
    at = draws(8, seed=9, wide=False) | {"w": -1}
    values, errors = one_by_one(problem, at, rtol=2e-5)
    check(in_lanes(problem, at), values, doubt=errors, taken=0.8, missed=0.15)


STRADDLE = lambda s, k: np.abs(s - k)
DECLINED = {
    "two regions of contact": varied(more={"q": 0.05}, terminal=STRADDLE, floor=STRADDLE),
    "a spike in the payoff": varied(
        terminal=lambda s, k: np.maximum(k - s, 0) + 50 * np.exp(-(((s - 110) / 0.3) ** 2))
    ),
    "a declared sliver": varied(
        terminal=lambda s, k: k + 1e4 * (np.abs(s - 110) < 1e-3), kinks={"s": [109.999, 110.001]}
    ),
    "a very tight spread": varied(terminal=lambda s, k: np.clip(s - k, 0, 1e-3)),
    "a jump in the volatility": varied(volatility={"s": lambda s, vol: vol * s * np.where(s < 90, 2, 1)}),
    "a peak in the discount": varied(discount=lambda s: 1 / (1 + (100 * (s - 90)) ** 2)),
    "hardly any diffusion": varied(more={"vol": 1e-3}),
    "a jump": varied(jumps=[ps.Jump(0.2, to={"s": lambda s: 0.8 * s})]),
    "an event": varied(events=[ps.Event(0.5, value=lambda u: u + 1)]),
    "a control": varied(volatility={"s": lambda s, sigma: sigma * s}, control=ps.Maximize(sigma=[0.1, 0.2])),
    "an impulse": varied(floor=ps.Impulse(to={"s": lambda s: 0.9 * s}, payoff=-5)),
    "a singular control": varied(floor=ps.Singular(direction={"s": -1}, payoff=-2)),
    "a nonlinear term": varied(discount=lambda u: 0.01 * u),
    "an end that needs a condition": varied(volatility={"s": 60.0}),
    "code for scalars": varied(terminal=lambda s, k: np.maximum(k - s, 0) if k > 0 else 0 * s),
    "parameters that are mixed": varied(discount=lambda r, k: np.linalg.norm([r, k / 1e4])),
}


@pytest.mark.parametrize("name", DECLINED)
def test_what_breaks_an_assumption_is_declined(name):
    assert np.isnan(in_lanes(DECLINED[name], {"s": 100, "k": np.linspace(95, 105, 9), "r": 0.05}).value).all()


def test_a_contract_does_not_depend_on_its_neighbours():
    at = draws(100, seed=10)
    alone = [
        in_lanes(AMERICAN, {name: x[k : k + 1] for name, x in at.items()}).value[0] for k in range(0, 100, 20)
    ]
    np.testing.assert_array_equal(in_lanes(AMERICAN, at).value[::20], alone)


def test_the_cells_that_an_edge_crossed_last_enter_the_error_beside_it():
    terms = dict(strike=100, maturity=2, rate=0.08, volatility=0.3, kind="put")
    spots = np.linspace(72, 98, 105)
    found = AmericanOption(spot=spots, **terms).solve(rtol=1e-3)
    fine = ps.solve(AmericanOption(spot=90, **terms).problem(), {"s": spots}, nodes=4000, steps=2000)
    assert np.all(np.abs(found.price - fine.value) <= found.errors["price"] + 1e-5)


def test_a_standing_edge_under_a_curved_floor_enters_the_error():
    """A long put in the logarithm of its price is all but perpetual, and far more curved where it is exercised."""
    put, x = lambda x: np.maximum(1 - np.exp(3.5 * x), 0), np.linspace(0.2, 1.5, 40)
    problem = ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        horizon=20,
        terminal=put,
        floor=put,
        volatility={"x": lambda v: v},
        discount=lambda v: v**2 / 2,
        parameters={"v": 1.0},
    )
    edge = -np.log(4.5) / 3.5
    found = ps.solve(problem, {"x": x, "v": np.linspace(1, 1.3, 40)}, rtol=1e-3)
    assert found.value == pytest.approx(put(edge) * np.exp(edge - x), rel=1e-3)
