"""The controls, sorted by how each can be optimised."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._types import Arguments
from ..spec.controls import Ball, Interval

#: By name, a control's values on the grid; a tuple of components for a ball.
Controls = dict[str, Any]

#: More corners than this cost more to tabulate than to search.
_MOST_CORNERS = 64


@dataclass(frozen=True)
class ControlSearch:
    """How the maximum over an equation's controls is found."""

    #: Every combination of the finite controls. An interval whose optimum is always at an end counts as finite.
    candidates: list[dict[str, float]]
    #: Balls that enter affinely, intervals that enter at most quadratically, and the rest.
    affine: dict[str, Ball]
    quadratic: dict[str, Interval]
    general: dict[str, Interval | Ball]

    @property
    def tabulated(self) -> bool:
        """Whether each candidate is one branch, so that kernels can find the optimum from tables alone."""
        return not self.quadratic and not self.general and len(self.affine) <= 1

    def cornered(self) -> ControlSearch:
        """The same with each interval cut down to its two ends, if that would make it tabulated and small."""
        ends = [(given.lo, given.hi) for given in self.quadratic.values()]
        bounded = all(math.isfinite(hi - lo) for lo, hi in ends)
        if self.general or self.affine or not bounded or len(self.candidates) << len(ends) > _MOST_CORNERS:
            return self
        corners = [dict(zip(self.quadratic, values)) for values in itertools.product(*ends)]
        return ControlSearch(
            [candidate | corner for candidate in self.candidates for corner in corners], {}, {}, {}
        )


def each(change: Callable[[Any], Any], arguments: Arguments) -> dict[str, Any]:
    """Apply `change` to each argument, or to each of its components if it is a ball's control."""
    return {
        name: tuple(map(change, value)) if type(value) is tuple else change(value)
        for name, value in arguments.items()
    }
