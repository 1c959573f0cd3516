"""`sensitivity`: the derivative of a price in any parameter, on a frozen grid."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..accuracy.frozen import FrozenGrids
from ..accuracy.richardson import REMEMBERED, WIDE_SAFETY
from ..errors import ConvergenceError, ProblemError, suggest
from ..parametric.free_boundary import level_edge_share
from ..solution import Solution, SystemSolution
from ..solver import solve
from ..spec.checks import number

#: A limit on the cost of one bumped solve, in the units of `accuracy.cost`, and on the levels.
_EFFORT, _LEVELS = 2e8, 18
#: The first bump and the least, relative to the parameter; and the share of the tolerance that its length may cost.
_STEP, _LEAST_STEP, _CURVATURE = 1e-3, 2e-6, 0.3
#: A derivative counts as zero below this share of the result over the parameter.
_ZERO = 0.01
# Bumps, in steps, with the weights of a rule and of a cruder one that shows whether the step is short enough.
_CENTRAL = ((-2, -1, 1, 2), np.array([1, -8, 8, -1]) / 12, np.array([0, -1, 1, 0]) / 2)
_ONE_SIDED = ((0, 1, 2, 3), np.array([-11, 18, -9, 2]) / 6, np.array([-3, 4, -1, 0]) / 2)


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """The derivative of `output` with respect to `parameter`, and its estimated absolute error."""

    output: str
    parameter: str
    value: Any
    error: Any

    def __float__(self) -> float:
        return float(self.value)


def sensitivity(
    target: Any,
    parameter: str,
    *,
    parameters: Mapping[str, Any] | None = None,
    at: Mapping[str, ArrayLike] | None = None,
    output: str | None = None,
    rtol: float = 1e-4,
    step: float | None = None,
    **options: Any,
) -> Sensitivity:
    """The derivative of a result with respect to one parameter, such as vega or rho.

    The bumped problems are solved on the grids of the unbumped one, so their errors cancel smoothly, and
    those grids are refined until the derivative settles to rtol·(|derivative| + |result / parameter|/100).

    Parameters
    ----------
    target
        A catalogue model, or a function that builds a `Problem` or a `System` from keyword parameters.
    parameters, at
        For a function: its arguments, beyond those with defaults, and the points of interest.
    output
        The model's output, "price" by default, or the system's unknown, by default the last.
    step
        The bump. By default it starts at a thousandth of the parameter, and shrinks if that is too long.
    options
        Passed on to `solve`.
    """
    base, output, evaluate = _reader(target, parameter, parameters, at, output)
    size = abs(base) or 0.1
    step = _STEP * size if step is None else number("step", step)
    if step <= 0:
        raise ProblemError(f"step must be positive; it is {step:g}.")
    if any(options.get(name) is not None for name in ("nodes", "steps", "grid")):
        raise ProblemError("A sensitivity chooses its own grid; give rtol in place of nodes, steps or grid.")
    options = {**options, "order": 2}  # The frozen grids are extrapolated at that order.
    result, solutions = evaluate(base, rtol=rtol, **options)
    finals = [solution._final for solution in solutions if solution._final]
    options = {
        name: value for name, value in options.items() if name not in ("atol", "derivatives", "max_work")
    }
    bumped = lambda value, grids: evaluate(value, **options | {"grid": grids})[0]
    (bumps, rule, crude), step = _allowed(lambda value: bumped(value, FrozenGrids(finals, 0)), base, step)
    estimates: list[Any] = []
    for finer in itertools.count():
        grids = FrozenGrids(finals, finer)
        solved = [evaluate(base + bump * step, **options | {"grid": grids}) for bump in bumps]
        values = np.array([value for value, _ in solved])
        derivative = np.tensordot(rule, values, 1) / step
        tolerance = rtol * (np.abs(derivative) + _ZERO * np.abs(result) / size) + 1e-70
        curvature = np.abs(derivative - np.tensordot(crude, values, 1) / step)
        if np.any(curvature > _CURVATURE * tolerance) and abs(step) > _LEAST_STEP * size:
            step /= 4
        estimates.append(derivative)
        if len(estimates) < 3:
            continue
        error = (
            np.maximum(
                np.abs(estimates[-1] - estimates[-2]), REMEMBERED * np.abs(estimates[-2] - estimates[-3])
            )
            + curvature
            + WIDE_SAFETY * max(map(_edge_share, solved[-1][1]), default=0.0) * np.abs(derivative)
        )
        found = Sensitivity(output, parameter, *(x.item() if x.ndim == 0 else x for x in (derivative, error)))
        if np.all(error <= tolerance):
            break
        if grids.effort > _EFFORT or finer > _LEVELS:
            raise ConvergenceError(
                f"The sensitivity to {parameter} has settled only to {np.max(error):.2g}. Ask for a larger rtol.",
                found,
            )
    return found


def _edge_share(solution: Solution) -> float:
    """The relative error from an exercise boundary that the bumps leave on its node, at the worst point."""
    region = None if np.isinf(solution._horizon) else [solution.region[name] for name in solution._held]
    return float(np.max(level_edge_share(solution._finest, solution._where, region)))


def _allowed(evaluate: Callable[[float], Any], base: float, step: float) -> tuple[Any, float]:
    """A central rule, unless the parameter is at the edge of its range, as a correlation of 1 is."""
    for side in (1, -1):
        try:
            evaluate(base + 2 * side * step)
        except ProblemError:
            return _ONE_SIDED, -side * step
    return _CENTRAL, step


def _reader(
    target: Any,
    name: str,
    parameters: Mapping[str, Any] | None,
    at: Any,
    output: str | None,
) -> tuple[float, str, Callable[..., tuple[Any, list[Solution]]]]:
    """The parameter's value, the output's name, and the output and its solutions as a function of the parameter."""
    if dataclasses.is_dataclass(target) and not isinstance(target, type) and hasattr(target, "outputs"):
        model: Any = dataclasses.replace(target, **(parameters or {}))
        known = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
        output = output or (
            "price" if "price" in model.outputs else model.outputs[0] if len(model.outputs) == 1 else None
        )
        if output not in model.outputs:
            raise ProblemError(
                f"Say which output to differentiate, with output=. {suggest(output, model.outputs)}"
            )

        def evaluate(value: float, **options: Any) -> tuple[Any, list[Solution]]:
            result = dataclasses.replace(model, **{name: value}).solve(**options)
            return np.asarray(getattr(result, str(output))), list(result.solutions.values())

    elif callable(target):
        declared = inspect.signature(target).parameters.values()
        known = {p.name: p.default for p in declared if p.default is not p.empty} | dict(parameters or {})
        if missing := [
            p.name
            for p in declared
            if p.name not in known and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        ]:
            raise ProblemError(f"Give a value for {', '.join(missing)} in parameters={{...}}.")

        def evaluate(value: float, **options: Any) -> tuple[Any, list[Solution]]:
            solved = solve(target(**{**(parameters or {}), name: value}), at, **options)
            solution = solved[output or list(solved)[-1]] if isinstance(solved, SystemSolution) else solved
            return np.asarray(solution.value), [solution]

    else:
        raise ProblemError(
            "A sensitivity needs a catalogue model, or a function that builds a Problem from parameters."
        )
    if name not in known:
        raise ProblemError(f"There is no parameter {name!r}. {suggest(name, known)}")
    return number(name, known[name]), output or "value", evaluate
