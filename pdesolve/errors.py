"""The errors and the warning that pdesolve raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any


class ProblemError(ValueError):
    """The problem, or an argument given with it, is wrong. The message names the cause."""


class ConvergenceError(RuntimeError):
    """The accuracy asked for was not reached.

    Attributes
    ----------
    solution
        The best solution so far, with its error estimate, or None if no grid could be solved.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class ModelWarning(UserWarning):
    """The problem can be solved, but the model or the number asked for is doubtful."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f'Did you mean "{nearest[0]}"? ' if nearest else ""
    return f"{hint}Known names: {', '.join(names)}."
