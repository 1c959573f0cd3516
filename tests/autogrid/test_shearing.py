"""A strong correlation is removed, and an oblique kink straightened, by a change of axes that the user never sees."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from benchmarks import published
from benchmarks.catalogue import study
from benchmarks.generated import draw
from pdesolve.autogrid.shearing import decorrelated, is_oblique, straightened
from pdesolve.autogrid.survey import survey_of
from pdesolve.spec.unknowns import equations_of
from tests.cases import assert_delivers, call_price, heston, two_assets

RHO = 0.97
SIGMA = (0.2**2 + 0.3**2 - 2 * RHO * 0.2 * 0.3) ** 0.5
EXCHANGE, AT = two_assets(lambda a, b: np.maximum(a - b, 0), RHO), {"a": 100, "b": 95}


def margrabe(a, b):
    return call_price(a, b, rate=0, sigma=SIGMA)


def test_values_derivatives_and_the_grid_are_on_the_users_axes():
    solution = ps.solve(EXCHANGE, AT, rtol=1e-6, derivatives=["a", "b", ("a", "b")])
    assert solution._finest.shear
    assert_delivers(solution, margrabe(100, 95), 1e-6)
    d = np.log(100 / 95) / SIGMA + SIGMA / 2
    found = [solution.derivative(*axes) for axes in ("a", "b", "ab")]
    exact = [stats.norm.cdf(d), -stats.norm.cdf(d - SIGMA), -stats.norm.pdf(d) / (95 * SIGMA)]
    assert found == pytest.approx(exact, rel=1e-6)
    assert solution(a=110, b=100) == pytest.approx(margrabe(110, 100), rel=1e-5)
    a, b = np.meshgrid(*solution.grid.values(), indexing="ij")
    assert solution.values == pytest.approx(margrabe(a, b), rel=1e-3, abs=1e-2)


def test_jumps_events_and_slopes_are_carried_over():
    crash = ps.Jump(0.3, to={"a": lambda a: 0.8 * a, "b": lambda b: 0.8 * b})
    dividend = ps.Event(0.5, to={"a": lambda a: 0.95 * a})
    spec = replace(EXCHANGE, jumps=[crash], events=[dividend], source=lambda b, u_b: 0.02 * b * u_b)
    solution = ps.solve(spec, AT)
    assert solution._finest.shear
    assert_delivers(solution, np.exp(-0.06) * margrabe(95, 95 * np.exp(0.02)))


def test_a_fault_is_placed_on_the_users_axes():
    spec = replace(EXCHANGE, discount=lambda a: np.sqrt(a - 90))
    with pytest.raises(ps.ProblemError, match=r"discount is NaN at a=[\d.]+, t="):
        ps.solve(spec, AT)


def crashing(payoff):
    """Jumps keep a solve at second order. These move both prices alike, and so only discount."""
    return replace(
        two_assets(payoff, 0.3), jumps=[ps.Jump(0.3, to={"a": lambda a: 0.8 * a, "b": lambda b: 0.8 * b})]
    )


def test_a_straight_oblique_jump_comes_to_lie_on_nodes():
    solution = ps.solve(crashing(lambda a, b: a * (a > 1.1 * b)), AT)
    sigma = (0.2**2 + 0.3**2 - 2 * 0.3 * 0.2 * 0.3) ** 0.5
    assert_delivers(solution, np.exp(-0.06) * 100 * stats.norm.cdf(np.log(100 / 104.5) / sigma + sigma / 2))
    assert solution._finest.shear.slope == 1 and solution.order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "payoff", [lambda a, b: np.maximum(a - b - 5, 0), lambda a, b: np.maximum(a - b, 0) * (a > 90) * (b > 80)]
)
def test_features_that_are_not_parallel_lines_are_left_as_they_lie(payoff):
    assert ps.solve(crashing(payoff), AT, rtol=1e-2)._finest.shear is None


def test_a_shear_whose_far_field_blows_up_is_given_up_at_once(monkeypatch):
    """Without nodes on the quiet paths, this one does."""
    monkeypatch.setattr("pdesolve.autogrid.layers._lingering", lambda *_: None)
    case = published.CASES[name := "benchop-slv-hhw-II"]
    solution = ps.solve(published.state(name), case["at"], rtol=1e-2)
    assert solution.value == pytest.approx(case["values"]["price"], rel=1e-2)
    assert solution._finest.shear is None
    assert not any("because of domain truncation" in level.reason for level in solution.trace.grids)


def test_an_exercise_region_is_reported_on_the_users_axes():
    """A perpetual exchange option is a perpetual call on the ratio (McDonald and Siegel, 1986)."""
    spec = replace(
        EXCHANGE,
        horizon=np.inf,
        drift={"a": lambda a: 0.01 * a, "b": lambda b: 0.02 * b},
        discount=0.05,
        floor=EXCHANGE.terminal,
    )
    power = max(np.roots([SIGMA**2 / 2, -0.01 - SIGMA**2 / 2, -0.03]))
    edge = power / (power - 1)
    solution = ps.solve(spec, AT, derivatives={"a": 1e-3})
    assert solution._finest.shear
    assert_delivers(solution, value := 95 * (edge - 1) * (100 / 95 / edge) ** power)
    assert solution.derivative("a") == pytest.approx(power * value / 100, rel=1e-3)
    b = np.array([[70.0], [130.0]])
    assert solution.at(a=edge * b * [0.95, 1.05], b=b).exercised.tolist() == [[False, True]] * 2
    a, b = np.meshgrid(*solution.grid.values(), indexing="ij")
    clear = np.abs(np.log(a / b / edge)) > 0.1
    assert np.array_equal(solution.on_grid().exercised[clear], (a > edge * b)[clear])


@pytest.mark.parametrize(
    ("given", "read"),
    [(ps.Interval(-1, 1), lambda p: p), (ps.Ball(1, 1), lambda p: p[0]), ([-1, 1], lambda p: p)],
)
def test_a_policy_is_reported_on_the_users_axes(given, read):
    """The drift is pushed up where the claim rises with a, and down where it falls."""
    drift = {"a": lambda a, p: 0.02 * read(p) * a}
    spec = replace(EXCHANGE, drift=drift, discount=0, control=ps.Maximize(p=given))
    solution = ps.solve(spec, AT)
    assert solution._finest.shear
    assert_delivers(solution, margrabe(100 * np.exp(0.02), 95))
    straddle = ps.solve(replace(spec, terminal=lambda a, b: np.abs(a - b)), AT, rtol=1e-3)
    assert np.ravel(straddle.at(a=[120, 120], b=[100, 140]).policy["p"]) == pytest.approx([1, -1])


@pytest.mark.parametrize(("strike", "straight"), [(0, True), (20, False)])
def test_a_range_accrual_on_a_spread_converges_at_second_order(strike, straight):
    """On log axes its edge is straight only with no strike. Otherwise the source is integrated over the cells."""
    spec = two_assets(0, 0)
    spec = replace(spec, drift={}, discount=0, source=lambda a, b: 1.0 * (a > 1.1 * b + strike))
    solution = ps.solve(spec, AT, rtol=1e-3)
    (z, weights), (root, shares) = np.polynomial.hermite_e.hermegauss(60), np.polynomial.legendre.leggauss(40)
    root = (root[:, np.newaxis] + 1) / 2
    b = 95 * np.exp(0.3 * root * z - 0.045 * root**2)
    chance = stats.norm.cdf(np.log(100 / (1.1 * b + strike)) / (0.2 * root) - 0.1 * root)
    assert_delivers(solution, shares @ (root * chance) @ weights / weights.sum(), 1e-3)
    assert bool(solution._finest.shear) == straight and max(solution.nodes.values()) < 250


def test_a_far_face_keeps_what_the_mixed_term_adds_to_the_drift():
    """On the sheared axes u is exactly one price times a function of a/b, which that price's faces must not spoil."""
    spec = replace(crashing(lambda a, b: np.maximum(0.2 * b - np.abs(a - b), 0)), horizon=5)
    level = ps.solve(spec, AT, rtol=1e-2)._finest
    by = level.shear.by
    shares = np.moveaxis(level.snapshots[0.0].values, by, 1) / level.nodes[by]
    assert np.ptp(shares, axis=1).max() < 1e-2 * shares.max()


@pytest.mark.parametrize(("horizon", "expected"), [(0.1, True), (15, False)])
def test_a_correlation_is_left_if_removing_it_would_spread_the_axis(horizon, expected):
    spec, points = heston(horizon=horizon, correlation={("s", "v"): 0.92}), [np.array(100.0), np.array(0.04)]
    with np.errstate(all="ignore"):
        survey = survey_of(equations_of(spec), points, {}, True)
        assert bool(decorrelated(spec, survey, points)) == expected


def test_a_free_boundary_that_follows_smooth_data_comes_to_lie_across_an_axis():
    """A plant earns price times quantity, less a cost, until it is abandoned (Dixit and Pindyck, 1994, chapter 7)."""
    rate, growth, variance = 0.08, 0.01 - 0.02 + 0.3 * 0.25 * 0.15, 0.25**2 + 0.15**2 + 2 * 0.3 * 0.25 * 0.15
    plant = ps.Problem(
        domain={"p": (0, np.inf), "q": (0, np.inf)},
        horizon=np.inf,
        drift={"p": lambda p: 0.01 * p, "q": lambda q: -0.02 * q},
        volatility={"p": lambda p: 0.25 * p, "q": lambda q: 0.15 * q},
        correlation={("p", "q"): 0.3},
        discount=rate,
        source=lambda p, q: p * q - 10,
        floor=0,
    )
    beta = np.roots([variance / 2, growth - variance / 2, -rate]).min()
    least, forever = (
        beta / (beta - 1) * (rate - growth) * 10 / rate,
        lambda revenue: revenue / (rate - growth) - 10 / rate,
    )
    solution = ps.solve(plant, {"p": 2, "q": 4}, rtol=1e-5)
    assert solution._finest.shear.slope == -1
    assert_delivers(solution, forever(8) - forever(least) * (8 / least) ** beta, 1e-5)


def test_sheared_axes_can_move_with_a_drift_too():
    problem = ps.Problem(
        domain=dict.fromkeys("xy", (-np.inf, np.inf)),
        horizon=1,
        terminal=lambda x, y: 1.0 * (x - 2 * y > 6.1),
        drift={"x": 4, "y": -1},
        volatility={"x": 0.2, "y": 0.1},
    )
    solution, deviation = ps.solve(problem, {"x": 0, "y": 0}, rtol=1e-5), 0.08**0.5
    assert solution._finest.shear and solution._finest.steps < 200
    assert_delivers(solution, stats.norm.cdf(-0.1 / deviation), 1e-5)
    slope = stats.norm.pdf(0.1 / deviation) / deviation
    assert solution.derivative("y") == pytest.approx(-2 * slope, rel=1e-3)
    assert solution.derivative("t") == pytest.approx(-slope * (6 + 0.05), rel=1e-3)


@pytest.mark.parametrize(("index", "seed"), [(1702, 161), (534, 171)])
def test_no_shear_is_taken_whose_corners_would_overflow(index, seed):
    case = draw(index, seed)
    with np.errstate(all="ignore"):
        survey = survey_of(
            equations_of(case.problem), points := list(map(np.asarray, case.at.values())), {}, refining=True
        )
        assert is_oblique(survey) and straightened(case.problem, survey, points, True) is None


def test_the_users_own_axes_are_tried_when_a_sheared_far_field_overflows():
    result = study.trial("mean-variance-hedge", 33, 14)
    assert result.ratio <= 1, result.note
