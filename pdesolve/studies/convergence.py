"""`convergence`: solve on finer and finer grids, and report the order."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..autogrid.choices import discretization_of
from ..autogrid.method import scheme_for
from ..autogrid.pilot import surveyed
from ..autogrid.sizes import coarsest, with_sizes
from ..errors import ProblemError, suggest
from ..schemes.memory import check_memory
from ..solver import solve_once
from ..spec import arguments
from ..spec.checks import count, numbers_in
from ..spec.coefficient import Coefficient
from ..spec.problem import Problem, System
from ..spec.unknowns import equations_of

#: By dimension: the default number of levels, and the coarsest as a multiple of the engine's own coarsest.
_DEFAULTS = {1: (5, 4), 2: (4, 2), 3: (3, 2)}


@dataclass(frozen=True, repr=False)
class Study:
    """A convergence table. Print it, or plot it.

    Attributes
    ----------
    rows
        For each level: nodes, steps, value (at the first point), error, order and seconds.
    exact
        Whether `error` is the true error. If not, it is the change from the level before.
        Either way it is the largest over the points.
    refine
        What was refined: "both", "space" or "time".
    expected_order
        The order that the scheme declares for that.
    """

    rows: list[dict[str, Any]]
    exact: bool
    scheme: str
    refine: str
    expected_order: int

    @property
    def order(self) -> float:
        """The order seen on the finest level; NaN if the error there is mere rounding."""
        order = self.rows[-1]["order"]
        return math.nan if order is None else order

    def plot(self, ax: Any = None) -> Any:
        """Draw the error against the size, on log scales, and return the Matplotlib axes."""
        from ..plots import plot_study

        return plot_study(self, ax=ax)

    def __repr__(self) -> str:
        from tabulate import tabulate

        headers = ["nodes", "steps", "value", "error" if self.exact else "change", "order", "seconds"]
        table = [
            [
                " × ".join(map(str, row["nodes"].values())),
                *(row[key] for key in ("steps", "value", "error", "order", "seconds")),
            ]
            for row in self.rows
        ]
        body = tabulate(table, headers, floatfmt=("", "", ".10g", ".2e", ".2f", ".3f"))
        return f"{body}\n{self.scheme}: observed order {self.order:.2f}, expected {self.expected_order}"


def convergence(
    problem: Problem | System,
    at: Mapping[str, ArrayLike] | None = None,
    exact: ArrayLike | Callable[..., Any] | None = None,
    *,
    scheme: str | None = None,
    order: int | None = None,
    refine: str = "both",
    levels: int | None = None,
    nodes: Mapping[str, int] | int | None = None,
    steps: int | None = None,
    unknown: str | None = None,
) -> Study:
    """Solve on a run of grids, each twice as fine as the last, without extrapolating.

    Parameters
    ----------
    at
        Where the error is measured. On a finite domain it may be left out, for all nodes of the coarsest grid.
    exact
        The true solution at t = 0: values for the points of `at`, or a function of the axes.
    scheme, order
        As for `solve` on a given grid.
    refine
        "both", or "space" or "time" alone. Alone, the other's error stays, so the order is read from the
        changes between levels, in which it cancels.
    levels
        How many grids.
    nodes, steps
        The size of the coarsest.
    unknown
        Which unknown of a system to study; by default the last.
    """
    equations = equations_of(problem)
    name = list(equations)[-1] if unknown is None else unknown
    if name not in equations:
        raise ProblemError(f"There is no unknown {name!r}. {suggest(name, equations)}")
    equation = equations[name]
    if refine not in ("both", "space", "time"):
        raise ProblemError(f"refine cannot be {refine!r}. {suggest(refine, ('both', 'space', 'time'))}")
    stationary, dimensions = math.isinf(equation.horizon), len(equation.axes)
    if stationary and refine == "time":
        raise ProblemError('A stationary problem has no steps to refine; use refine="space".')
    order = arguments.order_of(order) or 2
    method, points = (
        scheme_for(equations, scheme, order, refining=False),
        arguments.interest_of(at, equation, {}),
    )
    usual, start = _DEFAULTS[min(dimensions, 3)]
    start = start if order == 2 and dimensions <= 3 else 1
    depth = (
        usual
        if levels is None
        else count("levels", levels, 2 if exact is not None and refine == "both" else 3)
    )

    with np.errstate(all="ignore"):
        survey = surveyed(equations, points, {})
        base = coarsest(survey, discretization_of(survey, method, (), order))
        first = [start * (2 if refine == "time" else 1)] * dimensions + [
            start * (1 if refine == "both" else 2)
        ]
        if nodes is not None or steps is not None:
            counts, total = arguments.sizes_of(4 if nodes is None else nodes, steps, {}, equation)
            base = with_sizes(survey, base, {} if nodes is None else counts, total)
            first = [1 if nodes is not None else start] * dimensions + [1]
        doubled = [refine != "time"] * dimensions + [refine != "space"]
        multiples = [
            [m << (level * twice) for m, twice in zip(first, doubled)] for level in range(min(depth, 40))
        ]
        grids = [base.divided(sizes[:-1], sizes[-1]) for sizes in multiples]
        check_memory(equations, grids[-1])
        rows, values = [], []
        for grid in grids:
            began = time.perf_counter()
            solution = solve_once(survey, grid, points, arguments.threads_of(None))[name]
            seconds = time.perf_counter() - began
            points = points or list(solution.on_grid().points.values())
            values.append(np.asarray(solution.at(0.0, **dict(zip(equation.axes, points))).value))
            rows.append(
                {
                    "nodes": solution.nodes,
                    "steps": solution.steps,
                    "value": float(values[-1].flat[0]),
                    "seconds": seconds,
                }
            )
        assert points is not None
        truth = None if exact is None else _truth(exact, dict(zip(equation.axes, points)))

    changes = [None, *(float(np.abs(after - before).max()) for before, after in zip(values, values[1:]))]
    errors = changes if truth is None else [float(np.abs(value - truth).max()) for value in values]
    measured, rounding = (
        errors if refine == "both" else changes,
        1e-12 * float(np.abs(values[-1]).max()) + 1e-300,
    )
    for row, error, before, now in zip(rows, errors, [None, *measured], measured):
        clear = before is not None and now is not None and min(before, now) > rounding
        row.update(error=error, order=math.log2(before / now) if clear else None, seconds=row.pop("seconds"))  # type: ignore[operator]
    exact_steps = stationary or not base.time_power
    in_time = order if exact_steps else method.order_on(equations.values())
    return Study(
        rows,
        truth is not None,
        method.name,
        refine,
        {"space": order, "time": in_time, "both": min(order, in_time)}[refine],
    )


def _truth(exact: Any, point: dict[str, Array]) -> Array:
    if callable(exact):
        return Coefficient("exact", exact, [*point, "t"])({**point, "t": 0.0})
    truth, shape = numbers_in("exact", exact), next(iter(point.values())).shape
    if truth.size != 1 and truth.shape != shape:
        raise ProblemError(
            f"exact has the shape {truth.shape}, but the points of `at` have the shape {shape}."
        )
    return truth
