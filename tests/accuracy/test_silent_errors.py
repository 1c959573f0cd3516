"""Kinds of problem on which every level can agree on a wrong answer. Each has an independent value."""

import numpy as np
import pytest
from scipy import integrate, stats

import pdesolve as ps
from pdesolve.accuracy.table import RichardsonTable
from tests.cases import assert_delivers, black_scholes, call, call_price, heston

LINE, HALF, AT = (-np.inf, np.inf), (0, np.inf), {"s": 100}


def abandonment(sigma, rate):
    """A perpetual flow x − 1 that can be given up, its threshold, and its value (Dixit and Pindyck, 1994)."""
    spec = ps.Problem(
        domain={"x": HALF},
        horizon=np.inf,
        volatility={"x": lambda x: sigma * x},
        discount=rate,
        source=lambda x: x - 1,
        floor=0,
    )
    power = 0.5 - np.sqrt(0.25 + 2 * rate / sigma**2)
    edge = power / (power - 1)
    return spec, edge, lambda x: ((x - 1) + (1 - edge) * (x / edge) ** power) / rate


def test_a_floor_of_zero_is_seen_to_bind():
    spec, edge, value = abandonment(0.25, 0.03)
    solution = ps.solve(spec, {"x": 0.46})
    assert (edge, value(0.46)) == pytest.approx((0.375, 0.429893), abs=1e-6)
    assert_delivers(solution, value(0.46))
    assert solution.at(x=[0.3, 0.37, 0.38]).exercised.tolist() == [True, True, False]


def test_the_edge_of_a_floor_of_zero_enters_the_error_wherever_it_falls():
    for sigma, rate, distance in np.random.default_rng(0).uniform((0.1, 0.01, 1.05), (0.5, 0.1, 2), (25, 3)):
        spec, edge, value = abandonment(sigma, rate)
        assert_delivers(ps.solve(spec, {"x": distance * edge}), value(distance * edge))


def travelling(speed):
    """A flow x − speed·t that can be given up. Its threshold, speed·t − 1, crosses the grid at that speed."""
    wave = lambda y: np.where(y > -1, 2 * (y + np.exp(-1 - y)), 0.0)
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=1,
        terminal=lambda x: wave(x - speed),
        drift={"x": speed},
        volatility={"x": 1},
        discount=0.5,
        source=lambda x, t: x - speed * t,
        floor=0,
    )
    return spec, wave


@pytest.mark.parametrize("speed", [-0.5, 0.2, 1.5])
def test_the_cells_that_an_edge_crossed_last_enter_the_error_beside_it(speed):
    spec, wave = travelling(speed)
    for x in np.linspace(-0.9, -0.4, 11):
        found = ps.solve(spec, {"x": x}, rtol=5e-4)
        assert abs(found.value - wave(x)) <= found.error


def test_an_option_far_out_of_the_money_is_not_exercised_for_nothing():
    put = lambda s: np.maximum(100 - s, 0)
    solution = ps.solve(black_scholes(put, 0.1, floor=put), AT).on_grid()
    assert not solution.exercised[solution.points["s"] > 100].any()


@pytest.mark.parametrize("width", [1, 0.01])
@pytest.mark.parametrize("horizon", [5, 10, 15])
@pytest.mark.parametrize("points", [[0], [0.8], [0, 0.8]])
def test_data_that_an_outward_drift_compresses_are_resolved(horizon, width, points):
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=horizon,
        terminal=lambda x: stats.norm.pdf(x, 0, width),
        drift={"x": lambda x: x},
        volatility={"x": 1},
        discount=-1,
    )
    x = np.array(points)
    exact = stats.norm.pdf(x, 0, np.sqrt(0.5 + (width**2 - 0.5) * np.exp(-2 * horizon)))
    assert_delivers(ps.solve(spec, {"x": x}), exact)


@pytest.mark.parametrize("width", [2e-5, 2e-6, 2e-7, 2e-8, 2e-9])
@pytest.mark.parametrize("step", [np.tanh, lambda z: np.clip(z, -1, 1)], ids=["smooth", "a call spread"])
def test_a_step_too_steep_for_any_cell_is_a_jump_at_its_middle(step, width):
    middle = -0.495718643
    spec = ps.Problem(
        domain={"x": LINE}, horizon=1, terminal=lambda x: 1 + step((x - middle) / width), volatility={"x": 1}
    )
    assert_delivers(ps.solve(spec, {"x": 0}, rtol=1e-6, max_work=1e7), 2 * stats.norm.cdf(-middle), 1e-6)


def test_a_kink_at_the_far_end_of_an_outward_drift_is_found():
    mean, deviation = 2 * np.exp(12), np.sqrt(np.expm1(24) / 2)
    strike = mean + 2 * deviation
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=12,
        terminal=lambda x: np.maximum(strike - x, 0),
        drift={"x": lambda x: x},
        volatility={"x": 1},
    )
    assert_delivers(ps.solve(spec, {"x": 2}), deviation * (2 * stats.norm.cdf(2) + stats.norm.pdf(2)))


def test_a_feature_right_beside_a_boundary_is_found():
    spec = ps.Problem(
        domain={"x": (0, 1)},
        horizon=np.inf,
        volatility={"x": 2**0.5},
        source=lambda x: 1.0 * (x < 0.0012),
        boundary={"x": (ps.Dirichlet(0), ps.Dirichlet(0))},
    )
    assert_delivers(ps.solve(spec, {"x": 0.5}), 0.0012**2 / 4)


def test_a_thin_layer_in_a_source_that_seems_flat_is_found():
    spec = ps.Problem(
        domain={"x": (0, 1)},
        horizon=np.inf,
        volatility={"x": 2**0.5},
        source=lambda x: 1 + 1e3 * ((x > 0.3001) & (x < 0.3002)),
        boundary={"x": (ps.Dirichlet(0), ps.Dirichlet(0))},
    )
    assert_delivers(ps.solve(spec, {"x": 0.5}), 1 / 8 + 0.1 * 0.30015 / 2)


def test_many_narrow_bumps_are_all_resolved():
    centres = np.linspace(-2.05, 2.6, 9)
    bumps = lambda x: sum(stats.norm.pdf(x, centre, 0.01) for centre in centres)
    spec = ps.Problem(domain={"x": LINE}, horizon=1, terminal=bumps, volatility={"x": 1})
    assert_delivers(ps.solve(spec, {"x": 0}), stats.norm.pdf(centres, 0, np.hypot(1, 0.01)).sum())


def relaxing(lower):
    drift, source = {"a": lambda a: 1 - a}, lambda a: a
    return ps.Problem(
        domain={"a": HALF},
        horizon=np.inf,
        drift=drift,
        source=source,
        discount=1,
        boundary={"a": (lower, None)},
    )


@pytest.mark.parametrize("condition", [ps.Neumann(0), ps.Dirichlet(3)])
def test_a_condition_where_the_equation_takes_none_is_refused(condition):
    with pytest.raises(ps.ProblemError, match="takes no boundary condition at a=0"):
        ps.solve(relaxing(condition), {"a": 0})


@pytest.mark.parametrize("condition", [None, ps.Neumann(0.5), ps.Dirichlet(0.5)])
def test_a_condition_that_the_solution_obeys_does_no_harm(condition):
    assert_delivers(ps.solve(relaxing(condition), {"a": [0, 2]}), [0.5, 1.5])


def test_a_slope_given_where_the_variance_reflects_is_refused():
    wild = {"s": lambda s, v: s * np.sqrt(v), "v": lambda v: 0.6 * np.sqrt(v)}
    with pytest.raises(ps.ProblemError, match="takes no boundary condition at v=0"):
        ps.solve(
            heston(volatility=wild, boundary={"v": (ps.Neumann(0), None)}), {"s": 100, "v": 0.0225}, rtol=1e-2
        )


def test_a_linear_end_that_cannot_be_moved_must_not_matter_at_all():
    growth = ps.Problem(
        domain={"k": (0.1, 20)},
        horizon=np.inf,
        drift={"k": lambda k, c: k**0.3 - 0.05 * k - c},
        source=lambda c: -1 / c,
        discount=0.05,
        boundary={"k": (ps.Linear(), ps.Linear())},
        control=ps.Maximize(c=ps.Interval(0.001, 10)),
    )
    with pytest.raises(ps.ConvergenceError, match="Linear boundary condition at k=0.1"):
        ps.solve(growth, {"k": 4})
    fenced = {"s": lambda s: np.where(s <= 400, 0.15 * s, np.nan)}
    far = black_scholes(domain={"s": (0, 400)}, volatility=fenced, boundary={"s": (None, ps.Linear())})
    assert_delivers(ps.solve(far, AT), call_price(100))


def test_the_last_coupon_is_paid_under_a_call_price_with_accrued_interest():
    coupons = [ps.Event(quarter / 4, value=lambda u: u + 1.5) for quarter in range(1, 8)]
    bond = black_scholes(101.5, 2, 0.08, events=coupons, cap=lambda t: 100 + 6 * (t % 0.25))
    assert_delivers(ps.solve(bond, AT), 100 * np.exp(-0.16) + 1.5 * np.exp(-0.02 * np.arange(1, 9)).sum())


def test_an_obstacle_that_is_on_at_the_horizon_alone_binds_there():
    spec = black_scholes(0.0, floor=lambda s, t: np.where(t >= 1, call(s), -np.inf))
    assert_delivers(ps.solve(spec, AT), call_price(100))


def test_a_drift_and_a_volatility_that_jump_together_keep_second_order():
    spec = ps.Problem(
        domain={"x": (-1, 1)},
        horizon=np.inf,
        drift={"x": lambda x: np.where(x > 0.1, 1.0, -0.5)},
        volatility={"x": lambda x: np.where(x > 0.1, 2.0, 0.7)},
        boundary={"x": (ps.Dirichlet(0), ps.Dirichlet(1))},
    )
    density = lambda x: np.exp(-2 * (x - 0.1) * (1 / 4 if x > 0.1 else -0.5 / 0.49))
    below, above = (integrate.quad(density, *ends)[0] for ends in ((-1, 0.1), (0.1, 1)))
    assert ps.convergence(spec, {"x": 0.1}, below / (below + above)).order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("knots", [30, 400])
def test_a_payoff_given_as_a_table_converges_cleanly(knots):
    x, values = np.linspace(-4, 4, knots), np.random.default_rng(1).uniform(size=knots)
    spec = ps.Problem(
        domain={"y": LINE}, horizon=1, terminal=lambda y: np.interp(y, x, values), volatility={"y": 1}
    )
    turns = np.diff(np.diff(values) / np.diff(x), prepend=0, append=0)
    exact = values[0] + turns @ (stats.norm.pdf(0.3 - x) + (0.3 - x) * stats.norm.cdf(0.3 - x))
    solution = ps.solve(spec, {"y": 0.3}, rtol=1e-6)
    assert_delivers(solution, exact, 1e-6)
    assert solution.nodes["y"] < 30 * knots


def test_a_source_given_as_a_table_of_steps_converges_cleanly():
    heights = np.random.default_rng(2).uniform(size=200)
    spec = ps.Problem(
        domain={"x": (0, 1)},
        horizon=np.inf,
        volatility={"x": 2**0.5},
        source=lambda x: heights[np.minimum(200 * x, 199).astype(int)],
        boundary={"x": (ps.Dirichlet(0), ps.Dirichlet(0))},
    )
    middles = (np.arange(200) + 0.5) / 200
    exact = heights @ np.minimum(middles, 1 - middles) / 400
    assert_delivers(ps.solve(spec, {"x": 0.5}, rtol=1e-7), exact, 1e-7)


def test_levels_share_no_nodes_but_the_ends_and_the_features(monkeypatch):
    grids, add = [], RichardsonTable.add
    monkeypatch.setattr(RichardsonTable, "add", lambda *a: grids.append(a[1].nodes[0]) or add(*a))
    assert_delivers(ps.solve(black_scholes(), {"s": 93}), call_price(93))
    assert len(grids) >= 4
    for coarse, fine in zip(grids, grids[2:]):
        distance = np.abs(coarse[:, np.newaxis] / fine - 1).min(axis=1)
        assert coarse[1:-1][distance[1:-1] < 1e-9] == pytest.approx([100])


RIDGES = {
    "bump": lambda z: np.exp(-0.5 * z**2),
    "butterfly": lambda z: np.maximum(1 - np.abs(z), 0),
    "range": lambda z: 1.0 * (np.abs(z) < 1),
}


def on_a_plane(**parts):
    return ps.Problem(domain={"x": LINE, "y": LINE}, horizon=1, volatility={"x": 1, "y": 1}, **parts)


def mean_of_ridge(ridge, width, variance):
    density = stats.norm(-0.3 / width, np.sqrt(variance) / width).pdf
    return integrate.quad(lambda z: ridge(z) * density(z), -8, 8, points=[-1, 0, 1])[0]


@pytest.mark.parametrize("scheme", [None, "hundsdorfer-verwer"])
@pytest.mark.parametrize("ridge", RIDGES.values(), ids=RIDGES)
def test_a_narrow_ridge_along_a_diagonal_keeps_its_mass(ridge, scheme):
    problem = on_a_plane(terminal=lambda x, y: 1 + ridge((x + 0.9 * y - 0.3) / 0.01))
    solution = ps.solve(problem, {"x": 0, "y": 0}, scheme=scheme)
    assert_delivers(solution, 1 + mean_of_ridge(ridge, 0.01, 1.81))
    assert max(solution.nodes.values()) < 160


def test_so_does_one_that_an_event_pays():
    ridge = RIDGES["bump"]
    event = ps.Event(0.5, value=lambda u, x, y: u + ridge((x + 0.9 * y - 0.3) / 0.005))
    solution = ps.solve(on_a_plane(terminal=1, events=[event]), {"x": 0, "y": 0})
    assert_delivers(solution, 1 + mean_of_ridge(ridge, 0.005, 0.5 * 1.81))


def test_so_does_one_in_the_source():
    ridge = RIDGES["bump"]
    problem = on_a_plane(terminal=1, source=lambda x, y: ridge((x + 0.9 * y - 0.3) / 0.005))
    earned = integrate.quad(lambda t: mean_of_ridge(ridge, 0.005, 1.81 * t), 0, 1)[0]
    assert_delivers(ps.solve(problem, {"x": 0, "y": 0}), 1 + earned)


def test_jumps_that_change_a_price_sevenfold_keep_their_accuracy_on_a_fine_line():
    jump = ps.Jump(1.0, to={"s": lambda s, size: s * np.exp(size)}, size=stats.norm(0, 2))
    spec = ps.Problem(
        domain={"s": HALF},
        horizon=1,
        terminal=lambda s: np.maximum(100 - s, 0),
        volatility={"s": lambda s: 0.2 * s},
        jumps=[jump],
    )
    counts, normal = np.arange(40), stats.norm
    deviations = np.sqrt(0.04 + 4 * counts)
    below = 0.02 / deviations
    puts = normal.cdf(below) - np.exp(deviations**2 / 2 - 0.02 + normal.logcdf(below - deviations))
    found = ps.solve(spec, AT, rtol=1e-7, order=2)
    assert abs(found.value - 100 * stats.poisson.pmf(counts, 1.0) @ puts) <= found.error


@pytest.mark.parametrize("digits", [4, 6, 8])
def test_a_jump_that_is_declared_to_a_few_digits_is_put_where_it_is(digits):
    paid = lambda x: 1.0 * (x >= np.log(2))
    spec = ps.Problem(
        domain={"x": LINE},
        horizon=1,
        terminal=paid,
        floor=paid,
        volatility={"x": 1},
        kinks={"x": [round(np.log(2), digits)]},
    )
    assert_delivers(ps.solve(spec, {"x": 0}), 2 * stats.norm.cdf(-np.log(2)))


def test_an_obstacle_does_not_hide_a_far_field_that_has_blown_up():
    """A common jump leaves the ratio alone, but lands where u is continued wildly. The cap then holds every level."""
    payoff = lambda a, b: np.sqrt(a / b) + a / b
    both = {"a": lambda a, size: a * np.exp(size), "b": lambda b, size: b * np.exp(size)}
    spec = ps.Problem(
        domain={"a": HALF, "b": HALF},
        horizon=1,
        terminal=payoff,
        volatility={"a": lambda a: 0.2 * a, "b": lambda b: 0.2 * b},
        jumps=[ps.Jump(0.5, both, stats.t(4, 0, 0.1))],
        floor=lambda a, b: payoff(a, b) / 2,
        cap=lambda a, b: 2 * payoff(a, b),
    )
    try:
        solution = ps.solve(spec, {"a": 1, "b": 1}, rtol=1e-3, max_work=1e6)
    except ps.ConvergenceError as error:
        assert "domain truncation" in str(error.solution.trace)
        assert abs(error.solution.value - np.exp(0.01) - np.exp(0.04)) < error.solution.error
    else:
        assert_delivers(solution, np.exp(0.01) + np.exp(0.04), 1e-3)
