"""Node values for data with kinks or jumps, such that differences of high order keep their order.

A solve weighs the node values with a Green's function that is smooth in the node's number. That sum is the
trapezoidal rule, which errs only at the features, by the Euler–Maclaurin series in the jumps of the data's
derivatives. Those errors are put into the six nodes around each feature. So a feature need not lie on a node, smooth
data are never changed, and neither is put–call parity.

With several axes, a feature is corrected along one axis that crosses it. What that leaves is smooth along the others,
except where features meet.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._jit import inner, kernel
from .._types import Array
from .axis import open_grid
from .grid import Grid
from .interpolation import cell_of, weights_at
from .smoothing import Data
from .subcell import CHUNK, Brackets, scan, zoom

#: The nodes that share a correction, and the samples on each side of a feature.
_NODES, _SIDE = 6, 5
#: Those samples are this share of a cell apart, or less if another feature is near.
_APART = 0.05
#: Features are looked for at this many samples in a cell.
_SCAN = 4
#: Along each axis, this many lines are tried first. The others are looked at only if those need a correction.
_TRIAL = 2048
#: A feature that stays in its bracket when the earlier axes move by about this share of a cell is parallel to them.
_NUDGE = 0.05
#: B₁(a)/1, B₂(a)/2, ... for the Bernoulli polynomials, by rising powers of a.
_NUMBERS = (1, -1 / 2, 1 / 6, 0, -1 / 30, 0, 1 / 42, 0, -1 / 30, 0, 5 / 66)
_BERNOULLI = np.array(
    [[math.comb(n, power) * _NUMBERS[n - power] / n for power in range(11)] for n in range(1, 11)]
)
#: From values at 0, 1, 2, ... to the coefficients of their polynomial, for the nodes and for one side's samples.
_THROUGH_NODES, _THROUGH_SIDE = (
    np.linalg.inv(np.vander(np.arange(count), increasing=True)) for count in (_NODES, _SIDE)
)


class Crossings(NamedTuple):
    """Features on the lines along one axis, for data of some shape."""

    axis: int
    shape: tuple[int, ...]
    line: Array
    #: In the node's number: each feature's place, its bracket's half length, and the spacing of its samples.
    places: Array
    #: Those samples: the ones below it and then the ones above, nearest first.
    points: Array


class Corrector:
    """Puts data on one grid, at the horizon and after each event.

    Parameters
    ----------
    anchors
        For each axis, the features that lie across it.
    diffusing
        For each axis, whether the state diffuses along it. Those are corrected along first.
    tolerance
        Other features are placed to within this share of their effect.
    divided
        The axis whose cells have been divided for a ridge. Along the others, only anchors are then corrected.
    """

    def __init__(
        self,
        grid: Grid,
        anchors: Sequence[Sequence[float]],
        diffusing: Sequence[bool],
        tolerance: float,
        divided: int | None = None,
    ) -> None:
        self.grid, self.diffusing, self.tolerance, self.divided = grid, diffusing, tolerance, divided
        self.anchors = [np.array([z for z in own if x[0] < z < x[-1]]) for x, own in zip(grid.nodes, anchors)]
        self._sides = {
            axis: _sides(grid, axis, np.zeros(own.size, np.int64), own, own)
            for axis, own in enumerate(self.anchors)
            if own.size and grid.shape[axis] >= _NODES
        }
        sides = lambda axis, x: (
            np.concatenate([x, self._sides[axis][1].ravel()]) if axis in self._sides else x
        )
        self._points = open_grid([sides(axis, x) for axis, x in enumerate(grid.nodes)])

    @functools.cached_property
    def _probes(self) -> list[Array]:
        """Where each axis is scanned. The anchors are among the samples, so no narrow feature is stepped over."""
        probes = []
        for nodes, coordinate, anchors in zip(self.grid.nodes, self.grid.coordinates, self.anchors):
            numbers = np.arange(0.37, (nodes.size - 1) * _SCAN) / _SCAN
            x = coordinate.back(np.interp(numbers, np.arange(nodes.size), coordinate.forward(nodes)))
            probes.append(np.union1d(np.delete(x, weights_at(x, anchors, 1)[0]), anchors))
        return probes

    def find(self, data: Data, floor: float) -> list[Crossings]:
        """The features to correct along each axis; none if all are anchors. See `scan` for the `floor`."""
        grid = self.grid
        shape = np.shape(data(list(grid.point.values()))) if grid.ndim > 1 else grid.shape
        shape = (1,) * (grid.ndim - len(shape)) + shape
        axes = [_Lines(data, grid, shape, axis) for axis, size in enumerate(shape) if size >= _NODES]
        axes = [own for own in axes if self.divided in (None, own.axis) or self.anchors[own.axis].size]

        def look(lines: _Lines, most: int) -> Brackets:
            brackets = scan(lines.sample, lines.some(most), self._probes[lines.axis], floor)
            if self.divided in (None, lines.axis):
                return brackets
            return brackets.where(~_astray(brackets, self.anchors[lines.axis]))

        found, crossings = [(lines, look(lines, _TRIAL)) for lines in axes], list[Crossings]()
        if not any([_astray(brackets, self.anchors[lines.axis]).any() for lines, brackets in found]):
            return crossings
        # The axis that crosses the features most squarely has the most lines that do.
        found.sort(
            key=lambda own: (
                own[0].axis != self.divided,
                not self.diffusing[own[0].axis],
                -own[1].line.size / min(own[0].count, _TRIAL),
            )
        )
        for rank, (lines, brackets) in enumerate(found):
            earlier = [other.axis for other, _ in found[:rank]]
            if earlier and rank == len(found) - 1 and len(set(brackets.lo.tolist())) == brackets.lo.size:
                break  # What no other axis crosses would be at one place on several lines.
            brackets = zoom(lines.sample, brackets, lines.ends, self.tolerance)
            if (own := lines.parallel(brackets, earlier)).any() and lines.count > _TRIAL:
                brackets = zoom(lines.sample, look(lines, lines.count), lines.ends, self.tolerance)
                own = lines.parallel(brackets, earlier)
            if own.any():
                places, points = _sides(grid, lines.axis, *brackets[:3])
                crossings.append(Crossings(lines.axis, shape, brackets.line[own], places[own], points[own]))
        return crossings

    def values(self, data: Data, crossings: Sequence[Crossings]) -> Array:
        """Values that broadcast against the grid, for data with these features, or else with the anchors."""
        if not crossings:
            return self._anchored(data)
        values = np.empty(crossings[0].shape)
        values[:] = data(list(self.grid.point.values()))
        corrected = values.copy()
        for axis, shape, line, places, points in crossings:
            own, lines = (
                np.moveaxis(values, axis, -1).reshape(-1, shape[axis]).copy(),
                _Lines(data, self.grid, shape, axis),
            )
            added = np.zeros(own.shape)
            for start in range(0, line.size, CHUNK // _SIDE):
                part = slice(start, start + CHUNK // _SIDE)
                samples = lines.sample(line[part], points[part]) + np.zeros(points[part].shape)
                _correct(places[part], samples, line[part], own, added, *_CONSTANTS)
            along = np.moveaxis(corrected, axis, -1)
            along += added.reshape(along.shape)
        return corrected

    def _anchored(self, data: Data) -> Array:
        """For features that lie across the axes, the corrections along each axis simply follow one another."""
        values = np.array(data(self._points), dtype=float, ndmin=self.grid.ndim)
        for axis, (places, _) in self._sides.items():
            if values.shape[axis] > 1:
                lines = np.ascontiguousarray(values.swapaxes(axis, -1))
                flat, n = lines.reshape(-1, lines.shape[-1]), self.grid.shape[axis]
                own = flat[:, :n].copy()
                _correct(places, flat[:, n:].copy(), _NONE, own, own, *_CONSTANTS)
                values = own.reshape(*lines.shape[:-1], n).swapaxes(axis, -1)
        return values


def _astray(brackets: Brackets, anchors: Array) -> Array:
    """Which brackets hold none of the anchors."""
    return anchors.searchsorted(brackets.lo) == anchors.searchsorted(brackets.hi, "right")


def _sides(grid: Grid, axis: int, line: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    """`Crossings.places` and `Crossings.points`, for these brackets."""
    coordinate, places, points = (
        grid.coordinates[axis],
        np.empty((line.size, 3)),
        np.empty((line.size, 2 * _SIDE)),
    )
    z = coordinate.forward(np.concatenate([grid.nodes[axis], lo, hi]))
    _place(z, line, _THROUGH_NODES, np.empty((grid.shape[axis], _NODES)), places, points)
    return places, coordinate.back(points)


class _Lines:
    """The lines of a grid along one axis, for data of some shape."""

    def __init__(self, data: Data, grid: Grid, shape: tuple[int, ...], axis: int) -> None:
        self.data, self.grid, self.axis = data, grid, axis
        self.shape = (*shape[:axis], 1, *shape[axis + 1 :])
        self.count, self.ends = math.prod(self.shape), grid.nodes[axis][[0, -1]]

    def sample(self, line: Array, x: Array, nudged: Sequence[int] = ()) -> Array:
        """See `Sampler`. Some of the other axes may be `nudged`."""
        point = []
        for axis, (nodes, index) in enumerate(zip(self.grid.nodes, np.unravel_index(line, self.shape))):
            own = x if axis == self.axis else nodes[index, np.newaxis]
            if axis in nudged:
                toward = nodes[np.where(index == 0, 1, index - 1), np.newaxis]
                own = own + _NUDGE * math.sqrt(1 + nudged.index(axis)) * (toward - own)
            point.append(own)
        return self.data(point)

    def some(self, most: int) -> Array:
        """The numbers of at most so many lines, from all over the grid."""
        lines = np.arange(min(most, self.count))
        return (
            np.unique((lines * math.sqrt(2) % 1 * self.count).astype(np.int64))
            if most < self.count
            else lines
        )

    def parallel(self, brackets: Brackets, axes: Sequence[int]) -> Array:
        """Which features none of these other axes crosses."""
        kept = np.ones(brackets.line.size, bool)
        for start in range(0, kept.size * bool(axes), CHUNK):
            line, lo, hi, _ = brackets.where(slice(start, start + CHUNK))
            x = (lo[:, np.newaxis] + (hi - lo)[:, np.newaxis] * np.arange(-1, 3)).clip(*self.ends)
            still, moved = (np.abs(np.diff(self.sample(line, x, own), 2)).sum(axis=1) for own in ((), axes))
            kept[start : start + CHUNK] = moved > 0.5 * still
        return kept


_NONE = np.zeros(0, np.int64)
_CONSTANTS = (_THROUGH_NODES, _THROUGH_SIDE, _BERNOULLI)


@inner
def _first_node(number: float, nodes: int) -> int:
    return min(max(int(number) + 1 - _NODES // 2, 0), nodes - _NODES)


@inner
def _fit(z: Array, through: Array, out: Array) -> None:
    """The polynomial through the first nodes of z."""
    for power in range(_NODES):
        out[power] = z[0] if power == 0 else 0.0
        for node in range(_NODES):
            out[power] += through[power, node] * (z[node] - z[0])


@inner
def _value(c: Array, x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * c[5]))))


@kernel
def _place(z: Array, line: Array, through: Array, fits: Array, places: Array, points: Array) -> None:
    """`z` holds the nodes, then the brackets' lower ends, then their upper ones."""
    count = line.size
    nodes = z.size - 2 * count
    for first in range(nodes - _NODES + 1):
        _fit(z[first:], through, fits[first])
    for feature in range(count):
        lo, hi = z[nodes + feature], z[nodes + count + feature]
        middle = 0.5 * (lo + hi)
        cell = cell_of(z[:nodes], middle)
        length, first = z[cell + 1] - z[cell], _first_node(cell + 0.5, nodes)
        number = cell + (middle - z[cell]) / length
        for _ in range(40):
            miss = (middle - _value(fits[first], number - first)) / length
            number = min(max(number + miss, cell), cell + 1.0)
            if abs(miss) < 1e-11:
                break
        places[feature, 0], places[feature, 1] = number, 0.6 * (hi - lo) / length + 1e-9
    for feature in range(count):
        number, half = places[feature, 0], places[feature, 1]
        room = min(number, nodes - 1 - number) - half
        for other in (feature - 1, feature + 1):
            if 0 <= other < count and line[other] == line[feature]:
                room = min(room, abs(places[other, 0] - number) - half - places[other, 1])
        apart = places[feature, 2] = min(max(room / _SIDE, 1e-9), _APART)
        # The samples are placed from the feature itself, which the polynomial may miss by a little.
        first = _first_node(number, nodes)
        shift = 0.5 * (z[nodes + feature] + z[nodes + count + feature]) - _value(fits[first], number - first)
        for k in range(2 * _SIDE):
            offset = (half + k % _SIDE * apart) * (-1 if k < _SIDE else 1)
            points[feature, k] = min(
                max(shift + _value(fits[first], number - first + offset), z[0]), z[nodes - 1]
            )


@inner
def _taylor(through: Array, values: Array, degree: int, start: float, step: float, power: int) -> float:
    """A Taylor coefficient at 0 of the polynomial through values at start, start + step, ..., cut at a degree."""
    total, choices, offset = 0.0, 1.0, 1.0
    for own in range(power, degree + 1):
        coefficient = 0.0
        for k in range(values.size):
            coefficient += through[own, k] * values[k]
        total += coefficient * choices * offset
        choices, offset = choices * (own + 1) / (own + 1 - power), offset * -start / step
    return total / step**power


@inner
def _jump(samples: Array, through: Array, half: float, apart: float, power: int) -> float:
    """The change across a feature in a Taylor coefficient.

    Higher ones count only if the samples' differences fall as a smooth function's do, and stand clear of rounding.
    """
    degree, size = _SIDE - 1, 0.0
    for value in samples:
        size = max(size, abs(value))
    for side in (samples[:_SIDE], samples[_SIDE:]):
        second = abs(side[0] - 2 * side[1] + side[2]) + abs(side[2] - 2 * side[3] + side[4])
        third = abs(side[3] - 3 * (side[2] - side[1]) - side[0]) + abs(
            side[4] - 3 * (side[3] - side[2]) - side[1]
        )
        if third > 0.5 * second + 1e-3 * abs(side[1] - side[0]) + 1e-13 * size:
            degree = 1
    while degree and apart**degree < 1e-7:
        degree -= 1
    if power > degree:
        return 0.0
    if degree <= 1:
        below, above = (
            (samples[0] - samples[1]) / apart * degree,
            (samples[_SIDE + 1] - samples[_SIDE]) / apart * degree,
        )
        return above - below if power else samples[_SIDE] - samples[0] - half * (above + below)
    above = _taylor(through, samples[_SIDE:], _SIDE - 1, half, apart, power)
    return above - _taylor(through, samples[:_SIDE], _SIDE - 1, -half, -apart, power)


@kernel
def _correct(
    places: Array,
    samples: Array,
    line: Array,
    values: Array,
    out: Array,
    nodal: Array,
    sided: Array,
    bernoulli: Array,
) -> None:
    """Add each feature's correction to its line of `out`. If no `line` is given, all lie on every line."""
    nodes, count = values.shape[1], places.shape[0]
    for row in range(1 if line.size else values.shape[0]):
        for feature in range(count):
            own = line[feature] if line.size else row
            found = samples[feature] if line.size else samples[row, 2 * _SIDE * feature :][: 2 * _SIDE]
            number, half, apart = places[feature, 0], places[feature, 1], places[feature, 2]
            jumps = (
                _jump(found, sided, half, apart, 0),
                _jump(found, sided, half, apart, 1),
                _jump(found, sided, half, apart, 2),
                _jump(found, sided, half, apart, 3),
                _jump(found, sided, half, apart, 4),
            )
            above, nearest = math.floor(number) + 1, int(number + 0.5)
            if abs(number - nearest) <= half:
                # The data may take any value on the feature itself, so this node is counted with the side below.
                above, slope = nearest + 1, (found[0] - found[1]) / apart if apart > 1e-7 else 0.0
                out[own, nearest] += found[0] + slope * (nearest - number + half) - values[own, nearest]
            first = _first_node(number, nodes)
            for power in range(_NODES):
                moment = 0.0
                for order in range(_SIDE):
                    term = 0.0
                    for k in range(power + order + 1, -1, -1):
                        term = term * (above - number) + bernoulli[power + order, k]
                    moment += term * jumps[order]
                choices = 1.0
                for higher in range(power, _NODES):
                    for node in range(_NODES):
                        out[own, first + node] += moment * choices * nodal[higher, node]
                    choices *= (higher + 1) / (higher + 1 - power) * (number - first)
