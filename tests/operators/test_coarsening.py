"""Jumps on fewer nodes than the grid has: against exact expectations, and what that saves."""

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from benchmarks.generated import draw
from pdesolve.autogrid import choices
from pdesolve.autogrid.choices import discretization_of
from pdesolve.autogrid.method import scheme_for
from pdesolve.autogrid.sizes import coarsest
from pdesolve.autogrid.survey import survey_of
from pdesolve.grids.grid import Grid
from pdesolve.operators.jumps import JumpIntegral
from pdesolve.operators.mesh import Mesh
from pdesolve.operators.size_law import SizeLaw
from pdesolve.spec.unknowns import equations_of
from tests.cases import assert_delivers

LINE, REACH = (-np.inf, np.inf), 0.9
MOVES = {
    "the first axis": ({"x": lambda x, size: x + size}, (1, 0)),
    "the last axis": ({"y": lambda y, size: y + size}, (0, 1)),
    "both axes": ({"x": lambda x, size: x + size, "y": lambda y, size: y - 0.5 * size}, (1, -0.5)),
}


def waves(to):
    return ps.Problem(
        domain={"x": LINE, "y": LINE},
        horizon=1,
        terminal=lambda x, y: np.cos(2 * x + 3 * y),
        volatility={"x": 0.4, "y": 0.3},
        jumps=[ps.Jump(1.0, to=to, size=stats.uniform(0, REACH))],
    )


def transform(direction):
    phase = 1j * REACH * np.dot(direction, (2, 3))
    return np.expm1(phase) / phase


def integral_on(problem, multiple):
    equations = equations_of(problem)
    with np.errstate(all="ignore"):
        survey = survey_of(equations, [np.zeros(()), np.zeros(())], {}, refining=True)
        level = coarsest(survey, discretization_of(survey, scheme_for(equations, None))).refined(multiple)
        grid, own = (
            Grid("xy", level.axes, level.features.anchors, level.features.window),
            level.treatments["u"],
        )
        first = equations.first
        return JumpIntegral(first.jumps[0], own.laws[0], first, Mesh(grid, own.closures), 0.0, False, True)


@pytest.mark.parametrize("moves", MOVES)
def test_what_is_lost_falls_at_fourth_order_while_a_node_costs_little_more(moves):
    to, direction = MOVES[moves]
    errors, costs = [], []
    for multiple in (8, 24):
        integral = integral_on(waves(to), multiple)
        x, y = integral.grid.point.values()
        wave, near = np.exp(1j * (2 * x + 3 * y)), (abs(x) < 0.3) & (abs(y) < 0.3)
        errors.append(np.abs(integral.apply(wave.real) - (wave * transform(direction)).real)[near].max())
        costs.append(sum(factor.work for factor in integral.product) / integral.grid.size)
        assert len(integral.product) == 1 + 2 * len(to)
    assert errors[1] < 1e-5
    assert np.log(errors[0] / errors[1]) / np.log(3) > 3.5
    assert costs[1] < 1.5 * costs[0]


@pytest.mark.parametrize("moves", MOVES)
def test_the_factors_their_transpose_and_their_matrix_agree(moves):
    integral = integral_on(waves(MOVES[moves][0]), 6)
    u, p = np.random.default_rng(0).normal(size=(2, *integral.grid.shape))
    assert len(integral.product) > 1
    assert integral.apply(u).ravel() == pytest.approx(integral.matrix() @ u.ravel(), abs=1e-11)
    assert np.vdot(integral.apply(u), p) == pytest.approx(np.vdot(u, integral.apply_transpose(p)), rel=1e-10)


def test_a_spike_between_the_kept_nodes_keeps_its_mass():
    integral = integral_on(waves(MOVES["the first axis"][0]), 24)
    x = integral.grid.nodes[0]
    start, behind = x.searchsorted(0.0), x.searchsorted(-REACH / 2)
    for node in range(start, start + 5):
        spike = np.zeros(integral.grid.shape)
        spike[node] = 1 / np.gradient(x)[node]
        assert integral.apply(spike)[behind, 0] == pytest.approx(1 / REACH, rel=0.03)


@pytest.mark.parametrize("moves", MOVES)
def test_a_solve_on_such_levels_keeps_its_tolerance(moves):
    to, direction = MOVES[moves]
    exact = np.exp(-0.5 * (0.8**2 + 0.9**2) + transform(direction) - 1).real
    assert_delivers(ps.solve(waves(to), {"x": 0, "y": 0}, rtol=2e-5), exact, 2e-5)


@pytest.mark.parametrize(
    ("law", "smooth"),
    [(stats.norm(3, 0.01), True), (stats.t(3), True), (stats.expon(), False), (stats.laplace(), False)],
)
def test_a_density_with_a_jump_or_a_kink_is_not_smooth(law, smooth):
    assert SizeLaw(law).smooth == smooth


def test_what_the_kept_nodes_lose_is_measured_and_undone(monkeypatch):
    """With the choice overruled, a digital under exponential jumps is read on too few nodes."""
    monkeypatch.setattr(choices, "may_coarsen_jumps", lambda survey: True)
    case = draw(7213, 141)
    solution = ps.solve(case.problem, case.at, rtol=case.rtol)
    assert solution.value == pytest.approx(case.truth, rel=case.rtol)
    assert "because of jumps on fewer nodes" in str(solution.trace)
