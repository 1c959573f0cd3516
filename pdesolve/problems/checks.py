"""The valid range of a model's parameters, looked up by the parameter's name."""

import math
from collections.abc import Callable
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
    """One of a few values."""

    def __init__(self, *options: Any) -> None:
        self.options = options

    def check(self, name: str, value: Any, where: str = "") -> Any:
        if np.ndim(value) != 0 or value not in self.options:
            raise ProblemError(f"{name} must be {' or '.join(map(repr, self.options))}, not {value!r}.")
        return self.options[self.options.index(value)]


class Function:
    """A function of the user's."""

    def check(self, name: str, value: Any, where: str = "") -> Any:
        if not callable(value):
            raise ProblemError(f"{name} must be a function, not {value!r}.")
        return value


REAL = Range("a number", lambda x: True)
POSITIVE = Range("positive", lambda x: x > 0)
NON_NEGATIVE = Range("zero or positive", lambda x: x >= 0)
FRACTION = Range("between 0 and 1", lambda x: 0 <= x <= 1)
CORRELATION = Range("between -1 and 1", lambda x: -1 <= x <= 1)

Rule = Range | Choice | Function

RULES: dict[str, Rule] = {
    **dict.fromkeys(["spot", "spot1", "spot2", "forward", "firm_value", "discount_factor"], POSITIVE),
    **dict.fromkeys(["strike", "debt", "maturity", "intensity", "sharpe_limit"], NON_NEGATIVE),
    **dict.fromkeys(["volatility", "volatility1", "volatility2", "firm_volatility"], NON_NEGATIVE),
    **dict.fromkeys(["variance", "long_variance", "variance_volatility", "mean_reversion"], NON_NEGATIVE),
    **dict.fromkeys(["correlation", "correlation12", "correlation1y", "correlation2y"], CORRELATION),
    **dict.fromkeys(["recovery", "deadweight"], FRACTION),
    "risk_aversion": NON_NEGATIVE,
    "kind": Choice("call", "put"),
    "payoff": Function(),
}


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
