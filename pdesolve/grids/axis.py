"""The nodes of one axis: a smooth stretching, with kinks and ends on nodes at every level of refinement."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._jit import inner, kernel
from .._types import Array
from .coordinates import Coordinate

#: How far in ξ a truncated end may move, to give its cells the nominal length.
_SLACK = 0.3
#: Widening moves an end out by the exponential of this, about 1.6 times as far from the centres.
_WIDENING = 0.45
_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Stretching:
    """Where nodes are wanted: evenly spaced in ξ(z) = Σ weight·asinh((z − centre)/width) (Tavella and Randall, 2000).

    Attributes
    ----------
    centres
        Rows of centre, width and weight, in the coordinate z.
    ends
        The first and last node. One that is `truncated` is no end of the domain, and may move a little.
    anchors
        Interior points that must be nodes.
    limits
        How far in z the ends may ever move, if that is less than the coordinate allows.
    """

    coordinate: Coordinate
    centres: Array
    ends: tuple[float, float]
    truncated: tuple[bool, bool]
    anchors: tuple[float, ...]
    limits: tuple[float, float] | None = None

    def stretch(self, z: Array) -> list[float]:
        """ξ for each z."""
        centre, width, weight = self.centres.T
        return (np.arcsinh((z[:, np.newaxis] - centre) / width) @ weight).tolist()

    @functools.cached_property
    def marks(self) -> list[float]:
        """ξ at the lower end, the anchors and the upper end."""
        return self.stretch(self.coordinate.forward(np.array([self.ends[0], *self.anchors, self.ends[1]])))

    @functools.cached_property
    def utmost(self) -> list[float]:
        """ξ at the limits."""
        return self.stretch(np.array(self.limits or self.coordinate.limits))

    @functools.cached_property
    def free(self) -> tuple[bool, bool]:
        """Whether each end has room to move."""
        least, most = self.utmost
        rooms = self.marks[0] - least, most - self.marks[-1]
        return self.truncated[0] and rooms[0] > 2 * _SLACK, self.truncated[1] and rooms[1] > 2 * _SLACK

    def smooth(self, centres: Sequence[tuple[float, float, float]] = ()) -> Stretching:
        """Without the anchors, so that the spacing is smooth to every order; and with these further centres."""
        return replace(self, centres=np.array([*self.centres, *centres]), anchors=())

    def within(self, limits: tuple[float, float]) -> Stretching:
        """With these limits, and without the anchors that lie beyond its ends."""
        anchors = tuple([x for x in self.anchors if self.ends[0] < x < self.ends[1]])
        return replace(self, limits=limits, anchors=anchors)

    def spaced(self, spacing: float, least: int) -> StretchedAxis:
        """Cells about `spacing` long in ξ, and at least `least` of them."""
        marks, indices = self.marks, [0]
        spacing = min(spacing, (marks[-1] - marks[0]) / least)
        for before, after in zip(marks, marks[1:]):
            indices.append(indices[-1] + max(round((after - before) / spacing), 1))
        return self._axis(indices, spacing)

    def divided(self, cells: int) -> StretchedAxis:
        """Exactly this many cells. An anchor that finds no node of its own is dropped."""
        marks = self.marks
        spacing = (marks[-1] - marks[0]) / cells
        kept: dict[int, float] = {}
        for anchor, mark in zip(self.anchors, marks[1:]):
            kept.setdefault(round((mark - marks[0]) / spacing), anchor)
        kept = {index: anchor for index, anchor in kept.items() if 0 < index < cells}
        return replace(self, anchors=tuple(kept.values()))._axis([0, *kept, cells], spacing)

    def _axis(self, indices: list[int], spacing: float) -> StretchedAxis:
        marks, (least, most) = list(self.marks), self.utmost
        for side, (end, beside) in enumerate(((0, 1), (-1, -2))):
            moved = marks[beside] + (indices[end] - indices[beside]) * spacing
            if self.truncated[side] and least < moved < most and abs(moved - marks[end]) < _SLACK:
                marks[end] = moved
        return StretchedAxis(self, np.array(marks), np.array(indices, float), spacing)


class Axis:
    """A coordinate map with nodes. This one has nodes that were given, and keeps them.

    Attributes
    ----------
    skirt
        The nodes at each end that were added to a finished level, to see whether they matter. Wide stencils narrow
        toward the former ends as they did, so that nothing else changes.
    held
        Whether refinement leaves its cells as they are.
    """

    skirt = (0, 0)
    multiple, held = 1, False
    discrete = False

    def __init__(self, coordinate: Coordinate, nodes: Array) -> None:
        self.coordinate, self._nodes = coordinate, nodes
        #: The number of nodes, or a little more, known without placing them.
        self.size = nodes.size

    def nodes(self) -> Array:
        """The nodes, increasing."""
        return self._nodes

    def refined(self, multiple: float, shift: float = 0.0) -> Axis:
        """With each of the coarsest cells divided into `multiple`, and then `shifted`."""
        return self

    def held_at(self, multiple: int) -> Axis:
        """Divided so on every level; or for 0, free to be refined again."""
        return self

    def shifted(self, shift: float) -> Axis:
        """With the nodes between the ends and anchors moved smoothly, by up to this share of a cell."""
        return self

    def widened(self, sides: Sequence[bool]) -> Axis:
        """With the chosen ends further out, and the other nodes where they are."""
        return self

    def tested(self, sides: Sequence[bool], times: int, window: Sequence[float]) -> Axis:
        """Widened so many times. An end that rounding or overflow keeps from moving out moves toward the window."""
        return self

    def following(self, other: Axis) -> Axis:
        """These cells, nudged onto the anchors and true ends of a slightly different problem's axis."""
        return self


class DiscreteAxis(Axis):
    """Listed values, with nothing between them."""

    discrete = True


@dataclass(frozen=True, eq=False)
class StretchedAxis(Axis):
    """A stretching, divided into cells."""

    stretching: Stretching
    #: At the ends and anchors: ξ, and the number of coarsest cells below.
    marks: Array
    indices: Array
    spacing: float
    #: The coarsest cells that widening has added beyond each end.
    extra: tuple[Any, Any] = (0, 0)
    multiple: int = 1
    shift: float = 0.0
    skirt: tuple[int, int] = (0, 0)
    held: bool = False

    def __post_init__(self) -> None:
        cells = int(self.indices[-1]) + self.extra[0] + self.extra[1]
        self.__dict__.update(coordinate=self.stretching.coordinate, size=cells * self.multiple + 1)

    def refined(self, multiple: float, shift: float = 0.0) -> Axis:
        if self.held:
            return self
        return StretchedAxis(
            self.stretching, self.marks, self.indices, self.spacing, self.extra, int(multiple), shift
        )

    def held_at(self, multiple: int) -> Axis:
        return replace(self, multiple=max(multiple, 1), held=multiple > 0)

    def shifted(self, shift: float) -> Axis:
        return replace(self, shift=self.shift + shift)

    @property
    def _widening(self) -> float:
        """The coarsest cells that one widening adds to an end."""
        return _WIDENING * float(self.stretching.centres[:, 2].sum()) / self.spacing

    def widened(self, sides: Sequence[bool]) -> Axis:
        cells = math.ceil(self._widening)
        extra, skirt = ((lo + cells * sides[0], hi + cells * sides[1]) for lo, hi in (self.extra, self.skirt))
        return replace(self, extra=extra, skirt=skirt)

    def tested(self, sides: Sequence[bool], times: int, window: Sequence[float]) -> Axis:
        cells = math.ceil(self._widening)
        extra, skirt, stretching = list(self.extra), list(self.skirt), self.stretching
        for side in (side for side in (0, 1) if sides[side]):
            room = math.floor(abs(self.stretching.utmost[side] - self.marks[-side]) / self.spacing)
            if 2 * (room - extra[side]) >= cells:
                extra[side], skirt[side] = extra[side] + times * cells, skirt[side] + times * cells
            else:  # By a distance and not by cells, which may crowd there.
                near, end = self.coordinate.forward(np.array([window[side], self.nodes()[-side]])).tolist()
                limits = list(stretching.limits or self.coordinate.limits)
                limits[side] = near + (end - near) * math.exp(-_WIDENING / 2)
                stretching = replace(stretching, limits=(limits[0], limits[1]))
        return replace(self, stretching=stretching, extra=tuple(extra), skirt=tuple(skirt))  # type: ignore[arg-type]

    def as_wide_as(self, other: Axis) -> Axis:
        """With the widening of another division of the same stretching."""
        assert isinstance(other, StretchedAxis)
        lo, hi = (math.ceil(cells * other.spacing / self.spacing) for cells in other.extra)
        return replace(self, extra=(lo, hi))

    def following(self, other: Axis) -> Axis:
        assert isinstance(other, StretchedAxis)
        old, new = self.stretching, other.stretching
        anchors = new.anchors if len(new.anchors) == len(old.anchors) else old.anchors
        lo, hi = (old.ends[side] if old.truncated[side] else new.ends[side] for side in (0, 1))
        moved = replace(old, anchors=anchors, ends=(lo, hi))
        return replace(self, stretching=moved, marks=self.marks + moved.marks - old.marks)

    def nodes(self) -> Array:
        stretching, first, z = self.stretching, self.extra[0] * self.multiple, np.empty(self.size)
        _place(
            self.indices,
            self.marks,
            stretching.centres,
            first,
            self.multiple,
            z,
            float(self.shift),
            float(self.spacing),
        )
        x, (lo, hi) = stretching.coordinate.back(z), stretching.ends
        exact = (
            None if stretching.truncated[0] else lo,
            *stretching.anchors,
            None if stretching.truncated[1] else hi,
        )
        for index, point in zip(self.indices.tolist(), exact):
            if point is not None:
                x[first + int(index) * self.multiple] = point
        if self.extra == (0, 0) and not stretching.limits:
            return x
        lo, hi = stretching.limits or stretching.coordinate.limits
        below, above = stretching.truncated
        return x[~((below & (z < lo - 1e-12)) | (above & (z > hi + 1e-12)))]


class EvenAxis(StretchedAxis):
    """A stretching without anchors, as differences of high order need. It can be refined by any ratio."""

    @classmethod
    def of(cls, stretching: Stretching, cells: float) -> EvenAxis:
        """With so many coarsest cells, which need not be whole until they are refined."""
        marks = stretching.marks
        return cls(stretching, np.array(marks), np.array([0.0, cells]), (marks[1] - marks[0]) / cells)

    def refined(self, multiple: float, shift: float = 0.0) -> Axis:
        # Truncated ends give way, so that the spacing falls by exactly the ratio that extrapolation assumes.
        (lo, hi), cells, free = self.marks.tolist(), round(self.indices[1] * multiple), self.stretching.free
        slack = (cells * self.spacing / multiple - (hi - lo)) / max(sum(free), 1)
        lo, hi = lo - slack * free[0], hi + slack * free[1]
        extra = math.ceil(self.extra[0] * multiple), math.ceil(self.extra[1] * multiple)
        return StretchedAxis(
            self.stretching, np.array([lo, hi]), np.array([0.0, cells]), (hi - lo) / cells, extra
        )

    def widened(self, sides: Sequence[bool]) -> Axis:
        cells = self._widening
        return replace(self, extra=(self.extra[0] + cells * sides[0], self.extra[1] + cells * sides[1]))


def open_grid(nodes: Sequence[Array]) -> list[Array]:
    """The nodes of each axis, shaped to broadcast against the others."""
    if len(nodes) == 1:
        return list(nodes)
    return [x.reshape((1,) * axis + (-1,) + (1,) * (len(nodes) - 1 - axis)) for axis, x in enumerate(nodes)]


def on_nodes(nodes: Array, points: Sequence[float]) -> Array:
    """The indices of the interior nodes that lie on these points."""
    if not points:
        return _NONE
    found = {
        near
        for x, node in zip(points, nodes.searchsorted(points).tolist())
        for near in (node - 1, node)
        if 0 < near < nodes.size - 1 and abs(nodes[near] - x) <= 1e-9 * (nodes[near + 1] - nodes[near])
    }
    return np.array(sorted(found), np.int64)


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
def _place(
    indices: Array,
    marks: Array,
    centres: Array,
    first: int,
    multiple: int,
    z: Array,
    shift: float,
    spacing: float,
) -> None:
    """Join the `marks` by a monotone cubic in the node's number (Fritsch and Butland, 1984), and invert ξ.

    Cells beyond the marks return to the nominal `spacing`, so that widening gets as far however anchors crowd an end.
    """
    knot, last = 0, centres[0, 0]
    for node in range(z.size):
        index = (node - first) / multiple
        while knot < indices.size - 2 and index > indices[knot + 1]:
            knot += 1
        cells, rise = indices[knot + 1] - indices[knot], marks[knot + 1] - marks[knot]
        share = (index - indices[knot]) / cells
        if 0 < share < 1:
            share += shift * (4 * share * (1 - share)) ** 2 / (cells * multiple)
        target = marks[knot] + share * rise
        if 0 < share < 1:
            start, end = (
                _slope(indices, marks, knot) * cells - rise,
                _slope(indices, marks, knot + 1) * cells - rise,
            )
            target += share * (1 - share) * ((1 - share) * start - share * end)
        else:
            beyond = cells * (min(share, 0.0) + max(share - 1, 0.0))
            target += beyond * (spacing - rise / cells) * (1 - max(1 - abs(beyond), 0.0) ** 2)
        if centres.shape[0] == 1:
            z[node] = centres[0, 0] + centres[0, 1] * math.sinh(target / centres[0, 2])
        else:
            z[node] = last = _invert(centres, target, last)
