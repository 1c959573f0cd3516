"""For many contracts at once: finding features in samples, placing nodes, and reading a solution at a point."""

from __future__ import annotations

from .._jit import inner, kernel
from .._types import Array

#: A kink or a jump disturbs the fourth differences at no more than this many neighbouring samples.
_SHARP = 5
#: The rounding of a fourth difference, as a share of the values.
_ROUNDING = 1e-13
#: The nodes from which a point is read.
POINTS = 8
#: What is read: u and two derivatives; how many cells the point lies beyond the last node on the floor; the cell's
#: length; and by that edge, the second difference, the change in the last step, and |u|.
VALUE, SLOPE, CURVATURE, BEYOND, CELL, BEND, CHANGE, HEIGHT, READINGS = range(9)


@inner
def _second(row: Array, j: int) -> float:
    return row[j - 1] - 2 * row[j] + row[j + 1]


@kernel
def find_features(
    samples: Array, ratio: float, floors: Array, places: Array, counts: Array, rates: Array
) -> None:
    """Find where each row is rough: where its fourth difference is above the floor, and `ratio` of the second.

    `places` receives the sample nearest to each feature. A count is −1 if there are too many, if one is no mere kink
    or jump, or if a value is not finite. `rates` receives the fourth differences over the second, where it is smooth:
    for a wave, the square of its phase from one sample to the next.
    """
    last = samples.shape[1] - 1
    for lane in range(samples.shape[0]):
        row, count, start, end, fourths, seconds = samples[lane], 0, 0, -_SHARP, 0.0, 1e-300
        here, after, signed = _second(row, 1), _second(row, 2), 0.0
        for j in range(2, last - 1):
            before, here, after = here, after, _second(row, j + 1)
            earlier, signed = signed, before - 2 * here + after
            fourth = abs(signed) - _ROUNDING * abs(row[j])
            smooth = fourth <= ratio * max(abs(before), abs(here), abs(after)) + floors[lane]
            # At an inflection the second differences vanish, but the fourth change slowly.
            if smooth or (signed - earlier) ** 2 < ratio * signed**2:
                fourths, seconds = fourths + max(fourth, 0.0), seconds + abs(here)
                continue
            if j > end + 2:
                start, count = j, count + 1
            end = j
            if count > places.shape[0] or end - start >= _SHARP or not fourth < 1e300:
                count = -1
                break
            best = start - 1
            for other in range(start, end + 2):
                best = other if abs(_second(row, other)) > abs(_second(row, best)) else best
            places[count - 1, lane] = best
        counts[lane], rates[lane] = count, fourths / seconds


@inner
def _slope(indices: Array, marks: Array, knot: int, lane: int, own: float) -> float:
    """The harmonic mean of the slope `own` and that from this knot to the next, if there is one."""
    if knot < 0 or knot + 1 >= indices.shape[0] or indices[knot + 1, lane] == indices[knot, lane]:
        return own
    other = (marks[knot + 1, lane] - marks[knot, lane]) / (indices[knot + 1, lane] - indices[knot, lane])
    return 2 * own * other / (own + other)


@kernel
def join_marks(indices: Array, marks: Array, multiple: int, extra: int, smooth: bool, out: Array) -> None:
    """Fill each column with a curve that has the `marks` at `multiple` times the `indices`, after `extra` rows.

    It is a monotone cubic if `smooth` (Fritsch and Butland, 1984), and else straight between the marks. Beyond them it
    goes straight on. The last index may be repeated.
    """
    for lane in range(out.shape[1]):
        for knot in range(indices.shape[0] - 1):
            first, stop = indices[knot, lane] * multiple, indices[knot + 1, lane] * multiple
            if first == stop:
                break
            base, rise = marks[knot, lane], marks[knot + 1, lane] - marks[knot, lane]
            slope, unit = rise * multiple / (stop - first), 1 / (stop - first)
            start = rise * (_slope(indices, marks, knot - 1, lane, slope) / slope - 1) * smooth
            end = rise * (_slope(indices, marks, knot + 1, lane, slope) / slope - 1) * smooth
            closing = indices[knot + 1, lane] == indices[-1, lane]
            for node in range(first if knot else -extra, out.shape[0] - extra if closing else stop):
                share = (node - first) * unit
                bow = share * (1 - share) * ((1 - share) * start - share * end) if 0 < share < 1 else 0.0
                out[node + extra, lane] = base + share * rise + bow


@inner
def _curvature(x: Array, u: Array, node: int, lane: int) -> float:
    below, above = x[node, lane] - x[node - 1, lane], x[node + 1, lane] - x[node, lane]
    turn = (u[node + 1, lane] - u[node, lane]) / above - (u[node, lane] - u[node - 1, lane]) / below
    return 2 * turn / (below + above)


@kernel
def read(x: Array, u: Array, floor: Array, previous: Array, points: Array, table: Array, out: Array) -> None:
    """Read each column at its point, from nodes on the point's own side of the floor's edge."""
    last = x.shape[0] - 1
    for lane in range(points.size):
        point, rising, lo, hi = points[lane], x[last, lane] > x[0, lane], 0, last
        while hi - lo > 1:
            middle = (lo + hi) // 2
            lo, hi = (middle, hi) if (x[middle, lane] <= point) == rising else (lo, middle)
        edge, first = -1, min(max(hi - POINTS // 2, 0), last + 1 - POINTS)
        while floor.size and edge < last and u[edge + 1, lane] <= floor[edge + 1, lane]:
            edge += 1
        out[BEYOND, lane], out[CELL, lane] = last, abs(x[hi, lane] - x[lo, lane])
        out[BEND, lane] = out[CHANGE, lane] = out[HEIGHT, lane] = 0.0
        if edge == last:
            out[BEYOND, lane] = -last
        elif edge > 0:
            out[BEYOND, lane] = lo - edge + abs(point - x[lo, lane]) / out[CELL, lane]
            own = max(first, edge) if lo >= edge else min(first, edge + 1 - POINTS)
            first, node = min(max(own, 0), last + 1 - POINTS), min(edge + 2, last - 1)
            # u″ jumps from the floor's own.
            outside, within = _curvature(x, u, node, lane), _curvature(x, u, max(edge - 1, 1), lane)
            cell = 0.5 * (x[node + 1, lane] - x[node - 1, lane])
            out[BEND, lane] = max(abs(outside), abs(outside - within)) * cell * cell
            out[HEIGHT, lane] = abs(u[node, lane])
            out[CHANGE, lane] = abs(u[node, lane] - previous[node, lane])
        # Newton's divided differences, and then Horner's rule with two derivatives.
        for k in range(POINTS):
            table[k] = u[first + k, lane]
        for order in range(1, POINTS):
            for k in range(POINTS - 1, order - 1, -1):
                table[k] = (table[k] - table[k - 1]) / (x[first + k, lane] - x[first + k - order, lane])
        value = slope = curvature = 0.0
        for k in range(POINTS - 1, -1, -1):
            gap = point - x[first + k, lane]
            value, slope, curvature = value * gap + table[k], slope * gap + value, curvature * gap + 2 * slope
        out[VALUE, lane], out[SLOPE, lane], out[CURVATURE, lane] = value, slope, curvature
