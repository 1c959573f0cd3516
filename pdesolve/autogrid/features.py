"""Looking along each axis for the features of a problem's data and coefficients."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..grids.breaks import find_breaks
from ..grids.coordinates import Coordinate
from ..grids.features import JUMP, KINK, SMOOTH, Features, find_features
from ..operators.event_chain import Function
from ..operators.events import terminal_axes
from ..operators.size_law import SizeLaw
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from . import constants as C
from .closer_scans import Scan, moves_along, scan_for_jumps, with_spikes
from .dynamics import Laws
from .envelope import Envelope
from .lines import along_lines, even_shares, line_count, lines_through, scannable
from .sampling import scattered

#: Two anchors, or two knots, are one if they are within this share of the samples' spacing.
_SAME_ANCHOR, _SAME_KNOT = 1e-5, 1e-2
#: A table's jump lies within this share of the axis from where it was found. The smaller, the less exactly it is.
_BRACKET = 1e-6
#: Beyond this many times its median, a table's values count by their logarithm.
_TAMED = 100.0


class AxisFeatures(NamedTuple):
    """What lies across one axis."""

    #: Where anything kinks or jumps: the few places that deserve nodes around them, and the knots of tables, which
    #: need only be nodes. At the creases it is a coefficient that does, so u never smooths out.
    anchors: list[float]
    knots: list[float]
    creases: list[float]
    #: The position and width of smooth but narrow features.
    narrow: list[tuple[float, float]]
    #: The worst kind of feature, in the terminal data and the events, on the anchors and off them.
    anchored: int = SMOOTH
    oblique: int = SMOOTH
    #: The coefficients that jump across an anchor, and whether any jumps elsewhere, which leaves an irregular error.
    discontinuous: frozenset[Coefficient] = frozenset()
    ragged: bool = False
    #: Whether any coefficient kinks or jumps, on the anchors or off them.
    creased: bool = False
    #: The coefficients and obstacles that do so off them.
    slanting: Sequence[Coefficient] = ()
    #: The anchors that events make anew, and whether they make other features, or mix this axis with another.
    renewed: Sequence[float] = ()
    stirred: bool = False
    #: Over how many deviations the narrowest oblique ridge runs: in the data, in the events, and in the coefficients.
    ridges: tuple[float, float, float] = (math.inf,) * 3
    #: Those of the `narrow` features that the terminal data and the events have.
    bumps: Sequence[tuple[float, float]] = ()
    #: Whether many paths hardly diffuse along it, as its variance lingers near 0.
    quiet: bool = False


class Probe(NamedTuple):
    """Where an axis is sampled: evenly in asinh((z − centre)/width), from `lo` to `hi`."""

    coordinate: Coordinate
    centre: float
    width: float
    lo: float
    hi: float
    samples: int
    #: The sides at which it reaches a boundary condition.
    edges: Sequence[int]
    #: The least deviation of any point of interest, over that which sets the width.
    tightest: float = 1.0

    @classmethod
    def of(cls, envelope: Envelope, ends: tuple[float, float], edges: Sequence[int]) -> Probe:
        """Closest around the points of interest, between these ends."""
        centre, (first, last) = 0.5 * (envelope.starts[0] + envelope.starts[1]), envelope.paths
        width = 2 * envelope.resolution + (
            envelope.starts[1] - envelope.starts[0] if envelope.scales else last[1] - first[0]
        )
        lo, hi = math.asinh((ends[0] - centre) / width), math.asinh((ends[1] - centre) / width)
        # Each scale needs its samples, and so do points that lie many deviations apart.
        apart = (envelope.starts[1] - envelope.starts[0]) / (4 * C.SEARCH * max(envelope.deviations))
        return cls(
            envelope.coordinate,
            centre,
            width,
            lo,
            hi,
            C.SAMPLES * (1 + min(round(max(envelope.scales / 2, envelope.remote, apart)), 20)),
            edges,
            min(min(envelope.deviations) / envelope.resolution, 1.0),
        )

    def at(self, shares: Array) -> Array:
        """x at these shares of the way."""
        return self.coordinate.back(
            self.centre + self.width * np.sinh(self.lo + (self.hi - self.lo) * shares)
        )

    def closer(self, fineness: int) -> Array:
        """So many times as many samples, within reason. More than the usual suit the point that travels least."""
        share = self.tightest if fineness > 1 else 1.0
        lo, hi = (math.asinh(math.sinh(end) / share) for end in (self.lo, self.hi))
        return self._replace(width=share * self.width, lo=lo, hi=hi).at(
            even_shares(min(fineness * self.samples, C.FLAT_FINENESS * C.SAMPLES * 4))
        )


class _Table(NamedTuple):
    """A function's knots, and those of them at which it jumps."""

    knots: list[float]
    jumps: list[float]


def features_along(
    equations: Equations,
    data: Mapping[str, Function],
    envelopes: Sequence[Envelope],
    laws: Laws,
    lines: Mapping[str, Arguments],
    axis: int,
    probe: Probe,
    most: int,
) -> AxisFeatures:
    """Scan the terminal `data`, the events and the coefficients, and find up to `most` knots of each table.

    That is 0 on a given grid, which then takes no closer look at the coefficients either.
    """
    along, points = equations.first.axes[axis], probe.at(even_shares(probe.samples))
    known = [x for equation in equations.values() for x in equation.kinks.get(along, ())]
    declared = _Table(known, known) if most and len(known) > C.COEFFICIENT_ANCHORS else _Table([], [])
    starting: list[tuple[Features, _Table]] = []
    renewing: list[Features] = []
    lasting: dict[Coefficient, tuple[Features, _Table]] = {}
    for name, equation in equations.items():
        scan_data = functools.partial(
            _scan_data, envelopes, equation, lines[name], along, probe, points, known
        )
        names, final = terminal_axes(equation), [equation.terminal] * bool(most)
        scans = [with_spikes(scan_data(data[name], names), final, points)] if along in names else []
        values = list(
            {
                e.value.identity: e.value
                for e in equation.events
                if e.value and along in e.value.names and not e.decision.sets
            }.values()
        )
        scans += (
            events := [
                with_spikes(scan_data(value.unchecked, value.names), [value] * bool(most), points)
                for value in values[:: len(values) // C.EVENT_SCANS + 1]
            ]
        )
        moved = functools.partial(scan_for_jumps, equation, equations, along, points, known)
        scans += (
            shifts := [moved(move, lines[name]) for move in moves_along(equation.events, along) if most]
        )
        renewing += [scan[0] for scan in (*events, *shifts)]
        for jump, law in zip(equation.jumps, laws[name]) if most else ():
            for move in moves_along([jump], along) if isinstance(law, SizeLaw) else ():
                sizes, odds = law.rule(25)
                sized = {**lines[name], "size": sizes[odds.cumsum()[:-1].searchsorted(scattered(C.LINES, 5))]}
                lasting[move] = moved(move, sized)[0], _Table([], [])
        starting += (own := [(scan[0], _table(*scan, probe, most)) for scan in scans])
        for other, pair in enumerate(equation.ends) if most else ():
            for end, place in zip(pair, equation.domain[other]):
                if (
                    other != axis
                    and end
                    and end.value
                    and along in end.value.names
                    and not end.value.algebraic
                ):
                    face = {**lines[name], equation.axes[other]: np.full(C.LINES, place)}
                    lasting[end.value] = moved(end.value, face)[0], _Table([], [])
        for coefficient in (*equation.operator, *equation.obstacles):
            if (
                along in coefficient.names
                and coefficient.given is equation.terminal.given
                and not equation.events
            ):
                lasting[coefficient] = own[0]
            elif along in coefficient.names:
                function = scannable(coefficient, equation, equations)
                on_lines, count = (
                    along_lines(function, coefficient.names, along, lines[name]),
                    line_count(coefficient.names, along),
                )
                found = find_features(on_lines, points, count, known, C.COEFFICIENT_ANCHORS, probe.edges)
                if most and found.count <= C.TABLE and not coefficient.algebraic:
                    closer = find_features(
                        on_lines, probe.closer(C.THIN_FINENESS), min(count, 2), known, C.COEFFICIENT_ANCHORS
                    )
                    closer.rest = max(closer.rest, found.rest)
                    more = closer.count > found.count or len(closer.aligned) > len(found.aligned)
                    found = closer if more and not closer.wiggly else found
                with_spikes((found, on_lines, count), [coefficient] * bool(most), points)
                lasting[coefficient] = found, _table(found, on_lines, count, probe, most)
    every, domain = [*starting, *lasting.values()], equations.first.domain[axis]
    # A jump is placed far more exactly than a kink, and must be hit exactly; so of several at one place, it counts.
    jumps_of = lambda found: [x for x, kind in found.aligned.items() if kind == JUMP]
    jumps = [x for found, _ in every for x in jumps_of(found)]
    anchors = _distinct(
        [jumps, [] if declared.knots else known, [x for found, _ in every for x in found.aligned]],
        domain,
        points,
        _SAME_ANCHOR,
    )
    knots = []
    if tables := [table for table in (declared, *[table for _, table in every]) if table.knots]:
        # No jump gives way to a knot, however near.
        lone = [jumps_of(found) for found, table in every if not table.knots]
        exact = _distinct([*[table.jumps for table in tables], *lone], domain, points, _SAME_ANCHOR)
        knots = _distinct([exact, anchors, *[table.knots for table in tables]], domain, points, _SAME_KNOT)
        knots = sorted({*knots, *exact})
        anchors = sorted(set(_nearest(knots, anchors)))
        knots = sorted(set(knots) - set(anchors))
    obstacles = [obstacle for equation in equations.values() for obstacle in equation.obstacles]
    creases = [
        x
        for owner, (found, table) in lasting.items()
        if owner not in obstacles
        for x in (*found.aligned, *table.knots)
    ]
    kinds = [
        kind
        for found, table in starting
        for kind in (*found.aligned.values(), *[JUMP if table.jumps else KINK] * bool(table.knots))
    ]
    return AxisFeatures(
        anchors=anchors,
        knots=knots,
        creases=_nearest(sorted([*anchors, *knots]), creases),
        narrow=[feature for found, _ in every for feature in found.narrow],
        bumps=[feature for found, _ in starting for feature in found.narrow],
        anchored=max([KINK if known and starting else SMOOTH, *kinds]),
        oblique=max([SMOOTH, *[found.rest for found, _ in starting]]),
        discontinuous=frozenset(
            [c for c, (found, table) in lasting.items() if table.jumps or JUMP in found.aligned.values()]
        ),
        ragged=JUMP in [found.rest for found, table in lasting.values() if not table.jumps],
        creased=any([found.aligned or found.rest or table.knots for found, table in lasting.values()]),
        slanting=[c for c, (found, table) in lasting.items() if found.rest and not table.knots],
        renewed=sorted(set(_nearest(anchors, [x for found in renewing for x in found.aligned]))),
        stirred=any([found.rest for found in renewing]) or _mixes(equations, axis),
        ridges=(
            _narrowest([found for found, _ in starting], probe, envelopes[axis]),
            _narrowest(renewing, probe, envelopes[axis]),
            _narrowest([found for found, _ in lasting.values()], probe, envelopes[axis]),
        ),
    )


def _narrowest(scans: Sequence[Features], probe: Probe, envelope: Envelope) -> float:
    """Of the ridges that the grid reaches. Further out it counts for less, as cells are longer there."""
    if not (ridges := [(x, x + width) for found in scans for x, width in found.ridges]):
        return math.inf
    z, (lo, hi) = probe.coordinate.forward(np.array(ridges)), envelope.truncation
    widths = 2 * np.diff(np.arcsinh((z - probe.centre) / probe.width))
    return float(widths[(lo < z[:, 0]) & (z[:, 1] < hi)].min(initial=math.inf))


def _mixes(equations: Equations, axis: int) -> bool:
    """Whether an event moves this axis by another, or another by this one."""
    names = equations.first.axes
    moves = [
        pair for equation in equations.values() for event in equation.events for pair in event.to.items()
    ]
    pairs = {(moved, names.index(name)) for moved, move in moves for name in move.names if name in names}
    return any(axis in pair and pair[0] != pair[1] for pair in pairs)


def _table(
    found: Features, on_lines: Callable[[Array, Array], Any], lines: int, probe: Probe, most: int
) -> _Table:
    """All the knots of a function whose first scan saw many, if there are at most so many."""
    if found.count <= C.TABLE or not most:
        return _Table([], [])
    # Breaks are judged beside the largest value. Far out that may be 1e15 times those at the points, so it is tamed.
    plain = lambda shares, which: on_lines(probe.at(shares)[np.newaxis], which)
    unit = _TAMED * np.nanmedian(np.abs(plain(even_shares(probe.samples), np.arange(lines))))
    sampler = (lambda *where: np.arcsinh(plain(*where) / unit)) if 0 < unit < math.inf else plain
    if not (breaks := find_breaks(sampler, lines, 1.0, 8 * most)):
        return _Table([], [])
    # Every level sees a wave, but all could step over narrow bumps that lie far apart.
    bumps = (
        found.wiggly
        and len(breaks.stops) > 1
        and len(breaks.stops) * np.median(np.diff(breaks.stops)) < C.SPARSE
    )
    shares = np.array(breaks.times + breaks.stops * bool(bumps))
    if not 0 < shares.size <= most:
        return _Table([], [])
    # Jumps must be hit to rounding, so they are bisected. A bracket that holds none closes on no change.
    at = lambda places: sampler(places, np.arange(lines)) + np.zeros((lines, 1))
    lo, width = shares - _BRACKET, 2 * _BRACKET
    below, above = at(lo), at(lo + width)
    whole = np.abs(above - below)
    while (width := width / 2) > np.finfo(float).eps / 2:
        middle = at(lo + width)
        upper = np.abs(above - middle).sum(axis=0) > np.abs(middle - below).sum(axis=0)
        lo, below, above = lo + width * upper, np.where(upper, middle, below), np.where(upper, above, middle)
    jumps = (np.abs(above - below) > 0.1 * whole + 1e-9 * np.abs(above)).any(axis=0)
    knots = probe.at(np.where(jumps, lo, shares))
    return _Table(knots.tolist(), knots[jumps].tolist())


def _nearest(among: list[float], points: list[float]) -> list[float]:
    around = lambda index: among[max(index - 1, 0) : index + 1]
    return [min(around(bisect.bisect(among, x)), key=lambda y: abs(y - x)) for x in points if among]  # noqa: B023


def _distinct(
    groups: Sequence[list[float]], domain: tuple[float, float], points: Array, margin: float
) -> list[float]:
    """Those that lie among the sampled points, less any within `margin` of the samples' spacing from an earlier one."""
    lo, hi, distinct = max(domain[0], points[0]), min(domain[1], points[-1]), list[float]()
    for x in (x for group in groups for x in group if lo < x < hi):
        cell, index = int(points.searchsorted(x)), bisect.bisect(distinct, x)
        near = max(margin * (points[cell] - points[cell - 1]), 1e-10 * abs(x))
        if all([abs(x - other) > near for other in distinct[max(index - 1, 0) : index + 1]]):
            distinct.insert(index, x)
    return distinct


def _scan_data(
    envelopes: Sequence[Envelope],
    equation: Equation,
    lines: Arguments,
    along: str,
    probe: Probe,
    points: Array,
    known: Sequence[float],
    function: Function,
    names: Sequence[str],
) -> Scan:
    """Scan terminal data or an event's value. Those that name this axis yet seem flat get a much closer look."""

    def scan(lines: Arguments, points: Array) -> Scan:
        count = len(lines["t"])
        # An event's own features are those that stay put whatever u is.
        unknowns = {
            name: scattered(count, 5 + index) + 0.5
            for index, name in enumerate(names)
            if equation.field(name)
        }
        on_lines = along_lines(function, names, along, {**lines, **unknowns})
        count = line_count(names, along, count)
        return find_features(on_lines, points, count, known, C.DATA_ANCHORS, probe.edges), on_lines, count

    if not (found := scan(lines, points))[0].flat:
        return found
    if set(names) & set(equation.axes) - {along}:
        if not (found := scan(lines_through(envelopes, equation, C.FLAT_LINES), points))[0].flat:
            return found
        return scan(lines_through(envelopes, equation, 2 * C.LINES), probe.closer(C.THIN_FINENESS))
    return scan(lines_through(envelopes, equation, 2), probe.closer(C.FLAT_FINENESS))
