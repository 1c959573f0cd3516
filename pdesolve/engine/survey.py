"""What a problem looks like before it is solved: where nodes are needed, and how its data behave."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..grids.axis import Axis
from ..grids.features import SMOOTH
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from .events import Function
from .guess import Guesses
from .probe import extremes, reshaped, scattered
from .reach import Reach

#: Functions of several variables are sampled along this many lines.
LINES = 8


@dataclass
class Survey:
    """Everything that is the same on all levels of refinement. Lists are by axis."""

    equations: Mapping[str, Equation]
    reaches: list[Reach]
    guesses: Guesses
    #: The horizon; for a stationary problem, the time over which the discount lets the state matter.
    memory: float
    #: By unknown: the data from which the march starts, and the axes that they may depend on.
    data: Mapping[str, tuple[Function, Sequence[str]]]
    #: The groups of unknowns, in the order in which they are solved.
    order: list[list[str]]
    axes: list[Axis] = field(default_factory=list)
    #: Where the data kink or jump, and the part of that where the coefficients do, so u never smooths out.
    anchors: list[list[float]] = field(default_factory=list)
    creases: list[list[float]] = field(default_factory=list)
    #: The interval that sets the solution's scale.
    windows: list[tuple[float, float]] = field(default_factory=list)
    #: Times at which a coefficient kinks or jumps.
    stops: list[float] = field(default_factory=list)
    #: By unknown, the times at which its obstacles or boundary values jump or kink.
    shocks: dict[str, list[float]] = field(default_factory=dict)
    #: Whether a coefficient jumps somewhere off the anchors, which leaves an irregular error.
    ragged: bool = False
    #: The coefficients that jump across an anchor.
    jumping: set[Coefficient] = field(default_factory=set)
    #: The worst feature off the anchors, and on them, in the terminal data and the events.
    rest: int = SMOOTH
    worst: int = SMOOTH
    #: By unknown, axis and side: the far field's shape (see `Chart.continued`) where it is not straight.
    growths: dict[tuple[str, int, int], float] = field(default_factory=dict)
    #: By unknown and axis: that shape, if it is the only one, so that differences can be made exact for it.
    fits: dict[tuple[str, int], float] = field(default_factory=dict)
    #: By unknown, axis and side: the vertex, where the far field is a parabola.
    vertices: dict[tuple[str, int, int], float] = field(default_factory=dict)
    #: How each unknown's controls are optimised; filled in on first use.
    strategies: dict[str, Any] = field(default_factory=dict)
    _lines: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)

    @functools.cached_property
    def first(self) -> Equation:
        """An equation, for what all share: the axes, the domain and the horizon."""
        return next(iter(self.equations.values()))

    def restarts(self, name: str) -> list[float]:
        """The times at which an unknown's data are rough again."""
        found = [name]
        for other in found:
            found += [
                n
                for c in self.equations[other].obstacles()
                for n in c.names
                if n in self.equations and n not in found
            ]
        return [
            t
            for other in found
            for t in (*(event.time for event in self.equations[other].events), *self.shocks.get(other, ()))
        ]

    def carries(self, axis: int) -> bool:
        """Whether the data may have a feature for the drift to carry along this axis."""
        return bool(
            self.anchors[axis]
            or self.rest
            or any(e.events or any(e.ends[axis]) for e in self.equations.values())
        )

    def lines(self, equation: Equation, count: int = LINES) -> dict[str, Any]:
        """Scattered values of the axes, time and the controls."""
        if (equation.name, count) in self._lines:
            return self._lines[equation.name, count]
        lines = self._lines[equation.name, count] = {
            "t": scattered(count, 3) * (self.first.horizon if math.isfinite(self.first.horizon) else 0.0)
        }
        for axis, (name, reach) in enumerate(zip(self.first.axes, self.reaches)):
            spread = 3.5 * reach.spreads[0]
            lo, hi = (
                max(reach.paths[0][0] - spread, reach.cut[0]),
                min(reach.paths[1][1] + spread, reach.cut[1]),
            )
            lines[name] = reach.chart.back(lo + (hi - lo) * scattered(count, axis))
        if equation.sets:
            lines |= reshaped(
                extremes(equation.sets),
                lambda values: values[(scattered(count, 4) * values.size).astype(int)],
            )
        return lines
