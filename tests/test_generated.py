"""A quick part of the study of generated problems: those on one axis, without the costly parts."""

import numpy as np
import pytest

import pdesolve as ps
from benchmarks.generated import decisions, draw, study
from benchmarks.generated.dice import Dice
from pdesolve.autogrid import constants
from pdesolve.autogrid.survey import survey_of
from pdesolve.spec.unknowns import equations_of

pytestmark = pytest.mark.usefixtures("patient")
COSTLY = ("control", "events", "jumps", "drift: outward", "table: surface", "pillars: thousands")


def quick(case):
    return len(case.at) == 1 and not any(part.startswith(COSTLY) for part in case.parts)


@pytest.mark.parametrize("index", range(0, 160, 20))
def test_generated_problems_are_within_their_tolerance(index):
    trials = [study.trial(k, seed=0) for k in range(index, index + 20) if quick(draw(k, 0))]
    assert trials and [t for t in trials if not t.ratio <= 1] == []


def test_a_levy_measure_that_lowers_the_order_is_not_extrapolated_as_second_order():
    """Its levels converge at order 1.7, and their extrapolations agree with each other better than with the truth."""
    assert study.trial(250, seed=11).ratio <= 1


@pytest.mark.parametrize("index", [23, 119, 218])
def test_an_impulse_lands_in_a_band_that_its_scan_would_step_over(index):
    assert study.trial(index, seed=11).ratio <= 1


@pytest.mark.parametrize(
    ("index", "seed"),
    [
        pytest.param(8085, 201, id="at sixth order, events that shift a young kink by part of a cell"),
        pytest.param(6446, 201, id="an obstacle that cycles where a far field is continued"),
        pytest.param(1438, 201, id="a perpetual obstacle that cycles where jumps land in vast cells"),
        pytest.param(5683, 191, id="a perpetual claim whose data are a power only in the limit"),
        pytest.param(5230, 151, id="bounded data, where the volatility grows with the distance"),
        pytest.param(7402, 151, id="an obstacle that holds u only by the error of the steps"),
        pytest.param(6829, 151, id="a perpetual floor of zero, with time in seconds"),
        pytest.param(2396, 151, id="averaged steps whose first level changes"),
        pytest.param(7115, 131, id="a thin discount between points that travel very unequally"),
        pytest.param(8116, 131, id="a thin volatility between such points"),
        pytest.param(9588, 131, id="extrapolations that pause as they turn"),
        pytest.param(8204, 171, id="under a control, a first order beneath the second"),
        pytest.param(5719, 171, id="under a control, levels that slow down and are not extrapolated"),
        pytest.param(8489, 141, id="jumps on a line across the kinks of a table"),
        pytest.param(7213, 141, id="a digital under jumps whose density jumps, on two axes"),
        pytest.param(8561, 141, id="upwinding of first order beneath an obstacle"),
        pytest.param(539, 141, id="a guessed drift that changes sign near zero"),
        pytest.param(6502, 141, id="a control on a butterfly that lasts a ten-thousandth of the horizon"),
        pytest.param(1399, 141, id="pillars in step with an irrational sample"),
        pytest.param(2831, 131, id="a drift that a moving barrier's frame cancels"),
        pytest.param(7485, 141, id="a barrier that moves in two hundred cycles"),
        pytest.param(6996, 131, id="a finite end that rounding moves past the limit"),
        pytest.param(5538, 131, id="a control on a narrow bump"),
        pytest.param(9450, 131, id="an outward drift that crosses the whole domain"),
        pytest.param(9743, 131, id="stationary jumps whose iteration does not contract"),
        pytest.param(3406, 131, id="a stationary source that vanishes at most nodes"),
        pytest.param(6339, 141, id="data that level off where paths fan out"),
        pytest.param(4678, 131, id="an event that pays without bound toward a finite end"),
        pytest.param(506, 131, id="a jump beside the point, where other scenarios send paths far"),
        pytest.param(236, 21, id="an impulse meets its edge again and again"),
        pytest.param(1158, 24, id="a perpetual option plus a constant"),
        pytest.param(1824, 24, id="a digital obstacle that moves by less than a cell"),
        pytest.param(2105, 24, id="a thin layer in a coefficient that names t"),
        pytest.param(2046, 24, id="a control between close kinks"),
        pytest.param(1951, 25, id="a point beside a jump that graded steps do not damp"),
        pytest.param(2855, 25, id="a line that outgrows the discount"),
        pytest.param(3933, 26, id="data a billion units from a point at zero"),
        pytest.param(4731, 26, id="a drift that is nothing but rounding"),
        pytest.param(943, 25, id="data that would overflow at the cut"),
        pytest.param(1941, 24, id="a mirrored wealth with an unbounded control"),
        pytest.param(1432, 24, id="a switch that stands beside a node of every level"),
        pytest.param(288, 21, id="consumption with a rate near zero"),
        pytest.param(1334, 24, id="consumption whose upper limit would outgrow the discount"),
        pytest.param(645, 24, id="a stationary portfolio with limited consumption"),
        pytest.param(832, 24, id="heavy tails beyond data that oscillate"),
        pytest.param(3888, 27, id="data that are flat but for a sliver of the plane"),
        pytest.param(2286, 27, id="boundary values that are huge far along their face"),
        pytest.param(2179, 51, id="an end that cells of Péclet number 1 do not feel"),
        pytest.param(2359, 51, id="a free boundary that runs along a line of the grid"),
        pytest.param(1517, 51, id="a table of volatilities times a price that spans thirteen decades"),
        pytest.param(3169, 51, id="dividends paid at the barrier a hundred thousand times"),
        pytest.param(4967, 51, id="a point on an end of an axis whose unit is tiny"),
        pytest.param(6822, 51, id="a narrow source where paths fan out to a billion"),
        pytest.param(7838, 51, id="an obstacle that is far more curved than the solution beside it"),
        pytest.param(7008, 51, id="small jumps of a table, which the scan places roughly"),
        pytest.param(3410, 61, id="a bump along a diagonal, beside coupons"),
        pytest.param(3494, 61, id="a butterfly along a diagonal, beside coupons"),
        pytest.param(4573, 71, id="a kink just beside a round number, at sixth order"),
        pytest.param(4416, 71, id="a point within the ripple of a moving edge"),
        pytest.param(1224, 81, id="an edge that crosses one cell in each step"),
        pytest.param(283, 91, id="jumps across the whole of a bounded axis"),
        pytest.param(1944, 91, id="jumps over a range, on a line so fine that rows are left out"),
        pytest.param(2476, 91, id="a small error of first order beneath one of second"),
        pytest.param(4264, 91, id="steps between pillars, which coarse cells excuse"),
        pytest.param(3478, 71, id="knots that crowd the ends of the grid"),
        pytest.param(3359, 71, id="a step of an instant beside a coupon, where an obstacle jumps"),
        pytest.param(7573, 91, id="an obstacle that jumps a hair from a table's knot"),
        pytest.param(3268, 71, id="bounded data, under jumps that multiply a line"),
        pytest.param(2338, 71, id="a truncation error that falls as a low power of the width"),
        pytest.param(8564, 91, id="errors of first and second order that cancel"),
        pytest.param(223, 23, id="a stationary answer that swings from one cut to the next"),
        pytest.param(9867, 91, id="a default atol, where the logarithm of a price spreads over many units"),
        pytest.param(9132, 101, id="a ramp that ends at a third of the horizon, where a scan had a sample"),
        pytest.param(398, 101, id="a pilot's policy, where the control's set moves"),
        pytest.param(850, 101, id="a first policy whose risk would outgrow the discount"),
        pytest.param(1984, 101, id="a control that has no reason to hold back an outward drift"),
        pytest.param(2039, 101, id="a square-root end above the axis"),
        pytest.param(8724, 101, id="an obstacle that binds at the far field alone"),
        pytest.param(5627, 101, id="a long table on a plane"),
        pytest.param(8215, 101, id="an outward drift along a diagonal"),
        pytest.param(3077, 101, id="rounding along a butterfly that has been straightened"),
        pytest.param(7686, 51, id="data that fall between all nodes of a plane"),
        pytest.param(1828, 111, id="extrapolations that agree by luck, with one axis left coarse"),
        pytest.param(3003, 111, id="a narrow band of income along a diagonal"),
        pytest.param(5127, 121, id="an edge that lies beside a node of every level, where nothing kinks"),
        pytest.param(5812, 71, id="a first round that changes nothing at all"),
        pytest.param(983, 121, id="data that grow along a narrow band, and blow up a coarse twin"),
        pytest.param(
            3013, 121, id="an exponential against an inward drift, where central differences ripple"
        ),
    ],
)
def test_what_all_levels_could_get_wrong_together_is_right(index, seed):
    assert study.trial(index, seed).ratio <= 1


def test_levels_that_blow_up_do_not_loosen_the_tolerance(monkeypatch):
    """With its far field continued as a line, u reaches 1e42 near the point, and 3e33 at it."""
    monkeypatch.setattr(constants, "PROPORTIONAL_NOISE", np.inf)
    case = draw(5230, 151)
    with pytest.raises(ps.ConvergenceError):
        ps.solve(case.problem, case.at, rtol=case.rtol, max_work=3e7)


def test_pure_jumps_of_low_activity_are_not_extrapolated_while_a_kink_still_ripples():
    problem, at, truth = decisions.tempered_stable(Dice(np.random.default_rng([7, 517])))
    assert ps.solve(problem, at, rtol=1.4e-4).value == pytest.approx(truth, rel=1.4e-4)


def test_a_truncation_that_a_coarse_level_understates_is_measured_on_a_finer_one():
    assert study.trial(166, seed=22).understatement <= 1


@pytest.mark.parametrize(
    ("index", "seed"),
    [
        pytest.param(4615, 26, id="rounding keeps the ends from moving out"),
        pytest.param(1885, 31, id="nodes crowd at an end that cannot move out"),
        pytest.param(1025, 25, id="an obstacle binds at the point until the cut is remote"),
    ],
)
def test_two_truncations_that_agree_do_not_end_a_stationary_solve_that_depends_on_them(index, seed):
    assert "keeps changing as the grid widens" in study.trial(index, seed).note


def test_a_drift_that_is_steep_only_at_the_start_does_not_carry_the_grid_away():
    case = draw(2119, 27)  # The drift has a term in √x, and the point is at 0.
    assert ps.solve(case.problem, case.at, rtol=1e-3).value == pytest.approx(case.truth, rel=1e-3)


def test_rare_vast_jumps_do_not_hide_the_data_near_the_points():
    assert study.trial(988, seed=31).ratio <= 1


def test_nor_do_a_few_jumps_whose_mean_is_vast():
    case = draw(4311, 101)
    with pytest.raises(ps.ConvergenceError) as refusal:
        ps.solve(case.problem, case.at, rtol=case.rtol, max_work=1e6)
    assert refusal.value.solution.value == pytest.approx(case.truth, rel=1e-3)


def test_a_jump_that_would_overflow_is_refused_by_name():
    case = draw(4480, 51)
    with pytest.raises(ps.ProblemError, match=r'jumps\[0\].to\["x"\] can land over 1e\+150 away'):
        ps.solve(case.problem, case.at)


def test_data_at_the_points_are_not_taken_for_zero_on_a_grid_that_dwarfs_them():
    case = draw(3440, 121)
    with pytest.raises(ps.ProblemError, match="terminal is next to zero at every node, but not at"):
        ps.solve(case.problem, case.at, rtol=case.rtol)


@pytest.mark.parametrize("index", [1348, 1621])
def test_a_quadratic_game_with_a_cross_term_needs_no_line_search(index):
    case = draw(index, 51)
    assert list(
        survey_of(equations_of(case.problem), [np.array(case.at["x"])], {}).searches["u"].quadratic
    ) == ["p"]
    assert study.trial(index, seed=51).ratio <= 1


def test_data_that_explode_along_a_diagonal_do_not_set_the_default_atol():
    """They reach 1e31 within a deviation of each axis, and the answer is 0.0055."""
    case = draw(9745, 141)
    with np.errstate(all="ignore"):
        survey = survey_of(equations_of(case.problem), list(map(np.array, case.at.values())), {}, True)
    assert np.abs(case.problem.terminal(**dict(zip("xy", np.ix_(*survey.features.window))))).max() < 1e3


def test_a_jump_that_no_level_resolves_is_refused_whatever_the_survey_says(monkeypatch):
    """Without nodes on the local scale, every level gives the mean of the jump's two sides."""
    monkeypatch.setattr(constants, "SCALES_APART", np.inf)
    monkeypatch.setattr("pdesolve.autogrid.layers._lingering", lambda *_: None)
    case = draw(506, 131)
    with pytest.raises(ps.ConvergenceError, match="within one cell of"):
        ps.solve(case.problem, case.at, rtol=1e-2)


def test_data_that_only_an_unchecked_outward_drift_reaches_are_not_taken_for_zero():
    case = draw(9594, 141)
    assert ps.solve(case.problem, case.at, rtol=3e-3).value == pytest.approx(case.truth, rel=3e-3)


@pytest.mark.parametrize(
    ("index", "seed", "work"),
    [
        pytest.param(7128, 141, 2e7, id="extrapolations that turn, where space and time cancel"),
        pytest.param(9975, 151, 1e6, id="jumps that land beside a cusp at a finite end"),
        pytest.param(7716, 141, 5e5, id="a jump's tail that each widening barely lessens"),
    ],
)
def test_what_once_passed_too_soon_is_right_or_refused(index, seed, work):
    case = draw(index, seed)
    try:
        value = ps.solve(case.problem, case.at, rtol=case.rtol, max_work=work).value
    except ps.ConvergenceError as error:
        assert "max_work" in str(error)
    else:
        assert value == pytest.approx(case.truth, rel=case.rtol)
