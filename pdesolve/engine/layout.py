"""Where an axis is cut, and where its nodes gather."""

from __future__ import annotations

import math

import numpy as np

from ..grids.axis import Axis, centres_for
from .survey import Survey

#: A centre's width, in standard deviations.
_WIDTH = 1.1


def lay_out(survey: Survey, axis: int, points: list[float], narrow: list[tuple[float, float]]) -> Axis:
    """The axis for these points of interest, given in its chart, and these narrow features."""
    reach, domain = survey.reaches[axis], survey.first.domain[axis]
    chart = reach.chart
    true = chart.forward(np.array(domain)).tolist()
    cut = (math.isinf(true[0]), math.isinf(true[1]))
    anchors = chart.forward(np.array(survey.anchors[axis])).tolist()
    margin = 3 * max(reach.spreads)
    lo = max(min([reach.cut[0], *(z - margin for z in anchors)]), chart.limits[0]) if cut[0] else true[0]
    hi = min(max([reach.cut[1], *(z + margin for z in anchors)]), chart.limits[1]) if cut[1] else true[1]

    # Values are read between nodes by polynomials, which follow a power or an exponential only so far.
    steepest = max(
        (abs(fit) for (_, along), fit in survey.fits.items() if along == axis and fit != chart.straight),
        default=None,
    )
    widest = (
        (2.0 if chart.kind == "log" else math.inf)
        if steepest is None
        else 1.5 / (steepest + (chart.kind == "log"))
    )

    def width(z: float) -> float:
        # With no feature for the drift to carry, nothing needs the width of a thin diffusion.
        spread = max(
            reach.spread(z),
            0.0 if survey.carries(axis) or narrow else (reach.paths[0][1] - reach.paths[0][0]) / 4,
        )
        return min(_WIDTH * spread, hi - lo, widest)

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

    first, last = (float(chart.back(z)) if cut[side] else domain[side] for side, z in enumerate((lo, hi)))
    return Axis(chart, centres, (first, last), cut, tuple(survey.anchors[axis]))


def window_of(survey: Survey, axis: int) -> tuple[float, float]:
    """The points of interest and the features near them, with a standard deviation to spare."""
    reach = survey.reaches[axis]
    chart, logarithmic = reach.chart, reach.chart.kind == "log"
    near = min(max(reach.spreads), 0.7 if logarithmic else math.inf)
    anchors = chart.forward(np.array(survey.anchors[axis])).tolist()
    seen = [
        *reach.starts,
        *(z for z in anchors if not logarithmic or reach.starts[0] - 2 < z < reach.starts[1] + 2),
    ]
    lo, hi = chart.back(np.clip([min(seen) - near, max(seen) + near], *chart.limits)).tolist()
    return max(lo, survey.first.domain[axis][0]), min(hi, survey.first.domain[axis][1])
