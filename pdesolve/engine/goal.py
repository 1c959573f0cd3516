"""What a solve to a tolerance must deliver, and how far a run of levels is from it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .estimate import Estimate, Ladder
from .level import TIME, Level
from .survey import Survey

#: An unknown, and the axes along which it is differentiated.
Quantity = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Goal:
    """What must hold at the points."""

    points: Sequence[Array]
    #: For the value, (), and for each derivative's axes.
    rtols: Mapping[tuple[int, ...], float]
    #: By unknown. One that is absent gets the default.
    atols: Mapping[str, float]
    max_work: float | None
    threads: int


class Judge:
    """Holds the latest estimate and tolerance of every quantity that a goal covers."""

    def __init__(self, goal: Goal, survey: Survey) -> None:
        self.goal, self.survey = goal, survey
        self.estimates: dict[Quantity, Estimate] = {}
        self.tolerances: dict[Quantity, Array] = {}
        self._memos: dict[str, dict[Any, Any]] = {name: {} for name in survey.equations}

    def review(self, ladders: Mapping[str, Ladder]) -> tuple[float, float]:
        """The worst error and the worst truncation error, each over its tolerance."""
        excess = truncation = 0.0
        for name, ladder in ladders.items():
            for axes, rtol in self.goal.rtols.items():
                found = self.estimates[name, axes] = ladder.estimate(
                    0.0, self.goal.points, axes, self._memos[name]
                )
                atol = (
                    self.goal.atols[name]
                    if name in self.goal.atols
                    else self._default_atol(name, rtol, ladders)
                )
                allowed = atol / math.prod(map(self._length, axes)) + rtol * np.abs(found.value) + 1e-70
                self.tolerances[name, axes] = allowed
                assert found.error is not None
                worst = float((found.error / allowed).max())
                excess = math.inf if math.isnan(worst) else max(excess, worst)
                truncation = max(truncation, float((found.truncation / allowed).max()))
        return excess, truncation

    def gap(self, first: Mapping[str, Level], second: Mapping[str, Level]) -> float:
        """The largest difference between two solves, over its tolerance."""
        gap = 0.0
        for (name, axes), allowed in self.tolerances.items():
            one, other = (levels[name].read(0.0, self.goal.points, axes) for levels in (first, second))
            gap = max(gap, float((np.abs(one - other) / allowed).max()))
        return gap

    def _default_atol(self, name: str, rtol: float, ladders: Mapping[str, Ladder]) -> float:
        # An unknown can be nothing but the rounding error of those that feed it, which no grid resolves.
        upstream = max((ladders[other].scale for other in self.survey.equations[name].reads), default=0.0)
        return max(1e-4 * rtol, 1e-13) * ladders[name].scale + 1e-18 * upstream

    def _length(self, axis: int) -> float:
        """What a derivative along this axis divides atol by: the state's spread, or the horizon."""
        if axis == TIME:
            return min(self.survey.first.horizon, 1e3) or 1.0
        reach = self.survey.reaches[axis]
        spread = min(reach.spreads[0], 1.0 if reach.chart.kind == "log" else math.inf)
        return (
            float(abs(reach.chart.back(reach.starts[0] + spread) - reach.chart.back(reach.starts[0]))) or 1.0
        )
