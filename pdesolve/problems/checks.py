"""The rules that a parameter's value can be held to.

Each rule has a `check`, which returns the value in its normal form or raises `ProblemError`, and the
`type_name` and `wording` with which the help describes it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import ProblemError


@dataclass(frozen=True)
class Range:
    """Finite numbers for which `holds` is true; `wording` completes "must be ..."."""

    wording: str
    holds: Callable[[float], bool]

    type_name = "float"

    def check(self, name: str, value: Any, where: str = "") -> float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ProblemError(f"{name} must be a number, not {value!r}{where}.")
        number = float(value)
        if not math.isfinite(number):
            raise ProblemError(f"{name} must be finite, not {number}{where}.")
        if not self.holds(number):
            raise ProblemError(f"{name} must be {self.wording}, not {number:g}{where}.")
        return number


class Choice:
    """One of a few values or, if `or_function`, a function of the user's."""

    def __init__(self, *options: Any, or_function: bool = False) -> None:
        self.options, self.or_function = options, or_function
        self.type_name = type(options[0]).__name__
        *others, last = [*map(repr, options), *["a function"] * or_function]
        self.wording = f"{', '.join(others)} or {last}" if others else last

    def check(self, name: str, value: Any, where: str = "") -> Any:
        if self.or_function and callable(value):
            return value
        if np.ndim(value) != 0 or value not in self.options:
            raise ProblemError(f"{name} must be {self.wording}, not {value!r}.")
        return self.options[self.options.index(value)]


@dataclass(frozen=True)
class Instance:
    """Any value of one type. The model that takes it checks what is inside."""

    type_name: str
    accepted: Any = object

    wording = ""

    def check(self, name: str, value: Any, where: str = "") -> Any:
        if not isinstance(value, self.accepted):
            raise ProblemError(f"{name} must be a {self.type_name}, not {value!r}.")
        return value


Rule = Range | Choice | Instance

REAL = Range("", lambda x: True)
POSITIVE = Range("positive", lambda x: x > 0)
NON_NEGATIVE = Range("zero or positive", lambda x: x >= 0)
FRACTION = Range("between 0 and 1", lambda x: 0 <= x <= 1)
CORRELATION = Range("between -1 and 1", lambda x: -1 <= x <= 1)
FLAG = Choice(True, False)
CALL_OR_PUT = Choice("call", "put")
FUNCTION = Instance("function", Callable)
DICT = Instance("dict", Mapping)


def sample_times(maturity: float) -> np.ndarray:
    """The times at which a function of t is checked against its range."""
    return np.linspace(0.0, maturity, 65)


def check_curve(name: str, curve: Callable[[float], float], rule: Rule, maturity: float) -> None:
    """Check a parameter that is given as a function of time."""
    for t in sample_times(maturity):
        try:
            value = curve(t)
        except TypeError as error:
            raise ProblemError(f"{name} must be a number or a function of t alone: {error}") from error
        rule.check(name, value, f" at t={t:g}")
