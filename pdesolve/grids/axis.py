"""The nodes of one axis: a smooth stretch, with kinks and ends on nodes at every level of refinement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._jit import inner, kernel
from .._types import Array
from .chart import Chart

#: The most centres that an axis gets for the points of interest; more are merged.
_CENTRES = 12


@dataclass(frozen=True)
class Axis:
    """Where nodes are wanted. They are evenly spaced in ξ(z) = Σ weight·asinh((z − centre)/width).

    Attributes
    ----------
    centres
        Rows of centre, width and weight, in the chart's coordinate z.
    ends
        The first and last node. One that is `cut` is no end of the domain, and may move a little.
    anchors
        Interior points that must be nodes.
    """

    chart: Chart
    centres: Array
    ends: tuple[float, float]
    cut: tuple[bool, bool]
    anchors: tuple[float, ...]

    def stretch(self, z: float) -> float:
        """ξ for z."""
        return sum(
            weight * math.asinh((z - centre) / width) for centre, width, weight in self.centres.tolist()
        )

    def marks(self) -> list[float]:
        """ξ at the lower end, the anchors and the upper end."""
        points = np.array([self.ends[0], *self.anchors, self.ends[1]])
        return [self.stretch(z) for z in self.chart.forward(points).tolist()]

    def spaced(self, spacing: float, least: int) -> Ruler:
        """Cells about `spacing` long in ξ, and at least `least` of them."""
        marks = self.marks()
        spacing = min(spacing, (marks[-1] - marks[0]) / least)
        counts = [max(round((after - before) / spacing), 1) for before, after in zip(marks, marks[1:])]
        return self._ruler(marks, np.cumsum([0, *counts]).tolist(), spacing)

    def divided(self, cells: int) -> Ruler:
        """Exactly this many cells. An anchor that finds no node of its own is dropped."""
        marks = self.marks()
        spacing = (marks[-1] - marks[0]) / cells
        kept: dict[int, float] = {}
        for anchor, mark in zip(self.anchors, marks[1:]):
            kept.setdefault(round((mark - marks[0]) / spacing), anchor)
        kept = {index: anchor for index, anchor in kept.items() if 0 < index < cells}
        axis = replace(self, anchors=tuple(kept.values()))
        return axis._ruler(axis.marks(), [0, *kept, cells], spacing)

    def _ruler(self, marks: list[float], indices: list[int], spacing: float) -> Ruler:
        # A cut end moves so that its cells are of the nominal length: with one anchor the map is then exact.
        for side, (end, beside) in enumerate(((0, 1), (-1, -2))):
            moved = marks[beside] + (indices[end] - indices[beside]) * spacing
            allowed = self.stretch(self.chart.limits[0]) < moved < self.stretch(self.chart.limits[1])
            if self.cut[side] and allowed and abs(moved - marks[end]) < 0.3:
                marks[end] = moved
        return Ruler(self, tuple(marks), tuple(indices), spacing)


@dataclass(frozen=True)
class Ruler:
    """An axis divided into cells, which every level of refinement subdivides."""

    axis: Axis
    #: ξ and the cell count at the ends and anchors.
    marks: tuple[float, ...]
    indices: tuple[int, ...]
    spacing: float
    #: Cells added beyond each end, which leave the other nodes where they are.
    extra: tuple[int, int] = (0, 0)

    @property
    def cells(self) -> int:
        """The number of cells before refinement."""
        return self.indices[-1] + sum(self.extra)

    def widened(self, sides: Sequence[bool]) -> Ruler:
        """With the chosen ends about 1.6 times as far from the centres."""
        cells = math.ceil(0.45 * float(self.axis.centres[:, 2].sum()) / self.spacing)
        return replace(self, extra=(self.extra[0] + cells * sides[0], self.extra[1] + cells * sides[1]))

    def following(self, axis: Axis) -> Ruler:
        """The same cells, nudged onto the anchors and true ends of a slightly different problem."""
        old = self.axis
        anchors = axis.anchors if len(axis.anchors) == len(old.anchors) else old.anchors
        lo, hi = (old.ends[side] if old.cut[side] else axis.ends[side] for side in (0, 1))
        moved = replace(old, anchors=anchors, ends=(lo, hi))
        marks = tuple(
            mark + new - before for mark, new, before in zip(self.marks, moved.marks(), old.marks())
        )
        return replace(self, axis=moved, marks=marks)

    def nodes(self, multiple: int) -> Array:
        """The nodes, with each cell divided into `multiple`."""
        axis, first = self.axis, self.extra[0] * multiple
        z = np.empty(self.cells * multiple + 1)
        _place(np.array(self.indices, float), np.array(self.marks), axis.centres, first, multiple, z)
        x = axis.chart.back(z)
        for index, anchor in zip(self.indices[1:-1], axis.anchors):
            x[first + index * multiple] = anchor
        for side, index in enumerate((0, self.indices[-1])):
            if not axis.cut[side]:
                x[first + index * multiple] = axis.ends[side]
        lo, hi = axis.chart.limits
        return x[(z >= lo - 1e-12) & (z <= hi + 1e-12)] if any(self.extra) else x


def centres_for(points: Sequence[tuple[float, float]], sharp: Sequence[tuple[float, float]]) -> Array:
    """Rows of centre, width and weight that cover (z, width) pairs. `sharp` ones are never merged."""
    ordered, inflation = sorted(points), 1.0
    while True:
        groups: list[list[float]] = []
        for z, width in ordered:
            if groups and z - groups[-1][0] <= 2 * inflation * min(width, groups[-1][2]):
                groups[-1][1:] = z, min(width, groups[-1][2])
            else:
                groups.append([z, z, width])
        if len(groups) <= _CENTRES:
            break
        inflation *= 1.5
    rows = []
    for lo, hi, width in groups:
        wide = math.hypot(width, 0.5 * (hi - lo))
        rows.append((0.5 * (lo + hi), wide, min(wide / width, 30.0)))
    # Neighbours' tails add up; scale each weight back so that the density at its centre is the one wanted.
    shares = [
        weight / wide / sum(w / math.hypot(other, z - c) for c, other, w in rows) for z, wide, weight in rows
    ]
    rows = [(z, wide, weight * max(share, 0.3)) for (z, wide, weight), share in zip(rows, shares)]
    return np.array(rows + [(z, width, 0.5) for z, width in sharp])


@inner
def _slope(indices: Array, marks: Array, knot: int) -> float:
    """The harmonic mean of the two neighbouring slopes, which keeps the cubic through the knots monotone."""
    left, right = max(knot - 1, 0), min(knot, indices.size - 2)
    before = (indices[left + 1] - indices[left]) / (marks[left + 1] - marks[left])
    return 2.0 / (before + (indices[right + 1] - indices[right]) / (marks[right + 1] - marks[right]))


@inner
def _invert(centres: Array, target: float, z: float) -> float:
    """Solve ξ(z) = target by Newton's method from a nearby z, inside a bracket."""
    lo, hi = -math.inf, math.inf
    for _ in range(200):
        miss, slope = -target, 0.0
        for row in range(centres.shape[0]):
            offset = (z - centres[row, 0]) / centres[row, 1]
            miss += centres[row, 2] * math.asinh(offset)
            slope += centres[row, 2] / (centres[row, 1] * math.sqrt(1.0 + offset * offset))
        lo, hi = (lo, z) if miss > 0 else (z, hi)
        z -= miss / slope
        if abs(miss) < 1e-8:
            break
        if not lo <= z <= hi:
            z = 0.5 * (lo + hi)
    return z


@kernel
def _place(indices: Array, marks: Array, centres: Array, first: int, multiple: int, z: Array) -> None:
    knot, last = 0, centres[0, 0]
    for node in range(z.size):
        index = (node - first) / multiple
        while knot < indices.size - 2 and index > indices[knot + 1]:
            knot += 1
        cells, rise = indices[knot + 1] - indices[knot], marks[knot + 1] - marks[knot]
        share = (index - indices[knot]) / cells
        target = marks[knot] + share * rise
        if 0 < share < 1:
            start, end = (
                _slope(indices, marks, knot) * cells - rise,
                _slope(indices, marks, knot + 1) * cells - rise,
            )
            target += share * (1 - share) * ((1 - share) * start - share * end)
        if centres.shape[0] == 1:
            z[node] = centres[0, 0] + centres[0, 1] * math.sinh(target / centres[0, 2])
        else:
            z[node] = last = _invert(centres, target, last)
