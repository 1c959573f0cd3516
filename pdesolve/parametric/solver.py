"""The public `solve`: `solver.solve`, and what parameters add to it."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import solver
from ..accuracy.table import Estimate
from ..autogrid.method import scheme_for
from ..errors import ConvergenceError, ProblemError
from ..solution import Solution, SystemSolution
from ..spec.arguments import order_of, refuse_accuracy
from ..spec.problem import Problem, System
from ..spec.unknowns import equations_of
from .batch import BatchSolver
from .contracts import Contracts, Statement, is_frame
from .results import BatchError, ParametricSolution, Unknowns
from .run import solved
from .wanted import axes_of, names_parameter, wanted_of

_WITH_PARAMETERS = """
Notes
-----
`at` may also name scalar parameters and "t", and may be a pandas DataFrame. If those have several values, or there is
a "t", the result is a `Batch`: values, errors and the `derivatives` that were asked for, with no grid. If some of its
contracts fail, the error names their indices, and its `solution` has the others.

`derivatives` may also name parameters, as in ``["vol", ("s", "vol")]``. For one that is an array, the tolerance is
relative to the largest entry of the derivative.
"""


@overload
def solve(problem: Problem, at: Any = None, **options: Any) -> Solution: ...
@overload
def solve(problem: System, at: Any = None, **options: Any) -> SystemSolution: ...
def solve(  # type: ignore[misc]
    problem: Problem | System,
    at: Any = None,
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
) -> Any:
    options: dict[str, Any] = {"atol": atol, "nodes": nodes, "steps": steps, "grid": grid, "scheme": scheme}
    options |= {"order": order, "max_work": max_work, "threads": threads, "timeout": timeout}
    timed = isinstance(at, Mapping) and "t" in at
    if not (isinstance(problem, (Problem, System)) and (problem.parameters or timed or is_frame(at))):
        return solver.solve(problem, at, rtol=rtol, derivatives=derivatives, times=times, **options)
    derivatives = derivatives if isinstance(derivatives, (str, Mapping)) else list(derivatives or ())
    fixed, by_parameter = (
        any(own is not None for own in (nodes, steps, grid)),
        names_parameter(derivatives, problem),
    )
    wanted = wanted_of(problem, rtol, atol, derivatives)
    if fixed:
        refuse_accuracy(rtol, atol, derivatives, max_work)
    statement, labels = Statement(problem, problem.parameters), None
    if is_frame(at) or (isinstance(at, Mapping) and not at.keys() <= set(axes_of(problem))):
        contracts = Contracts.of(problem, at)
        if any(name == "t" or np.ndim(at[name]) for name in contracts.varied):
            if np.size(() if times is None else times):
                raise ProblemError('A batch keeps no grids, and so no times. Give them in at, as "t".')
            scheme_for(equations_of(problem), scheme, order_of(order))  # A fault of all is said once.
            return _batch(contracts, wanted, options)
        for name in (name for name in contracts.varied if not np.isfinite(contracts.columns[name][0])):
            raise ProblemError(f'at["{name}"] is {contracts.columns[name][0]}; give a finite number.')
        statement, labels = contracts.statement(0), contracts.labels
        at = {axis: contracts.given()[axis] for axis in axes_of(problem)}
    try:
        if by_parameter:
            found: Any = solved(statement, at, wanted, options | {"times": times})
        else:
            found = solver.solve(
                statement.plain(), at, rtol=rtol, derivatives=derivatives, times=times, **options
            )
    except ConvergenceError as error:
        if type(error.solution) is dict:
            error.solution = _shaped(problem, error.solution)
        raise
    solutions = {}
    for name, own in (found if isinstance(found, Mapping) else {"u": found}).items():
        slopes = own._slopes if by_parameter else dict.fromkeys(wanted, Estimate(np.zeros(0)))
        solutions[name] = ParametricSolution.of(own, slopes, tuple(problem.parameters), labels)
    return _shaped(problem, solutions)


solve.__doc__ = f"{inspect.getdoc(solver.solve)}\n{_WITH_PARAMETERS}"


def _batch(contracts: Contracts, wanted: Any, options: Mapping[str, Any]) -> Any:
    done = BatchSolver(contracts, wanted, options).run()
    found = _shaped(contracts.spec, done.batches)
    if done.failures and not contracts.shape:
        raise done.failures[0]
    if done.failures:
        raise BatchError.of(
            "contracts failed", len(contracts), next(iter(done.batches.values())).failures, found
        )
    return found


def _shaped(problem: Problem | System, solutions: dict[str, Any]) -> Any:
    return Unknowns(solutions) if isinstance(problem, System) else solutions["u"]
