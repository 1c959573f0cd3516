"""The quotes that `implied` and `calibrate` are given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ProblemError, suggest
from ..spec.problem import Problem, System
from ..spec.unknowns import equations_of
from .contracts import Contracts, floats_in, is_frame
from .wanted import unknowns_of

_OPTIONS = ("atol", "scheme", "order", "max_work", "threads", "timeout")


def quoted(problem: Any, at: Any, quotes: Any, defaults: Mapping[str, Any]) -> tuple[Contracts, Array]:
    """The contracts, with `defaults` for the columns that `at` lacks, and a flat array of their quotes.

    With a DataFrame, the quotes may be one of its columns, or that column's name.
    """
    if is_frame(at):
        column = quotes if isinstance(quotes, str) else getattr(quotes, "name", None)
        if isinstance(quotes, str) and column not in at:
            raise ProblemError(f'at has no column "{column}". {suggest(column, map(str, at))}')
        if column in at and column not in problem.parameters:
            quotes, at = at[column] if isinstance(quotes, str) else quotes, at.drop(columns=column)
        if hasattr(quotes, "reindex") and not quotes.index.equals(at.index):
            raise ProblemError("quotes and at have different indices, so their rows may not belong together.")
        at = at.assign(**{name: value for name, value in defaults.items() if name not in at})
    elif isinstance(at, Mapping):
        at = {**defaults, **at}
    prices = floats_in("quotes", quotes)
    contracts = Contracts.of(problem, at, prices.shape)
    return contracts, np.broadcast_to(prices, contracts.shape).reshape(-1)


def quoted_unknown(problem: Any, unknown: str | None, options: Mapping[str, Any]) -> str:
    """The unknown whose values are quoted: by default a system's last. The `options` for `solve` are checked too."""
    if not isinstance(problem, (Problem, System)):
        equations_of(problem)  # It says what is wrong.
    for name in (name for name in options if name not in _OPTIONS):
        raise ProblemError(f'There is no option "{name}". {suggest(name, ["rtol", *_OPTIONS])}')
    names = unknowns_of(problem)
    if unknown is not None and unknown not in names:
        raise ProblemError(f'There is no unknown "{unknown}". {suggest(unknown, names)}')
    return unknown or names[-1]
