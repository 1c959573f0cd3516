"""`solve`: from a problem to its solution, on a given grid or to a tolerance."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array
from .engine import request
from .engine.estimate import Ladder
from .engine.freeze import current_freezer
from .engine.goal import Goal
from .engine.plan import Plan, scheme_for
from .engine.refine import Refinement, Shortfall
from .engine.surveying import surveyed
from .engine.unknown import Settings
from .errors import ConvergenceError, ProblemError
from .solution import Solution, SystemSolution, solutions_of
from .spec.checks import number
from .spec.equation import equations_of
from .spec.problem import Problem, System

#: On a fixed grid, the relative error that all steps' iterations together may leave.
_FIXED_SLACK = 1e-7


@overload
def solve(problem: Problem, at: Mapping[str, ArrayLike] | None = None, **options: Any) -> Solution: ...
@overload
def solve(problem: System, at: Mapping[str, ArrayLike] | None = None, **options: Any) -> SystemSolution: ...
def solve(  # type: ignore[misc]
    problem: Problem | System,
    at: Mapping[str, ArrayLike] | None = None,
    *,
    rtol: float | None = None,
    atol: float | Mapping[str, float] | None = None,
    nodes: Mapping[str, int] | int | None = None,
    steps: int | None = None,
    grid: Mapping[str, ArrayLike] | None = None,
    scheme: str | None = None,
    times: ArrayLike = (),
    derivatives: Iterable[str | Sequence[str]] | Mapping[Any, float] = (),
    max_work: float | None = None,
    threads: int | None = None,
) -> Solution | SystemSolution:
    """Solve a problem or a system, to |error| ≤ atol + rtol·|value| at the points of `at`, or on a given grid.

    Parameters
    ----------
    at
        The points of interest, by axis; the arrays broadcast together. They decide where infinite ends are
        cut and where nodes gather. Optional only on a fixed grid whose ends are all known.
    rtol, atol
        The tolerance, for every unknown of a system. `rtol` is 1e-4 by default, and `atol` is 1e-4·rtol times
        the largest |u| near the points. For a system, `atol` may be a dict by unknown.
    nodes, steps, grid
        Solve once, with no error estimate: the number of nodes by axis, or the nodes themselves, and the
        number of steps (by default, half the nodes of the longest axis).
    scheme
        "crank-nicolson", "implicit", "bdf2", "douglas", "craig-sneyd", "modified-craig-sneyd" or
        "hundsdorfer-verwer". The default suits the problem.
    times
        Further times at which to keep the solution.
    derivatives
        Derivatives for which the tolerance must hold too, such as ``["s", ("s", "s")]``. A dict gives each
        its own rtol.
    max_work
        A limit on nodes times steps, summed over all grids. The default stops after some tens of seconds.
    threads
        The most threads for a large grid; by default, one for each core. The result does not depend on it.

    Returns
    -------
    Solution
        Or, for a system, a mapping from each unknown's name to its solution.

    Raises
    ------
    ProblemError
        If the problem or an argument is wrong.
    ConvergenceError
        If the accuracy is not reached. It carries the best solution so far.
    """
    equations = equations_of(problem)
    first = next(iter(equations.values()))
    method, own = scheme_for(equations, scheme), request.grid_of(grid, first)
    points = request.interest_of(at, first, own)
    kept, cores = request.times_of(times, first.horizon), request.threads_of(threads)
    fixed = nodes is not None or steps is not None or grid is not None
    if fixed:
        for name, given in (
            ("rtol", rtol),
            ("atol", atol),
            ("derivatives", derivatives or None),
            ("max_work", max_work),
        ):
            if given is not None:
                raise ProblemError(
                    f"{name} is for a solve to a tolerance, but nodes, steps or grid fix the grid. "
                    "Give one or the other."
                )
        counts, steps = request.sizes_of(nodes, steps, own, first)
    elif points is None:
        raise ProblemError(
            "at is needed: the tolerance holds at its points. Or fix the grid with nodes and steps."
        )
    else:
        limit = None if max_work is None else number("max_work", max_work, finite=False)
        rtols = request.rtols_of(rtol, atol, derivatives, first.axes)
        goal = Goal(points, rtols, request.atols_of(atol, equations), limit, cores)

    # Coefficients are probed far from home, and whatever is not finite where it matters is reported by name.
    with np.errstate(all="ignore"):
        plan = Plan.of(surveyed(equations, points, own), method, kept, points)
        if fixed:
            solutions = solve_once(plan.sized(counts, own, steps), [1] * (len(first.axes) + 1), points, cores)  # type: ignore[arg-type]
            return _shaped(problem, solutions)
        return _to_tolerance(problem, plan, goal)


def solve_once(
    plan: Plan, multiples: Sequence[int], points: Sequence[Array] | None, threads: int
) -> dict[str, Solution]:
    """Each unknown's solution on one level of a plan."""
    tolerance = max(_FIXED_SLACK / max(plan.sizes(multiples)[1], 1), 1e-12)
    levels = plan.solve(multiples, Settings(plan.scheme, tolerance, {}, threads))
    return solutions_of(plan, {name: Ladder([level], [1]) for name, level in levels.items()}, points)


def _to_tolerance(problem: Problem | System, plan: Plan, goal: Goal) -> Solution | SystemSolution:
    freezer = current_freezer()
    if freezer and freezer.finer is not None:
        return _shaped(problem, solutions_of(plan, freezer.replay(plan), goal.points))
    run = Refinement(plan, goal)
    try:
        run.run()
    except Shortfall as reason:
        if not run.ladders:
            raise ConvergenceError(str(reason)) from None
        solutions = solutions_of(run.plan, run.ladders, goal.points)
        error = max(float(np.max(solution.error)) for solution in solutions.values())
        best = f" The best result so far, in this error's .solution, has an estimated error of {error:.2g}."
        raise ConvergenceError(f"{reason}{best}", _shaped(problem, solutions)) from None
    ladders = run.ladders
    if freezer:
        freezer.runs.append(run)
        ladders = {
            name: replace(ladder, levels=ladder.levels[-2:], frozen=True) for name, ladder in ladders.items()
        }
        return _shaped(problem, solutions_of(run.plan, ladders, goal.points))
    return _shaped(problem, solutions_of(run.plan, ladders, goal.points, run.judge))


def _shaped(problem: Problem | System, solutions: dict[str, Solution]) -> Solution | SystemSolution:
    return SystemSolution(solutions) if isinstance(problem, System) else solutions["u"]
