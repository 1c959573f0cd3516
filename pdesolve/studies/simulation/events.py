"""What happens to paths on the date of an event, and at the horizon."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._types import Array
from ...spec.coefficient import Coefficient
from .paths import Paths
from .process import DatedEvent, Points, Process
from .rule import Rule

#: Values of u at which an event's value must lie on one line to count as affine. The first fixes the slope.
_PROBES = (2.0**60, -(2.0**60), 2.0**20, -(2.0**20), 100.0, 1.0, -1.0, 0.01)
_ROUNDING = 1e-9
#: The relative step of a central difference in u.
_DIFFERENCE = 1e-6


def pass_events(paths: Paths, process: Process, rule: Rule, events: Sequence[DatedEvent]) -> None:
    """Take paths through one date: the obstacles as they stand just before it, then its events in order."""
    time = events[0].time

    def ahead(remaining: Sequence[DatedEvent], why: str) -> Array:
        return _value_before(process, remaining, paths.position, partial(rule.value_after, time, why=why))

    if process.stops:
        going_on = ahead(events, "An obstacle may bind at an event")
        bounded = np.clip(going_on, *process.obstacles(paths.position, process.just_before(time)))
        which = np.flatnonzero(bounded != going_on)
        paths.stop(which, bounded[which])
    for k, event in enumerate(events):
        if event.value is not None:
            arguments = {**paths.position, "t": time}
            line = _affine(event.value, arguments, paths.size)
            if line is None:
                why = f"{event.value.label} is not affine in u"
                line = _tangent(
                    event.value, arguments, ahead([event._replace(value=None), *events[k + 1 :]], why)
                )
            paths.pay(*line)
        if event.to:
            paths.move(event.to, np.arange(paths.size), {"t": time})


def finish(paths: Paths, process: Process, events: Sequence[DatedEvent]) -> None:
    """Pay the value at the horizon, which needs no rule: the terminal data are known exactly."""
    if not (alive := np.flatnonzero(paths.weight)).size:
        return
    points = {axis: x[alive] for axis, x in paths.position.items()}
    value = _value_before(process, events, points, lambda x: process.terminal({**x, "t": process.horizon}))
    paths.stop(alive, np.clip(value, *process.obstacles(points, process.just_before(process.horizon))))


def _value_before(
    process: Process, events: Sequence[DatedEvent], points: Points, after: Callable[[Points], Any]
) -> Array:
    """u just before the events of one date, given u after them all."""
    stages: list[tuple[DatedEvent, Points, Any, Any]] = []
    for event in events:
        if event.to:
            trial = Paths(process, points)
            trial.move(event.to, np.arange(trial.size), {"t": event.time})
            stages.append((event, points, trial.paid, trial.weight))
            points = trial.position
        else:
            stages.append((event, points, 0.0, 1.0))
    value = after(points)
    for event, points, paid, weight in reversed(stages):
        value = paid + weight * value
        if event.value is not None:
            value = event.value({**points, "t": event.time, "u": value})
    return np.broadcast_to(value, points[process.axes[0]].shape)


def _affine(value: Coefficient, arguments: dict[str, Any], size: int) -> tuple[Any, Any] | None:
    """(a, b) such that the value is a + b·u on every path, or None if there are none."""
    if "u" not in value.names:
        return value(arguments), 0.0
    at = lambda u: value.unchecked({**arguments, "u": np.full(size, u)})
    a = at(0.0)
    b = (at(_PROBES[0]) - a) / _PROBES[0]
    on_line = lambda u: np.abs(at(u) - a - b * u) <= _ROUNDING * (np.abs(a) + np.abs(b * u))
    return (a, b) if np.isfinite(b).all() and all(on_line(u).all() for u in _PROBES[1:]) else None


def _tangent(value: Coefficient, arguments: dict[str, Any], guess: Array) -> tuple[Any, Any]:
    """The tangent a + b·u at the solution's u, so that its error enters only to second order.

    For max(u, payoff) this is the exercise rule: (payoff, 0) where the payoff is larger, and else (0, 1).
    """
    at = lambda u: value({**arguments, "u": u})
    middle = at(guess)
    step = _DIFFERENCE * np.abs(guess) + 1e-100
    above, below = guess + step, guess - step
    b = (at(above) - at(below)) / (above - below)
    return middle - b * guess, b
