"""Looking along each axis, and along time, for the features of a problem's data and coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..grids.features import JUMP, KINK, Features, find_features
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from .events import Function
from .probe import reshaped, sample, scattered
from .reach import Reach
from .survey import LINES, Survey

_PROBE = np.linspace(0.0, 1.0, 1025)


def probe_for(reach: Reach, sight: tuple[float, float]) -> Array:
    """Points at which to sample, closest around the points of interest."""
    centre = 0.5 * (reach.starts[0] + reach.starts[1])
    width = 2 * max(reach.spreads) + reach.paths[1][1] - reach.paths[0][0]
    lo, hi = (math.asinh((end - centre) / width) for end in sight)
    # The irregular offsets keep round numbers from falling exactly on, or midway between, the samples.
    return reach.chart.back(centre + width * np.sinh(lo + (hi - lo) * (1.3e-7 + 0.9999996 * _PROBE)))


def look_along(survey: Survey, data: Mapping[str, Any], axis: int, probe: Array) -> list[tuple[float, float]]:
    """Record the features across one axis. Returns the smooth but narrow ones."""
    equations, along = survey.equations, survey.first.axes[axis]
    known = [x for equation in equations.values() for x in equation.kinks.get(along, ())]
    anchors, narrow = list(known), []
    creases: list[float] = []
    for name, equation in equations.items():
        lines = survey.lines(equation)
        terminal, names = data[name]
        scans: list[tuple[Coefficient | None, Features]] = []
        if along in names:
            scans.append((None, _scan_data(survey, equation, terminal, names, along, probe, known)))
        values = {
            id(event.value.given): event.value
            for event in equation.events
            if event.value and along in event.value.names
        }
        for value in list(values.values())[:: len(values) // 16 + 1]:
            scans.append(
                (None, _scan_data(survey, equation, value.unchecked, value.names, along, probe, known))
            )
        for coefficient in (*equation.operator(), *equation.obstacles()):
            if (
                along in coefficient.names
                and coefficient.given is equation.terminal.given
                and not equation.events
            ):
                scans.append((coefficient, scans[0][1]))
            elif along in coefficient.names:
                function = lambda arguments, c=coefficient, e=equation: sample(c, e, equations, arguments)
                scans.append((coefficient, _scan(function, coefficient.names, along, probe, lines, known, 8)))
        for owner, found in scans:
            anchors += found.aligned
            narrow += found.narrow
            if owner is None:
                survey.rest = max(survey.rest, found.rest)
                survey.worst = max(survey.worst, *found.aligned.values(), KINK * bool(known))
            elif owner not in equation.obstacles():
                creases += found.aligned
            survey.ragged = survey.ragged or (owner is not None and found.rest == JUMP)
            if owner is not None and JUMP in found.aligned.values():
                survey.jumping.add(owner)
    lo, hi = survey.first.domain[axis]
    distinct: list[float] = []
    for x in sorted(x for x in anchors if max(lo, probe[0]) < x < min(hi, probe[-1])):
        cell = min(int(probe.searchsorted(x)), probe.size - 1)
        if not distinct or x - distinct[-1] > max(1e-5 * (probe[cell] - probe[cell - 1]), 1e-10 * abs(x)):
            distinct.append(x)
    survey.anchors.append(distinct)
    survey.creases.append([min(distinct, key=lambda anchor: abs(anchor - x)) for x in creases if distinct])
    return narrow


def look_along_time(survey: Survey) -> None:
    """Record the times at which a coefficient kinks or jumps."""
    equations, horizon = survey.equations, survey.first.horizon
    known = [time for equation in equations.values() for time in equation.kinks.get("t", ())]
    survey.stops += [time for time in known if 0 < time < horizon]
    for equation in equations.values():
        for coefficient in equation.coefficients() if equation.time_dependent else ():
            if "t" in coefficient.names and coefficient is not equation.best:
                function = lambda arguments, c=coefficient, e=equation: sample(
                    c, e, equations, {"size": 0.1, **arguments}
                )
                probe = horizon * np.linspace(1.3e-7, 1 - 2.9e-7, 4097)
                found = _scan(function, coefficient.names, "t", probe, survey.lines(equation), known, 400)
                survey.stops += found.aligned
                if coefficient not in equation.operator():
                    survey.shocks.setdefault(equation.name, []).extend(found.aligned)


def _scan(
    function: Callable[[Arguments], Any],
    names: Sequence[str],
    along: str,
    probe: Array,
    lines: Arguments,
    known: Sequence[float],
    most: int,
) -> Features:
    plain = all(
        name in lines for name in names
    )  # If not, an unknown stands at its terminal value, on every axis.
    others = {
        name: value
        for name, value in lines.items()
        if name != along and (name in names or name == "t" or not plain)
    }

    def on_lines(x: Array, which: Array) -> Any:
        return function({**reshaped(others, lambda values: values[which, np.newaxis]), along: x})

    return find_features(on_lines, probe, 1 if set(names) == {along} else len(lines["t"]), known, most)


def _scan_data(
    survey: Survey,
    equation: Equation,
    function: Function,
    names: Sequence[str],
    along: str,
    probe: Array,
    known: Sequence[float],
) -> Features:
    """Scan terminal data or an event's value. Those that name this axis yet seem flat get a much closer look."""
    crossed = bool(set(names) & set(equation.axes) - {along})
    for count, fineness in ((LINES, 1), (256, 1) if crossed else (2, 64)):
        points = (
            probe
            if fineness == 1
            else np.interp(np.arange(0, probe.size - 1, 1 / fineness), np.arange(probe.size), probe)
        )
        lines = dict(survey.lines(equation, count))
        # An event's own features are those that stay put whatever u is.
        lines |= {
            name: scattered(count, 5 + index) + 0.5
            for index, name in enumerate(names)
            if equation.field(name)
        }
        found = _scan(function, names, along, points, lines, known, 32)
        if not found.flat:
            break
    return found
