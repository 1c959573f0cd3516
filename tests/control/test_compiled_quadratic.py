"""The kernel for a quadratic control: against the search in NumPy on the same grid, and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pdesolve as ps
from benchmarks import control_cases as cases
from pdesolve.accuracy.refinement import Refinement
from pdesolve.schemes.march import march
from pdesolve.schemes.quadratic import QuadraticUnknown
from pdesolve.schemes.unknown import Iteration

ANY, AT = ps.Interval(-np.inf, np.inf), {"x": 0.3}
PUSHED = ps.Problem(
    domain={"x": (-np.inf, np.inf)},
    horizon=1,
    terminal=lambda x: np.cos(2 * x),
    drift={"x": lambda a: a},
    volatility={"x": 0.5},
    source=lambda a: 0.5 * a**2,
    control=ps.Minimize(a=ANY),
)
CASES = {
    "a free drift": (PUSHED, AT),
    "bounds that bind, away from zero": (replace(PUSHED, control=ps.Minimize(a=ps.Interval(0.2, 0.7))), AT),
    "bounds far wider than the optimum": (replace(PUSHED, control=ps.Minimize(a=ps.Interval(-1e7, 0))), AT),
    "a convex objective": (
        replace(PUSHED, source=lambda a: 0.1 * a**2, control=ps.Maximize(a=ps.Interval(-0.1, 0.2))),
        AT,
    ),
    "upwinding that swamps the diffusion": (replace(PUSHED, volatility={"x": 0.05}, horizon=0.2), AT),
    "an obstacle and a cost that changes": (
        replace(PUSHED, floor=-0.5, source=lambda a, t: (1 + t) * a**2),
        AT,
    ),
    "given ends": (
        replace(PUSHED, domain={"x": (0, 1)}, boundary={"x": (ps.Neumann(0.0), ps.Dirichlet(np.cos(2)))}),
        AT,
    ),
    "a controlled discount and intensity": (
        replace(
            PUSHED,
            discount=lambda a: 0.1 * a,
            jumps=[
                ps.Jump(
                    lambda a: 0.5 + 0.1 * a**2, to={"x": lambda x, size: x + size}, size=stats.norm(0, 0.3)
                )
            ],
        ),
        AT,
    ),
    "no diffusion, and a stiff penalty": cases.almgren_chriss()[:2],
    "a controlled volatility": cases.mean_variance()[:2],
    "a monotone scheme": cases.browne_deadline()[:2],
}
#: Those whose far fields settle too. By the others, both iterations stop while the outer nodes still move.
QUIET = {"a convex objective", "an obstacle and a cost that changes", "given ends", "a controlled volatility"}


class Caught(Exception):
    """Holds the equations, the level and the points."""


def a_level(monkeypatch, problem, at):
    """The fourth that a solve to a tolerance takes."""
    seen, original = [], Refinement.march

    def watched(self, level, iteration):
        seen.append(level)
        if len(seen) == 4:
            raise Caught(self.survey.equations, level, self.tolerance.points)
        return original(self, level, iteration)

    monkeypatch.setattr(Refinement, "march", watched)
    with pytest.raises(Caught) as caught:
        ps.solve(problem, at, rtol=1e-6)
    return caught.value.args


@pytest.fixture
def leaps(monkeypatch):
    """The steps that the kernel has taken, call by call."""
    taken, original = [], QuadraticUnknown.leap
    monkeypatch.setattr(QuadraticUnknown, "leap", lambda *given: taken.append(original(*given)) or taken[-1])
    return taken


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_takes_the_steps_that_the_search_would(monkeypatch, leaps, case):
    equations, level, points = a_level(monkeypatch, *CASES[case])
    leaps.clear()
    with np.errstate(all="ignore"):
        solved = lambda: march(equations, level, points, Iteration(1e-10, {}, checked=True))["u"]
        compiled = solved()
        monkeypatch.setattr(QuadraticUnknown, "leap", lambda *given: 0)
        searched = solved()
    assert sum(leaps) > level.time_grid.size / 4
    assert compiled.read(0.0, points, ()) == pytest.approx(searched.read(0.0, points, ()), rel=1e-7)
    if case in QUIET:
        ours, theirs = (own.snapshots[0.0].values for own in (compiled, searched))
        assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-6)
    assert compiled.swamped == searched.swamped


def test_it_reaches_the_cole_hopf_solution_at_second_order(leaps):
    value = -0.25 * np.log(stats.norm(0.3, 0.5).expect(lambda x: np.exp(-4 * np.cos(2 * x))))
    found = ps.solve(PUSHED, AT, rtol=1e-7)
    assert abs(found.value - value) <= found.error <= 1.1e-7 * abs(value)
    assert found.order == pytest.approx(2, abs=0.1)
    assert sum(leaps) > 0.8 * sum(grid.steps for grid in found.trace.grids)


def test_an_optimum_that_turns_unbounded_on_the_way_is_still_refused(leaps):
    with pytest.raises((ps.ProblemError, ps.ConvergenceError), match="unbounded"):
        ps.solve(replace(PUSHED, source=lambda a, t: np.where(t > 0.5, 0.5, 0.0) * a**2), AT)
    assert any(leaps)
