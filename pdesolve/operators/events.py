"""The data from which stepping starts, at the horizon and again before each event, as functions of the point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Arguments
from ..errors import ProblemError
from ..spec.checks import place
from ..spec.coefficient import Coefficient, Evaluate, checked
from ..spec.equation import Equation
from ..spec.rules import EventRule
from .decisions import EXACTLY, Lattice
from .event_chain import EventChain, Function

_SIZES = np.array([0.0, 1e30, -1e30, 1e6, 1e3, 30.0, 1.0, -1.0, 1e-3])


@dataclass(frozen=True)
class Bounded:
    """Data that are held between a floor and a cap."""

    free: Function
    bounds: Callable[[Arguments], tuple[Any, Any]]

    def __call__(self, point: Arguments) -> Any:
        floor, cap = self.bounds(point)
        return np.minimum(np.maximum(self.free(point), floor), cap)

    def binds(self, point: Arguments, slack: float, scale: float) -> bool:
        """Whether the obstacles move any of these values by more than slack·(|u| + scale)."""
        (floor, cap), free = self.bounds(point), self.free(point)
        return not np.all(np.maximum(floor - free, free - cap) <= slack * (np.abs(free) + scale))


def instant(horizon: float) -> float:
    """A time long enough to be on one side of a jump, and too short to matter."""
    return 1e-11 * horizon if math.isfinite(horizon) else 0.0


def terminal_data(equations: Mapping[str, Equation], evaluate: Evaluate = checked) -> dict[str, Function]:
    """Each unknown as stepping starts, after any event at the horizon."""
    horizon = next(iter(equations.values())).horizon
    return just_before(equations, horizon, terminal_values(equations, evaluate), evaluate)


def terminal_values(equations: Mapping[str, Equation], evaluate: Evaluate = checked) -> dict[str, Function]:
    """Each unknown's `terminal`."""
    bind = lambda e: lambda point: evaluate(e.terminal, {**point, "t": e.horizon})
    return {name: bind(equation) for name, equation in equations.items()}


def terminal_axes(equation: Equation) -> Sequence[str]:
    """The axes that those data may depend on."""
    names = {
        name for coefficient in (equation.terminal, *equation.obstacles) for name in coefficient.names
    } - {"t"}
    return (
        tuple(names)
        if names <= set(equation.axes) and not equation.events_at(equation.horizon)
        else equation.axes
    )


def just_before(
    equations: Mapping[str, Equation],
    time: float,
    after: Mapping[str, Function],
    evaluate: Evaluate = checked,
    precision: float = EXACTLY,
    lattices: Mapping[int, Lattice] = {},
) -> dict[str, Function]:
    """The unknowns just before `time`, from their values just after: the events, and then the obstacles."""
    free = dict(after)
    for name, equation in equations.items():
        if events := equation.events_at(time):
            free[name] = EventChain(events, equation, equations, after, time, evaluate, precision, lattices)

    def bounded(name: str, asking: frozenset[str]) -> Function:
        # Where obstacles name one another in a circle, the last to be asked gives its value before its own.
        equation = equations[name]
        named = {other for obstacle in equation.obstacles for other in obstacle.names if other in equations}
        others = {
            other: free[other] if other in asking else bounded(other, asking | {name}) for other in named
        }
        return (
            _within_obstacles(equation, free[name], others, time, evaluate)
            if equation.obstacles
            else free[name]
        )

    return {name: bounded(name, frozenset()) if e.obstacles else free[name] for name, e in equations.items()}


def is_affine(event: EventRule, equation: Equation, point: Arguments) -> bool:
    """Whether an event's value is affine in the unknowns, as a coupon or a barrier is and an exercise is not."""
    named = [name for name in event.value.names if equation.field(name)] if event.value else []
    if event.decision.sets or not (event.value and named):
        return not event.decision.sets
    # Each unknown is huge and then tiny, of either sign, along a line of its own.
    sizes = _SIZES.reshape((-1,) + (1,) * len(equation.axes))
    values = (
        event.value.unchecked({**point, **{name: sizes * (-1.3) ** k for k, name in enumerate(named)}})
        + 0 * sizes
    )
    line = values[0] + (values[1] - values[0]) * sizes / _SIZES[1]
    return bool(np.all(np.abs(values - line) <= 1e-9 * (np.abs(values) + np.abs(values[0]))))


def check_obstacles(floor: Any, cap: Any, arguments: Arguments) -> None:
    """Refuse a floor above the cap."""
    crossed = floor > cap + 1e-12 * np.abs(cap)
    if np.any(crossed):
        raise ProblemError(
            f"floor is above cap at {place(crossed, arguments)}; no solution lies between them."
        )


def _within_obstacles(
    equation: Equation, own: Function, named: Mapping[str, Function], time: float, evaluate: Evaluate
) -> Bounded:
    # An obstacle that jumps in time binds with its value just before, and with its value now. At an event or the
    # horizon the latter may belong to the other side, as accrued interest does on a coupon date.
    changes = time > 0 and any("t" in obstacle.names for obstacle in equation.obstacles)
    eventful = bool(equation.events_at(time))

    def bound(obstacle: Coefficient | None, point: Arguments, absent: float, tighter: Any) -> Any:
        if obstacle is None:
            return absent
        value = evaluate(obstacle, {**point, "t": time - instant(equation.horizon) * changes})
        if eventful or not changes:
            return value
        now = evaluate(obstacle, {**point, "t": time})
        # One that is switched on at the horizon alone has no other value to bind with.
        return np.where(value == absent, now, value) if time == equation.horizon else tighter(value, now)

    def bounds(point: Arguments) -> tuple[Any, Any]:
        seen = {**point, **{name: function(point) for name, function in named.items()}}
        floor, cap = (
            bound(equation.floor, seen, -np.inf, np.maximum),
            bound(equation.cap, seen, np.inf, np.minimum),
        )
        if evaluate is checked and equation.floor and equation.cap:
            check_obstacles(floor, cap, {**point, "t": time})
        return floor, cap

    return Bounded(own, bounds)
