"""The command `converge`."""

import itertools
from pathlib import Path
from typing import Any

import click

from ..progress import progress_bar
from . import options, report
from .targets import find_target

_COLUMNS = {"nodes": "s", "steps": "d", "value": ".10g", "error": ".2e", "order": ".2f", "seconds": ".3f"}


def _rows(study: Any) -> list[dict[str, Any]]:
    return [
        {
            "scheme": study.scheme,
            "refine": study.refine,
            "nodes": "x".join(map(str, row["nodes"].values())),
            "steps": int(row["steps"]),
            "value": row["value"],
            "error": row["error"] if study.exact else None,
            "change": None if study.exact else row["error"],
            "order": row["order"],
            "expected_order": study.expected_order,
            "seconds": row["seconds"],
        }
        for row in study.rows
    ]


def _render(name: str, study: Any) -> str:
    refined = "space and time" if study.refine == "both" else f"{study.refine} only"
    columns = {"change" if key == "error" and not study.exact else key: x for key, x in _COLUMNS.items()}
    observed = f"{study.order:.2f}".replace("nan", "none, as the error is at round-off")
    return (
        f"{name}: {study.scheme}, refining {refined}\n\n{report.table_of(_rows(study), columns)}\n\n"
        f"Observed order: {observed}. Expected: {study.expected_order:g}."
    )


@click.command()
@click.argument("name", metavar="MODEL|FILE.py:NAME")
@click.argument("pairs", metavar="[NAME=VALUE]...", nargs=-1)
@options.study
def converge(
    name: str,
    pairs: tuple[str, ...],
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
    """Solve on finer and finer grids, and report the order.

    A model starts from its example's parameters. In your own file, NAME is a Problem, a System, a
    model, or a function that returns one.

    \b
    Examples:
      pdesolve converge black-scholes strike=110 --scheme crank-nicolson,implicit --plot order.png
      pdesolve converge mine.py:problem --at s=100 --refine space,time
    """
    format = options.choose_format("json" if as_json else format, output, "table")
    report.check_picture(plot)
    target = find_target(name, pairs, at, exact, unknown)
    cases = list(itertools.product(schemes, refinements))
    studies: list[Any] = []
    with (
        report.reporter(
            output, format, lambda _: "\n\n".join(_render(target.name, s) for s in studies)
        ) as rows,
        progress_bar(len(cases), "studies") as bar,
    ):
        for scheme, refine in cases:
            studies.append(target.study(scheme, refine, **sizes))
            rows += _rows(studies[-1])
            bar.update()
    if plot is not None:
        report.save_picture(plot, {target.name: studies})
