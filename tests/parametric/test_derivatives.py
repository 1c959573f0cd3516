"""Derivatives by parameters, from bumps and from the adjoint."""

import pickle

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from benchmarks.batches import reference
from benchmarks.calibration import HESTON, bucketed, surface
from pdesolve.problems import BarrierOption, Heston
from tests.parametric.problems import AMERICAN, OPTION, black_scholes, slope, varied


def check(solution, names, exact, rtol=1e-4, doubt=0.0):
    found, error = solution.derivative(*names), solution.derivative_error(*names)
    assert np.all(np.abs(found - exact) <= 1.5 * error + doubt + 1e-8 * np.abs(exact))
    assert np.all(error <= 1.2 * rtol * np.max(np.abs(exact)))


@pytest.mark.parametrize("changes", [{}, {"r": 0.0, "T": 0.01}])
def test_by_a_coefficient_a_kink_and_the_horizon(changes):
    at = {**OPTION.parameters, **changes, "s": np.array([98, 100.0])}
    solution = ps.solve(OPTION, at, derivatives=["vol", "r", "k", "T", ("s", "vol"), ("vol", "k")])
    for name in ("vol", "r", "k", "T"):
        check(solution, [name], slope(black_scholes, name, at, 1e-4))
    for name in ("s", "k"):
        check(
            solution,
            ["vol", name],
            slope(lambda **at: slope(black_scholes, "vol", at), name, at, 1e-4),
            2e-4,
            1e-7,
        )


def test_they_are_kept_at_the_points_alone_and_pickle():
    solution = pickle.loads(pickle.dumps(ps.solve(OPTION, {"s": 100}, derivatives=["vol"])))
    assert solution.derivative("vol") == pytest.approx(37.841983, rel=1e-4)
    assert solution.derivative("s") == pytest.approx(-0.3725905, rel=1e-3)
    with pytest.raises(ps.ProblemError, match="only at the points"):
        solution.at(s=90).derivative("vol")
    with pytest.raises(ps.ProblemError, match=r"derivatives=\['r'\]"):
        solution.derivative("r")


def test_by_a_barrier():
    problem = varied(
        more={"b": 80}, domain={"s": (lambda b: b, np.inf)}, boundary={"s": (ps.Dirichlet(0), None)}
    )
    terms = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.05, "volatility": 0.25, "kind": "put"}
    exact = lambda b: BarrierOption(**terms, barrier=float(b), knock="down-and-out").exact().price
    check(ps.solve(problem, {"s": 100}, derivatives=["b"]), ["b"], slope(exact, "b", {"b": 80}))


@pytest.mark.parametrize("at", [{"s": 100}, {"s": 100, "k": [100]}], ids=["general", "lanes"])
def test_american_vega_and_rho_match_the_integral_equation(at):
    found, terms = (
        ps.solve(AMERICAN, at, derivatives=["vol", "r"]),
        {"k": 100, "T": 1, "r": 0.05, "vol": 0.25},
    )
    price = lambda **terms: reference(True, 100, **{name: float(x) for name, x in terms.items()})
    for name in ("vol", "r"):
        check(found, [name], slope(price, name, terms, 0.01), doubt=1e-4)


def test_through_events_and_by_their_dates():
    dividend = ps.Event(0.4, to={"s": lambda s, d: s * (1 - d)})
    coupon = ps.Event(lambda date: date, value=lambda u: u + 5)
    solution = ps.solve(
        varied(more={"d": 0.03, "date": 0.7}, events=[dividend, coupon]),
        {"s": 100},
        derivatives=["d", "date"],
    )
    check(solution, ["d"], slope(lambda d: black_scholes(100 * (1 - d)), "d", {"d": 0.03}))
    assert solution.derivative("date") == pytest.approx(-0.25 * np.exp(-0.035), rel=1e-4)


def test_through_a_control_and_by_its_set():
    uncertain = varied(
        volatility={"s": lambda s, sigma: sigma * s}, control=ps.Maximize(sigma=lambda vol: [0.1, vol])
    )
    check(ps.solve(uncertain, {"s": 100}, derivatives=["vol"], rtol=1e-3), ["vol"], 37.841983, 1e-3)


@pytest.mark.parametrize("rho", [-0.3, 1.0], ids=["inside", "at the edge of its range"])
def test_by_a_correlation(rho):
    two = ps.Problem(
        domain={"x": (-np.inf, np.inf), "y": (-np.inf, np.inf)},
        parameters={"rho": rho},
        horizon=1.0,
        terminal=lambda x, y: np.cos(x + y),
        volatility={"x": 0.5, "y": 0.5},
        correlation={("x", "y"): lambda rho: rho},
    )
    check(ps.solve(two, {"x": 0, "y": 0}, derivatives=["rho"]), ["rho"], -0.25 * np.exp(-0.25 * (1 + rho)))


def test_hestons_parameters_for_several_strikes():
    k = np.array([90, 100, 110.0])
    batch = ps.solve(HESTON, {"s": 100, "v": 0.04, "k": k}, derivatives=["kappa"], rtol=1e-3)
    rest = {"variance": 0.04, "long_variance": 0.05, "variance_volatility": 0.3, "correlation": -0.3}
    exact = lambda x: (
        Heston(spot=100, strike=k, maturity=1, rate=0.03, mean_reversion=float(x), **rest).exact().price
    )
    check(batch, ["kappa"], slope(exact, "x", {"x": 1.0}), 1e-3)


@pytest.mark.parametrize("vols", [np.full(200, 0.25), np.linspace(0.3, 0.15, 200)], ids=["flat", "falling"])
def test_bucketed_vegas_take_a_few_calls_of_the_function(vols):
    problem, seen, s = bucketed(vols), set(), np.array([90, 110.0])
    counted = lambda s, t, vols: seen.add(vols.tobytes()) or problem.volatility["s"](s, np.asarray(t), vols)
    solution = ps.solve(varied(problem, volatility={"s": counted}), {"s": s}, derivatives=["vols"])
    mean = np.sqrt(np.mean(vols**2))
    check(solution, ["vols"], np.outer(slope(black_scholes, "vol", {"s": s, "vol": mean}), vols / mean / 200))
    assert len(seen) < 10


@pytest.mark.parametrize("floor", [None, AMERICAN.floor], ids=["european", "american"])
def test_a_surfaces_gradient_agrees_with_a_bump_of_its_shape(floor):
    problem = surface([0, 0.5, 1], [70, 85, 100, 115, 130])
    shape, function = np.random.default_rng(0).uniform(0, 1, (3, 5)), problem.volatility["s"]
    problem = varied(problem, floor=floor and problem.terminal)
    gradient = ps.solve(problem, {"s": 97}, derivatives={"vols": 1e-3})
    tilted = varied(
        problem, {"tilt": 0.0}, volatility={"s": lambda s, t, vols, tilt: function(s, t, vols + tilt * shape)}
    )
    prices = ps.solve(tilted, {"s": 97, "tilt": [-0.004, 0.004]}, rtol=2e-6).value
    assert gradient.derivative("vols").shape == (3, 5)
    assert np.sum(gradient.derivative("vols") * shape) == pytest.approx(np.diff(prices)[0] / 0.008, rel=5e-4)


def test_arrays_in_the_drift_and_the_discount_with_wide_support():
    rate = lambda t, c: np.polyval(c, t)
    problem = varied(
        more={"c": [0.02, -0.01, 0.04]}, drift={"s": lambda s, t, c: rate(t, c) * s}, discount=rate
    )
    rho = slope(black_scholes, "r", {"r": 0.02 / 3 - 0.005 + 0.04})
    check(ps.solve(problem, {"s": 100}, derivatives=["c"]), ["c"], rho / np.array([3, 2, 1]))


def test_an_array_that_moves_a_jump_or_a_kink_is_bumped():
    steps = varied(
        more={"dates": [0.3, 0.6]},
        volatility={"s": lambda s, t, dates: s * (0.1 + 0.1 * np.searchsorted(dates, t))},
    )
    exact = lambda a, b: black_scholes(vol=np.sqrt(0.01 * a + 0.04 * (b - a) + 0.09 * (1 - b)))
    expected = np.array([slope(exact, name, {"a": 0.3, "b": 0.6}) for name in "ab"])
    check(ps.solve(steps, {"s": 100}, derivatives=["dates"]), ["dates"], expected)

    strangle = varied(
        more={"ks": [90, 110]}, terminal=lambda s, ks: np.maximum(ks[0] - s, 0) + np.maximum(s - ks[1], 0)
    )
    expected = slope(black_scholes, "k", {"k": np.array([90, 110]), "w": np.array([-1, 1])})
    check(ps.solve(strangle, {"s": 100}, derivatives=["ks"]), ["ks"], expected)


def test_a_flat_table_is_bumped_where_there_is_no_adjoint():
    problem = varied(bucketed(np.full(3, 0.25)), events=[ps.Event(0.5, value=lambda u: 2 * u)])
    check(
        ps.solve(problem, {"s": 100}, derivatives=["vols"], rtol=1e-3),
        ["vols"],
        np.full(3, 2 * 37.841983 / 3),
        1e-3,
    )


def test_a_derivative_that_is_not_reached_is_named():
    with pytest.raises(ps.ConvergenceError, match="derivative by vol") as caught:
        ps.solve(AMERICAN, {"s": 100}, derivatives={"vol": 1e-8}, max_work=1e5)
    assert caught.value.solution.derivative("vol") == pytest.approx(37.8305, rel=1e-3)


def test_a_jump_in_the_parameter_has_no_derivative():
    with pytest.raises(ps.ConvergenceError, match="not smooth in k"):
        ps.solve(varied(source=lambda k: 1.0 * (k > 100)), {"s": 100}, derivatives=["k"])


@pytest.mark.parametrize("vol", [0.15, 0.25, 0.4])
def test_an_exercise_boundary_that_stands_still(vol):
    def perpetual(vol, r):
        power = 2 * r / vol**2
        return 100 / (1 + power) * (power / (1 + power)) ** power

    solution = ps.solve(
        varied(AMERICAN, horizon=np.inf, terminal=None),
        {"s": 100, "vol": vol},
        derivatives=["vol", "r"],
        rtol=1e-3,
    )
    for name in ("vol", "r"):
        check(solution, [name], slope(perpetual, name, {"vol": vol, "r": 0.05}), 1e-3)


@pytest.mark.parametrize("spot", [4e-5, 4e-7])
def test_a_strike_in_tiny_units_is_bumped_by_a_share_of_itself(spot):
    call = ps.Problem(
        domain={"s": (0, np.inf)},
        parameters={"k": spot},
        horizon=1,
        terminal=lambda s, k: np.maximum(s - k, 0),
        volatility={"s": lambda s: 0.2 * s},
    )
    found = ps.solve(call, {"s": spot}, derivatives=["k"]).derivative("k")
    assert found == pytest.approx(-stats.norm.cdf(-0.1), rel=1e-4)


def test_a_caplets_kink_is_placed_exactly_though_its_terms_cancel():
    """The rate x is a Brownian motion, so the bond's price is lognormal."""
    bond = lambda x, k: (1 + k / 4) * np.exp(-(0.03 + x) / 4)
    cap = ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        parameters={"k": 0.03},
        horizon=1,
        terminal=0,
        volatility={"x": 0.01},
        events=[ps.Event(t, value=lambda u, x, k: u + np.maximum(1 - bond(x, k), 0)) for t in (0.5, 1)],
    )
    deviations = 0.0025 * np.sqrt([0.5, 1])
    paid = stats.norm.cdf(-np.log(bond(0, 0.03)) / deviations - deviations)
    exact = -np.exp(-0.03 / 4 + deviations**2 / 2) @ paid / 4
    assert ps.solve(cap, {"x": 0}, rtol=1e-6, derivatives=["k"]).derivative("k") == pytest.approx(
        exact, rel=1e-6
    )


@pytest.mark.parametrize("axes", ["sy", "ys"])
def test_an_exercise_boundary_on_a_plane_is_read_along_its_own_axis(axes):
    """A put that is paid in y is the put under y's own measure, where the correlation adds to the drift."""
    put = lambda s: np.maximum(100 - s, 0)
    shared = {"horizon": 1, "discount": 0.05, "parameters": {"a": 0.1}}
    line = ps.Problem(
        domain={"s": (0, np.inf)},
        terminal=put,
        floor=put,
        drift={"s": lambda s, a: (0.05 + 0.075 * a) * s},
        volatility={"s": lambda s: 0.25 * s},
        **shared,
    )
    plane = ps.Problem(
        domain=dict.fromkeys(axes, (0, np.inf)),
        terminal=lambda s, y: put(s) * y,
        floor=lambda s, y: put(s) * y,
        drift={"s": lambda s: 0.05 * s},
        volatility={"s": lambda s: 0.25 * s, "y": lambda y, a: a * y},
        correlation={("s", "y"): 0.3},
        **shared,
    )
    exact = ps.solve(line, {"s": 100}, derivatives={"a": 1e-3}).derivative("a")
    found = ps.solve(plane, {"s": 100, "y": 1}, rtol=1e-3, derivatives={"a": 1e-2}).derivative("a")
    assert found == pytest.approx(exact, rel=1e-2)
