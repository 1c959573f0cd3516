"""Looking along each axis, and along time, for the features of a problem's data and coefficients."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..grids.breaks import find_breaks
from ..grids.features import JUMP, KINK, SMOOTH, Features, find_features
from ..operators.controls import each
from ..operators.events import Function, terminal_axes
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation, Equations
from . import constants as C
from .sampling import extremes, sample, scattered
from .truncation import Envelope


class AxisFeatures(NamedTuple):
    """What lies across one axis."""

    #: Where anything kinks or jumps, and the part of that where the coefficients do, so that u never smooths out.
    anchors: list[float]
    creases: list[float]
    #: The position and width of smooth but narrow features.
    narrow: list[tuple[float, float]]
    #: The worst kind of feature, in the terminal data and the events, on the anchors and off them.
    anchored: int
    oblique: int
    #: The coefficients that jump across an anchor, and whether any jumps elsewhere, which leaves an irregular error.
    discontinuous: frozenset[Coefficient]
    ragged: bool


class TimeFeatures(NamedTuple):
    """What happens between 0 and the horizon, apart from events."""

    #: Where anything kinks or jumps; and by unknown, the part of that where its obstacles or boundary values do.
    breaks: list[float]
    shocks: dict[str, list[float]]
    #: Further times to land on, so that steps resolve what is smooth but fast.
    stops: list[float]
    #: The coefficients that vary too fast for that.
    unresolved: list[str]


def lines_through(envelopes: Sequence[Envelope], equation: Equation, count: int) -> dict[str, Any]:
    """Scattered values of the axes, time and the controls: each is one line along which to sample."""
    lines = {"t": scattered(count, 3) * (0.0 if equation.stationary else equation.horizon)}
    for axis, (name, envelope) in enumerate(zip(equation.axes, envelopes)):
        spread = C.LINE_SPREAD * envelope.deviations[0]
        lo = max(envelope.paths[0][0] - spread, envelope.truncation[0])
        hi = min(envelope.paths[1][1] + spread, envelope.truncation[1])
        lines[name] = envelope.coordinate.back(
            lo + (hi - lo) * scattered(count, axis if axis < 3 else axis + 4)
        )
    if equation.sets:
        lines |= each(
            lambda values: values[(scattered(count, 4) * values.size).astype(int)], extremes(equation.sets)
        )
    return lines


@functools.cache
def _shares(samples: int) -> Array:
    # The irregular offsets keep round numbers from falling exactly on, or midway between, the samples.
    return 1.3e-7 + 0.9999996 * np.linspace(0.0, 1.0, samples)


def probe_for(envelope: Envelope, ends: tuple[float, float]) -> Array:
    """Points at which to sample an axis, closest around the points of interest."""
    centre = 0.5 * (envelope.starts[0] + envelope.starts[1])
    width = 2 * max(envelope.deviations) + envelope.paths[1][1] - envelope.paths[0][0]
    lo, hi = math.asinh((ends[0] - centre) / width), math.asinh((ends[1] - centre) / width)
    return envelope.coordinate.back(centre + width * np.sinh(lo + (hi - lo) * _shares(C.SAMPLES)))


def features_along(
    equations: Equations,
    data: Mapping[str, Function],
    envelopes: Sequence[Envelope],
    lines: Mapping[str, Arguments],
    axis: int,
    probe: Array,
) -> AxisFeatures:
    """Scan the terminal `data`, the events and the coefficients."""
    along = equations.first.axes[axis]
    known = [x for equation in equations.values() for x in equation.kinks.get(along, ())]
    starting: list[Features] = []
    lasting: dict[Coefficient, Features] = {}
    creases: list[float] = []
    for name, equation in equations.items():
        scan_data = functools.partial(_scan_data, envelopes, equation, lines[name], along, probe, known)
        if along in (names := terminal_axes(equation)):
            starting.append(terminal := scan_data(data[name], names))
        values = list(
            {
                id(e.value.given): e.value for e in equation.events if e.value and along in e.value.names
            }.values()
        )
        starting += [
            scan_data(value.unchecked, value.names) for value in values[:: len(values) // C.EVENT_SCANS + 1]
        ]
        for coefficient in (*equation.operator, *equation.obstacles):
            if along not in coefficient.names:
                continue
            if coefficient.given is equation.terminal.given and not equation.events:
                lasting[coefficient] = terminal
            else:
                function = _on_lines(
                    functools.partial(sample, coefficient, equation, equations),
                    coefficient.names,
                    along,
                    lines[name],
                )
                lasting[coefficient] = find_features(
                    function, probe, _count(coefficient.names, along), known, C.COEFFICIENT_ANCHORS
                )
            creases += [] if coefficient in equation.obstacles else lasting[coefficient].aligned
    every = [*starting, *lasting.values()]
    anchors = _distinct(
        [*known, *[x for found in every for x in found.aligned]], equations.first.domain[axis], probe
    )
    return AxisFeatures(
        anchors=anchors,
        creases=[min(anchors, key=lambda anchor: abs(anchor - x)) for x in creases if anchors],
        narrow=[feature for found in every for feature in found.narrow],
        anchored=max(
            [
                KINK if known and starting else SMOOTH,
                *[kind for found in starting for kind in found.aligned.values()],
            ]
        ),
        oblique=max([SMOOTH, *[found.rest for found in starting]]),
        discontinuous=frozenset(
            [owner for owner, found in lasting.items() if JUMP in found.aligned.values()]
        ),
        ragged=JUMP in [found.rest for found in lasting.values()],
    )


def _distinct(points: list[float], domain: tuple[float, float], probe: Array) -> list[float]:
    """The points that were searched, less those that differ from another only by how they were found."""
    lo, hi, distinct = max(domain[0], probe[0]), min(domain[1], probe[-1]), list[float]()
    for x in sorted(points):
        cell = min(int(probe.searchsorted(x)), probe.size - 1)
        if lo < x < hi and (
            not distinct or x - distinct[-1] > max(1e-5 * (probe[cell] - probe[cell - 1]), 1e-10 * abs(x))
        ):
            distinct.append(x)
    return distinct


def features_in_time(equations: Equations, lines: Mapping[str, Arguments]) -> TimeFeatures:
    """Scan every coefficient that names t."""
    horizon = equations.first.horizon
    known = [
        time for equation in equations.values() for time in equation.kinks.get("t", ()) if 0 < time < horizon
    ]
    features = TimeFeatures(known, {name: [] for name in equations}, [], [])
    for name, equation in equations.items():
        for coefficient in equation.coefficients if equation.time_dependent and horizon > 0 else ():
            if "t" not in coefficient.names or coefficient is equation.best:
                continue
            function = lambda point, c=coefficient, e=equation: sample(
                c, e, equations, {"size": 0.1, **point}
            )
            on_lines = _on_lines(function, coefficient.names, "t", lines[name])
            sampler = lambda times, which, own=on_lines: own(times[np.newaxis], which)
            if (found := find_breaks(sampler, _count(coefficient.names, "t"), horizon)) is None:
                features.unresolved.append(coefficient.label)
                continue
            features.breaks.extend(found.times)
            features.stops.extend(found.stops)
            features.shocks[name] += [] if coefficient in equation.operator else found.times
    return features


def _count(names: Sequence[str], along: str, lines: int = 0) -> int:
    return 1 if set(names) == {along} else lines or C.LINES


def _on_lines(
    function: Function, names: Sequence[str], along: str, lines: Arguments
) -> Callable[[Array, Array], Any]:
    """A function of points along one variable, and of which line each row of them lies on."""
    # An unknown that is named stands at its terminal value, which may read every axis.
    wanted = lines if set(names) - set(lines) else [*names, "t"]
    others = {name: value for name, value in lines.items() if name != along and name in wanted}
    return lambda x, which: function({**each(lambda values: values[which, np.newaxis], others), along: x})


def _scan_data(
    envelopes: Sequence[Envelope],
    equation: Equation,
    lines: Arguments,
    along: str,
    probe: Array,
    known: Sequence[float],
    function: Function,
    names: Sequence[str],
) -> Features:
    """Scan terminal data or an event's value. Those that name this axis yet seem flat get a much closer look."""

    def scan(lines: Arguments, points: Array) -> Features:
        count = len(lines["t"])
        # An event's own features are those that stay put whatever u is.
        unknowns = {
            name: scattered(count, 5 + index) + 0.5
            for index, name in enumerate(names)
            if equation.field(name)
        }
        on_lines = _on_lines(function, names, along, {**lines, **unknowns})
        return find_features(on_lines, points, _count(names, along, count), known, C.DATA_ANCHORS)

    if not (found := scan(lines, probe)).flat:
        return found
    if set(names) & set(equation.axes) - {along}:
        return scan(lines_through(envelopes, equation, C.FLAT_LINES), probe)
    closer = np.interp(np.arange(0, probe.size - 1, 1 / C.FLAT_FINENESS), np.arange(probe.size), probe)
    return scan(lines_through(envelopes, equation, 2), closer)
