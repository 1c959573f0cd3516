"""Where an axis ends, and where its nodes gather."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..grids.axis import Stretching
from ..grids.coordinates import IDENTITY
from ..operators.event_chain import Function
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from . import constants as C
from .envelope import Envelope
from .features import AxisFeatures


def ends_of(
    envelope: Envelope, domain: tuple[float, float], anchors: Sequence[float]
) -> tuple[tuple[float, float], tuple[bool, bool]]:
    """The first and last node, and whether each truncates the domain."""
    coordinate, (lo, hi) = envelope.coordinate, envelope.truncation
    first, last, *marks = coordinate.forward(np.array([*domain, *anchors])).tolist()
    margin, (least, most) = C.FEATURE_MARGIN * max(envelope.deviations), coordinate.limits
    lo, hi = (
        max(min([lo, *[z - margin for z in marks]]), least),
        min(max([hi, *[z + margin for z in marks]]), most),
    )
    truncated = math.isinf(first), math.isinf(last)
    lo, hi = coordinate.back(np.array([lo, hi])).tolist()
    return (lo if truncated[0] else domain[0], hi if truncated[1] else domain[1]), truncated


def stretching_of(
    equations: Equations,
    axis: int,
    envelope: Envelope,
    features: AxisFeatures,
    ends: tuple[tuple[float, float], tuple[bool, bool]],
    points: Array | None,
    fits: Sequence[float],
    carries: bool,
) -> Stretching:
    """Nodes that gather at the points, the features, the barriers and along the drift's path.

    `fits` are the growths that differences are fitted to, and `carries` says whether the data have any feature.
    """
    coordinate, (bounds, truncated) = envelope.coordinate, ends
    lo, hi, *anchors = coordinate.forward(np.array([*bounds, *features.anchors])).tolist()
    nodes = tuple(sorted(features.anchors + features.knots))
    if points is None:
        # One centre so wide that the nodes are all but even.
        return Stretching(
            coordinate, np.array([[0.5 * (lo + hi), 4 * (hi - lo), 16.0]]), bounds, truncated, nodes
        )
    if coordinate.geometric and equations.first.stationary and any([e.slanted for e in equations.values()]):
        centre = 0.5 * sum(envelope.starts), C.PUSHED_WIDTH, C.PUSHED_WIDTH
        return Stretching(coordinate, np.array([centre]), bounds, truncated, nodes)
    widest = C.WIDEST_GEOMETRIC if coordinate.geometric else math.inf
    if fits:
        widest = C.WIDEST_FITTED / (max(map(abs, fits)) + coordinate.geometric)
    least = (
        0.0 if carries or features.narrow else C.SMOOTH_PATH * (envelope.paths[0][1] - envelope.paths[0][0])
    )
    width = lambda z: min(C.WIDTH * max(envelope.deviation(z), least), hi - lo, widest)

    true = [(side, z) for side, z in enumerate((lo, hi)) if not truncated[side]]
    interest = sorted(set(coordinate.forward(points.ravel()).tolist()))
    interest = [*interest[:: len(interest) // 200 + 1], interest[-1]]
    wanted = [*interest, *anchors]
    for side, z in true:
        stated = [equation.ends[axis][side] for equation in equations.values()]
        if envelope.truncation[0] <= z <= envelope.truncation[1] and any(end and end.value for end in stated):
            wanted.append(z)
    for (start, stop), z in zip(envelope.paths, envelope.starts):
        if (count := math.ceil((stop - start) / width(z) - 0.5)) > 0:
            wanted += [start + (stop - start) * index / count for index in range(count + 1)]

    sharp = []
    for x, size in features.narrow:
        top = equations.first.domain[axis][1]
        z, beyond = coordinate.forward(np.array([x - size * (x == top), min(x + size, top)])).tolist()
        sharp += [(z, beyond - z)] * (0 < beyond - z < C.NARROW * width(z))
    marks = sorted([*anchors, *[z for _, z in true]]) if anchors else []
    sharp += [(0.5 * (a + b), b - a) for a, b in zip(marks, marks[1:]) if b - a < C.NARROW * width(a)]
    centres = [*_merged([(z, width(z)) for z in wanted]), *[(z, size, C.NARROW_WEIGHT) for z, size in sharp]]
    if envelope.scales:
        centres += _merged([(z, C.WIDTH * envelope.resolution) for z in (*interest, *anchors)])
    return Stretching(coordinate, np.array(centres), bounds, truncated, nodes)


def _merged(wanted: Sequence[tuple[float, float]]) -> list[tuple[float, float, float]]:
    """A few rows of centre, width and weight that cover all the (z, width) pairs."""
    ordered, radius = sorted(wanted), 2.0
    while True:
        groups: list[list[float]] = []
        for z, width in ordered:
            if groups and z - groups[-1][0] <= radius * (least := min(width, groups[-1][2])):
                groups[-1][1:] = z, least
            else:
                groups.append([z, z, width])
        if len(groups) <= C.CENTRES:
            break
        radius *= 1.5
    rows = []
    for lo, hi, width in groups:
        wide = math.hypot(width, 0.5 * (hi - lo))
        rows.append((0.5 * (lo + hi), wide, min(wide / width, C.HEAVIEST)))
    # Neighbouring centres' tails add up, so each one's weight is scaled back.
    shares = [
        weight / wide / sum([w / math.hypot(other, z - c) for c, other, w in rows])
        for z, wide, weight in rows
    ]
    return [(z, wide, weight * share) for (z, wide, weight), share in zip(rows, shares)]


def window_of(
    envelope: Envelope, domain: tuple[float, float], anchors: Sequence[float], growth: float
) -> tuple[float, float]:
    """The points of interest and the features near them, with a standard deviation to spare.

    An axis along which the data have an exponential `growth` is the logarithm of a price, in another unit.
    """
    coordinate, (lo, hi) = envelope.coordinate, envelope.starts
    unit = 1.0 if coordinate.geometric else 1 / growth if growth and coordinate is IDENTITY else math.inf
    spare, near = C.WINDOW * unit, C.WINDOW_FEATURES * unit
    near = min(near, C.WINDOW_FEATURES * envelope.resolution) if envelope.scales else near
    if envelope.remote:
        near = min(
            near, envelope.paths[1][1] - envelope.paths[0][0] + C.TRUNCATION * max(envelope.deviations)
        )
    spare, (least, most) = min(envelope.resolution, spare), coordinate.limits
    seen = [lo, hi, *[z for z in coordinate.forward(np.array(anchors)).tolist() if lo - near < z < hi + near]]
    lo, hi = coordinate.back(np.array([max(min(seen) - spare, least), min(max(seen) + spare, most)])).tolist()
    return max(lo, domain[0]), min(hi, domain[1])


def narrowed(
    windows: Sequence[tuple[float, float]],
    envelopes: Sequence[Envelope],
    equation: Equation,
    data: Iterable[Function],
) -> list[tuple[float, float]]:
    """The windows, halved for as long as the data explode across their edge, as they may along a diagonal.

    The largest value in them sets the default `atol`, which would then excuse any error at the points.
    """
    shares, axes = 2.0 ** -np.arange(-1, C.HALVINGS + 1), range(len(equation.discrete), len(windows))
    point: dict[str, Any] = dict(zip(equation.axes, [np.float64(e.scenarios[0]) for e in envelopes]))
    ends = {}
    for axis in axes:
        own, starts = envelopes[axis].coordinate, np.array(envelopes[axis].starts)
        z = starts + np.outer(shares, own.forward(np.array(windows[axis])) - starts)
        ends[axis] = own.back(z.clip(*own.limits)).clip(*equation.domain[axis])
        point[equation.axes[axis]] = ends[axis].reshape(-1, *[1 + (other == axis) for other in axes])
    corners = np.zeros((shares.size, *[2] * len(axes)))
    sizes = (
        np.fmax.reduce([np.abs(own(point) + corners) for own in data]).reshape(shares.size, -1).max(axis=1)
    )
    steep = np.append((sizes[:-1] > C.EXPLODING * sizes[1:]) & (sizes[1:] > 0), False)
    if (count := int(steep.argmin())) < 2:
        return list(windows)
    return [tuple(ends[axis][count].tolist()) if axis in ends else own for axis, own in enumerate(windows)]


def region_of(envelope: Envelope) -> tuple[float, float]:
    """The interval that is worth looking at."""
    coordinate, (lo, hi), (least, most) = envelope.coordinate, envelope.starts, envelope.coordinate.limits
    span = min(C.REGION * max(envelope.deviations), C.GEOMETRIC_REGION if coordinate.geometric else math.inf)
    lo, hi = coordinate.back(np.array([max(lo - span, least), min(hi + span, most)])).tolist()
    return lo, hi
