"""Data that change beyond the search, as a reward does that only a rare jump or a costly control reaches.

Past a cut, u is continued in the shape that the data have there. If that shape is exact, widening the grid a little
changes nothing, whatever lies further out. So the data are sampled far beyond. If they leave their shape, two coarse
solves say whether the points feel it. That does not rely on any estimate of how far the state goes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.axis import StretchedAxis
from ..operators.controls import each
from ..schemes.catalogue import SCHEMES
from ..schemes.discretization import Discretization, Side
from ..schemes.march import march
from ..schemes.unknown import Iteration
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from . import constants as C
from .choices import discretization_of
from .method import scheme_for
from .sampling import amounts_of, sample
from .sizes import coarsest
from .survey import Survey

#: The data's shape is read from four samples, this share of the search apart. Beyond, they are read at so many
#: strides, and on a geometric axis no further than this.
_STRIDE, _BEYOND, _FURTHEST = 0.02, np.geomspace(1.0, 1e6, 48), 120.0
_SAMPLES = np.append(np.arange(-3.0, 1.0), _BEYOND)
#: A shape is exact to the first share of its changes and the second of its values, and is left by the third.
_EXACT, _ROUNDING, _LEFT = 1e-6, 1e-13, 1e-3
#: The points feel what changes them by this share, and iterations go this much further.
_FELT, _ITERATION = 1e-8, 0.01


class Departure(NamedTuple):
    """In z, the last sample at which the data have their shape, and the first at which they do not."""

    last: float
    first: float


def departures_of(survey: Survey) -> dict[Side, Departure]:
    """The nearest beyond each cut."""
    found: dict[Side, Departure] = {}
    for axis, stretching in enumerate(survey.stretchings):
        sides = [side for side in (0, 1) if stretching.truncated[side]]
        for equation in survey.equations.values() if sides else ():
            given = {own.identity: own for own in (equation.discount, equation.source, *amounts_of(equation))}
            pieced = [own for own in given.values() if equation.axes[axis] in own.names and not own.algebraic]
            for coefficient in pieced[:: len(pieced) // C.EVENT_SCANS + 1]:
                for side, own in _departures(survey, equation, coefficient, axis, sides).items():
                    found[axis, side] = (min if side else max)(own, found.get((axis, side), own))
    return found


def _departures(
    survey: Survey, equation: Equation, given: Coefficient, axis: int, sides: list[int]
) -> dict[int, Departure]:
    """Where one coefficient leaves the line or the exponential that it is at an end, on most of the lines."""
    envelope, along, rows = survey.envelopes[axis], equation.axes[axis], []
    coordinate, ends = envelope.coordinate, envelope.coordinate.back(np.array(envelope.search))
    length = _STRIDE * float(np.diff(coordinate.far.forward(ends))[0])
    for side in sides:
        own, stride = coordinate.toward(side), (2 * side - 1) * length
        end = own.forward(ends[side])
        mentioned = (own.forward(given.mentions) - end) / stride
        strides = np.sort(np.concatenate([_SAMPLES, mentioned[(mentioned > 0) & (mentioned < _BEYOND[-1])]]))
        strides = strides[strides * length < _FURTHEST] if own.geometric else strides
        rows.append((strides, own.back(end + stride * strides)))
    count = C.LINES if len(given.names) > 1 else 1
    lines = each(lambda values: values[:count, np.newaxis], survey.lines[equation.name])
    x, found = np.concatenate([row[1] for row in rows]), {}
    try:
        values = sample(given, equation, survey.equations, lines | {along: x}) + np.zeros((count, x.size))
    except ProblemError:  # A table need not reach so far.
        return {}
    for side, (strides, places), own in zip(
        sides, rows, (values[:, : rows[0][1].size], values[:, rows[0][1].size :])
    ):
        if (left := _leaves(own, strides)).any():
            votes = np.bincount(left.argmax(axis=1)[left.any(axis=1)])
            z = coordinate.forward(places[3 + votes.argmax() :][:2]).tolist()
            if 2 * votes.max() >= count and coordinate.limits[0] < z[1] < coordinate.limits[1]:
                found[side] = Departure(*z)
    return found


def _leaves(values: Array, strides: Array) -> Array:
    """For each line and each sample after the fourth: whether it is off the exact shape of the first four."""
    last, strides, steps = values[:, 3:4], strides[4:], values[:, 1:4] - values[:, :3]
    first, second, third, rounding = steps[:, :1], steps[:, 1:2], steps[:, 2:], _ROUNDING * np.abs(last)
    ratio = np.where(np.abs(third - second) > _EXACT * np.abs(third) + 4 * rounding, third / second, 1.0)
    exact = np.abs(first * ratio - second) <= _EXACT * np.abs(second) + 4 * rounding
    growth = np.where(ratio == 1, strides, ratio * (ratio**strides - 1) / (ratio - 1))
    allowed = (_LEFT * np.abs(third) + 100 * rounding) * (growth + 1)
    miss = np.abs(values[:, 4:] - last - third * growth)
    return exact & (miss > allowed) & (miss < math.inf)


def is_felt(wide: Survey, departures: Mapping[Side, Departure], points: Sequence[Array]) -> bool:
    """Whether the points change if a grid that holds the departures is cut just short of them."""
    if len(wide.in_time.breaks + wide.in_time.stops) > C.MANY_SEGMENTS:
        wide = wide._replace(in_time=wide.in_time._replace(breaks=[], stops=[]))
    base = coarsest(
        wide,
        discretization_of(
            wide, SCHEMES["implicit"] if len(wide.continuous) == 1 else scheme_for(wide.equations, None)
        ),
    )
    cells = [max(C.PILOT_CELLS // len(wide.continuous), 1)] * len(points)
    whole = base._replace(time_grid=base.time_grid.exactly(C.PILOT_STEPS)).divided(cells, 1)
    solve = lambda own: march(wide.equations, own, None, Iteration(_ITERATION * _FELT, {}, checked=True))
    try:
        short = solve(_cut(whole, departures))
    except (ConvergenceError, ProblemError):
        return False  # It is not the departure that fails, but the way there.
    try:
        levels = solve(whole)
    except ConvergenceError:
        return True
    except ProblemError as error:
        return type(error) is not ProblemError  # So far out, a coefficient need not be finite.
    pairs = [(own.read(0.0, points, ()), short[name].read(0.0, points, ())) for name, own in levels.items()]
    return any([np.any(np.abs(a - b) > _FELT * np.abs(b) + 1e-60) for a, b in pairs])


def _cut(level: Discretization, departures: Mapping[Side, Departure]) -> Discretization:
    axes, anchors = list(level.axes), list(level.features.anchors)
    for (axis, side), departure in departures.items():
        own = axes[axis]
        assert isinstance(own, StretchedAxis)
        limits = list(own.stretching.limits or own.coordinate.limits)
        limits[side] = (min if side else max)(limits[side], departure.last)
        axes[axis] = replace(own, stretching=replace(own.stretching, limits=(limits[0], limits[1])))
        lo, hi = axes[axis].nodes()[[0, -1]]
        anchors[axis] = [x for x in anchors[axis] if lo < x < hi]
    return level._replace(axes=tuple(axes), features=level.features._replace(anchors=anchors))
