"""A first guess for each control whose set is unbounded, which has no extreme values to stand in for it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Arguments
from ..spec.controls import Interval
from ..spec.equation import Equation
from .probe import extremes, sample


@dataclass(frozen=True)
class Guess:
    """A control as a function of time, optionally in proportion to an axis, as consumption is to wealth."""

    given: Interval
    axis: str | None
    times: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, arguments: Arguments) -> Any:
        value = np.interp(arguments.get("t", 0.0), self.times, self.values)
        return np.clip(value * (arguments[self.axis] if self.axis else 1.0), self.given.lo, self.given.hi)


#: By unknown and control.
Guesses = Mapping[str, Mapping[str, Guess]]


def guesses_for(
    equation: Equation, equations: Mapping[str, Equation], centre: Mapping[str, float]
) -> dict[str, Guess]:
    """Modest values: zero on a whole line, and just inside a half-line, where a utility is finite."""
    unbounded = {
        n: given
        for n, given in equation.sets.items()
        if isinstance(given, Interval) and math.isinf(given.hi - given.lo)
    }
    if not unbounded:
        return {}
    point = {name: np.array([x]) for name, x in centre.items()} | {
        "t": np.array([0.5 * min(equation.horizon, 1e3)])
    }
    point |= {
        name: value[:1] if isinstance(value, np.ndarray) else tuple(v[:1] for v in value)
        for name, value in extremes(equation.sets).items()
    }
    rate = 1 / equation.horizon if 0 < equation.horizon < math.inf else 0.01
    axes = _proportions(equation, equations, point, unbounded)
    guesses = {}
    for name, given in unbounded.items():
        end = given.lo if math.isfinite(given.lo) else given.hi if math.isfinite(given.hi) else 0.0
        inward = math.isfinite(given.lo) - math.isfinite(given.hi)
        guesses[name] = Guess(
            given, axes.get(name), (0.0,), ((0.0 if name in axes else end) + inward * rate,)
        )
    return guesses


def _proportions(
    equation: Equation,
    equations: Mapping[str, Equation],
    point: dict[str, Any],
    unbounded: Mapping[str, Interval],
) -> dict[str, str]:
    """The controls that must grow with an axis for its drift and volatility to stay in proportion to it."""
    found: dict[str, str] = {}
    for position, axis in enumerate(equation.axes):
        if equation.domain[position] != (0, math.inf):
            continue
        movers = [
            coefficients[position]
            for coefficients in (equation.drift, equation.volatility)
            if position in coefficients
        ]
        x = (point[axis] or 1.0) * np.array([1e-6, 1e-3])
        subsets = (
            c for size in range(min(len(unbounded), 4) + 1) for c in itertools.combinations(unbounded, size)
        )
        for chosen in subsets:
            effects = []
            for value in (0.7, 0.3):
                controls = {name: value * (x if name in chosen else np.ones(2)) for name in unbounded}
                effects.append(
                    [sample(c, equation, equations, {**point, axis: x, **controls}) / x for c in movers]
                )
            if all(np.isclose(*(one - other), rtol=1e-3, atol=1e-9) for one, other in zip(*effects)):
                found |= dict.fromkeys(chosen, axis)
                break
    return found
