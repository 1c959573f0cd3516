"""The data from which a march starts, at the horizon and again before each event, as functions of the point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Arguments
from ..errors import ProblemError
from ..spec.checks import place
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation, EventRule
from .landing import beyond_ends

#: An unknown at any points, given by axis name.
Function = Callable[[Arguments], Any]


def coincide(first: float, second: float, horizon: float) -> bool:
    """Whether two times are the same, up to rounding."""
    return abs(first - second) <= 1e-10 * horizon


def instant(horizon: float) -> float:
    """A time long enough to be on one side of a jump, and too short to matter."""
    return 1e-11 * horizon if math.isfinite(horizon) else 0.0


def terminal_data(
    equations: Mapping[str, Equation], checked: bool = True
) -> dict[str, tuple[Function, Sequence[str]]]:
    """Each unknown as the march starts, after any event at the horizon, and the axes that it may depend on."""
    horizon = next(iter(equations.values())).horizon
    after = {name: _bound(equation.terminal, horizon, checked) for name, equation in equations.items()}
    data: dict[str, tuple[Function, Sequence[str]]] = {}
    for name, function in just_before(equations, horizon, after, checked).items():
        equation = equations[name]
        names = {
            name for coefficient in (equation.terminal, *equation.obstacles()) for name in coefficient.names
        } - {"t"}
        plain = names <= set(equation.axes) and not any(
            coincide(event.time, horizon, horizon) for event in equation.events
        )
        data[name] = (function, tuple(names) if plain else equation.axes)
    return data


def just_before(
    equations: Mapping[str, Equation], time: float, after: Mapping[str, Function], checked: bool = True
) -> dict[str, Function]:
    """The unknowns just before `time`, from their values just after: the events, and then the obstacles."""
    free = dict(after)
    for name, equation in equations.items():
        for event in reversed(equation.events):
            if coincide(event.time, time, equation.horizon):
                free[name] = _through(event, equation, equations, {**after, name: free[name]}, time, checked)

    def bounded(name: str, asking: frozenset[str]) -> Function:
        # Where obstacles name one another in a circle, the last to be asked gives its value before its own.
        equation = equations[name]
        named = {other for obstacle in equation.obstacles() for other in obstacle.names if other in equations}
        others = {
            other: free[other] if other in asking else bounded(other, asking | {name}) for other in named
        }
        return _within_obstacles(equation, free[name], others, time, checked)

    return {name: bounded(name, frozenset()) for name in equations}


def check_obstacles(floor: Any, cap: Any, arguments: Arguments) -> None:
    """Refuse a floor above the cap."""
    crossed = floor > cap + 1e-12 * np.abs(cap)
    if np.any(crossed):
        raise ProblemError(
            f"floor is above cap at {place(crossed, arguments)}; no solution lies between them."
        )


def _bound(coefficient: Coefficient, time: float, checked: bool) -> Function:
    evaluate = coefficient if checked else coefficient.unchecked
    return lambda arguments: evaluate({**arguments, "t": time})


def _through(
    event: EventRule,
    equation: Equation,
    equations: Mapping[str, Equation],
    after: Mapping[str, Function],
    time: float,
    checked: bool,
) -> Function:
    def before(point: Arguments) -> Any:
        moved = {equation.axes[axis]: _bound(move, time, checked)(point) for axis, move in event.to.items()}

        def landed(unknown: str) -> Any:
            if not moved:
                return after[unknown](point)
            return beyond_ends(equations[unknown], after[unknown], {**point, **moved, "t": time}, event.to)

        if event.value is None:
            return landed(equation.name)
        unknowns = {name: landed(field[0]) for name in event.value.names if (field := equation.field(name))}
        return _bound(event.value, time, checked)({**point, **unknowns})

    return before


def _within_obstacles(
    equation: Equation, own: Function, named: Mapping[str, Function], time: float, checked: bool
) -> Function:
    if not equation.obstacles():
        return own
    # An obstacle that jumps in time binds with its value just before, and with its value now. At an event the
    # latter may belong to the other side, as accrued interest does on a coupon date.
    moments = [time]
    if time > 0 and any("t" in obstacle.names for obstacle in equation.obstacles()):
        eventful = any(coincide(event.time, time, equation.horizon) for event in equation.events)
        moments = [time - instant(equation.horizon)] + [time] * (not eventful)

    def bounded(point: Arguments) -> Any:
        others = {name: function(point) for name, function in named.items()}
        floor: Any = -np.inf
        cap: Any = np.inf
        for moment in moments:
            if equation.floor:
                floor = np.maximum(floor, _bound(equation.floor, moment, checked)({**point, **others}))
            if equation.cap:
                cap = np.minimum(cap, _bound(equation.cap, moment, checked)({**point, **others}))
        if checked and equation.floor and equation.cap:
            check_obstacles(floor, cap, {**point, "t": time})
        return np.minimum(np.maximum(own(point), floor), cap)

    return bounded
