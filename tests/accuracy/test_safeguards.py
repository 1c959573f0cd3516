"""Each safeguard of the engine, in a case where no other one covers for it."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import pdesolve as ps
from pdesolve.accuracy import table
from pdesolve.accuracy.regularity import Regularity
from pdesolve.accuracy.richardson import extrapolate
from pdesolve.accuracy.table import RichardsonTable, Twin

MULTIPLES = [8, 12, 16, 24]


@pytest.mark.parametrize(
    "errors",
    [[0.35, 0.33, 0.25, 0.23], [0.05, 0.016, 0.008, 0.0079]],
    ids=["slow and uneven", "the last two agree by chance"],
)
def test_a_small_last_change_is_not_taken_for_convergence(errors):
    values = [np.array(1 + error) for error in errors]
    value, bound = extrapolate(MULTIPLES, values, np.array(False), False, False)
    assert abs(value - 1) < bound


def level(value):
    return SimpleNamespace(read=lambda *_: np.array([value]), upwinded=False, swamped=False, scale=1.0)


def estimate(bias=0.0, doubt=0.0, twins=None, **regularity):
    """From levels that converge cleanly to 1 + bias, so that comparing them cannot show the bias."""
    levels = [level(1 + bias + m**-2.0 + m**-4.0) for m in MULTIPLES]
    with mock.patch.object(table, "free_boundary_error", return_value=(doubt, np.array(False))):
        return RichardsonTable(levels, MULTIPLES, Regularity(**regularity), twins or {}).estimate(
            0.0, [np.zeros(1)], ()
        )


@pytest.mark.parametrize(
    "source",
    [{"doubt": 0.01}, {"twins": {"upwinding": Twin(level(1.01), level(1.02), 1.5)}}, {"slack": 0.01}],
    ids=["free boundary", "upwinding", "iteration"],
)
def test_an_error_that_all_levels_share_is_reported(source):
    found = estimate(bias=0.01, **source)
    assert abs(found.value - 1) < found.error < 0.02


def test_extrapolations_that_gather_speed_under_a_control_stay_in_doubt():
    """These levels of a good-deal bound on a butterfly tend to 7.714575."""
    first, *rest = map(level, [7.8854137, 7.7894083, 7.7561589, 7.7323386, 7.7239291])
    levels = RichardsonTable(rest, [3, 4, 6, 8], Regularity(rough=True), dropped=(first, 2))
    with mock.patch.object(table, "free_boundary_error", return_value=(0.0, np.array(False))):
        found = levels.estimate(0.0, [np.zeros(1)], ())
    assert abs(found.value - 7.714575) < 1.25 * found.error


def test_ragged_data_widen_the_error_by_the_caution():
    assert estimate(caution=3.0).error == pytest.approx(3 * estimate().error)


def test_an_absolute_tolerance_on_a_slope_does_not_depend_on_the_unit_of_length():
    def nodes(unit):
        spec = ps.Problem(
            domain={"x": (-np.inf, np.inf)},
            horizon=1,
            terminal=lambda x: np.sin(x / unit + 1),
            volatility={"x": unit},
        )
        solution = ps.solve(spec, at={"x": 0}, rtol=0, atol=1e-6, derivatives=["x"])
        assert solution.derivative("x") * unit == pytest.approx(np.exp(-0.5) * np.cos(1), abs=2e-6)
        return solution.nodes["x"]

    assert nodes(1e-3) == pytest.approx(nodes(1e3), rel=0.2)


def test_another_unknown_sees_the_true_curvature_of_a_power():
    def lognormal(**terms):
        return ps.Problem(domain={"s": (0, np.inf)}, horizon=1, volatility={"s": lambda s: 0.2 * s}, **terms)

    system = ps.System(
        a=lognormal(terminal=lambda s: s**3), c=lognormal(terminal=0.0, source=lambda s, a_ss: s**2 * a_ss)
    )
    assert ps.solve(system, at={"s": 1})["c"].value == pytest.approx(6 * np.exp(3 * 0.2**2), rel=1e-4)


@pytest.mark.parametrize("size", [-0.7, 0.7])
def test_a_straight_line_is_continued_for_jumps_beyond_the_grid(size):
    spec = ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        horizon=1,
        terminal=lambda x: x,
        volatility={"x": 0.3},
        jumps=[ps.Jump(2.0, to={"x": lambda x: x + size})],
    )
    solution = ps.solve(spec, at={"x": 0}, grid={"x": np.linspace(-1, 1, 41)}, steps=40)
    assert solution.value == pytest.approx(2 * size, rel=1e-4)
