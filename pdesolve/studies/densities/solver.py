"""`density`: from a problem to the law of its state, on a given grid or to a tolerance."""

from __future__ import annotations

import functools
import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array
from ...accuracy.cost import TIMEOUT, Budget, Shortfall, solving
from ...accuracy.refinement import Refinement
from ...accuracy.table import RichardsonTable
from ...accuracy.tolerance import Tolerance
from ...accuracy.trace import Solved
from ...accuracy.vanishing import refuse_unseen_data
from ...autogrid import constants as C
from ...autogrid.choices import Bases, discretization_of
from ...autogrid.dynamics import off_ends
from ...autogrid.pilot import surveyed
from ...autogrid.sizes import with_sizes
from ...autogrid.survey import Survey
from ...errors import ConvergenceError, ProblemError
from ...schemes.catalogue import SCHEMES, STATIONARY, Method
from ...schemes.discretization import Discretization
from ...schemes.forward import Forward
from ...schemes.level import Level, Snapshot
from ...schemes.unknown import Iteration
from ...spec import arguments
from ...spec.coefficient import Coefficient
from ...spec.equation import Equation
from ...spec.parts import Dirichlet
from ...spec.problem import Problem, bound
from ...spec.unknowns import equations_of
from .masses import Masses
from .result import Density, Law, function_of, marginal_points
from .start import Start

#: The default `atol` over `rtol`: as a share of a typical density, and at least of the mean size of a function.
_ZERO = 1e-2
#: On a fixed grid, the relative error that each step of a controlled problem's backward solve may leave.
_FIXED_SLACK = 1e-9


def density(
    problem: Problem,
    at: Mapping[str, ArrayLike] | None = None,
    start: Mapping[str, Any] | Callable[..., Any] | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    expect: Sequence[Callable[..., Any]] = (),
    discounted: bool = False,
    times: ArrayLike = (),
    nodes: Mapping[str, int] | int | None = None,
    steps: int | None = None,
    timeout: float | None = None,
) -> Density:
    """The law of the state at the horizon, or in the long run if there is none, under any optimal policy.

    It solves the forward equation, p_t = −Σ (drift_i p)_i + ½ Σ (corr_ij vol_i vol_j p)_ij + jumps, as the transpose of
    the backward scheme. The state is absorbed at a Dirichlet end and reflected at a Neumann one, and events move it.

    Parameters
    ----------
    at
        Points at which the density must hold to the tolerance. Axes that it leaves out are integrated out.
    start
        By axis, a number or a SciPy distribution; or a density, as a function of the axes, which is scaled to a mass
        of 1. A long-run law needs none, unless it depends on it.
    rtol, atol
        The tolerance; `rtol` is 1e-4 by default. `atol` is by default a hundredth of `rtol` times a typical density,
        and for a mean such that the error is within `rtol` times the mean of the function's size.
    expect
        Functions of the axes, whose means must hold to the tolerance too.
    discounted
        Whether to give state prices.
    times
        Further times to keep.
    nodes, steps, timeout
        As for `solve`.
    """
    equations = equations_of(_forward_problem(problem))
    equation, fixed = equations.first, nodes is not None or steps is not None
    _check_supported(equation, discounted)
    for name in (name for name in problem.parameters if isinstance(at, Mapping) and name in at):
        raise ProblemError(
            f'density takes no parameter in at. Give "{name}" its value in the problem\'s parameters.'
        )
    points = marginal_points("at", at, equation.axes, equation.discrete)
    functions = [
        function_of(own, equation.axes, equation.discrete, problem.parameters)
        for own in ([expect] if callable(expect) else expect)
    ]
    if (events := [own for own in functions if own.switches]) and not (
        fixed or equation.sets or equation.stationary
    ):
        equations = equations_of(replace(_forward_problem(problem), terminal=_sum_of(events, equation.axes)))
        equation = equations.first
    kept = arguments.times_of(times, equation.horizon)
    if start is None and not equation.stationary:
        raise ProblemError('start is needed, as in start={"s": 100}.')
    if 0.0 in kept or not equation.horizon:
        raise ProblemError("There is no density to find at t=0, where the law is that of start.")
    if fixed and (rtol is not None or atol is not None):
        raise ProblemError("rtol and atol are for a solve to a tolerance, but nodes or steps fix the grid.")
    if not (fixed or points or functions):
        raise ProblemError(
            "at or expect is needed: the tolerance holds there. Or fix the grid with nodes and steps."
        )
    limit = arguments.timeout_of(timeout, math.inf if fixed else TIMEOUT)
    with solving(limit) as clock:
        try:
            origin = None if start is None else Start(start, equation)
            survey = surveyed(equations, _covered(equation, origin, points, not fixed), {}, not fixed)
            laws = functools.partial(
                _law, survey, origin, discounted, (points, functions), bool(kept) or not fixed
            )
            base = functools.partial(discretization_of, survey, _scheme(equation), kept)
            if fixed:
                level, began = (
                    with_sizes(survey, base(), *arguments.sizes_of(nodes, steps, {}, equation)),
                    time.perf_counter(),
                )
                table = RichardsonTable([laws(level, Iteration(_FIXED_SLACK, {}, start=survey.pilot))], [1])
                solved = Solved(
                    tuple(level.shape), level.time_grid.size, "given", time.perf_counter() - began
                )
                return Density(survey, table, points, [solved], problem.parameters)
            rtols, atols = (
                arguments.rtols_of(rtol, atol, (), equation.axes),
                arguments.atols_of(atol, equations),
            )
            tolerance = Tolerance((points, functions), rtols, atols)  # type: ignore[arg-type]
            run = _Refinement(laws, survey, Bases([base]), tolerance, Budget(equations, math.inf, clock), 1)
            run.run()
            return Density(survey, run.best["u"], points, run.solved, problem.parameters)
        except Shortfall as reason:
            best = (
                Density(survey, run.best["u"], points, run.solved, problem.parameters) if run.best else None
            )
            advice = f" Loosen rtol or atol, or raise {reason.limit}." * bool(reason.limit)
            endless = " There may be no long-run law." * (equation.stationary and not reason.limit)
            raise ConvergenceError(f"{reason}{advice}{endless}", best) from None


class _Refinement(Refinement):
    """Its one unknown is the density at the points, followed by the means."""

    def __init__(self, laws: Callable[[Discretization, Iteration], Law], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._laws, self._nests, self._atol = laws, False, self.tolerance.atols.get("u")
        self._start = self.survey.pilot

    def march(self, level: Discretization, iteration: Iteration) -> dict[str, Level]:
        law, rtol = (
            self._laws(level, iteration._replace(scales={}, start=self._start)),
            self.tolerance.rtols[()],
        )
        self._start = law.backward if self.survey.equations.first.stationary else {}
        if self._atol is None:
            points: Any
            (points, functions), masses = self.tolerance.points, law.masses[0.0]
            means = [max(size - abs(mean), _ZERO * size) for mean, size in map(masses.mean, functions)]  # type: ignore[arg-type]
            usual = masses.typical(sorted(points)) if points else 0.0
            count = next(iter(points.values())).size if points else 0
            self.tolerance = self.tolerance._replace(
                atols={"u": rtol * np.array([*[_ZERO * usual] * count, *means])}
            )  # type: ignore[dict-item]
        return {"u": law}

    def scrutinize(self, tables: Mapping[str, RichardsonTable]) -> None:
        """The tables hold masses, and not u."""
        refuse_unseen_data(self.survey, tables)


def _law(
    survey: Survey,
    origin: Start | None,
    discounted: bool,
    reading: Any,
    rough: bool,
    level: Discretization,
    iteration: Iteration,
) -> Law:
    forward, equation = Forward(survey.equations, level, iteration, discounted), survey.equations.first
    grid = forward.grid
    if not equation.stationary:
        assert origin
        found = {equation.horizon - t: p for t, p in forward.evolve(origin.masses(grid.nodes), rough).items()}
    else:
        corners = np.zeros((2, *grid.shape))
        for corner, side in zip(corners, (0, -1)):
            inner = [
                np.arange(n) if own else np.arange(n)[box].clip(1, n - 2)
                for n, box, own in zip(grid.shape, grid.window, grid.discrete)
            ]
            corner[tuple([indices[side] for indices in inner])] = 1.0
        found = {
            0.0: forward.stationary([origin.masses(grid.nodes)] if origin else [*corners], survey.memory)
        }
    masses = {
        key: Masses(
            equation.axes,
            grid.nodes,
            len(equation.discrete),
            p,
            grid.anchors,
            level.features.averaged,
            survey.rests["u"],
        )
        for key, p in found.items()
    }
    snapshots, upwinding = (
        {key: Snapshot(p, None, []) for key, p in found.items()},
        forward.operator.upwinding,
    )
    shown = 0.0, 0.0, False, upwinding.widespread, upwinding.swamped, grid.anchors
    backward = forward.backward.levels if forward.backward else {}
    for own in backward.values():
        own.detach(wanted=False)
    return Law(
        grid.nodes,
        snapshots,
        level.time_grid.size,
        [],
        *shown,
        points=reading,
        masses=masses,
        backward=backward,
    )


def _forward_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        hint = " For a catalogue model, pass its .problem()." * hasattr(problem, "problem")
        raise ProblemError(f"density needs one Problem, not {type(problem).__name__}.{hint}")
    problem = bound(problem)
    if math.isinf(problem.horizon) and problem.control is None:
        # The discount only says for how long the first grid follows the state.
        return replace(problem, discount=C.LIFETIMES / C.UNDISCOUNTED_MEMORY)
    return problem


def _sum_of(functions: Sequence[Coefficient], axes: Sequence[str]) -> Callable[..., Any]:
    """Terminal data with the features of all these, so that the grid finds and resolves them as a solve's would."""

    def total(**point: Any) -> Any:
        return sum([own.unchecked(point) / math.sqrt(2 + k) for k, own in enumerate(functions)])

    named = [name for name in axes if any([name in own.names for own in functions])]
    signature = inspect.Signature([inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in named])
    total.__signature__ = signature  # type: ignore[attr-defined]
    return total


def _check_supported(equation: Equation, discounted: bool) -> None:
    for part, present in (
        ("a floor or a cap", equation.constrained),
        ("a decision on a date", equation.decisions),
        ("coefficients that name u", equation.reads),
        ("discounted=True with no horizon", discounted and equation.stationary),
        (
            "discounted=True with an event that has a value",
            discounted and any(e.value for e in equation.events),
        ),
    ):
        if present:
            raise ProblemError(f"density does not support {part}.")


def _scheme(equation: Equation) -> Method:
    """ADI has no way to keep what a Dirichlet face absorbs, and would take a Lévy measure explicitly."""
    if equation.stationary:
        return STATIONARY
    absorbing = any(end and end.kind is Dirichlet for pair in equation.ends for end in pair)
    return SCHEMES[
        "hundsdorfer-verwer"
        if len(equation.continuous) > 1 and not (absorbing or any(jump.density for jump in equation.jumps))
        else "crank-nicolson"
    ]


def _covered(
    equation: Equation, origin: Start | None, points: Mapping[int, Array], refining: bool
) -> list[Array]:
    """By axis, the values around which the grid is built."""
    found = []
    for axis, (lo, hi) in enumerate(equation.domain):
        own = [origin.points[axis]] if origin else []
        if axis in points and (refining or not own):
            if np.any((points[axis] < lo) | (points[axis] > hi)):
                raise ProblemError(
                    f'at["{equation.axes[axis]}"] has a point outside the domain ({lo:g}, {hi:g}).'
                )
            own.append(points[axis].ravel())
        if axis in equation.discrete:
            own = [equation.discrete[axis].nodes[[0, -1]]]
        elif not own:
            guess = (
                0.5 * (lo + hi) if math.isfinite(hi - lo) else lo + 1 if lo > -math.inf else min(hi - 1, 0.0)
            )
            own = [np.array([off_ends(guess, (lo, hi))])]
        found.append(np.concatenate(own))
    return found
