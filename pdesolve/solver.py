"""`solve`: from a problem to its solution, on a given grid or to a tolerance."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, overload

from numpy.typing import ArrayLike

from ._clock import Clock
from ._types import Array
from .accuracy.advice import advice
from .accuracy.cost import TIMEOUT, Budget, Shortfall, solving
from .accuracy.frozen import FrozenGrids
from .accuracy.refinement import Refinement
from .accuracy.table import RichardsonTable
from .accuracy.tolerance import Tolerance
from .accuracy.trace import Solved
from .autogrid.choices import Bases, bases_for, discretization_of
from .autogrid.framing import framed
from .autogrid.method import attempts, scheme_for, sweep_order
from .autogrid.pilot import surveyed
from .autogrid.shearing import UnstableShear, decorrelated, is_correlated, straightened
from .autogrid.sizes import with_sizes
from .autogrid.survey import Survey
from .errors import ConvergenceError, ProblemError
from .schemes.catalogue import Method
from .schemes.discretization import Discretization
from .schemes.march import march
from .schemes.unknown import Iteration
from .solution import Solution, SystemSolution, solutions_of
from .spec import arguments
from .spec.problem import Problem, System, bound
from .spec.unknowns import equations_of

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
    order: int | None = None,
    times: ArrayLike = (),
    derivatives: Iterable[str | Sequence[str]] | Mapping[Any, float] = (),
    max_work: float | None = None,
    threads: int | None = None,
    timeout: float | None = None,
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
        "crank-nicolson", "implicit", "bdf2", "douglas", "craig-sneyd", "modified-craig-sneyd",
        "hundsdorfer-verwer" or "exponential". The default suits the problem.
    order
        The order in space: 2, 4 or 6. It is 2 on a given grid or with a given scheme other than "exponential";
        otherwise the solver tries 6 where the solution should be smooth.
    times
        Further times at which to keep the solution.
    derivatives
        Derivatives for which the tolerance must hold too, such as ``["s", ("s", "s")]``. A dict gives each
        its own rtol.
    max_work
        A limit on nodes times steps, summed over all grids.
    threads
        The most threads for a large grid; by default, one for each core. The result does not depend on it.
    timeout
        A limit in seconds, not counting compilation. It is 30 for a solve to a tolerance that has no `max_work`,
        and otherwise there is none.

    Returns
    -------
    Solution
        Or, for a system, a mapping from each unknown's name to its solution.

    Raises
    ------
    ProblemError
        If the problem or an argument is wrong.
    ConvergenceError
        If the accuracy is not reached, or time runs out. It carries the best solution so far.
    """
    equations = equations_of(problem := bound(problem))
    frozen, fixed = (
        grid if isinstance(grid, FrozenGrids) else None,
        any(size is not None for size in (nodes, steps, grid)),
    )
    order = arguments.order_of(order)
    refining = bool(frozen or not fixed)
    method = scheme_for(equations, scheme, order, refining)
    if (
        refining
        and (method.split or method.exponential or not (scheme or equations.first.stationary))
        and (axes := sweep_order(equations)) != equations.first.axes
    ):
        equations = equations_of(problem, axes)
    first = equations.first
    given = arguments.grid_of(None if frozen else grid, first)
    points = arguments.interest_of(at, first, given)
    kept, cores = arguments.times_of(times, first.horizon), arguments.threads_of(threads)
    if fixed:
        arguments.refuse_accuracy(rtol, atol, derivatives, max_work)
        if steps is None and method.exponential and not any(e.time_dependent for e in equations.values()):
            steps = 1
        sizes = None if frozen else arguments.sizes_of(nodes, steps, given, first)
    elif points is None:
        raise ProblemError(
            "at is needed: the tolerance holds at its points. Or fix the grid with nodes and steps."
        )
    else:
        work = arguments.work_of(max_work)
        rtols = arguments.rtols_of(rtol, atol, derivatives, first.axes, len(first.discrete))
        tolerance = Tolerance(points, rtols, arguments.atols_of(atol, equations))
    limit = arguments.timeout_of(timeout, math.inf if fixed or max_work is not None else TIMEOUT)
    with solving(limit) as clock:
        survey = surveyed(equations, points, given, refining)
        if frozen:
            tables = frozen.tables(survey, method, kept, points, cores)
            return _shaped(problem, solutions_of(survey, method, tables, points, []))
        if not fixed:
            budget, rtol = Budget(equations, work, clock), min(rtols.values())
            reach = functools.partial(_to_tolerance, problem, tolerance, budget, cores)
            bases = lambda own: bases_for(own, kept, rtol, scheme, order, alone=True)
            if scheme is None and order is None:
                return _on_best_axes(problem, survey, tolerance.points, kept, rtol, budget, reach, bases)
            return reach(survey, bases(survey))
        assert sizes
        once = functools.partial(_on_given_grid, method, kept, order or 2, sizes, points, cores, clock)
        try:
            return _shaped(problem, once(survey))
        except (ConvergenceError, ProblemError) as failure:
            if not survey.searches or isinstance(failure, arguments.TooLarge):
                raise
            # A control can exploit the plain ends and coordinates, and not those of a solve to a tolerance.
            with contextlib.suppress(ConvergenceError, ProblemError):
                return _shaped(problem, once(surveyed(equations, points, given, refining=True)))
            raise


def _on_given_grid(
    method: Method,
    times: Sequence[float],
    order: int,
    sizes: tuple[dict[int, int], int],
    points: Sequence[Array] | None,
    threads: int,
    clock: Clock,
    survey: Survey,
) -> dict[str, Solution]:
    clock.status = (
        "solving",
        (level := with_sizes(survey, discretization_of(survey, method, times, order), *sizes)),
    )
    return solve_once(survey, level, points, threads)


def solve_once(
    survey: Survey, level: Discretization, points: Sequence[Array] | None, threads: int
) -> dict[str, Solution]:
    """Each unknown's solution on one discretization."""
    steps, began = level.time_grid.size, time.perf_counter()
    levels = march(
        survey.equations,
        level,
        points,
        Iteration(max(_FIXED_SLACK / max(steps, 1), 1e-12), {}, threads, start=survey.pilot),
    )
    solved = Solved(tuple(level.shape), steps, "given", time.perf_counter() - began)
    tables = {name: RichardsonTable([found], [1]) for name, found in levels.items()}
    return solutions_of(survey, level.scheme, tables, points, [solved])


def _on_best_axes(
    problem: Problem | System,
    survey: Survey,
    points: Sequence[Array],
    kept: Sequence[float],
    rtol: float,
    budget: Budget,
    reach: Callable[[Survey, Bases], Solution | SystemSolution],
    bases: Callable[[Survey], Bases],
) -> Solution | SystemSolution:
    """In a moving frame or on sheared axes, if either helps.

    A fault of the problem is met again on the user's own axes, where its place means something.
    """
    # Differences of high order take an oblique feature as it lies, and mostly a strong correlation too.
    smooth = len(survey.along) > 1 and attempts(survey, kept, rtol, None, None)[0][1] > 2
    with contextlib.suppress(ProblemError, UnstableShear):
        if (survey.features.ridge or not smooth) and (
            new := straightened(problem, survey, points, not any(kept))
        ):
            return reach(new, bases(new))
    if is_correlated(survey):
        if smooth and not survey.features.oblique:
            with contextlib.suppress(ConvergenceError), budget.trial(rtol):
                return reach(survey, Bases([bases(survey).tried[0], _give_up]))
        with contextlib.suppress(ProblemError, UnstableShear):
            if new := decorrelated(problem, survey, points, not any(kept)):
                return reach(new, bases(new))
    with contextlib.suppress(ProblemError):
        if not any(kept) and (new := framed(problem, survey, points)):
            return reach(new, bases(new))
    return reach(survey, bases(survey))


def _give_up() -> Discretization:
    raise Shortfall("Other axes will do better.")


def _to_tolerance(
    problem: Problem | System,
    tolerance: Tolerance,
    budget: Budget,
    threads: int,
    survey: Survey,
    bases: Bases,
) -> Solution | SystemSolution:
    run = Refinement(survey, bases, tolerance, budget, threads)

    def wrap(*done: Refinement) -> dict[str, Solution]:
        with budget.clock.overtime():
            return solutions_of(run.survey, run.scheme, run.best, run.tolerance.points, run.solved, *done)

    try:
        run.run()
    except Shortfall as reason:
        if not run.best:
            raise ConvergenceError(
                f"{reason} Raise {reason.limit}." if reason.limit else str(reason)
            ) from None
        raise ConvergenceError(f"{reason} {advice(run, reason.limit)}", _shaped(problem, wrap())) from None
    return _shaped(problem, wrap(run))


def _shaped(problem: Problem | System, solutions: dict[str, Solution]) -> Solution | SystemSolution:
    return SystemSolution(solutions) if isinstance(problem, System) else solutions["u"]
