"""How each control enters the equation, found by sampling, and so how it can be optimised."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..spec.controls import Ball, ControlSet, Interval
from ..spec.equation import Equation
from .probe import scattered
from .survey import Survey
from .terms import terms_of

_SAMPLES = 192
_MOST_CANDIDATES = 20_000


@dataclass(frozen=True)
class Strategy:
    """The controls, by how they are optimised."""

    #: Every combination of the finite controls. An interval whose optimum is always at an end counts as finite.
    candidates: list[dict[str, float]]
    #: Balls that enter affinely, intervals that enter at most quadratically, and the rest.
    affine: dict[str, Ball]
    quadratic: dict[str, Interval]
    general: dict[str, Interval | Ball]

    @property
    def tabulated(self) -> bool:
        """Whether kernels can find the optimum from tables alone."""
        return not self.quadratic and not self.general and len(self.affine) <= 1

    def cornered(self) -> Strategy:
        """The same with each interval cut down to its two ends, if that would make it tabulated and small."""
        ends = [(given.lo, given.hi) for given in self.quadratic.values()]
        if (
            self.general
            or self.affine
            or not np.isfinite(ends).all()
            or len(self.candidates) << len(ends) > 64
        ):
            return self
        corners = [dict(zip(self.quadratic, values)) for values in itertools.product(*ends)]
        return Strategy(
            [candidate | corner for candidate in self.candidates for corner in corners], {}, {}, {}
        )


def strategy_of(survey: Survey, equation: Equation) -> Strategy:
    """The strategy for an equation with controls."""
    if equation.name in survey.strategies:
        return survey.strategies[equation.name]
    point: dict[str, Any] = {
        name: 0.5 + scattered(_SAMPLES, 6 + index) for index, name in enumerate(equation.fields)
    }
    for axis, (name, layout) in enumerate(zip(equation.axes, survey.axes)):
        lo, hi = layout.chart.forward(np.array(layout.ends))
        point[name] = layout.chart.back(lo + (hi - lo) * scattered(_SAMPLES, axis))
    point["t"] = scattered(_SAMPLES, 3) * (equation.horizon if math.isfinite(equation.horizon) else 0.0)
    point |= {name: _draw(given, 4 + 3 * index) for index, (name, given) in enumerate(equation.sets.items())}

    def terms(name: str, value: Any) -> Array:
        found = terms_of(equation, {**point, name: value}, naming=(name,))
        return np.array([np.broadcast_to(term, _SAMPLES) for term in found.values()]).reshape(-1, _SAMPLES)

    finite: dict[str, tuple[float, ...]] = {}
    strategy = Strategy([], {}, {}, {})
    for name, given in equation.sets.items():
        if isinstance(given, Ball):
            a, b = point[name], _draw(given, 11)
            mixed = terms(name, tuple(0.3 * x + 0.7 * y for x, y in zip(a, b)))
            if _cancels(-mixed, 0.3 * terms(name, a), 0.7 * terms(name, b)):
                strategy.affine[name] = given
            else:
                strategy.general[name] = given
        elif not isinstance(given, Interval):
            finite[name] = given
        elif math.isfinite(given.hi - given.lo) and _on_segment(
            *(terms(name, x) for x in (np.float64(given.lo), np.float64(given.hi), point[name]))
        ):
            finite[name] = tuple(dict.fromkeys((given.lo, given.hi)))
        else:
            a, b = point[name], _draw(given, 11)
            parts = [weight * terms(name, a + (b - a) * k / 3) for k, weight in enumerate((1, -3, 3, -1))]
            if _cancels(*parts):
                strategy.quadratic[name] = given
            else:
                strategy.general[name] = given
    if math.prod(map(len, finite.values())) > _MOST_CANDIDATES:
        raise ProblemError(
            f"The finite control sets have over {_MOST_CANDIDATES} combinations; use an Interval."
        )
    strategy.candidates.extend(dict(zip(finite, values)) for values in itertools.product(*finite.values()))
    survey.strategies[equation.name] = strategy
    return strategy


def _draw(given: ControlSet, stream: int) -> Any:
    share = scattered(_SAMPLES, stream)
    if isinstance(given, Ball):
        parts = np.array([2 * scattered(_SAMPLES, stream + part) - 1 for part in range(given.dim)])
        return tuple(given.radius * parts / np.maximum(np.linalg.norm(parts, axis=0), 1.0))
    if not isinstance(given, Interval):
        return np.array(given)[(share * len(given)).astype(int)]
    if math.isfinite(given.hi - given.lo):
        return given.lo + (given.hi - given.lo) * share
    size = 10.0 ** (8 * share - 4)
    if math.isfinite(given.lo) or math.isfinite(given.hi):
        return given.lo + size if math.isfinite(given.lo) else given.hi - size
    return np.where(np.arange(_SAMPLES) % 2, size, -size)


def _cancels(*parts: Array) -> bool:
    return bool(np.all(np.abs(sum(parts)) <= 1e-11 * sum(map(np.abs, parts))))


def _on_segment(lo: Array, hi: Array, inside: Array) -> bool:
    """Whether the terms at a point inside the interval are always one mix of those at its two ends."""
    if not lo.size:
        return True
    size = np.abs(lo) + np.abs(hi) + np.abs(inside) + 1e-300
    span, offset = (hi - lo) / size, (inside - lo) / size
    share = np.clip((span * offset).sum(axis=0) / ((span * span).sum(axis=0) + 1e-300), 0.0, 1.0)
    return bool(np.all(np.abs(offset - share * span) <= 1e-11))
