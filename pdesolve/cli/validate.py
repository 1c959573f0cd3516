"""The command `validate`."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..errors import ConvergenceError, ProblemError
from ..progress import progress_bar
from ..solver import solve
from ..spec.coefficient import Coefficient
from . import options, report
from .messages import FAILED, say
from .targets import Target, find_target

# How far the observed order may fall below the expected one. A free boundary costs about 0.1 or 0.2.
_ORDER_SLACK = 0.3
# An answer next to zero is held to this share of rtol times the size of the solution, as in `solve`.
_ZERO = 1e-4

_COLUMNS = {
    "model": "",
    "output": "",
    "scheme": "",
    "refine": "",
    "pde": ".9g",
    "oracle": ".9g",
    "error": ".1e",
    "tolerance": ".1e",
    "order": ".2f",
    "expected_order": "g",
    "status": "",
}


def _check(output: str, value: float, oracle: float | None, rtol: float, size: float) -> dict[str, Any]:
    if oracle is None:
        return {"output": output, "pde": value}
    error = 0.0 if value == oracle else abs(value - oracle)  # both may be infinite
    tolerance = rtol * (abs(oracle) + _ZERO * size) if math.isfinite(oracle) else 0.0
    row = {"output": output, "pde": value, "oracle": oracle, "error": error, "tolerance": tolerance}
    return row if error <= tolerance else row | {"problem": f"{output} is off by {error:.2g}."}


def _size(solution: Any) -> float:
    """The largest magnitude of the solution in the part of the grid that matters."""
    from ..problems.accuracy import near_points

    return float(near_points(solution).max())


def _model_checks(model: Any, rtol: float, scheme: str | None) -> list[dict[str, Any]]:
    from ..problems.base import NoClosedFormError, slack_of

    result = model.solve(rtol=rtol, scheme=scheme)
    try:
        oracles = model.exact().values
    except NoClosedFormError:
        oracles = {}
    # An output that is a solution's own value has that solution's size. Any other may be in other units.
    sizes = {solution.value: _size(solution) for solution in result.solutions.values()}
    other = min([1.0, *sizes.values()])
    return [
        _check(name, x, oracles.get(name), rtol * slack_of(name), sizes.get(x, other))
        for name, x in result.values.items()
    ]


def _problem_checks(target: Target, rtol: float, scheme: str | None) -> list[dict[str, Any]]:
    solution, name = solve(target.problem, at=target.at, rtol=rtol, scheme=scheme), "u"
    if isinstance(solution, Mapping):
        name = target.unknown or list(solution)[-1]
        solution = solution[name]
    exact, points = target.exact, {axis: np.asarray(x) for axis, x in solution.points.items()}
    if callable(exact):
        exact = Coefficient("exact", exact, [*points, "t"])({**points, "t": 0.0})
    values, size = np.asarray(solution.value), _size(solution)
    rows = []
    for k in np.ndindex(values.shape):
        where = ", ".join(f"{axis}={np.broadcast_to(x, values.shape)[k]:g}" for axis, x in points.items())
        oracle = None if exact is None else float(np.broadcast_to(exact, values.shape)[k])
        rows.append(_check(f"{name}({where})", float(values[k]), oracle, rtol, size))
    return rows


def _validate(
    target: Target, scheme: str | None, refinements: list[str], rtol: float, sizes: dict[str, Any]
) -> tuple[list[dict[str, Any]], list[Any]]:
    """A row for each output, and the studies, whose orders stand beside the outputs in turn."""
    studies = [target.study(scheme, refine, **sizes) for refine in refinements]
    try:
        checks = (
            _model_checks(target.model, rtol, scheme)
            if target.model
            else _problem_checks(target, rtol, scheme)
        )
    except ConvergenceError as error:
        checks = [{"problem": str(error)}]
    rows = []
    for check, study in itertools.zip_longest(checks, studies):
        row = dict.fromkeys([*_COLUMNS, "problem"]) | {"model": target.name, "scheme": studies[0].scheme}
        row |= check or {}
        if study is not None:
            row |= {"refine": study.refine, "order": study.order, "expected_order": study.expected_order}
            if study.order < study.expected_order - _ORDER_SLACK:
                low = f"The observed order is {study.order:.2f}, not {study.expected_order:g}."
                row["problem"] = f"{row['problem'] or ''} {low}".strip()
        rows.append(row)
    return rows, studies


@click.command()
@click.argument("arguments", metavar="[MODEL|FILE.py:NAME]... [NAME=VALUE]...", nargs=-1)
@options.rtol
@options.study
def validate(
    arguments: tuple[str, ...],
    rtol: float,
    schemes: list[str | None],
    refinements: list[str],
    at: tuple[str, ...],
    exact: str | None,
    unknown: str | None,
    format: str | None,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    **sizes: Any,
) -> None:
    """Check PDE values against closed forms, and check their order.

    With no argument, this checks the example of every model. Where there is no closed form, it checks
    the order alone. The exit status is 1 on a miss.

    \b
    Examples:
      pdesolve validate
      pdesolve validate heston correlation=-0.9 --scheme douglas,craig-sneyd
      pdesolve validate mine.py:problem --at s=100 --exact 9.4134
    """
    from ..problems import MODELS

    format = options.choose_format("json" if as_json else format, output, "table")
    report.check_picture(plot)
    pairs = [argument for argument in arguments if "=" in argument]
    names = [argument for argument in arguments if "=" not in argument]
    if pairs and not names:
        raise ProblemError(f'Name the model that "{pairs[0]}" is for. `pdesolve models` lists them.')
    targets = [find_target(name, pairs, at, exact, unknown) for name in names or MODELS]
    cases = list(itertools.product(targets, schemes))
    hidden = ["scheme"] * (schemes == [None]) + ["refine"] * (refinements == ["both"])
    columns = {name: format for name, format in _COLUMNS.items() if name not in hidden}
    panels: dict[str, list[Any]] = {}
    with (
        report.reporter(output, format, lambda rows: report.table_of(rows, columns)) as rows,
        progress_bar(len(cases), "models") as bar,
    ):
        for target, scheme in cases:
            bar.set_postfix_str(target.name, refresh=False)
            try:
                found, studies = _validate(target, scheme, refinements, rtol, sizes)
                panels.setdefault(target.name, []).extend(studies)
            except (ProblemError, ConvergenceError) as error:
                if len(cases) == 1:
                    raise
                blank = dict.fromkeys([*_COLUMNS, "problem"])
                found = [blank | {"model": target.name, "scheme": scheme, "problem": str(error)}]
            rows += [row | {"status": "MISS" if row["problem"] else "ok"} for row in found]
            bar.update()
    if plot is not None and panels:
        report.save_picture(plot, panels)
    misses = [row for row in rows if row["problem"]]
    for row in misses:
        say(f"Miss: {row['model']}: {row['problem']}")
    if misses:
        click.get_current_context().exit(FAILED)
    say(f"All {len(rows)} checks passed." if len(rows) > 1 else "The check passed.")
