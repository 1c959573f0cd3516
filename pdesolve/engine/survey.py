"""What a problem looks like before it is solved: where nodes are needed, and how its data behave."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..grids.axis import Axis, centres_for
from ..grids.features import JUMP, KINK, SMOOTH, Features, find_features
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation, solving_order
from .events import Function, terminal_data
from .guess import Guesses
from .probe import extremes, reshaped, sample, scattered
from .reach import Dynamics, Reach

_LINES = 8
_PROBE = np.linspace(0.0, 1.0, 1025)
#: A centre's width, in standard deviations.
_WIDTH = 1.1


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

    @property
    def first(self) -> Equation:
        """An equation, for what all share: the axes, the domain and the horizon."""
        return next(iter(self.equations.values()))

    def restarts(self, name: str) -> list[float]:
        """The times at which an unknown's data are rough again."""
        named = {
            other
            for obstacle in self.equations[name].obstacles()
            for other in obstacle.names
            if other in self.equations
        }
        return [
            time
            for other in (name, *named)
            for time in (*(e.time for e in self.equations[other].events), *self.shocks.get(other, ()))
        ]

    def carries(self, axis: int) -> bool:
        """Whether the data may have a feature for the drift to carry along this axis."""
        return bool(
            self.anchors[axis]
            or self.rest
            or any(e.events or any(e.ends[axis]) for e in self.equations.values())
        )

    def lines(self, equation: Equation, count: int = _LINES) -> dict[str, Any]:
        """Scattered values of the axes, time and the controls."""
        lines = {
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


def survey_of(
    equations: Mapping[str, Equation],
    points: Sequence[Array] | None,
    grid: Mapping[int, Array],
    guesses: Guesses | None = None,
    wide: Collection[str] = (),
) -> Survey:
    """Look at the equations around the points of interest, or all over if there are none."""
    first = next(iter(equations.values()))
    spans = [
        (grid[axis][0], grid[axis][-1]) if axis in grid else ends for axis, ends in enumerate(first.domain)
    ]
    ranges = spans if points is None else [(float(x.min()), float(x.max())) for x in points]
    dynamics = Dynamics(equations, ranges, guesses, wide)
    survey = Survey(
        equations,
        dynamics.reaches(),
        dynamics.guesses,
        dynamics.horizon,
        terminal_data(equations),
        solving_order(equations),
    )
    data = terminal_data(equations, checked=False)
    for axis, reach in enumerate(survey.reaches):
        lo, hi = reach.chart.forward(
            np.clip(spans[axis], *reach.chart.back(np.array(reach.chart.limits)))
        ).tolist()
        sight = (lo, hi) if axis in grid else reach.sight
        narrow = _look_along(survey, data, axis, _probe(reach, sight))
        z = [] if points is None else np.unique(reach.chart.forward(points[axis])).tolist()
        survey.axes.append(_lay_out(survey, axis, z[:: len(z) // 200 + 1] + z[-1:], narrow))
        for name, (function, names) in data.items():
            _find_growths(
                survey,
                name,
                (function, names) if first.axes[axis] in names else _earnings(survey, name),
                axis,
            )
    if math.isfinite(first.horizon) and first.horizon > 0:
        _look_along_time(survey)
    return survey


def _probe(reach: Reach, sight: tuple[float, float]) -> Array:
    centre = 0.5 * (reach.starts[0] + reach.starts[1])
    width = 2 * max(reach.spreads) + reach.paths[1][1] - reach.paths[0][0]
    lo, hi = (math.asinh((end - centre) / width) for end in sight)
    # The irregular offsets keep round numbers from falling exactly on, or midway between, the samples.
    return reach.chart.back(centre + width * np.sinh(lo + (hi - lo) * (1.3e-7 + 0.9999996 * _PROBE)))


def _scan(
    function: Callable[[Arguments], Any],
    names: Sequence[str],
    along: str,
    probe: Array,
    lines: Arguments,
    known: Sequence[float],
    most: int,
) -> Features:
    others = {name: value for name, value in lines.items() if name != along}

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
    closer = (
        (256, probe)
        if crossed
        else (2, np.interp(np.arange(64 * probe.size - 63) / 64, np.arange(probe.size), probe))
    )
    for count, points in ((_LINES, probe), closer):
        lines = survey.lines(equation, count)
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


def _look_along(
    survey: Survey, data: Mapping[str, Any], axis: int, probe: Array
) -> list[tuple[float, float]]:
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


def _lay_out(survey: Survey, axis: int, points: list[float], narrow: list[tuple[float, float]]) -> Axis:
    reach, domain = survey.reaches[axis], survey.first.domain[axis]
    chart = reach.chart
    true = chart.forward(np.array(domain)).tolist()
    cut = (math.isinf(true[0]), math.isinf(true[1]))
    anchors = chart.forward(np.array(survey.anchors[axis])).tolist()
    margin = 3 * max(reach.spreads)
    lo = max(min([reach.cut[0], *(z - margin for z in anchors)]), chart.limits[0]) if cut[0] else true[0]
    hi = min(max([reach.cut[1], *(z + margin for z in anchors)]), chart.limits[1]) if cut[1] else true[1]

    def width(z: float) -> float:
        # With no feature for the drift to carry, nothing needs the width of a thin diffusion.
        spread = max(
            reach.spread(z),
            0.0 if survey.carries(axis) or narrow else (reach.paths[0][1] - reach.paths[0][0]) / 4,
        )
        return min(_WIDTH * spread, hi - lo, 2.0 if chart.kind == "log" else math.inf)

    pinned = [
        true[side]
        for side in (0, 1)
        if not cut[side] and reach.cut[0] <= true[side] <= reach.cut[1]
        if any((end := e.ends[axis][side]) and end.kind != "linear" for e in survey.equations.values())
    ]
    wanted = [*points, *anchors, *pinned]
    for (start, stop), z in zip(reach.paths, reach.starts):
        count = math.ceil((stop - start) / width(z) - 0.5)
        wanted += [start + (stop - start) * index / count for index in range(count + 1)] if count > 0 else []
    sharp = []
    for x, size in narrow:
        z, beyond = chart.forward(np.array([x, min(x + size, domain[1])])).tolist()
        if 0 < beyond - z < 0.25 * width(z):
            sharp.append((z, beyond - z))
    marks = sorted([*anchors, *(true[side] for side in (0, 1) if not cut[side])])
    sharp += [(0.5 * (a + b), b - a) for a, b in zip(marks, marks[1:]) if b - a < 0.25 * width(a) and anchors]
    centres = (
        centres_for([(z, width(z)) for z in wanted], sharp)
        if points
        else np.array([[0.5 * (lo + hi), 4 * (hi - lo), 16.0]])
    )

    near = min(max(reach.spreads), 0.7 if chart.kind == "log" else math.inf)
    seen = [
        *reach.starts,
        *(z for z in anchors if chart.kind != "log" or reach.starts[0] - 2 < z < reach.starts[1] + 2),
    ]
    survey.windows.append(
        tuple(chart.back(np.array([max(min(seen) - near, lo), min(max(seen) + near, hi)])).tolist())
    )
    first, last = (float(chart.back(z)) if cut[side] else domain[side] for side, z in enumerate((lo, hi)))
    return Axis(chart, centres, (first, last), cut, tuple(survey.anchors[axis]))


def _earnings(survey: Survey, name: str) -> tuple[Any, Sequence[str]]:
    """The source, which shapes the far field where the terminal data are flat."""
    equation = survey.equations[name]
    guesses = survey.guesses[name]
    fixed = reshaped(extremes(equation.sets), lambda values: values[0])

    def source(point: Arguments) -> Any:
        controls = fixed | {control: guess(point) for control, guess in guesses.items()}
        return sample(equation.source, equation, survey.equations, {**point, **controls})

    return source, equation.axes if equation.source.names and not equation.fields else ()


def _find_growths(survey: Survey, name: str, data: tuple[Any, Sequence[str]], axis: int) -> None:
    """Note each far end toward which the data are a power, or an exponential, and not a line."""
    (function, names), layout, along = data, survey.axes[axis], survey.first.axes[axis]
    if along not in names or not any(layout.cut):
        return
    chart = layout.chart
    own = chart.forward if chart.kind == "log" else np.asarray
    ends = own(np.array(layout.ends))
    step = min((ends[1] - ends[0]) / 20, 0.5 if chart.kind == "log" else math.inf)
    y = (ends[:, np.newaxis] + step * np.array([[0, 1, 2, 3], [-3, -2, -1, 0]])).reshape(1, 8)
    lines = (
        reshaped(survey.lines(survey.equations[name]), lambda values: values[:, np.newaxis])
        if len(names) > 1
        else {}
    )
    values = np.broadcast_to(
        function(lines | {along: chart.back(y) if chart.kind == "log" else y}), (_LINES, 8)
    )
    shapes = set()
    for side in (side for side in (0, 1) if layout.cut[side]):
        ratios = []
        for a, b, c, d in values[: 1 if len(names) == 1 else _LINES, 4 * side : 4 * side + 4].tolist():
            if min(abs(b - a), abs(c - b)) > 1e-9 * abs(b):
                ratios += [(c - b) / (b - a), (d - c) / (c - b)]
        if ratios and 0 < max(ratios) < min(ratios) * (1 + 1e-6):
            growth = float(f"{math.log(ratios[0]) / step:.7g}") if abs(ratios[0] - 1) > 1e-6 else 0.0
            if abs(growth - chart.straight) * step > 1e-5:
                survey.growths[name, axis, side] = growth
                shapes.add(growth)
                continue
        if ratios and chart.kind == "linear":
            vertices = _vertices(y[0, 4 * side : 4 * side + 4], values[:, 4 * side : 4 * side + 4])
            if vertices.size and ((ends[side] - vertices) * (2 * side - 1) > 5 * step).all():
                survey.vertices[name, axis, side] = float(vertices.mean())
        if ratios and chart.kind == "log":
            shapes.add(chart.straight)  # Unlike a line on a linear chart, this is no mild growth.
    if len(shapes) == 1 and chart.kind in ("log", "linear"):
        survey.fits[name, axis] = shapes.pop()


def _vertices(x: Array, values: Array) -> Array:
    """The vertex of the parabola through each row of four evenly spaced values; none unless all are parabolas."""
    first, second = np.diff(values, 2).T
    if (
        not (np.abs(second - first) < 1e-6 * np.abs(first)).all()
        or (np.abs(first) < 1e-6 * np.abs(values[:, 1])).any()
    ):
        return np.zeros(0)
    return x[1] - (x[1] - x[0]) * 0.5 * (values[:, 2] - values[:, 0]) / first


def _look_along_time(survey: Survey) -> None:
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
