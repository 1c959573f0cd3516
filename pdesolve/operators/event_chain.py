"""The events of one date, taken together: u before the first, from the unknowns after the last."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._types import Arguments
from ..errors import ProblemError
from ..spec.checks import place
from ..spec.coefficient import Evaluate, checked, unchecked
from ..spec.equation import Equation
from ..spec.rules import EventRule
from .boundaries import Landing
from .decisions import EXACTLY, Gain, Lattice, decide, joined, landing_on, scan_of, scouted

#: An unknown at any points, given by axis name.
Function = Callable[[Arguments], Any]

#: A date's scan is the same on every level, so the best point that it finds need not be on the highest hump.
_HUMPS = 3


@dataclass(frozen=True)
class EventChain:
    """A `Function`. `precision` is the relative one of each decision."""

    events: Sequence[EventRule]
    equation: Equation
    equations: Mapping[str, Equation]
    after: Mapping[str, Function]
    time: float
    evaluate: Evaluate
    precision: float = EXACTLY
    lattices: Mapping[int, Lattice] = field(default_factory=dict)

    def __call__(self, start: Arguments, /) -> Any:
        value = self._from({**start, "t": self.time}, self.events)
        decides = any([event.decision.sets for event in self.events])
        if (
            self.evaluate is checked
            and (decides or self.equation.discrete)
            and np.any(lost := np.isnan(value))
        ):
            cause = "has no choice that is finite and allowed" if decides else "leaves a Discrete axis"
            where = place(lost, {axis: start[axis] for axis in self.equation.axes})
            raise ProblemError(f"An event at t={self.time:g} {cause} at {where}.")
        return value

    def choices(self, start: Arguments) -> dict[str, Any]:
        """What is chosen in each of the decisions, along the path that the earlier ones set."""
        point, found = {**start, "t": self.time}, dict[str, Any]()
        for index, event in enumerate(self.events):
            if event.decision.sets:
                point |= (own := self._decided(point, self.events[index:])[0])
                moving = event.decision.moving
                found |= {
                    name: moving[name].control(x, point) if name in moving else x for name, x in own.items()
                }
            moved = point | {
                self.equation.axes[axis]: move.unchecked(point) for axis, move in event.to.items()
            }
            point = Landing(self.equation, moved, event.to).stopped
        return found

    def _decided(self, point: Arguments, events: Sequence[EventRule]) -> tuple[dict[str, Any], Any]:
        # A choice at which a coefficient is not finite is simply never made.
        decision, probe = events[0].decision, replace(self, evaluate=unchecked)
        gain = lambda at: np.fmax(decision.sense * probe._from(at, events, decided=True), -np.inf)
        hints = functools.partial(self._hints, events[0], gain)
        choices, value = decide(
            decision,
            gain,
            point,
            self.precision,
            hints=hints,
            switches=bool(events[0].value and events[0].value.switches),
            humps=_HUMPS,
        )
        return choices, np.where(np.isfinite(value), decision.sense * value, np.nan)

    def _hints(self, event: EventRule, gain: Gain, name: str, point: Arguments) -> Any:
        """The values of one choice that land on a lattice, or where others have found a hump that a scan may miss."""
        given: Any = event.decision.sets[name]
        dimensions, found = max(map(np.ndim, point.values())), self._at_rest(event, name, point)
        for axis, to in event.to.items():
            moves = name in to.names and axis not in self.equation.discrete
            if moves and (targets := scouted(gain, name, given, to, point)).size:
                if found is None and math.isinf(given.hi - given.lo):
                    found = scan_of(given, None, dimensions)  # Hints take the place of an unbounded scan.
                theirs = landing_on(targets.reshape(-1, *[1] * dimensions), to, name, given, point)
                found = theirs if found is None else joined([found, theirs])
        return found

    def _at_rest(self, event: EventRule, name: str, point: Arguments) -> Any:
        """The values of one choice that land on a lattice."""
        column, found = (-1,) + (1,) * max(map(np.ndim, point.values())), []
        given: Any = event.decision.sets[name]
        for axis, (places, steps) in self.lattices.items():
            if axis in event.to and name in event.to[axis].names:
                stepped = point[self.equation.axes[axis]] + np.reshape(steps, column)
                found.append(
                    landing_on(
                        joined([np.reshape(places, column), stepped]), event.to[axis], name, given, point
                    )
                )
        return joined(found)

    def _from(self, start: Arguments, events: Sequence[EventRule], decided: bool = False) -> Any:
        """Follow the state forward for as long as u is wanted, then carry the value back. NaN off a discrete axis."""
        equation, evaluate, point, path = self.equation, self.evaluate, dict(start), []
        value: Any = None
        for index, event in enumerate(events):
            if event.decision.sets and (index or not decided):
                value = self._decided(point, events[index:])[1]
                break
            moved = point | {equation.axes[axis]: evaluate(move, point) for axis, move in event.to.items()}
            landing, names = Landing(equation, moved, event.to), event.value.names if event.value else ()
            named = {name: own[0] for name in names if (own := equation.field(name))}
            path.append((event, point, moved, landing, named))
            point = landing.stopped
            if event.value and equation.name not in named.values():
                break
        else:
            value = self.after[equation.name](point)
        for event, point, moved, landing, named in reversed(path):
            unknowns = {equation.name: None if value is None else landing.value(value)}
            for other in set(named.values()) - {equation.name}:
                theirs = Landing(self.equations[other], moved, event.to)
                unknowns[other] = theirs.value(self.after[other](theirs.stopped))
            value = unknowns[equation.name]
            if event.value:
                value = evaluate(
                    event.value, point | {name: unknowns[unknown] for name, unknown in named.items()}
                )
            for axis in equation.discrete.keys() & event.to.keys():
                if np.any(off := equation.discrete[axis].misses(moved[equation.axes[axis]])):
                    value = np.where(off, np.nan, value)
        return value
